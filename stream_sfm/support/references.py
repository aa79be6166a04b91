"""The former place of `compiled.references`."""

from stream_sfm.support.compiled.references import by_reference

__all__ = ["by_reference"]
