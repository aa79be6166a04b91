"""Damaged values give a row or a reason, in little time and memory."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from tests.records.schemas import avro, decoder, record, rows

NESTED = record(
    "Row",
    text="string",
    label=["null", {"type": "enum", "name": "L", "symbols": ["a", "b"]}, "double"],
    items={"type": "array", "items": {"type": "map", "values": ["null", "bytes"]}},
    id={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
)
PROTO = """
syntax = "proto3";
import "google/protobuf/struct.proto";
message Row {
  string text = 1; Row next = 2; map<int32, Row> rows = 3; google.protobuf.Value label = 4;
}
"""
JSON = {"properties": {"text": {"maxLength": 9}, "next": {"$ref": "#"}, "id": {"multipleOf": 0.5}}}
SPLICES = [b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f", b"\xfe\xff\xff\xff\x0f", b"\xff" * 11, b"\1"]
SPLICES += [b"\0", b"1e999", b"NaN", b'{"next":' * 900, b"\x12\x7f" * 200]


def fuzz(format, path, seed):
    import resource

    reader, draw, seed = decoder(format, schema_file=path), random.Random(0), bytes.fromhex(seed)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    _, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + (256 << 20), hard))
    values = [seed]
    for _ in range(5000):
        value = bytearray(seed)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(value) + 1)
            value[at : at + draw.randint(0, 2)] = draw.choice([*SPLICES, *[draw.randbytes(1)] * 9])
        values.append(bytes(value))
    found = rows(reader, values)
    resource.setrlimit(resource.RLIMIT_AS, (hard, hard))
    assert len(found) == len(values) and found[0][1] == "hello"
    assert 1000 < sum(isinstance(one, str) for one in found) < len(values) - 1


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.slow
def test_damaged_values_under_a_memory_cap(stand_in, tmp_path):
    body = {"text": "hello", "label": "b", "items": [{"k": b"v", "": None}, {}], "id": b"\1\2"}
    frame = b"\0\0\0\0\1"
    cases = {
        "avro": (json.dumps(NESTED), avro(stand_in.url, NESTED, [body])[0]),
        "protobuf": (PROTO, frame + b'\0\n\5hello\x12\3\n\1a\x1a\4\x08\1\x12\0"\3\x1a\1b'),
        "json-schema": (json.dumps(JSON), frame + b'{"text":"hello","next":{"id":1},"id":2}'),
    }
    script = [f"from {__name__} import fuzz"]
    for format, (schema, seed) in cases.items():
        (path := tmp_path / f"{format}.proto").write_text(schema)
        script.append(f"fuzz({format!r}, {str(path)!r}, {seed.hex()!r})")
    root = Path(__file__).parents[3]
    subprocess.run([sys.executable, "-c", "\n".join(script)], cwd=root, check=True, timeout=600)
