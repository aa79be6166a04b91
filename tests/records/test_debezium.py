"""Change events, most of them from real Debezium, and the values that Kafka Connect wraps."""

import base64
import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.records.changes import Change, RowHistory
from stream_sfm.records.connect import unwrapped
from stream_sfm.records.fields import Fields
from stream_sfm.records.messages import Decoder
from stream_sfm.records.settings import FormatSettings
from stream_sfm.records.shape import Shape
from tests.engine.tally import Tally
from tests.kafka.support import message
from tests.records.debezium import LEARNED, LONG_TEXT, PREDICTED_IDS, SETUPS, events
from tests.records.schemas import TICKET, avro, record

PLACEHOLDER = "__debezium_unavailable_value"


def decoder_for(envelope=None, texts=("body",), numbers=(), label="team", **others):
    shape = Shape(Fields(texts, numbers), labels=(label,))
    others = {"has_join": True} | others
    return Decoder(shape=shape, settings=FormatSettings(envelope=envelope), **others)


def envelope_of(setup):
    return None if setup.startswith("flat") else "debezium"


def as_messages(*bodies):
    return [message(json.dumps(body).encode()) for body in bodies]


def learn(decoder, messages, batch_size=1000):
    """The ids that are predicted, and what is learned. Nothing may be refused or go astray."""
    engine = Engine(Tally(), join=LabelJoin())
    predicted = []
    for start in range(0, len(messages), batch_size):
        decoded = decoder.decode(messages[start : start + batch_size])
        outcome = engine.process(decoded.block)
        assert (decoded.refused, outcome.refused) == ([], {})
        predicted += outcome.predictions.ids
    counters = engine.join.counters
    assert engine.join.waiting_labels == counters["repeated_labels"] == 0
    return predicted, engine.model.learned


@pytest.mark.parametrize("batch_size", [1, 1000])
@pytest.mark.parametrize("setup", SETUPS)
def test_each_row_is_learned_once_with_its_first_label(setup, batch_size):
    found = learn(decoder_for(envelope_of(setup)), events(setup), batch_size)
    assert found == (PREDICTED_IDS, LEARNED)


@pytest.mark.parametrize(
    ("setup", "envelope"), [("flat", "debezium-flat"), ("flat_deleted", None), ("flat_op", None)]
)
def test_flattened_events_need_no_headers(setup, envelope):
    found = learn(decoder_for(envelope), events(setup, with_headers=False))
    assert found == (PREDICTED_IDS, LEARNED)


def test_messages_of_an_outbox_and_those_with_no_envelope_are_taken_as_they_are():
    twice = events("flat")[:1] * 2
    assert learn(decoder_for("none"), twice)[0] == [1, 1]
    twice[0].headers.append(("id", b"an event's own"))
    assert learn(decoder_for(), twice)[0] == [1, 1]


@pytest.mark.parametrize("setup", SETUPS)
def test_a_row_without_the_id_column_is_known_by_its_key(setup):
    decoder = decoder_for(envelope_of(setup), id="ticket")
    assert learn(decoder, events(setup)) == (PREDICTED_IDS, LEARNED)


def test_the_key_of_a_table_of_labels_is_not_taken_for_a_records_id():
    decoder = decoder_for("debezium", id="ticket", label_topic="in")
    block = decoder.decode(events("default")[:1]).block
    assert (block.ids, block.texts, block.labels) == ([None], [None], ["billing"])


@pytest.mark.parametrize("setup", SETUPS)
def test_a_command_that_reads_a_stretch_comes_to_the_same(setup):
    def read(first_label):
        decoder = decoder_for(envelope_of(setup), row_history=RowHistory(first_label))
        return decoder.decode(events(setup))

    decoder = decoder_for(envelope_of(setup), row_history=RowHistory(Change.LABEL))
    assert learn(decoder, events(setup)) == (PREDICTED_IDS, LEARNED)
    assert list(read(Change.NOTHING).block.ids) == PREDICTED_IDS

    unjoined = read(Change.RECORD)
    pairs = zip(unjoined.block.ids, unjoined.block.labels, strict=True)
    labelled = [number for number, label in pairs if label]
    if setup == "full":  # which repeats the long text
        assert (labelled, unjoined.refused) == ([1, 3, 2, 4, 5, 6, 8], [])
    else:
        assert labelled == [1, 3, 2, 4, 6, 8]
        assert ["--late-labels" in reason for _, reason in unjoined.refused] == [True]


@pytest.mark.parametrize("setup", SETUPS)
def test_a_role_without_a_join_never_predicts_a_placeholder_or_a_delete(setup):
    decoded = decoder_for(envelope_of(setup), has_join=False).decode(events(setup))
    assert decoded.refused == []
    assert LONG_TEXT in decoded.block.texts
    assert not {PLACEHOLDER, ""} & set(decoded.block.texts)


def test_a_column_that_before_lacks_or_after_leaves_out_is_unchanged():
    row = {"id": 1, "subject": "s", "body": "long", "team": None}
    short = row | {"body": PLACEHOLDER}
    afters = [row, short, short | {"subject": "t"}, short | {"team": "a"}, row | {"team": "a"}]
    updates = [{"op": "u", "before": {"id": 1}, "after": after} for after in afters]
    messages = as_messages({"op": "c", "after": row}, *updates)
    predicted, learned = learn(decoder_for("debezium", ("subject", "body")), messages)
    assert predicted == [1]
    assert [("long" in text, label) for text, label in learned] == [(True, "a")]


def test_a_wrong_name_for_the_text_of_flattened_events_is_not_passed_over():
    decoded = decoder_for(texts=("bod",)).decode(events("flat")[:2])
    assert [reason for _, reason in decoded.refused] == [
        "the record has no text (bod) and no label (team)"
    ]
    assert decoded.block.changes == [Change.RECORD]


def test_decimals_are_read_by_connects_schema_or_their_own_scale():
    batch = decoder_for("debezium", numbers=("price", "rate")).unchecked(events("schemas"))
    prices = [Decimal("12.50"), Decimal("-3.10"), Decimal("1234.56"), None]
    assert (batch.columns["numbers price"], batch.faults) == (prices, {})
    assert batch.columns["numbers rate"] == [Decimal("0.125"), 7, None, None]
    block = decoder_for("debezium", label="price", id="other").decode(events("schemas")).block
    assert (block.ids, block.labels) == ([1, 2, 3, 4], ["12.50", "-3.10", "1234.56", None])


@pytest.mark.parametrize("use", [{"numbers": ("price",)}, {"label": "price"}])
def test_a_decimal_without_its_schema_is_refused_with_the_cure(use):
    ((_, reason),) = decoder_for("debezium", **use).decode(events("default")[:1]).refused
    assert "price is 'BOI='" in reason
    assert "decimal.format=NUMERIC" in reason


@given(st.integers(-(10**40), 10**40), st.integers(-5, 30))
def test_a_wrapped_decimal_is_exact(digits, scale):
    encoded = digits.to_bytes(20, signed=True)
    for value in (encoded, base64.b64encode(encoded).decode()):
        assert unwrapped({"scale": scale, "value": value}) == Decimal(f"{digits}e{-scale}")


@pytest.mark.parametrize(
    "value",
    [{}, {"scale": 10**9, "value": "AQ=="}, {"scale": 1, "value": 5}, {"$numberLong": "x"}],
)
def test_other_objects_stay_as_they_are(value):
    assert unwrapped(value) == value


@pytest.mark.parametrize(
    ("given_id", "expected"),
    [
        ({"$oid": "65a1f0c2e4b0a1b2c3d4e5f6"}, "65a1f0c2e4b0a1b2c3d4e5f6"),
        ({"$numberLong": "1004"}, 1004),
        ({"$binary": "AAH/", "$type": "04"}, "0001ff"),
    ],
)
@pytest.mark.parametrize("path", ["_id", "id"])
def test_mongodbs_id_joins_a_document_and_its_label(given_id, expected, path):
    document = {"_id": given_id, "body": "a"}
    messages = as_messages(
        {"op": "c", "after": json.dumps(document)},
        {"op": "u", "before": None, "after": json.dumps(document | {"team": "x"})},
    )
    for one in messages:
        one.key = json.dumps({"id": json.dumps(given_id)}).encode()
    assert learn(decoder_for("debezium", id=path), messages) == ([expected], [("a", "x")])


def test_a_key_with_a_schema_gives_its_value_and_any_other_stays(stand_in):
    (value,) = avro(stand_in.url, TICKET, [{"id": 0, "text": "a", "label": None}])
    keys = avro(stand_in.url, record("Key", id="int"), [{"id": 70_000}])
    keys += avro(stand_in.url, {"type": "string"}, ["T-1"])
    keys += avro(stand_in.url, record("Pair", shop="string", id="int"), [{"shop": "a", "id": 2}])
    keys += [b"plain", (255).to_bytes(8), b"\0\0\0\0\2\xff"]
    settings = FormatSettings(schema_registry=stand_in.url)
    decoded = Decoder("avro", id="@key", settings=settings).decode(
        [message(value, k) for k in keys]
    )
    raw = ["plain", "00000000000000ff", "0000000002ff"]
    assert decoded.block.ids == [70_000, "T-1", '{"shop":"a","id":2}', *raw]
    assert "/schemas/ids/2?subject=in-key" in stand_in.requests
