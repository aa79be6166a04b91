import sys
from types import ModuleType
from typing import NamedTuple

import numba
import pytest

from stream_sfm.support.compiled.digest import code_digest, kernel_digest

HELPER = """
import numpy as np
from stream_sfm.support.compiled import step, summing_step

TABLE = np.array([1, 2])
LIMIT = 3

@step
def inner(x):
    return min(x * 2 + TABLE[0], LIMIT)

def scaled(factor):
    return step(lambda x: inner(x) * factor)

outer = scaled(5)

def for_python_alone():
    return 10
"""
WAYS_TO_IMPORT = [
    "from stream_sfm.helper import outer\ndef main(x): return outer(x)",
    "from stream_sfm import helper\ndef main(x): return helper.outer(x)",
    "import stream_sfm.helper\ndef main(x): return stream_sfm.helper.outer(x)",
    "import importlib\nf = importlib.import_module('stream_sfm.helper').outer\n"
    "def main(x): return f(x)",
]


def digest(helper_source, main_source):
    helper = ModuleType("stream_sfm.helper")
    exec(helper_source, vars(helper))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, helper.__name__, helper)
        patch.setattr("stream_sfm.helper", helper, raising=False)
        main = {"__name__": "stream_sfm.main"}
        exec(main_source, main)
        return code_digest(main["main"])


@pytest.mark.parametrize("main", WAYS_TO_IMPORT)
def test_all_that_a_kernel_reaches_counts(main):
    changes = [
        ("", ""),
        ("x * 2", "x * 4"),
        ("x * 2", "x * 2.0"),
        ("x * 2", "x + 2"),
        ("min(", "max("),
        ("[1, 2]", "[1, 3]"),
        ("LIMIT = 3", "LIMIT = 4"),
        ("scaled(5)", "scaled(6)"),
        ("@step", "@summing_step"),
    ]
    assert len({digest(HELPER.replace(*change), main) for change in changes}) == len(changes)


@pytest.mark.parametrize(
    "change",
    [
        ("@step", "# A comment.\n\n@step"),
        ("def inner(x):", 'def inner(x: int) -> int:\n    """A docstring."""'),
        ("return 10", "return 11"),
    ],
)
def test_nothing_else_counts(change):
    assert digest(HELPER.replace(*change), WAYS_TO_IMPORT[0]) == digest(HELPER, WAYS_TO_IMPORT[0])


def test_the_order_of_an_arguments_fields_counts():
    def of(*names):
        pair = NamedTuple("pair", [(name, int) for name in names])
        return kernel_digest(digest, {}, [numba.typeof(pair(1, 2))])

    assert of("a", "b") == of("a", "b") != of("b", "a")
