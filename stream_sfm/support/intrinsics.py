"""The former place of `compiled.intrinsics`."""

from stream_sfm.support.compiled.intrinsics import (
    load_shared,
    nap,
    prefetch,
    replace_shared,
    store_shared,
)

__all__ = ["load_shared", "nap", "prefetch", "replace_shared", "store_shared"]
