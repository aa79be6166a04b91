import time

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.engine import join
from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.errors import ModelFileError, StreamSFMError
from stream_sfm.records.block import Block
from stream_sfm.tasks.classification import was_known
from tests.engine.tally import Tally, block, pairs


def joined(**limits):
    return Engine(Tally(), join=LabelJoin(**limits))


def counted(engine):
    return {name: count for name, count in engine.join.counters.items() if count}


def test_a_late_label_scores_what_was_served_and_is_then_learned():
    engine = joined()
    first = engine.process(block((1, "one", "a"), (2, "two", None), (3, "three", "b")))
    second = engine.process(block(("2", None, "b")))
    assert (len(first.predictions), len(second.predictions)) == (3, 0)
    assert pairs(second) == [("two", "b", {"a": 1.0}, 1)]
    assert not was_known(second.labelled)[0]
    assert engine.model.learned == [("one", "a"), ("three", "b"), ("two", "b")]
    assert engine.join.waiting_records == 0


def test_a_label_that_comes_first_waits_for_its_record():
    engine = joined()
    engine.process(block((1.0, None, "a")))
    assert engine.join.waiting_labels == 1
    assert pairs(engine.process(block((1, "one", None)))) == [("one", "a", {}, 0)]
    assert (counted(engine), engine.join.waiting_labels) == ({"joined": 1}, 0)


@pytest.mark.parametrize(
    "rows",
    [
        [(1, "one", None), (1, None, "a"), (1, None, "b")],
        [(1, None, "a"), (1, None, "b"), (1, "one", None)],
        [(1, None, "a"), (1, "one", None), (1, None, "b")],
        [(1, None, "b"), (1, "one", "a")],
    ],
)
def test_a_second_label_is_counted_and_ignored(rows):
    engine = joined()
    engine.process(block(*rows))
    assert engine.model.learned == [("one", "a")]
    assert (counted(engine)["repeated_labels"], engine.join.waiting_labels) == (1, 0)


def test_records_that_bring_their_labels_leave_no_state():
    engine = joined()
    engine.process(block((1, "one", "a"), (2, "two", "b")))
    assert engine.join.dump(0) == LabelJoin().dump(0)
    engine.process(block((1, None, "b")))
    assert engine.model.learned == [("one", "a"), ("two", "b")]


def test_the_label_of_a_repeated_id_goes_to_the_newest_record():
    engine = joined()
    rows = [(1, "old", None), (1, "new", None), (1, None, "a"), (1, "again", None), (1, None, "b")]
    assert len(engine.process(block(*rows)).predictions) == 3
    assert engine.model.learned == [("new", "a"), ("again", "b")]
    assert counted(engine) == {"joined": 2, "repeated_ids": 1}


def test_records_and_labels_expire_by_age():
    engine = joined(max_age=10)
    engine.process(block((1, "one", None, 0), (2, None, "a", 0), (3, "three", None, 10)))
    assert counted(engine) == {}
    engine.process(block((4, "four", None, 11), (1, None, "a", 12), (3, None, "a", 21)))
    assert counted(engine) == {"expired_records": 2, "expired_labels": 1}
    assert engine.model.learned == []


@pytest.mark.parametrize(("age", "learned"), [(10, [("one", "a")]), (11, [])])
def test_an_early_label_counts_only_within_max_age_though_the_clock_has_not_moved(age, learned):
    engine = joined(max_age=10)
    engine.process(block((1, None, "a", 0), (1, "one", None, age)))
    assert engine.model.learned == learned
    assert counted(engine) == ({"joined": 1} if learned else {"expired_labels": 1})
    assert engine.join.waiting_records == 1 - len(learned)


def test_only_the_latest_joined_ids_are_remembered(monkeypatch):
    monkeypatch.setattr(join, "_MAX_JOINED_IDS", 3)
    engine = joined()
    for n in range(5):
        engine.process(block((n, "x", None), (n, None, "a")))
    assert [entry[0] for entry in engine.join.dump(0)["settled"]] == [b"2", b"3", b"4"]
    engine.process(block((1, None, "b"), (2, None, "b")))
    assert (counted(engine)["repeated_labels"], engine.join.waiting_labels) == (1, 1)


@pytest.mark.parametrize("limit", [{"max_waiting": 2}, {"max_bytes": 110}])
def test_the_oldest_expire_when_there_is_no_room(limit):
    engine = joined(**limit)
    engine.process(block(*[(n, f"abc{n}", None) for n in range(5)]))
    engine.process(block(*[(n, None, "long") for n in range(5)]))
    assert engine.model.learned == [("abc3", "long"), ("abc4", "long")]
    assert counted(engine) == {"joined": 2, "expired_records": 3, "expired_labels": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_reading_one_of_two_streams_ahead_expires_nothing(order):
    records = block(*[(n, str(n), None, 100 * n) for n in range(20)])
    labels = block(*[(n, None, "a", 100 * n + 5) for n in range(20)])
    engine = joined(max_age=10, two_streams=True)
    for stream in [records, labels][::order]:
        engine.process(stream)
    assert counted(engine) == {"joined": 20}


def test_catching_up_expires_records_whose_labels_never_come():
    engine = joined(max_age=10, two_streams=True)
    engine.process(block((1, "one", None, 0), (2, "two", None, 50), (3, "three", None, 51)))
    assert counted(engine) == {}
    engine.join.catch_up(0)
    assert (counted(engine), engine.join.waiting_records) == ({"expired_records": 1}, 2)


def test_room_is_counted_in_bytes_of_text_and_probabilities():
    engine = joined(max_bytes=1000)
    engine.process(block(*[(None, "x", str(n)) for n in range(50)]))
    engine.process(block((1, "é" * 30, None), (2, "é" * 30, None), (3, "é" * 500, None)))
    assert (engine.join.waiting_records, engine.join.crowded_out) == (1, 2)
    assert 400 + 60 < engine.join.waiting_bytes <= 1000
    assert pairs(engine.process(block((2, None, "0"))))


@pytest.mark.parametrize("two_streams", [False, True])
@pytest.mark.parametrize("stray", [("text", None), (None, "b")])
@pytest.mark.parametrize(("count", "ahead"), [(1, 1e12), (2, 172_800), (500, 80_000)])
def test_times_far_in_the_future_expire_nothing(count, ahead, stray, two_streams):
    engine = joined(two_streams=two_streams)
    engine.process(block((1, "one", None, 100), (2, None, "a", 101)))
    engine.process(block((3, "x", "a", 20_000), (4, "x", "a", 20_000)))
    engine.process(block(*[(f"s{n}", *stray, 20_000 + ahead + n) for n in range(count)]))
    engine.join.restore(0, engine.join.dump(0))
    engine.join.catch_up(0)
    engine.process(block((1, None, "a", 20_001), (2, "two", None, 20_002)))
    assert counted(engine) == {"joined": 2}


def test_a_real_gap_expires_what_waited_before_it():
    engine = joined(max_age=10)
    engine.process(block((1, "one", None, 0), (2, "two", None, 0), (3, None, "a", 0)))
    engine.process(block((1, None, "a", 1000), (3, None, "b", 1000), (3, "three", None, 1000)))
    assert counted(engine) == {"expired_records": 1, "expired_labels": 1, "joined": 1}
    engine.process(block(*[(None, "x", "a", 1000 + n) for n in range(150)]))
    assert (engine.join.waiting_records, counted(engine)["expired_records"]) == (0, 2)


def test_a_live_stream_never_runs_ahead_of_the_present():
    engine, now = joined(max_age=600, live=True), time.time()
    engine.process(block((1, "one", None, now), (2, "two", None, now)))
    engine.process(block(*[(None, "x", "a", now + 10 * n) for n in range(2000)]))
    engine.process(block((1, None, "a", now + 1), (2, None, "a", now + 172_800)))
    assert counted(engine) == {"joined": 2}


def test_waiting_records_follow_their_partition_to_a_model_with_other_classes():
    old, new = joined(), joined()
    old.process(block((1, "x", "a"), (2, "y", "b"), (3, "z", "b"), (4, "\ud800", None)), 7)
    new.process(block((1, "x", "c"), (2, "y", "b")), 0)
    new.join.restore(7, msgpack.unpackb(msgpack.packb(old.join.dump(7))))
    old.join.drop(7)
    assert old.join.waiting_records == 0
    assert pairs(new.process(block((4, None, "b")), 0)) == []
    assert pairs(new.process(block((4, None, "b")), 7)) == [
        ("\ud800", "b", {"a": 1 / 3, "b": 2 / 3}, 0)
    ]


def test_the_weight_is_the_labels_or_else_the_records():
    engine = joined()
    engine.process(
        Block([1, 2, 1, 2], ["x", "y", None, None], [None, None, "a", "b"], [3, 3, None, 1])
    )
    assert engine.model.counts == {"a": 3, "b": 1}


@pytest.mark.parametrize(("is_format_1", "counts"), [(False, (3, 1)), (True, (3, 3))])
def test_a_stored_label_of_weight_1_had_no_weight_in_format_1(is_format_1, counts):
    before, after = joined(), joined()
    before.process(Block([1, 2], [None, None], ["a", "b"], [1 if is_format_1 else None, 1]))
    stored = before.join.dump(0)
    if is_format_1:
        del stored["null_weights"]
    after.join.restore(0, stored)
    after.process(Block([1, 2], ["x", "y"], [None, None], [3, 3]))
    assert tuple(after.model.counts.values()) == counts


def test_a_refused_label_leaves_its_record_waiting():
    engine = Engine(Tally(max_classes=2), join=LabelJoin())
    rows = [(1, "x", "a"), (2, "y", "b"), (3, "z", None), (3, None, "c"), (3, None, "a")]
    assert list(engine.process(block(*rows)).refused) == [3]
    assert engine.model.learned[-1] == ("z", "a")


ROWS = st.lists(
    st.tuples(
        st.none() | st.integers(0, 5),
        st.none() | st.text("xy", max_size=4),
        st.sampled_from([None, None, "a", "b", "c", "d"]),
        st.integers(0, 15),
    ),
    min_size=10,
    max_size=50,
)


@given(ROWS, st.integers(1, 7), st.booleans())
def test_block_sizes_and_restarts_change_nothing(rows, size, two_streams):
    def replay(size):
        model, results, state = Tally(max_classes=3, max_length=3), ([], [], []), None
        for start in range(0, len(rows), size):
            engine = Engine(model, join=LabelJoin(9, 3, two_streams=two_streams))
            if state:
                engine.join.restore(0, msgpack.unpackb(state))
            outcome = engine.process(block(*rows[start : start + size]))
            state = msgpack.packb(engine.join.dump(0))
            results[0].extend(outcome.predictions.messages())
            results[1].extend(pairs(outcome))
            results[2].extend(start + row for row in outcome.refused)
        held = msgpack.unpackb(state)
        waiting = [entry[:4] for kind in ("records", "labels", "settled") for entry in held[kind]]
        return results, model.learned, waiting

    assert replay(size) == replay(len(rows))


@given(ROWS, st.lists(st.integers(1, 9), min_size=1))
def test_the_changes_add_up_to_what_waits(rows, sizes):
    engine, follower = joined(max_age=9, max_waiting=3), LabelJoin()
    for size in sizes:
        engine.process(block(*rows[:size], (0, "x", None, 0)))
        rows = rows[size:]
        follower.restore(0, msgpack.unpackb(msgpack.packb(engine.join.dump(0, changes_only=True))))
        engine.join.mark_stored(0)
        assert follower.dump(0) == engine.join.dump(0)
        assert follower.waiting_bytes == engine.join.waiting_bytes
    assert engine.join.dump(0, changes_only=True)["records"] == []


JUNK = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary() | st.text(), st.lists
)


@given(st.data())
def test_damaged_state_is_refused_or_usable(data):
    engine = joined()
    engine.process(block((1, "x", "a"), (2, "y", None), (3, None, "b")))
    state = engine.join.dump(0, changes_only=data.draw(st.booleans()))
    part = data.draw(st.sampled_from([state, state["records"][0], state["labels"][0]]))
    place = data.draw(st.sampled_from(list(part if part is state else range(len(part)))))
    part[place] = data.draw(JUNK)
    try:
        engine.join.restore(0, state)
    except ModelFileError as error:
        assert "partition 0" in str(error)
    else:
        assert all(engine.process(block((2, None, "a"), (3, "z", None))).labelled.losses >= 0)


@pytest.mark.parametrize("limit", [{"max_age": 0}, {"max_waiting": 0}])
def test_limits_must_be_positive(limit):
    with pytest.raises(StreamSFMError, match=next(iter(limit))):
        LabelJoin(**limit)


def carrying(record_id, text, label):
    labels = block((record_id, None, label))
    labels.carried = [text]
    return labels


def test_a_label_that_carries_its_record_is_learned_once_whether_or_not_that_waits():
    engine = joined(max_waiting=1)
    engine.process(block((1, "one", None), (2, " two", None)))
    outcomes = [engine.process(carrying(*one)) for one in [(1, "one", "a"), (2, "two", "b")] * 2]
    assert [len(outcome.predictions) for outcome in outcomes] == [0, 0, 0, 0]
    assert [len(outcome.labelled) for outcome in outcomes] == [0, 1, 0, 0]
    assert engine.model.learned == [("one", "a"), (" two", "b")]
    assert (engine.join.waiting_records, engine.join.waiting_labels) == (0, 0)


def test_a_label_that_carries_its_record_leaves_a_newer_record_of_its_id_alone():
    engine = joined()
    engine.process(block((1, "old", None), (1, "new", None)))
    engine.process(carrying(1, "old", "a"))
    engine.process(block((1, None, "b")))
    assert engine.model.learned == [("old", "a"), ("new", "b")]
