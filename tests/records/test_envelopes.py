import json

import pytest

from stream_sfm.engine.engine import Engine
from stream_sfm.engine.join import LabelJoin
from stream_sfm.records.messages import Decoder
from stream_sfm.records.output import OutputEncoder
from stream_sfm.records.settings import FormatSettings
from tests.engine.tally import Tally
from tests.kafka.support import message
from tests.records.schemas import TICKET, avro, decoder, rows


def as_json(*bodies):
    return [json.dumps(body).encode() for body in bodies]


def test_a_path_goes_on_into_json_within_a_string():
    inner = json.dumps({"msg": "disk full", "ctx": json.dumps([{"level": "error"}])})
    values = as_json({"log": inner + "\n"}, {"log": "plain"}, {"log": "{cut"})
    reader = decoder("json", {"text": "log.msg", "label": "log.ctx.0.level"})
    assert rows(reader, values) == [
        (None, "disk full", "error"),
        *["the record has no text (log.msg) and no label (log.ctx.0.level)"] * 2,
    ]
    assert reader.fields(message(values[0]))["log.msg"] == "disk full"
    assert reader.fields(message(b"\xff")) == {}
    assert rows(decoder("json", {"text": "log"}), values)[0] == (None, inner + "\n", None)


def row_history(number, knows_before):
    states = [None, {"id": number, "body": f"text {number}", "team": None, "views": 0}]
    for change in ({"views": 1}, {"team": "ab"[number % 2]}, {"views": 2}, {"team": "c"}):
        states.append(states[-1] | change)
    for op, before, after in zip("cuuuud", states, [*states[1:], None], strict=True):
        shown = before if knows_before or op == "d" else None
        yield {"before": shown, "after": after, "op": op, "source": {"table": "t"}}


@pytest.mark.parametrize("knows_before", [True, False])
@pytest.mark.parametrize(
    ("wrapped", "prefix", "envelope"),
    [
        (False, "", "debezium"),
        (True, "", "debezium"),
        (False, "after.", None),
        (True, "payload.after.", None),
    ],
)
def test_debezium_teaches_a_row_once_and_skips_deletes(knows_before, wrapped, prefix, envelope):
    events = [event for number in range(50) for event in row_history(number, knows_before)]
    events = [{"schema": {}, "payload": event} for event in events] if wrapped else events
    paths = {"text": f"{prefix}body", "label": f"{prefix}team", "id": f"{prefix}id"}
    values = [*as_json(*events), None]
    decoded = decoder("json", paths | {"has_join": True}, envelope=envelope).decode(
        list(map(message, values))
    )
    engine = Engine(Tally(), join=LabelJoin())
    outcome = engine.process(decoded.block)
    assert (decoded.refused, outcome.refused) == ([], {})
    assert list(outcome.predictions.ids) == list(range(50))
    assert engine.model.counts == {"a": 25, "b": 25}


def test_debezium_snapshots_edits_and_what_is_no_event():
    row = {"id": 1, "text": "old"}
    values = as_json(
        {"op": "r", "after": json.dumps(row | {"label": "a"})},
        {"op": "t"},
        {"op": "u", "before": row, "after": row | {"text": "new"}},
        {"op": "c", "after": None},
        row,
    )
    assert rows(decoder("json", envelope="debezium"), [*values, b"{"]) == [
        (1, "old", "a"),
        (1, "new", None),
        "the change event has no row in after",
        "the record is not a Debezium change event: it has no op; for rows from "
        "ExtractNewRecordState, give --envelope debezium-flat",
        "not JSON: Expecting property name enclosed in double quotes",
    ]


def test_the_label_topic_may_have_its_own_format(stand_in):
    (ticket,) = avro(stand_in.url, TICKET, [{"id": 1, "text": "a", "label": None}])
    settings = FormatSettings(schema_registry=stand_in.url, label_format="json")
    records = [message(ticket), message(b'{"id": 1, "label": "x"}', topic="labels")]
    block = Decoder("avro", label_topic="labels", settings=settings).decode(records).block
    assert (block.ids, block.texts, block.labels) == ([1, 1], ["a", None], [None, "x"])


def test_chosen_fields_and_headers_pass_through():
    settings = FormatSettings(pass_fields=("a.b", "@key", "cut"), pass_headers=("traceparent",))
    headers = [("secret", b"s"), ("traceparent", b"00-1")]
    values = as_json({"text": 5}, {"text": "x", "a": {"b": [1]}}, {"text": "y", "cut": "z\ud83d"})
    records = [message(value, b"\xff", headers) for value in values]
    decoded = Decoder(settings=settings).decode(records)
    outputs = decoded.with_passed_fields([0, 1], as_json({"id": 1}, {"id": 2}))
    assert list(map(json.loads, outputs)) == [
        {"id": 1, "fields": {"a.b": [1], "@key": "ff", "cut": None}},
        {"id": 2, "fields": {"a.b": None, "@key": "ff", "cut": "z?"}},
    ]
    assert OutputEncoder(settings, "out").headers(records[0]) == headers[1:]
