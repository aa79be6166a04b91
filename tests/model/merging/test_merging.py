import itertools

import numpy as np
import pytest

from stream_sfm import StreamSFMError, StringClassifier, merge
from stream_sfm.model.merging.merge import Factors, add_rows, apply_changes, changes
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage.model_file import from_bytes, to_bytes
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(1500)
PROBES, ANSWERS = log_stream(200, seed=1)


def trained(classes, rows=slice(None), **settings):
    pairs = [pair for pair in zip(TEXTS[rows], LABELS[rows], strict=True) if pair[1] in classes]
    model = StringClassifier(**settings)
    model.learn_many(*zip(*pairs, strict=True))
    return model


def proba(model):
    return model.run(PROBES).proba[:, np.argsort(model.classes)]


def test_models_with_different_classes_merge_alike_in_any_order():
    models = [
        trained({"ok", "network"}, slice(0, None, 3)),
        trained({"storage", "security", "ok"}, slice(1, None, 3)),
        trained({"security", "network"}, slice(2, None, 3)),
    ]
    first, *others = (merge(order) for order in itertools.permutations(models))
    assert first.records_learned == sum(model.records_learned for model in models)
    assert np.mean(first.predict_many(PROBES) == ANSWERS) > 0.95
    for other in others:
        np.testing.assert_allclose(proba(other._model), proba(first._model), atol=1e-4)


def test_merging_with_an_untrained_model_changes_nothing():
    model = trained(set(LABELS))
    merged = merge([StringClassifier(), model])
    np.testing.assert_allclose(proba(merged._model), proba(model._model), atol=1e-6)


@pytest.mark.parametrize(
    "setting", [{"seed": 1}, {"beta": 3.0}, {"dim": 64}, {"loss": "hinge"}, {"heads": "sfm"}]
)
def test_a_differing_setting_is_named(setting):
    with pytest.raises(StreamSFMError, match=f"cannot merge: {next(iter(setting))} is"):
        merge([trained({"ok"}), trained({"network"}, **setting)])


def test_a_merged_model_keeps_to_the_budget():
    merged = merge([trained(set(LABELS), slice(i, None, 2), memory_mb=1) for i in (0, 1)])
    assert from_bytes(to_bytes(merged._model)).nbytes < 1.01 * (1 << 20)
    assert np.mean(merged.predict_many(PROBES) == ANSWERS) > 0.95


def worker(base, rows, labels=LABELS):
    local = base.copy()
    local.run(TEXTS[rows], labels[rows])
    return local


def test_one_workers_changes_rebuild_its_heads_and_dictionary():
    base = worker(Model(Settings()), slice(300))
    local = worker(base, slice(300, 600), [*LABELS[:-1000], *["new"] * 1000])
    apply_changes(base, changes(local, base), "changes")
    assert base.class_counts == local.class_counts
    ours, theirs = base.dictionary.entries().keys, local.dictionary.entries().keys
    np.testing.assert_array_equal(ours.view("u4")[:, :3], theirs.view("u4")[:, :3])
    np.testing.assert_allclose(ours.view("f4")[:, 3:], theirs.view("f4")[:, 3:], atol=1e-4)
    np.testing.assert_allclose(base.weights.dense, local.weights.dense, atol=1e-4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_restart_wins_over_changes_made_without_it(order):
    base = worker(Model(), slice(500))
    stale, restarted = worker(base, slice(500, 700)), base.copy()
    restarted.restart()
    restarted.refresh()
    restarted.run(TEXTS[700:], [label.upper() for label in LABELS[700:]])
    shared = base.copy()
    for local in (stale, restarted)[::order]:
        apply_changes(shared, changes(local, base), "changes")
    assert (shared.records_learned, shared.restarts) == (1500, 1)
    np.testing.assert_allclose(proba(shared), proba(restarted), atol=0.02)


@pytest.mark.parametrize("sources", [[0, 1], [1, 0], [-1, 1, 0, -1], [2, -1, 0, 3, 1, -1]])
def test_the_kernel_adds_rows_as_its_plain_twin_does(sources):
    chance, width, narrow = np.random.default_rng(0), len(sources), max(sources) + 1
    values, change, base, keep, undo = (
        chance.random(shape, np.float32)
        for shape in [(9, 4 + 2 * width), (3, 4 + 2 * narrow), (3, 1 + narrow), 3, 3]
    )
    slots, expected = np.array([7, 2, 4], np.uint32), values.copy()
    own, counts, before = (
        np.pad(part, ((0, 0), (0, 1)))[:, sources]
        for part in (*np.hsplit(change[:, 4:], 2), base[:, 1:])
    )
    others = values[slots, 4 : 4 + width] - before
    gains = change[:, 3:4], keep[:, None] * own - undo[:, None] * others, counts
    expected[slots, 3:] += np.hstack(gains)
    add_rows(values, slots, change, base, np.array(sources), Factors(keep, undo))
    np.testing.assert_allclose(values, expected, atol=1e-6)
