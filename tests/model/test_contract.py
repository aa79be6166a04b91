"""What holds for every task, with few classes or many, and with several fields."""

import itertools

import numpy as np
import pytest

from stream_sfm.model.explain import explain
from stream_sfm.model.merging.journal import journal_bytes
from stream_sfm.model.merging.merge import apply_changes, changes, merge_models
from stream_sfm.model.storage.model_file import from_bytes, to_bytes
from stream_sfm.model.strongest import strongest_patterns
from tests.model.streams import KINDS, mistakes, new_model, stream

pytestmark = pytest.mark.parametrize("kind", KINDS)
BURST = range(1000, 1300)
# Before the burst, while labels are held, in the episode, as it ends, and after.
CUTS = [0, 1, 30, 990, 1009, 1015, 1100, 1303, 1320, 1500]


def served(scores):
    return [(*row[:k], novelty) for row, k, novelty in zip(*scores, strict=True)]


def with_gaps(labels):
    return [None if row % 7 == 3 else label for row, label in enumerate(labels)]


@pytest.mark.parametrize("memory_mb", [1, 256])
def test_blocks_threads_and_saving_change_nothing_even_in_an_episode(kind, memory_mb):
    texts, labels = stream(kind, CUTS[-1], wrong=BURST)
    labels, pieces = with_gaps(labels), []
    whole, model = (new_model(kind, memory_mb=memory_mb, dim=64) for _ in range(2))
    for turn, (start, end) in enumerate(itertools.pairwise(CUTS)):
        pieces += served(model.run(texts[start:end], labels[start:end], None, 1 + turn % 3))
        assert model.records_learned == sum(label is not None for label in labels[:end])
        assert model.nbytes < 1.02 * (memory_mb << 20)
        model = from_bytes(to_bytes(model)).copy()
    assert pieces == served(whole.run(texts, labels))
    assert to_bytes(model) == to_bytes(whole)
    assert whole.episodes == 1


def test_single_records_equal_a_block(kind):
    texts, labels = stream(kind, 1400, wrong=BURST)
    block, single = new_model(kind, dim=64), new_model(kind, dim=64)
    for text, label, row in zip(texts, labels, served(block.run(texts, labels)), strict=True):
        assert tuple(single.predict_one(text).values()) == row[:-1]
        assert served(single.run_one(text)) == [row]
        single.predict_one(text)  # so that `learn_one` finds it scored
        single.learn_one(text, label)
    assert to_bytes(single) == to_bytes(block)


def test_a_burst_of_wrong_labels_leaves_no_trace(kind):
    model, probes = new_model(kind), stream(kind, 300, seed=1)
    model.run(*stream(kind, 1500, wrong=BURST))
    texts, labels = stream(kind, 1500)
    (spared := new_model(kind)).run(
        texts, [None if i in BURST else y for i, y in enumerate(labels)]
    )
    assert mistakes(model, *probes) < mistakes(spared, *probes) + 0.015 < 0.1
    assert not model.in_episode
    assert 280 < model.guard_facts()["labels_discarded"] < 320


def test_a_journal_gives_exactly_the_same_model(kind):
    texts, labels = stream(kind, 1200, wrong=BURST)
    local = new_model(kind, dim=64)
    local.run(texts[:900], labels[:900])
    shared = local.copy()
    local.keep_journal()
    local.run(texts[900:], with_gaps(labels[900:]))
    local.learn_one(texts[0], labels[0], 2.5)
    apply_changes(shared, journal_bytes(local), "journal")
    assert to_bytes(shared) == to_bytes(local)


def test_merged_halves_know_what_both_have_learned(kind):
    halves = [new_model(kind, beta=256.0) for _ in range(2)]
    for seed, half in enumerate(halves):
        half.run(*stream(kind, 800, seed))
    merged = from_bytes(to_bytes(merge_models(halves, "ab")))
    assert merged.records_learned == 1600
    assert merged.class_counts == {
        label: sum(half.class_counts.get(label, 0) for half in halves) for label in merged.classes
    }
    errors = [mistakes(model, *stream(kind, 300, seed=2)) for model in (merged, *halves)]
    assert errors[0] < min(errors[1:]) + 0.015 < 0.15


def test_workers_that_share_a_model_come_through_a_burst(kind):
    texts, labels = stream(kind, 2200, wrong=range(1200, 1700))
    shared = new_model(kind)
    shared.run(texts[:800], labels[:800])
    for start in range(800, 2200, 100):
        base, sent = shared.copy(), []
        for worker in range(2):
            (local := base.copy()).keep_journal()
            rows = slice(start + worker, start + 100, 2)
            local.run(texts[rows], labels[rows])
            sent.append(changes(local, base))
        for data in sent:
            apply_changes(shared, data, "changes")
        assert shared.records_learned == start + 100
    assert (shared.episodes, shared.in_episode) == (1, False)
    assert mistakes(shared, *stream(kind, 300, seed=1)) < 0.05


def test_an_explanation_adds_up_to_the_prediction(kind):
    model, (texts, labels) = new_model(kind), stream(kind, 400)
    model.run(texts[1:], labels[1:])
    blends = model.guard.trusted.weights.blend
    blends[:] = blends[0]  # or each tier of novelty would have a base rate of its own
    result, found = explain(model, texts[0]), model.predict_one(texts[0])
    if kind == "regression":
        expected = found["prediction"]
    else:
        rival = 1 - result.proba if result.against is None else found[result.against]
        expected = np.log(found[result.label] / rival)
    assert result.score == pytest.approx(expected, rel=1e-6, abs=1e-4)
    # The base rate is what remains, so it is the same for any text only if the parts are right.
    other = explain(model, texts[1], result.label)
    if other.against == result.against and kind != "multi-label":
        assert other.other["base_rate"] == pytest.approx(result.other["base_rate"], abs=0.01)
    assert all(strongest_patterns(model, 2).values())
