from typing import NamedTuple

import numpy as np

from stream_sfm.support.compiled import kernel, step
from stream_sfm.support.compiled.references import by_reference


class Inner(NamedTuple):
    values: np.ndarray
    flag: bool


class Outer(NamedTuple):
    factor: float
    inner: Inner


@step
def _scale(inner, factor):
    for i in range(len(inner.values)):
        inner.values[i] *= factor if inner.flag else 0


@kernel
def scale(outer):
    _scale(outer.inner, outer.factor)


def test_a_reference_reads_as_its_tuple():
    for flag, expected in ((True, [3, 3]), (False, [0, 0])):
        outer = by_reference(Outer(3.0, Inner(np.ones(2), flag)))
        scale(outer)
        assert outer.inner.values.tolist() == expected
