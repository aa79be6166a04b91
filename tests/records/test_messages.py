import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.records.labels import unpack_tags
from stream_sfm.records.messages import RECORD_HEADER, Decoder
from stream_sfm.records.shape import Shape
from stream_sfm.tasks.registry import TASKS
from tests.kafka.support import message
from tests.records.schemas import decoder_of


def row(record, **settings):
    decoded = decoder_of(**settings).decode([record])
    assert decoded.refused == []
    block = decoded.block
    return block.ids[0], block.texts[0], block.labels[0]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (b'{"id": 7, "text": "a", "label": "x"}', (7, "a", "x")),
        (b'\xef\xbb\xbf{"text": ""}', (None, "", None)),
        (b'{"id": 7.0, "text": "null", "label": 1.0}', (7, "null", "1")),
        (b'{"text": "a", "label": false}', (None, "a", "false")),
        (b'{"text": "a", "label": 0}', (None, "a", "0")),
        (b'{"id": "", "text": "a", "label": " "}', (None, "a", None)),
        (rb'{"text": "cut \ud83d", "label": NaN}', (None, "cut \ud83d", None)),
        (b'{"id": 0, "label": "x"}', (0, None, "x")),
    ],
)
def test_json(value, expected):
    assert row(message(value)) == expected


def test_paths_reach_into_objects_and_lists_and_may_be_names_with_dots():
    value = b'{"a": {"b": [{"c": "text"}]}, "log.level": "warn", "@id": 3}'
    assert row(message(value), text="a.b.0.c", label="log.level", id="@id") == (3, "text", "warn")


def test_a_key_at_any_depth_may_have_dots_and_slashes():
    value = b'{"k": {"app": "other", "app.kubernetes.io/name": {"a.b": "text"}}, "k.app": null}'
    path = "k.app.kubernetes.io/name.a.b"
    assert row(message(value), text=path, label="k.app") == (None, "text", "other")


def test_plain_text_with_the_id_in_the_key_and_the_label_in_the_last_header():
    record = message("é".encode(), b"\x00\xff", [("y", b"old"), ("z", None), ("y", b"new")])
    assert row(record, format="text", id="@key", label="@header.y") == ("00ff", "é", "new")


def test_msgpack_may_hold_bytes_and_number_keys():
    value = msgpack.packb({"text": b"abc", "label": float("nan"), 1: 2, "id": b"k"})
    assert row(message(value), format="msgpack") == ("k", "abc", None)


def test_on_the_label_topic_a_record_is_only_a_label():
    assert row(message(b'{"id": 1, "text": "a", "label": "x"}'), label_topic="in") == (1, None, "x")
    plain = {"format": "text", "id": "@key", "label_topic": "in"}
    assert row(message(b"spam\n", b"1"), **plain) == ("1", None, "spam")


def test_a_record_with_no_value_is_a_tombstone_unless_a_header_has_a_label():
    assert Decoder().decode([message(None, b"1")]).tombstones == 1
    assert row(message(None, b"1", [("y", b"x")]), id="@key", label="@header.y") == ("1", None, "x")


def test_weights():
    records = [message(b'{"text": "a", "w": %s}' % w) for w in (b"2", b"null", b"-1", b'"x"')]
    decoded = Decoder(weight="w").decode(records)
    assert (decoded.block.weights, len(decoded.refused)) == ([2, 1], 2)


@pytest.mark.parametrize(
    ("value", "settings", "reason"),
    [
        (b"", {}, "not JSON"),
        (b'{"text": "\xff"}', {}, "not JSON"),
        (b"[" * 5000, {}, "not JSON"),
        (b"[1]", {}, "is a list, not an object"),
        (b'{"id": 1}', {}, "no text (text)"),
        (b'{"text": 5}', {}, "is a number, not a string"),
        (b'{"text": "a", "label": ["x", "y"]}', {}, "several labels"),
        (b'{"text": "a", "id": {}}', {}, "id is an object"),
        (b'{"text": "a", "id": "%s"}' % (b"1" * 5000), {}, "id is longer"),
        (b'{"text": "a", "id": 123456789012345678901234}', {}, "too large a number"),
        (rb'{"text": "a", "id": "\ud83d"}', {}, "half of a surrogate pair"),
        (b'{"text": "a"}', {"max_record_bytes": 5}, "more than max_record_bytes"),
        (b'{"id": 1, "text": "a"}', {"label_topic": "in"}, "no label (label)"),
        (b"\xff", {"format": "text"}, "not UTF-8"),
        (b"\x81\x90\x01", {"format": "msgpack"}, "not msgpack"),
        (b"\x80\x80", {"format": "msgpack"}, "not msgpack"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_record_is_refused_with_its_reason(value, settings, reason):
    decoded = decoder_of(**settings).decode([message(value)])
    assert len(decoded.block) == 0
    assert reason in decoded.refused[0][1]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("x"), inner),
)


@given(st.dictionaries(st.sampled_from(["id", "text", "label", "w"]), VALUES), st.booleans())
def test_any_object_gives_a_row_of_plain_values_or_a_reason(body, packed):
    value = msgpack.packb(body) if packed else json.dumps(body).encode()
    decoded = Decoder("msgpack" if packed else "json", weight="w").decode([message(value)])
    assert len(decoded.block) + len(decoded.refused) == 1
    assert {type(one) for one in [*decoded.block.texts, *decoded.block.labels]} <= {str, type(None)}


def test_the_record_in_a_late_labels_header_is_checked():
    headers = [b"\xff", "a\ufdd1inf".encode(), "a\ufdd11,2".encode(), b"a" * 101]
    headers.append("a\ufdd0b\ufdd12".encode())
    labels = [message(b'{"id": 1, "label": "x"}', headers=[(RECORD_HEADER, h)]) for h in headers]
    decoder = Decoder(shape=Shape(Fields(("text",), ("size",))), max_record_bytes=100)
    decoded = decoder.decode(labels)
    assert decoded.block.carried == ["a\ufdd12.0"]
    causes = ["UTF-8", "finite", "fields", "max_record_bytes"]
    for cause, (_, reason) in zip(causes, decoded.refused, strict=True):
        assert RECORD_HEADER in reason and cause in reason


def test_a_model_of_tag_columns_takes_those_fields_or_the_default_form():
    decoder = Decoder()
    decoder.follow(TASKS["multi-label"], Fields(), InputLayout(label=("rain", "wind")))
    bodies = [b'{"text": "a", "rain": 1, "wind": 0}', b'{"text": "a", "label": ["fog"]}']
    labels = decoder.decode(list(map(message, bodies))).block.labels
    assert [unpack_tags(label).present for label in labels] == [("rain",), ("fog",)]


@pytest.mark.parametrize("is_own_topic", [True, False])
def test_a_remembered_key_counts_only_on_the_groups_own_topic(is_own_topic):
    layout = InputLayout(id="@key", text_place="@header.t", exact_names=("@key",))
    decoder = Decoder()
    decoder.follow(
        TASKS["classification"],
        Fields(("@header.t",)),
        layout if is_own_topic else layout.for_another_topic(),
    )
    one = message(b'{"text": "a", "id": "b"}', key=b"key", headers=[("t", b"header")])
    block = decoder.decode([one]).block
    assert (block.texts, block.ids) == ((["header"], ["key"]) if is_own_topic else (["a"], ["b"]))
