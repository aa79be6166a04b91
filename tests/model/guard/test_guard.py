import random

import pytest

from stream_sfm.model.guard.contest import FRESH
from stream_sfm.model.merging.merge import apply_changes, changes, merge_models
from stream_sfm.model.storage.model_file import from_bytes, to_bytes
from tests.model.streams import CLASSES, mistakes, new_model, rotated, stream

TEXTS, LABELS = stream("classification", 7000, seed=3)
PROBES, ANSWERS = stream("classification", 300, seed=1)


@pytest.fixture(scope="module")
def trained():
    model = new_model("classification")
    model.run(*stream("classification", 1500))
    return model


def after(model, labels, **settings):
    model = model.with_settings(settings)
    model.run(TEXTS[: len(labels)], labels)
    return model


@pytest.mark.parametrize("stuck", CLASSES)
def test_a_job_that_is_stuck_on_one_class_does_no_harm(trained, stuck):
    model = after(trained, [stuck] * 400 + LABELS[400:700])
    assert mistakes(model, PROBES, ANSWERS) < 0.03
    assert (model.in_episode, model.records_learned) == (False, 2200)
    assert sum(model.class_counts.values()) == 2200


def test_a_real_change_is_served_at_once_and_takes_over_once_it_has_lasted(trained, caplog):
    model = after(trained, rotated(LABELS[:80]))
    assert mistakes(model, PROBES, rotated(ANSWERS)) < 0.03
    assert mistakes(model.trusted_copy(), PROBES, ANSWERS) < 0.03
    assert (model.restarts, model.guard_facts()["serving_fresh_model"]) == (0, 1)
    model.run(TEXTS[80:5400], rotated(LABELS[80:5400]))
    assert (model.restarts, model.in_episode, model.records_learned) == (1, False, 6900)
    assert (sum(model.class_counts.values()), model.guard_facts()["labels_discarded"]) == (6900, 0)
    assert mistakes(model, PROBES, rotated(ANSWERS)) < 0.03
    assert "set aside" in caplog.text
    assert "takes its place for good" in caplog.text


@pytest.mark.parametrize(("fresh_loss", "switches"), [(0.0, 1), (1000.0, 0)])
def test_a_fresh_model_takes_over_only_if_it_has_done_better(trained, fresh_loss, switches):
    model = after(trained, rotated(LABELS[:200]))
    model.guard.contest.age = 4999
    model.guard.contest.losses[FRESH] = fresh_loss
    model.run(TEXTS[200:201], rotated(LABELS[200:201]))
    assert (model.restarts, model.in_episode) == (switches, False)
    assert (mistakes(model, PROBES, ANSWERS) < 0.03) == (not switches)


def test_a_stuck_job_never_takes_over(trained):
    model = after(trained, ["storage"] * 6000 + LABELS[6000:6100])
    assert (model.restarts, mistakes(model, PROBES, ANSWERS) < 0.03) == (0, True)


def test_resisting_never_follows(trained):
    model = after(trained, rotated(LABELS[:600]), guard="resist")
    assert mistakes(model, PROBES, ANSWERS) < 0.03
    assert model.guard_facts()["labels_discarded"] > 570


def test_with_no_guard_every_label_is_learned(trained):
    model = after(trained, rotated(LABELS[:600]), guard="off")
    assert (model.episodes, model.guard.trusted.records) == (0, 2100)


def test_the_guard_can_be_switched_off_in_an_episode(trained):
    model = from_bytes(
        to_bytes(after(trained, rotated(LABELS[:200])).with_settings({"guard": "off"}))
    )
    assert (model.in_episode, model.records_learned) == (False, 1700)


def test_noise_and_a_true_wave_start_no_episode(trained):
    chance = random.Random(0)
    noisy = [chance.choice(CLASSES) if chance.random() < 0.1 else y for y in LABELS[:3000]]
    model = after(trained, noisy)
    wave = [text for text, y in zip(TEXTS, LABELS, strict=True) if y == "storage"]
    model.run(wave, ["storage"] * len(wave))
    model.run([f"printer {i} is on fire" for i in range(300)], ["a new class"] * 300)
    assert model.episodes == 0


def test_corrections_alone_lower_the_error():
    model = new_model("classification")
    model.run(*stream("classification", 60))
    before = mistakes(model, PROBES, ANSWERS)
    for text, label in zip(TEXTS[:2000], LABELS, strict=False):
        proba = model.predict_one(text)
        if max(proba, key=proba.get) != label:
            model.learn_one(text, label)
    assert mistakes(model, PROBES, ANSWERS) < before / 2
    assert model.episodes == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("wrong", [8, 300])
def test_merging_carries_an_episode_on(trained, order, wrong):
    merged = merge_models([trained, after(trained, rotated(LABELS[:wrong]))][::order], "ab")
    merged = from_bytes(to_bytes(merged))
    assert (merged.records_learned, merged.in_episode) == (3000 + wrong, wrong == 300)
    assert sum(merged.class_counts.values()) == 3000 + wrong
    merged.run(TEXTS[:100], LABELS[:100])
    assert (merged.guard.calm, mistakes(merged, PROBES, ANSWERS) < 0.03) == (True, True)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("journal", [True, False])
def test_a_switch_wins_over_changes_made_without_it(trained, order, journal):
    stale, switched, shared = after(trained, LABELS[:200]), trained.copy(), trained.copy()
    if journal:
        switched.keep_journal()
    switched.run(TEXTS[:5400], rotated(LABELS[:5400]))
    for local in (stale, switched)[::order]:
        apply_changes(shared, changes(local, trained), "changes")
    assert (shared.records_learned, sum(shared.class_counts.values())) == (7100, 7100)
    assert (shared.restarts, mistakes(shared, PROBES, rotated(ANSWERS)) < 0.04) == (1, True)
