import csv

import pandas
import pytest
from river import feature_extraction

from stream_sfm import StreamSFMError, StringClassifier
from stream_sfm.cli.main import main
from stream_sfm.support.synthetic import log_stream

TEXTS, LABELS = log_stream(200)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("step", [feature_extraction.BagOfWords, feature_extraction.TFIDF])
def test_a_bag_of_words_gets_one_warning(step):
    model = step() | StringClassifier()
    with pytest.warns(UserWarning, match="not a bag of words"):
        model.learn_one("win prize", "spam")
    model.learn_one("lunch today", "ham")


def test_a_label_under_another_spelling_is_found():
    codes = [sorted(set(LABELS)).index(label) for label in LABELS]
    with pytest.warns(UserWarning, match=r"Row \d+: The field 'code' seems to give"):
        StringClassifier().learn_many(pandas.DataFrame({"line": TEXTS, "code": codes}), LABELS)
    with pytest.warns(UserWarning, match="'category' seems to give"):
        StringClassifier().learn_one({"line": "a", "category": "Spam"}, "spam")


def test_a_field_that_only_sometimes_equals_the_label_is_read():
    records = [{"line": text, "class": row % 3} for row, text in enumerate(TEXTS)]
    model = StringClassifier()
    model.learn_many(records, [int(label != "ok") for label in LABELS])
    assert model.records_learned == 200


def test_a_misspelled_field_is_noticed():
    records = [{"title": text, "body": "b"} for text in TEXTS]
    for X in (records, pandas.DataFrame(records[:5])):
        with pytest.warns(UserWarning, match="no field 'titel'"):
            StringClassifier(on=["titel", "body"]).learn_many(X, LABELS[: len(X)])


def test_one_batch_a_class_is_sorted_too():
    model = StringClassifier()
    model.learn_many(TEXTS[:50], ["a"] * 50)
    with pytest.warns(UserWarning, match="sorted by label"):
        model.learn_many(TEXTS[50:100], ["b"] * 50)


@pytest.mark.parametrize("kind", [int, bool])
def test_a_class_stays_one_between_python_and_files(kind, tmp_path):
    labels, log, path = [kind(y == "ok") for y in LABELS], tmp_path / "l.csv", tmp_path / "m.sfm"
    with log.open("w", newline="") as file:
        csv.writer(file).writerows([("text", "label"), *zip(TEXTS, labels, strict=True)])
    model = StringClassifier()
    model.learn_many(TEXTS, labels)
    model.save(path)
    for start in (["--model", str(path)], []):
        assert main(["replay", str(log), *start, "--save", str(path), "--json"]) == 0
        model = StringClassifier.load(path)
        model.learn_many(TEXTS, labels)
        model.learn_one(TEXTS[0], str(labels[0]))
        assert len(model.classes) == 2


def test_a_stored_model_reads_a_lone_text_under_another_name(tmp_path):
    model = StringClassifier(on="line")
    model.learn_many(TEXTS, LABELS)
    model.save(tmp_path / "m.sfm")
    loaded = StringClassifier.load(tmp_path / "m.sfm")
    with pytest.warns(UserWarning, match="trained on the field 'line'"):
        assert loaded.predict_proba_one({"text": "a", "id": 1}) == model.predict_proba_one("a")
    assert loaded.predict_proba_one({"message": "a", "id": 1}) == model.predict_proba_one("a")
    for each, record in ((loaded, {"a": "x", "b": "y"}), (model, {"text": "a"})):
        with pytest.raises(StreamSFMError, match="no field 'line'"):
            each.predict_one(record)


def test_a_dict_from_texts_to_labels_is_still_read_by_its_keys():
    examples, model = {"win a prize": "spam", "see you at lunch": "ham"}, StringClassifier()
    with pytest.warns(UserWarning, match="its keys are read as the texts"):
        model.learn_many(examples, examples.values())
    assert model.predict_many(examples).tolist() == ["spam", "ham"]
    with pytest.raises(StreamSFMError, match="not a dict"):
        model.predict_many({"text": "a", "id": 1})


def test_a_model_of_one_text_can_be_pointed_at_another_field(tmp_path):
    model = StringClassifier(on="line")
    model.learn_many(TEXTS, LABELS)
    model.on = "body"
    assert model.predict_proba_one({"line": "a", "body": "b"}) == model.predict_proba_one("b")
    model.save(tmp_path / "m.sfm")
    assert StringClassifier.load(tmp_path / "m.sfm").on == "body"
    with pytest.raises(StreamSFMError, match="on can be changed only"):
        model.on = ["line", "body"]
