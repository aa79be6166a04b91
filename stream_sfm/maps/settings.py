"""The settings that choose an embedding and a map by name."""

from dataclasses import dataclass

from stream_sfm.support.options import option


@dataclass(frozen=True)
class FeatureSettings:
    """The settings of features that need no state. A consumer adds its dim, beta and seed."""

    embed: str = option("esp", "esp or cgk")
    map: str = option("sfm", "sfm, tensor, count, cws or stable")
    height: int | None = option(None, "esp: count only this many levels above the symbols")
    kernel: str | None = option(None, "sfm: laplacian (default) or gaussian")
    independence: int | None = option(None, "sfm: from 2 (default) to 16")
    generator: str | None = option(None, "sfm: paper (default), or the quicker pool")
    degree: int | None = option(None, "tensor: the polynomial's degree (default: 2)")
    constant: float | None = option(None, "tensor: added to the inner product (default: 0)")
    normalize: bool | None = option(None, "tensor, cws: scale each vector to unit length or sum")
    bits: int | None = option(None, "cws: a sample takes 2^bits columns (default: by dim)")
    full: bool | None = option(None, "cws: the full scheme, not the 0-bit one")
    p: float | None = option(None, "stable: the Lp norm to keep (default: 1)")


@dataclass(frozen=True)
class FileFeatureSettings(FeatureSettings):
    """The settings of `stream-sfm features`."""

    dim: int = option(1024, "number of columns")
    seed: int = option(0, "the same seed gives the same features")
    beta: float = option(100, "sfm: the kernel's width, best near a typical distance")
    tfidf: bool = option(False, "esp: weight counts by rarity in the input, which is read twice")
    memory_mb: int = option(256, "esp: memory budget for TF-IDF frequencies")
