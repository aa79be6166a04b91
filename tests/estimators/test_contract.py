"""What holds for the River estimator of every task."""

import pickle

import numpy as np
import pandas
import pytest
from river import checks

import stream_sfm
from stream_sfm import StreamSFMError, merge
from stream_sfm.estimators.registry import CLASS_NAMES, estimator_for
from tests.model.streams import mistakes, new_model, stream

FIELDS = {"on": ["service", "line"], "numbers": ["size"], "vectors": ["vector"]}
pytestmark = [
    pytest.mark.parametrize("task", CLASS_NAMES),
    pytest.mark.filterwarnings("error::UserWarning"),
]


def new(task, **parameters):
    return getattr(stream_sfm, CLASS_NAMES[task])(**parameters)


def tickets(texts):
    """Every field but the line is missing somewhere."""
    for row, text in enumerate(texts):
        service, line = text.split(":", 1)
        record = {"service": service, "size": row / 7, "vector": [row % 3, 1.5]}
        yield {"line": line} | {k: v for i, (k, v) in enumerate(record.items()) if row % 5 != i}


def outputs(model, x):
    return model._predict(x)


def test_rivers_checks(task, monkeypatch):
    if task == "multi-label":  # River would download its data for these
        rows = zip(*stream(task, 500), strict=True)
        data = [({**dict(enumerate(x.split())), "a": 1}, dict.fromkeys(y, True)) for x, y in rows]
        monkeypatch.setattr(checks, "_yield_datasets", lambda _, scale=1: [data[: 50 * scale]])
    with pytest.warns(UserWarning, match="No value of the record is a text"):  # they feed numbers
        checks.check_estimator(new(task))


def test_one_by_one_and_in_a_batch_it_learns_the_same(task):
    texts, labels = stream(task, 400)
    one, many = new(task, **FIELDS), new(task, **FIELDS)
    records = list(tickets(texts))
    for x, y in zip(records, labels, strict=True):
        one.predict_one(x)
        one.learn_one(x, y)
    frame = pandas.DataFrame(records, index=range(7, 407))
    many.learn_many(frame, pandas.Series(labels))
    assert outputs(one, records[0]) == outputs(many, frame.iloc[0])
    assert mistakes(many._model, list(map(many._reader.read, records)), labels) < 0.4
    predicted = many.predict_many(frame)
    first = predicted.loc[7].to_dict() if task == "multi-label" else predicted.loc[7]
    assert first == one.predict_one(records[0])


def test_it_survives_files_pickles_and_clones(task, tmp_path):
    texts, labels = stream(task, 50)
    model, records = new(task, **FIELDS, seed=3, guard="resist"), list(tickets(texts))
    model.learn_many(records, labels)
    model.save(tmp_path / "m.sfm")
    for copy in (type(model).load(tmp_path / "m.sfm"), pickle.loads(pickle.dumps(model))):
        assert outputs(copy, records[3]) == outputs(model, records[3])
        assert copy._get_params() == model._get_params() == model.clone()._get_params()
    for other in CLASS_NAMES.keys() - {task}:
        with pytest.raises(StreamSFMError, match=f"open it with {CLASS_NAMES[task]}.load"):
            type(new(other)).load(tmp_path / "m.sfm")


def test_explanations_name_their_fields_and_add_up(task):
    texts, labels = stream(task, 100)
    model, records = new(task, **FIELDS), list(tickets(texts))
    model.learn_many(records, labels)
    why = model.explain(records[3])
    assert {part.field for part in why.parts} == {"service", "line"}
    total = sum(part.push for part in why.parts) + sum(why.other.values())
    assert total == pytest.approx(why.score)


def test_merging(task):
    texts, labels = stream(task, 400)
    halves = [new(task, beta=512), new(task, beta=512)]
    for start, half in enumerate(halves):
        half.learn_many(texts[start::2], labels[start::2])
    both = merge(halves)
    assert (type(both), both.records_learned) == (type(halves[0]), 400)
    assert mistakes(both._model, texts, labels) < 0.4
    other = new("regression" if task != "regression" else "classification", beta=512)
    with pytest.raises(StreamSFMError, match="cannot merge: task is"):
        merge([both, other])
    assert type(estimator_for(new_model(task))) is type(both)


def test_before_any_label(task):
    model = new(task)
    nothing = {"classification": None, "multi-label": {}, "regression": 0.0}[task]
    assert model.predict_one("x") == nothing
    assert len(model.predict_many(["x", "y"])) == 2
    assert len(model.predict_many([])) == 0
    assert not any(model.guard_state.values())


def test_the_guards_state_shows_an_episode(task):
    model = new(task)
    model.learn_many(*stream(task, 1300, wrong=range(1000, 1300)))
    assert (model.guard_state["in_episode"], model.records_learned) == (1, 1300)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"title": "x"}, "none of the model's fields .* its own are: title"),
        ({"line": None, "size": np.nan}, "none of the model's fields"),
        ("text", "must be a dict, not str"),
        ({"line": ["a"]}, "the field 'line' must be a text, not list"),
        ({"size": "big"}, "the field 'size' must be a finite number"),
        ({"vector": [1, 2, 3]}, "the vector 'vector' has 3 numbers, but 2"),
    ],
)
def test_a_bad_record_is_named_and_nothing_is_learned(task, record, message):
    model, (_, labels) = new(task, **FIELDS), stream(task, 2)
    with pytest.raises(StreamSFMError, match=f"row 1: .*{message}"):
        model.learn_many([{"vector": [1, 2]}, record], labels)
    assert model.records_learned == 0


def test_wrong_shapes_are_refused(task):
    model, (texts, labels) = new(task), stream(task, 4)
    for X, y, message in [
        (texts, "spam", "y must be many"),
        (texts, b"spam", "y must be many"),
        (texts, 1, "y must be many"),
        (texts, set("spam"), "y is a set"),
        (texts, dict(enumerate(labels)), "not a dict"),
        ({"text": texts}, labels, "make a DataFrame of a dict of lists"),
        ("four", labels, "X must be many records"),
        (texts, labels[:3], "4 texts but 3 labels"),
        ([*texts[:3], np.nan], labels, "row 3: the text must be"),
        ([text.split() for text in texts], labels, "row 0: the text must be"),
        (texts, [*labels[:3], None], "row 3: "),
        (texts, [*labels[:3], np.nan], "row 3: "),
    ]:
        with pytest.raises(StreamSFMError, match=message):
            model.learn_many(X, y)
    with pytest.raises(StreamSFMError, match="row 2: a weight"):
        model.learn_many(texts, labels, [1, 1, -1, 1])
    with pytest.raises(StreamSFMError, match="dict of lists"):
        model.predict_many({"text": texts})
    assert model.records_learned == 0


def test_sorted_records_get_a_warning_with_the_cure(task):
    texts, labels = stream(task, 100)
    labels.sort(key=sorted if task == "multi-label" else None)
    with pytest.warns(UserWarning, match="sorted by label.* Shuffle") as caught:
        new(task).learn_many(texts, labels)
    assert caught[0].filename == __file__


def test_the_label_among_the_fields(task):
    texts, labels = stream(task, 100)
    with pytest.raises(StreamSFMError, match=r"row 0: the label is among .* 'label'.* on="):
        new(task).learn_many(pandas.DataFrame({"message": texts, "label": labels}), labels)
    model = new(task)
    with pytest.warns(UserWarning, match="'answer' seems to give the label away"):
        for text, y in zip(texts, labels, strict=True):
            model.learn_one({"message": text, "answer": y}, y)
    for model in (new(task), new(task, on="text")):  # neither reads it
        model.learn_many(pandas.DataFrame({"text": texts, "label": labels}), labels)
