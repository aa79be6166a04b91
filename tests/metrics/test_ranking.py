import numpy as np

from stream_sfm.metrics.ranking import Ranking


def test_the_compiled_count_agrees_with_a_plain_one():
    draw = np.random.default_rng(0)
    proba, truth = draw.dirichlet(np.full(70, 0.05), 200), draw.integers(0, 70, 200)
    proba[0] = np.eye(70)[3]
    odds = (proba / np.maximum(1 - proba, 1e-30)).astype(np.float32)
    fractions, octaves = np.frexp(np.maximum(odds, 1e-20))
    bins = np.clip(32 * (octaves + 31) + (64 * fractions - 32).astype(int), 0, 2047)
    expected = np.zeros((70, 2, 2048), np.int64)
    for (row, column), place in np.ndenumerate(bins):
        expected[column, int(column == truth[row]), place] += 1
    ranking = Ranking()
    ranking._count(proba, truth)
    assert np.array_equal(ranking._counts, expected)
