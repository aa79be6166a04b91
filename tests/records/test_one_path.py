"""A file and a topic make the same of the same records."""

import json

import msgpack
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream_sfm.records.messages import Decoder
from tests.files.reading import read
from tests.kafka.support import message

AWKWARD = [
    *("cafe\u0301", "café", "1e+3", "1.0", "007", " a ", "", " ", "True", "x" * 1001, "x" * 4097),
    *(0, 1, 1.0, 1.5, -1, 1e3, 1e30, 2**63, float("nan"), float("inf"), True, False, None),
    *(["spam"], ["a", "a"], ["a", "b"], [], [["a"]], {}, {"a": 1}),
]
FORMS = {
    "json": (["cut \ud83d", "\udca9", 2**70], lambda body: json.dumps(body).encode() + b"\n"),
    "msgpack": ([b"bytes", b"\xff\x00", b""], msgpack.packb),
}
PLAIN = {"id": 0, "text": "plain", "label": "a", "w": 2}


def records(form):
    values = st.sampled_from(AWKWARD + FORMS[form][0]) | st.text(max_size=3)
    changes = st.dictionaries(st.sampled_from(list(PLAIN)), values, max_size=2)
    return st.tuples(st.just(form), st.lists(changes.map(PLAIN.__or__), max_size=8))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(records("json") | records("msgpack"))
@example(("json", [PLAIN | {"label": label} for label in ("cafe\u0301", "1e+3", ["spam"])]))
@example(("json", [PLAIN | {"text": "\udca9"}, PLAIN | {"text": None, "w": None}]))
def test_awkward_records_come_out_alike(case):
    form, bodies = case
    values = [FORMS[form][1](body) for body in [PLAIN, *bodies]]
    flags = ["--text=text", "--label=label", "--id=id", "--weight=w"]
    name = "log.jsonl" if form == "json" else "log.msgpack"
    from_file = read(b"".join(values), name, *flags, late_labels=True)
    decoded = Decoder(form, weight="w").decode(
        [message(value, offset=number) for number, value in enumerate(values, 1)]
    )
    block = decoded.block
    # A label with neither text nor id is left for the engine to refuse.
    lost = [row for row in range(len(block)) if block.texts[row] is block.ids[row] is None]
    block = block.select([row for row in range(len(block)) if row not in lost])
    for column in ("ids", "texts", "labels", "weights"):
        assert repr(from_file.column(column)) == repr(list(getattr(block, column)))
    reasons = {origin.offset: reason for origin, reason in decoded.refused}
    assert len(from_file.reasons) == len(reasons) + len(lost)
    assert all(reason.startswith(from_file.reasons[number]) for number, reason in reasons.items())


@pytest.mark.parametrize(
    ("given", "label"), [("cafe\u0301", "café"), ("1e+3", "1000"), (["spam"], "spam")]
)
def test_a_topic_spells_labels_as_files_always_did(given, label):
    value = json.dumps({"text": "a", "label": given}).encode()
    assert Decoder().decode([message(value)]).block.labels == [label]
