import itertools

import numpy as np
import pytest

from stream_sfm import StreamSFMError, StringClassifier, merge
from stream_sfm.model.dictionary.transfer import add_cells, is_sound, subtract_cells
from stream_sfm.model.merging.merge import apply_changes, changes, short_journal, warm_up_merging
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
    return model.run(PROBES).outputs[:, np.argsort(model.classes)]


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


def test_warming_up_compiles_the_kernels_of_an_exchange():
    warm_up_merging()
    assert all(kernel.signatures for kernel in (add_cells, subtract_cells, is_sound))


def worker(base, rows, labels=LABELS):
    local = base.copy()
    local.run(TEXTS[rows], labels[rows])
    return local


def test_one_workers_changes_rebuild_its_heads_and_dictionary():
    base = worker(Model(Settings()), slice(300))
    local = worker(base, slice(300, 600), [*LABELS[:-1000], *["new"] * 1000])
    apply_changes(base, changes(local, base), "changes")
    assert base.class_counts == local.class_counts
    ours, theirs = (m.guard.trusted.store.dictionary.entries().keys for m in (base, local))
    np.testing.assert_array_equal(ours.view("u4")[:, :3], theirs.view("u4")[:, :3])
    np.testing.assert_allclose(ours.view("f4")[:, 3:], theirs.view("f4")[:, 3:], atol=1e-4)
    np.testing.assert_allclose(*(m.guard.trusted.weights.dense for m in (base, local)), atol=1e-4)


def journalling_worker(base, texts, labels):
    local = base.copy()
    local.keep_journal()
    local.run(texts, labels)
    return local


def test_two_workers_few_records_give_the_model_of_one_learner():
    shared = Model(Settings())
    shares = [
        journalling_worker(shared, TEXTS[rows], LABELS[rows]) for rows in (slice(40), slice(40, 90))
    ]
    for records in [short_journal(local, shared) for local in shares]:
        apply_changes(shared, records, "records")
    np.testing.assert_array_equal(proba(shared), proba(worker(Model(Settings()), slice(90))))


def test_there_is_no_short_journal_of_much_text_or_of_records_that_were_not_listed():
    base = Model(Settings())
    assert short_journal(journalling_worker(base, ["ab" * 150_000], ["ok"]), base) is None
    assert short_journal(worker(base, slice(5)), base) is None
