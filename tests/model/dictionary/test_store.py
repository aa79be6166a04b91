import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.model.dictionary.store import Store
from stream_sfm.model.dictionary.transfer import (
    CellListing,
    MergeFactors,
    list_cells,
    subtract_cells,
)
from tests.model.streams import mistakes, new_model, stream

PATTERNS = 5


def as_matrix(store, classes):
    starts, columns, values = list_cells(store.cells, np.arange(1, PATTERNS + 1), classes)
    matrix = np.zeros((PATTERNS, classes, 2))
    matrix[np.repeat(np.arange(PATTERNS), np.diff(starts)), columns] = values[:, :2]
    return matrix


@pytest.mark.parametrize("width", [8, 40])
@given(st.integers(0, 1000))
def test_adding_and_subtracting_cells_equal_their_twin(width, seed):
    chance, store = np.random.default_rng(seed), Store(1 << 20, width)
    store.dictionary.table.size[0] += PATTERNS
    slots, expected = np.arange(1, PATTERNS + 1, dtype=np.uint32), np.zeros((PATTERNS, width, 2))
    for _ in range(4):
        before, base, columns = expected.copy(), store.copy(), chance.permutation(width)
        chosen = chance.random((PATTERNS, width)) < chance.random((PATTERNS, 1)) ** 3
        values = chance.random((PATTERNS, width, 3), np.float32) * chosen[..., None]
        keep, undo = chance.random((2, PATTERNS), np.float32)
        change = CellListing(
            np.append(0, chosen.sum(1).cumsum()), chosen.nonzero()[1].astype("u2"), values[chosen]
        )
        store.add(slots, change, columns, MergeFactors(keep, undo))
        others = expected[:, columns, 0] - values[..., 2]
        expected[:, columns, 0] += keep[:, None] * values[..., 0] - undo[:, None] * others
        expected[:, columns, 1] += values[..., 1]
        np.testing.assert_allclose(as_matrix(store, width), expected, atol=1e-5)
    listing = list_cells(store.cells, slots.astype(np.int64), width)
    subtract_cells(base.cells, slots.astype(np.int64), listing)
    places = np.repeat(np.arange(PATTERNS), np.diff(listing.starts)), listing.classes
    np.testing.assert_allclose(listing.values[:, :2], (expected - before)[places], atol=1e-5)
    np.testing.assert_allclose(listing.values[:, 2], before[places][:, 0], atol=1e-5)


def test_many_classes_cost_only_where_they_occur():
    texts, labels = stream("many classes", 2000)
    few, many = new_model("classification", dim=64), new_model("classification", dim=64)
    few.run(texts, [label.startswith("ok") for label in labels])
    many.run(["x"] * 400 + texts, [*range(400), *labels])
    assert many.guard.trusted.used_bytes < 4 * few.guard.trusted.used_bytes


def test_a_full_store_of_many_classes_goes_on_learning():
    model = new_model("many classes", memory_mb=1, dim=64)
    for seed in range(4):
        model.run(*stream("many classes", 1000, seed))
        assert model.nbytes < 1.02 * (1 << 20)
    assert mistakes(model, *stream("many classes", 300, seed=9)) < 0.05
