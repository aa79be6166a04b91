"""Cross-validated AUC of SFMEDM and SFMCGK, beside the baselines and the one-pass classifier.

D2KE uses the edit distance to 512 sampled records. The global alignment kernel weighs a mismatch
1/3. The local one scores 2 for a match, -2 for a mismatch, and -4 and -1 to open and extend a gap,
for every alphabet.

STK17 is run with k = 8 and m = 2, which make 163 subsets of the k places. It draws a fixed number
of each size, and with all of them it equals the exact kernel. Its error is the total absolute error
over the total of the normalised kernel.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.data import read_stream
from benchmarks.papers import alignment
from benchmarks.papers.baselines import mismatch_kernel, stk17, stored_fourier, waves
from benchmarks.papers.kernel_error import DIMS
from benchmarks.papers.measure import cost
from benchmarks.papers.svm import BETAS, auc, best_auc, folds, linear, precomputed
from benchmarks.tables import print_titled
from stream_sfm.embed.counts import esp_counts
from stream_sfm.maps.exact import l1_distances
from stream_sfm.maps.pipeline import EMBEDDINGS, FeaturePipeline
from stream_sfm.model.model import Model
from stream_sfm.support.compiled import Array

# With the records used of each. All are shuffled already, but for Music, which is used whole.
STREAMS = {"reviews_music": 10_261, "protein_amp": 4000, "dna_ctcf": 4000, "smiles_hiv": 4000}
NAMES = {"esp": "SFMEDM", "cgk": "SFMCGK"}
SUBSET = 1000
_SUBSET_DIM = 512

Texts = Sequence[str]


def load(stream: str, records: int, longest: float = math.inf) -> tuple[list[str], Array]:
    """The first records that are short enough, and which of them are of the rarer class."""
    texts, labels = read_stream(stream)
    kept = [i for i, text in enumerate(texts) if len(text) <= longest][:records]
    rarer = min(sorted(set(labels)), key=labels.count)
    return [texts[i] for i in kept], np.array(labels)[kept] == rarer


def features_by_beta(embed: str, texts: Texts, dim: int) -> Iterator[Array]:
    """SFM for each beta, widest first, from one run: a tenth of beta is ten times the angle."""
    features = FeaturePipeline(embed, dim=dim, beta=max(BETAS)).features(texts)
    angles = np.arctan2(features[:, 0::2], features[:, 1::2])
    del features
    for beta in sorted(BETAS, reverse=True):
        yield waves(angles * np.float32(max(BETAS) // beta))


def sfm_aucs(embed: str, texts: Texts, positive: Array, dims: Sequence[int]) -> Array:
    aucs = []
    for features in features_by_beta(embed, texts, max(dims)):
        firsts = (features[:, :dim] * math.sqrt(max(dims) / dim) for dim in dims)
        aucs.append([best_auc(linear(each), positive) for each in firsts])
    return np.asarray(np.max(aucs, axis=0))


def exact_auc(embed: str, texts: Texts, positive: Array) -> float:
    rows = EMBEDDINGS[embed]()._embed(texts)
    distances = l1_distances(rows, rows).astype(np.float32)
    return max(best_auc(precomputed(np.exp(distances / -beta)), positive) for beta in BETAS)


def one_pass_auc(texts: Texts, positive: Array) -> float:
    """The default classifier, which sees each training record once and has nothing to tune."""
    aucs = []
    for train, test in folds(positive):
        model = Model()
        model.run([texts[i] for i in train], [str(positive[i]) for i in train])
        proba = model.run([texts[i] for i in test]).outputs[:, model.classes.index("True")]
        aucs.append(auc(positive[test], proba))
    return float(np.mean(aucs))


def _stored_auc(texts: Texts, positive: Array) -> float:
    rows = esp_counts(texts)
    return max(best_auc(linear(stored_fourier(rows, _SUBSET_DIM, b, 0)), positive) for b in BETAS)


def _d2ke_auc(texts: Texts, positive: Array) -> float:
    sampled = np.random.default_rng(0).choice(len(texts), _SUBSET_DIM, replace=False)
    distances = alignment.align_all(alignment.edit_distance, texts, [texts[i] for i in sampled])
    each_beta = (np.exp(distances / -beta) / math.sqrt(_SUBSET_DIM) for beta in BETAS)
    return max(best_auc(linear(features), positive) for features in each_beta)


def _global_auc(texts: Texts, positive: Array) -> float:
    """The kernel is all but diagonal, so it is normalised and raised to the power 1 / beta."""
    sums = alignment.align_all(alignment.global_alignment, texts, texts)
    normalised = _normalised(sums)
    return max(best_auc(precomputed(_definite(normalised ** (1 / b))), positive) for b in BETAS)


def _local_auc(texts: Texts, positive: Array) -> float:
    """With the logarithm that Saigo et al. take against a dominant diagonal."""
    logs = np.log(alignment.align_all(alignment.local_alignment, texts, texts))
    return best_auc(precomputed(_definite(_normalised(logs))), positive)


def _mismatch_auc(texts: Texts, positive: Array) -> float:
    return best_auc(precomputed(_normalised(mismatch_kernel(texts, 5, 1))), positive)


def _normalised(gram: Array) -> Array:
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    return np.asarray(gram / lengths / lengths[:, None])


def _definite(gram: Array) -> Array:
    return np.asarray(gram - min(np.linalg.eigvalsh(gram)[0], 0) * np.eye(len(gram)))


def _subset_sfm_auc(embed: str, texts: Texts, positive: Array) -> float:
    return float(sfm_aucs(embed, texts, positive, [_SUBSET_DIM])[0])


METHODS: dict[str, Callable[[Texts, Array], float]] = {
    f"SFMEDM, D = {_SUBSET_DIM}": partial(_subset_sfm_auc, "esp"),
    f"SFMCGK, D = {_SUBSET_DIM}": partial(_subset_sfm_auc, "cgk"),
    f"FMEDM (stored matrix), D = {_SUBSET_DIM}": _stored_auc,
    f"D2KE, D = {_SUBSET_DIM}": _d2ke_auc,
    "exact ESP kernel": partial(exact_auc, "esp"),
    "exact CGK kernel": partial(exact_auc, "cgk"),
    "global alignment kernel": _global_auc,
    "local alignment kernel": _local_auc,
    "(5, 1)-mismatch kernel": _mismatch_auc,
    "one-pass default": one_pass_auc,
}


def _growth_rows() -> Iterator[list[str]]:
    for stream, records in STREAMS.items():
        texts, positive = load(stream, records)
        beside = [exact_auc("esp", texts, positive), one_pass_auc(texts, positive)]
        for embed, name in NAMES.items():
            aucs = [*sfm_aucs(embed, texts, positive, DIMS), *beside]
            yield [stream, f"{len(texts):,}", name, *(f"{each:.3f}" for each in aucs)]


def report() -> None:
    print_titled(
        "AUC by three-fold cross-validation, at the best beta and C",
        ["stream", "records", "method", *(f"D = {d:,}" for d in DIMS), "exact ESP", "one pass"],
        _growth_rows(),
    )


def _baseline_rows() -> Iterator[list[str]]:
    subsets = [load(stream, SUBSET, alignment.LONGEST) for stream in STREAMS]
    for name, method in METHODS.items():
        texts, positive = subsets[1]
        method([text[:8] for text in texts[:_SUBSET_DIM]], positive[:_SUBSET_DIM])  # compiles
        costs = (cost(partial(method, *subset)) for subset in subsets)
        yield [name, *(f"{area:.3f}, {seconds:.1f} s, {mb:.0f} MB" for area, seconds, mb in costs)]


def report_baselines() -> None:
    print_titled(
        f"AUC, CPU seconds and peak memory of the whole search, on the first {SUBSET:,} records "
        f"of at most {alignment.LONGEST} symbols",
        ["method", *STREAMS],
        _baseline_rows(),
    )


def _stk17_rows() -> Iterator[list[str]]:
    k, m, seeds = 8, 2, 3
    for stream in ("protein_amp", "dna_ctcf"):
        texts, positive = load(stream, SUBSET)
        exact, seconds, _ = cost(partial(mismatch_kernel, texts, k, m))
        exact = _normalised(exact)
        yield [
            stream,
            "all",
            "0",
            f"{best_auc(precomputed(exact), positive):.3f}",
            f"{seconds:.1f}",
        ]
        for samples in (2, 8, 32):
            figures = []
            for seed in range(seeds):
                gram, seconds, _ = cost(partial(stk17, texts, k, m, samples, seed))
                gram = _normalised(gram)
                error = 100 * np.abs(gram - exact).sum() / exact.sum()
                figures.append([error, best_auc(precomputed(_definite(gram)), positive), seconds])
            error, area, seconds = np.mean(figures, axis=0)
            yield [stream, str(samples), f"{error:.1f}", f"{area:.3f}", f"{seconds:.1f}"]


def report_stk17() -> None:
    print_titled(
        f"STK17 beside the exact (8, 2)-mismatch kernel, on {SUBSET:,} records; mean of 3 seeds",
        ["stream", "subsets of each size", "kernel error, %", "AUC", "CPU seconds"],
        _stk17_rows(),
    )
