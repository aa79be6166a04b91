"""Tensor Sketch beside scikit-learn's, and CWS beside datasketch's."""

from collections.abc import Callable, Iterator
from functools import partial

from scipy import sparse

from benchmarks.data import read_stream
from benchmarks.papers import tensor
from benchmarks.papers.baselines import count_matrix
from benchmarks.papers.measure import best_seconds
from benchmarks.tables import print_titled
from stream_sfm.embed.counts import esp_counts
from stream_sfm.sklearn import CWS

_REVIEWS, _SAMPLES = 100, 256


def _compared(task: str, ours: Callable[[], object], theirs: Callable[[], object]) -> list[str]:
    own, other = best_seconds(ours), best_seconds(theirs, 2)
    return [task, f"{own:.3f}", f"{other:.3f}", f"{other / own:.1f}"]


def _rows() -> Iterator[list[str]]:
    from datasketch import WeightedMinHashGenerator

    adult = tensor.load_adult()[0]
    for form, X in (("dense", adult), ("sparse", sparse.csr_matrix(adult))):
        calls = (partial(method, X, 2, 0, 0) for method in (tensor.ours, tensor.scikit_learns))
        yield _compared(f"Adult, {form}, D = {tensor.DIM}: PolynomialCountSketch", *calls)
    counts = count_matrix(esp_counts(read_stream("reviews_music")[0][:_REVIEWS]))
    # Drawing datasketch's stored matrices is not timed.
    generator, rows = WeightedMinHashGenerator(counts.shape[1], _SAMPLES), counts.toarray()
    ours = partial(CWS(_SAMPLES << 8, bits=8).transform, counts)
    task = f"{_REVIEWS} ESP vectors, {_SAMPLES} samples: datasketch's"
    yield _compared(f"{task} minhash", ours, lambda: list(map(generator.minhash, rows)))
    yield _compared(f"{task} minhash_many", ours, partial(generator.minhash_many, counts))


def report() -> None:
    print_titled("CPU seconds, one thread", ["task: peer", "ours", "peer", "ratio"], _rows())
