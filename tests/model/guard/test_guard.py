import random

import pytest

from stream_sfm.model.guard.contest import FRESH
from stream_sfm.model.guard.guard import Stage
from stream_sfm.model.merging.merge import apply_changes, changes, merge_models
from stream_sfm.model.model import Model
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


def six_classes(texts, labels):
    return [
        f"ok {text[0] < 'h'} {text[0] in 'bm'}" if y == "ok" else y
        for text, y in zip(texts, labels, strict=True)
    ]


def swapped(labels):
    return [{"network": "storage", "storage": "network"}.get(y, y) for y in labels]


def error_on_the_two(model, answers):
    rows = [row for row, y in enumerate(answers) if y in ("network", "storage")]
    return mistakes(model, [PROBES[row] for row in rows], [answers[row] for row in rows])


@pytest.mark.parametrize("classes", [lambda _, labels: labels, six_classes])
def test_a_swap_of_two_classes_is_resisted_and_only_its_labels_are_dropped(classes):
    labels = classes(TEXTS, LABELS)
    model = new_model("classification", guard="resist")
    model.run(TEXTS[:1500], labels[:1500])
    model.run(TEXTS[1500:3500], swapped(labels[1500:3500]))
    assert (model.episodes, model.in_episode) == (1, True)
    assert error_on_the_two(model, ANSWERS) < 0.05
    model.run(TEXTS[3500:3800], labels[3500:3800])
    wrong = sum(y in ("network", "storage") for y in labels[1500:3500])
    assert (model.episodes, model.guard.calm) == (1, True)
    assert model.guard_facts()["labels_discarded"] == pytest.approx(wrong, abs=10)
    assert model.guard.trusted.records == 3800 - model.guard_facts()["labels_discarded"]
    assert error_on_the_two(model, ANSWERS) < 0.05


def test_a_swap_is_followed_and_its_classes_are_named(trained, caplog):
    model = from_bytes(to_bytes(after(trained, swapped(LABELS[:400]))))
    assert set(model.suspect_classes) == {"network", "storage"}
    assert all(name in caplog.text for name in ("'network'", "'storage'"))
    assert error_on_the_two(model, swapped(ANSWERS)) < 0.05


@pytest.mark.parametrize("guard", ["follow", "resist"])
@pytest.mark.parametrize("stuck", ["unknown", *CLASSES])
def test_the_old_model_is_served_while_a_job_is_stuck(trained, stuck, guard):
    model = after(trained, [stuck] * 600, guard=guard)
    assert (model.in_episode, model.guard_facts()["serving_fresh_model"]) == (True, 0)
    assert mistakes(model, PROBES, ANSWERS) < 0.03


def test_the_model_from_before_an_episode_does_not_count_its_labels(trained):
    before = after(trained, ["unknown"] * 600).trusted_copy()
    assert 1500 <= before.records_learned == sum(before.class_counts.values()) < 1510
    assert before.guard_facts()["labels_discarded"] == 0


def test_a_long_episode_learns_the_innocent_labels_when_it_runs_out_of_room():
    model = new_model("classification", guard="resist", memory_mb=2, dim=64)
    model.run(TEXTS[:1500], LABELS[:1500])
    model.run(TEXTS[1500:4500], swapped(LABELS[1500:4500]))
    assert (model.episodes, model.in_episode) == (1, True)
    assert model.guard.trusted.records > 3000
    assert error_on_the_two(model, ANSWERS) < 0.05


def test_a_few_wrong_labels_are_a_false_alarm_and_none_is_discarded(trained, caplog):
    model = after(trained, rotated(LABELS[:17]) + LABELS[17:400])
    assert (model.episodes, model.guard.trusted.records) == (1, 1900)
    assert "false alarm" in caplog.text


def test_a_class_is_predicted_less_surely_while_labels_against_it_are_held(trained):
    texts = [text for text, y in zip(TEXTS, LABELS, strict=True) if y == "storage"]
    model = trained.copy()
    sureness = []
    for text in texts[:6]:
        sureness.append(model.predict_one(texts[-1])["storage"])
        model.learn_one(text, "network")
    assert (model.episodes, model.guard_facts()["labels_held"] > 0) == (0, True)
    assert sureness[0] - 0.1 > sureness[-1] > 0.5
    shared_out = model.run(PROBES, threads=2).outputs
    assert shared_out.tolist() == [list(model.predict_one(text).values()) for text in PROBES]
    assert shared_out.sum(axis=1) == pytest.approx(1)
    model.run(TEXTS[:200], LABELS[:200])
    assert (model.guard.calm, model.predict_one(texts[-1])["storage"] > 0.9) == (True, True)


@pytest.mark.parametrize("memory_mb", [1, 256])
def test_suspicions_that_come_and_go_are_the_same_in_a_block_as_record_by_record(memory_mb):
    labels = [rotated([y])[0] if row % 500 > 493 else y for row, y in enumerate(LABELS[:2500])]
    labels[1500::5] = [None] * len(labels[1500::5])
    whole, single = (new_model("classification", memory_mb=memory_mb, dim=64) for _ in range(2))
    proba = whole.run(TEXTS[: len(labels)], labels).outputs
    stages = []
    for text, label, expected in zip(TEXTS, labels, proba, strict=False):
        (row,) = single.run([text], [label]).outputs
        assert row.tolist() == expected[: len(row)].tolist()
        stages.append(single.guard.stage)
    assert to_bytes(single) == to_bytes(whole)
    assert stages.count(Stage.SUSPICION) > 30


def test_one_record_gets_the_prediction_of_a_block_while_a_stuck_job_is_resisted(trained):
    model = after(trained, ["unknown"] * 600, guard="resist")
    assert model.run_one(PROBES[0]).outputs.tolist() == model.run(PROBES[:1]).outputs.tolist()


def test_the_targets_of_a_new_kind_of_text_are_learned():
    chance = random.Random(0)
    prices = {"lamp": 20, "chair": 100, "table": 450, "sofa": 1500, "piano": 6000, "organ": 12_000}
    usual = list(prices)[:-1]
    items = chance.choices(usual, k=600) + ["organ"] * 100 + chance.choices(usual, k=100)
    words = ["red", "old", "tall", "oak"]
    texts = [f"{chance.choice(words)} {item} lot {chance.randrange(9999)}" for item in items]
    model = new_model("regression")
    model.run(texts, [prices[item] * chance.uniform(0.9, 1.1) for item in items])
    assert (model.guard_facts()["labels_discarded"], model.in_episode) == (0, False)
    assert model.predict_one("old organ lot 5")["prediction"] > 9000


def test_a_time_in_the_texts_does_not_excuse_wrong_labels():
    model = new_model("classification")
    texts = [f"12:{row // 100:02}:{row // 20} {text}" for row, text in enumerate(TEXTS[:1700])]
    model.run(texts, LABELS[:1500] + rotated(LABELS[1500:1700]))
    assert model.guard_facts()["labels_held"] > 190


@pytest.mark.parametrize("records", [40, 400, 2000])
@pytest.mark.parametrize("order", [sorted, list])
def test_a_file_that_is_learned_several_times_starts_no_episode(records, order):
    labels, texts = zip(*order(zip(LABELS[:records], TEXTS, strict=False)), strict=True)
    model = Model()
    model.run(texts * 3, labels * 3)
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


@pytest.mark.parametrize("guard", ["follow", "off"])
def test_a_long_run_of_corrections_leaves_the_blend_alone(guard):
    chance = random.Random(0)
    noisy = [chance.choice(CLASSES) if chance.random() < 0.4 else y for y in LABELS[:1400]]
    model = new_model("classification", guard=guard)
    model.run(TEXTS[:1000], noisy[:1000])
    blends = []
    for text, label in zip(TEXTS[1000:], noisy[1000:], strict=False):
        proba = model.predict_one(text)
        if max(proba, key=proba.get) != label:
            model.learn_one(text, label)
            blends.append(model.guard.trusted.weights.blend.tolist())
    assert (blends[20] == blends[35]) == (guard == "follow")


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


def test_two_workers_count_each_burst_once_and_log_its_start_and_end(trained, caplog):
    shared = trained.copy()
    said = [[], []]
    labels = [rotated([y])[0] if row % 900 < 375 else y for row, y in enumerate(LABELS[:3600])]
    for start in range(0, len(labels), 150):
        base = shared.copy()
        workers = [base.copy(), base.copy()]
        for number, local in enumerate(workers):
            caplog.clear()
            local.keep_journal()
            rows = slice(start + number, start + 150, 2)
            local.run(TEXTS[rows], labels[rows])
            apply_changes(shared, changes(local, base), "changes")
            said[number] += caplog.messages
        for number, local in enumerate(workers):
            caplog.clear()
            shared.guard.log_changes_since(local.guard)
            said[number] += caplog.messages
    assert (shared.episodes, shared.in_episode) == (4, False)
    for messages in said:
        starts = ["contradict what was learned" in message for message in messages]
        assert starts == [True, False] * (len(starts) // 2) != []
