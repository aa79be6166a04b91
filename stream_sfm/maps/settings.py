"""The settings that choose an embedding and a map by name."""

from dataclasses import dataclass

from stream_sfm.support.options import option


@dataclass(frozen=True)
class FeatureSettings:
    """With dim, beta and seed: those of `stream-sfm features` that need no state."""

    embed: str = option("esp", "esp or cgk")
    map: str = option("sfm", "sfm, tensor, count, cws or stable")
    height: int | None = option(None, "esp: count only this many levels")
    kernel: str | None = option(None, "sfm: laplacian or gaussian")
    independence: int | None = option(None, "sfm: from 2 to 16")
    generator: str | None = option(None, "sfm: paper or pool")
    degree: int | None = option(None, "tensor: the polynomial's degree")
    constant: float | None = option(None, "tensor: added to the inner product")
    normalize: bool | None = option(None, "tensor, cws: scale each vector first")
    bits: int | None = option(None, "cws: a sample takes 2^bits columns")
    full: bool | None = option(None, "cws: the full scheme")
    p: float | None = option(None, "stable: the Lp norm to keep")
