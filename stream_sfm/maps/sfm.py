"""SFM's settings, and the choice between its two generators."""

from dataclasses import dataclass

from stream_sfm.embed.counts import Counts
from stream_sfm.embed.vectors import sorted_rows
from stream_sfm.errors import StreamSFMError
from stream_sfm.maps.base import FeatureMap, Features
from stream_sfm.maps.fourier import fourier_features
from stream_sfm.maps.pool import pool_features
from stream_sfm.support.checks import check_beta, check_choice, check_whole


@dataclass(eq=False, repr=False, kw_only=True)
class FourierMap(FeatureMap):
    """Space-efficient random Fourier features. `SFM` describes the settings."""

    beta: float = 100.0
    kernel: str = "laplacian"
    independence: int = 2
    generator: str = "paper"

    def _check(self) -> None:
        super()._check()
        if self.dim % 2:
            raise StreamSFMError(f"dim must be even (sines and cosines pair up), not {self.dim}")
        check_beta(self.beta)
        check_choice("kernel", self.kernel, ("laplacian", "gaussian"))
        check_whole("independence", self.independence, 2, 16)
        check_choice("generator", self.generator, ("paper", "pool"))
        if self.generator == "pool" and (self.kernel, self.independence) != ("laplacian", 2):
            raise StreamSFMError("the pool generator takes no other kernel or independence")

    def _map(self, rows: Counts) -> Features:
        rows = sorted_rows(rows)
        dim = int(self.dim)
        beta = float(self.beta)
        seed = int(self.seed)
        if self.generator == "pool":
            return pool_features(rows, dim, beta, seed)
        gaussian = self.kernel == "gaussian"
        return fourier_features(rows, dim, beta, seed, gaussian, int(self.independence))
