import base64

import pytest
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from google.protobuf import descriptor_pb2, message_factory
from google.type import date_pb2

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.codecs import proto_files
from tests.kafka.support import message
from tests.records.schemas import decoder, protobuf, register, rows

MAIL = 'syntax = "proto3"; package shop; message Mail { repeated string lines = 1; }'
TICKETS = """
syntax = "proto3";
package shop;
import "shop/mail.proto";
import "google/protobuf/wrappers.proto";
import "google/protobuf/struct.proto";
enum Team { TEAM_UNSPECIFIED = 0; BILLING = 1; }
message Ticket {
  int64 id = 1;
  string text = 2;
  Team label = 3;
  Mail mail = 4;
  map<string, string> tags = 5;
  google.protobuf.StringValue note = 6;
  google.protobuf.Struct extra = 7;
}
message Outer {
  message Other {}
  map<string, string> takes_an_index = 1;
  message Verdict { int64 id = 1; bool label = 2; }
}
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proto")
    (folder / "shop").mkdir()
    (folder / "shop/mail.proto").write_text(MAIL)
    (folder / "tickets.proto").write_text(TICKETS)
    return folder / "tickets.proto"


@pytest.fixture(scope="module")
def kinds(path):
    _, pool = proto_files.from_file(path)
    names = ("shop.Ticket", "shop.Outer.Verdict")
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]


def test_each_message_of_a_file_is_found_and_zeros_are_values(stand_in, kinds):
    Ticket, Verdict = kinds
    tickets = [Ticket(id=2**40, text="a", label="BILLING"), Ticket(text="b"), Ticket(id=3, label=7)]
    values = protobuf(stand_in.url, tickets) + protobuf(stand_in.url, [Verdict()])
    assert rows(decoder("protobuf", schema_registry=stand_in.url), values) == [
        (2**40, "a", "BILLING"),
        (0, "b", None),
        (3, None, "7"),
        (0, None, "false"),
    ]


def test_paths_reach_into_imports_lists_maps_wrappers_and_structs(stand_in, kinds):
    ticket = kinds[0](mail={"lines": ["x", "y"]}, tags={"a.b/c": "z"}, note={"value": "n"})
    ticket.extra.update({"k": [1]})
    paths = {"text": "mail.lines.1", "label": "tags.a.b/c", "id": "note"}
    reader = decoder("protobuf", paths, schema_registry=stand_in.url)
    values = protobuf(stand_in.url, [ticket])
    assert rows(reader, values) == [("n", "y", "z")]
    assert reader.fields(message(values[0]))["extra.k"] == [1]


def test_a_registry_may_give_source_text(registry_url, kinds):
    _, mail = register(registry_url, MAIL, "PROTOBUF", (), "shop/mail.proto")
    number, _ = register(registry_url, TICKETS, "PROTOBUF", [mail])
    frame, content = b"\0" + number.to_bytes(4), kinds[0](id=1, text="a").SerializeToString()
    tails = [b"\0" + content, b"\0" + content[:-1], b"\2\10" + content, b"\1", b""]
    first, *reasons = rows(
        decoder("protobuf", schema_registry=registry_url), [frame + tail for tail in tails]
    )
    assert first == (1, "a", None)
    assert ["does not fit its schema" in reason for reason in reasons] == [True] * 4


def test_types_that_confluents_registry_has_built_in_need_no_reference(stand_in):
    text = {"name": "text", "number": 1, "type": "TYPE_STRING"}
    price = {"name": "price", "number": 2, "type_name": ".confluent.type.Decimal"}
    file = descriptor_pb2.FileDescriptorProto(
        dependency=["confluent/type/decimal.proto"],
        message_type=[{"name": "Row", "field": [text, price]}],
    )
    encoded = base64.b64encode(file.SerializeToString()).decode()
    number, _ = register(stand_in.url, encoded, "PROTOBUF")
    value = b"\0" + number.to_bytes(4) + b"\0\x0a\1a\x12\2\x18\2"
    assert rows(decoder("protobuf", schema_registry=stand_in.url), [value]) == [(None, "a", None)]


ORDER = """
syntax = "proto3";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/type/date.proto";
message Order {
  string text = 1 [(confluent.field_meta) = { doc: "free text", tags: ["PII"] }];
  confluent.type.Decimal price = 2 [(confluent.field_meta).params = { key: "scale", value: "2" }];
  google.type.Date due = 3;
}
"""


def test_source_text_may_import_the_types_that_confluents_registry_has_built_in(stand_in):
    number, _ = register(stand_in.url, ORDER, "PROTOBUF")
    price = decimal_pb2.Decimal(value=(-1250).to_bytes(2, signed=True), scale=2).SerializeToString()
    due = date_pb2.Date(year=2031).SerializeToString()
    content = b"\x0a\1a\x12%c%b\x1a%c%b" % (len(price), price, len(due), due)
    reader = decoder("protobuf", {"id": "due.year", "label": "price"}, schema_registry=stand_in.url)
    assert rows(reader, [b"\0" + number.to_bytes(4) + b"\0" + content]) == [(2031, "a", "-12.50")]


def test_a_local_file_serves_for_framed_and_bare_values(stand_in, kinds, path):
    ticket, verdict = kinds[0](id=1, text="a"), kinds[1](id=1, label=True)
    values = [ticket.SerializeToString(), *protobuf(stand_in.url, [verdict])]
    expected = [(1, "a", None), (1, None, "true")]
    assert rows(decoder("protobuf", schema_file=str(path)), values) == expected
    named = decoder("protobuf", schema_file=str(path), schema_message="Outer.Verdict")
    assert rows(named, [verdict.SerializeToString()]) == expected[1:]


def test_a_file_that_does_not_compile_is_named_with_its_line(tmp_path):
    (tmp_path / "s.proto").write_text('syntax = "proto3";\nmessage A { string b; }')
    with pytest.raises(StreamSFMError, match=r"s.proto:2:.*field number"):
        decoder("protobuf", schema_file=str(tmp_path / "s.proto"))


def test_a_references_name_cannot_lead_out_of_the_folder(stand_in):
    _, mail = register(stand_in.url, MAIL, "PROTOBUF", (), "a/../../mail.proto")
    number, _ = register(stand_in.url, TICKETS, "PROTOBUF", [mail])
    with pytest.raises(StreamSFMError, match=r"schema 2 cannot be used.*a reference has the name"):
        rows(decoder("protobuf", schema_registry=stand_in.url), [b"\0" + number.to_bytes(4)])
