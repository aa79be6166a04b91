"""Descriptors from a registry's Protobuf schemas, or a local file. protoc compiles the text."""

import base64
import re
import subprocess
import sys
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.type import date_pb2

from stream_sfm.records.registry import Schema

_MAIN = "stream_sfm_value.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*")
_SAFE_NAME = re.compile(r"\w[\w./-]*")
_PROTOC_SECONDS = 60

# Confluent's registry has these built in, so a schema lists no reference for them. protoc brings
# google/protobuf, and the package googleapis-common-protos brings google/type.
_GOOGLE_FILE = re.compile(r"google/(protobuf|type)/\w+\.proto")
_GOOGLE_TYPES = Path(date_pb2.__file__).parent
_CONFLUENT_FILES = {
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
    "confluent/type/variant.proto": """
        syntax = "proto3";
        package confluent.type;
        message Variant { bytes metadata = 1; bytes value = 2; }
    """,
    "confluent/meta.proto": """
        syntax = "proto3";
        package confluent;
        import "google/protobuf/descriptor.proto";
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
        message Meta {
            string doc = 1;
            map<string, string> params = 2;
            repeated string tags = 3;
            repeated Rule rules = 4;
        }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
    """,
}

_Descriptors = dict[str, Any]  # FileDescriptorProtos by their files' names


def from_registry(schema: Schema) -> tuple[Any, Any]:
    """The file's descriptor, and a pool that holds it.

    Confluent's registry gives compiled descriptors in base64 when asked. Others give source text.
    """
    files: _Descriptors = {}
    sources = {}
    for name, text in {**schema.references, _MAIN: schema.text}.items():
        if _BASE64.fullmatch(text):
            files[name] = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
            files[name].name = name
        else:
            sources[name] = text
    if sources:
        with tempfile.TemporaryDirectory() as folder:
            _write_sources(Path(folder), sources)
            files = _compile([f"./{name}" for name in sources], Path(folder)) | files
    return files[_MAIN], _pool(files, _MAIN)


def from_file(path: Path) -> tuple[Any, Any]:
    """The same from a .proto file, whose imports are beside it, or protoc's descriptor set."""
    content = path.read_bytes()
    if path.suffix == ".proto":
        files = _compile([f"./{path.name}"], path.parent)
    else:
        files = _read_descriptor_set(content)
    *_, last = files.values()
    return last, _pool(files, last.name)


def _write_sources(folder: Path, sources: dict[str, str]) -> None:
    for name, text in sources.items():
        if not _SAFE_NAME.fullmatch(name) or ".." in PurePosixPath(name).parts:
            raise ValueError(f"a reference has the name {name!r}")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def _compile(names: list[str], folder: Path | None = None) -> _Descriptors:
    """These files, from `folder` or built in, and their imports, each after those that it uses."""
    with tempfile.TemporaryDirectory() as scratch:
        _write_sources(Path(scratch), _CONFLUENT_FILES)
        output = Path(scratch, "descriptors")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc"]
        command += ["-I.", f"-I{scratch}", f"-Igoogle/type={_GOOGLE_TYPES}"]
        command += ["--include_imports", f"--descriptor_set_out={output}", *names]
        run = subprocess.run(
            command, cwd=folder or scratch, capture_output=True, timeout=_PROTOC_SECONDS
        )
        if run.returncode:
            raise ValueError(run.stderr.decode(errors="replace").strip())
        return _read_descriptor_set(output.read_bytes())


def _read_descriptor_set(content: bytes) -> _Descriptors:
    descriptor_set = descriptor_pb2.FileDescriptorSet.FromString(content)
    return {file.name: file for file in descriptor_set.file}


def _pool(files: _Descriptors, main: str) -> Any:
    """A pool with the file `main` and all that it imports."""
    files = _missing_built_in_files(files) | files
    pool = descriptor_pool.DescriptorPool()
    added = set()

    def add(name: str) -> None:
        if name in added:
            return
        added.add(name)
        file = files[name]
        present = [imported for imported in file.dependency if imported in files]
        if len(present) < len(file.dependency):  # harmless, if it brings only options
            file.dependency[:] = present
            file.ClearField("public_dependency")
        for imported in present:
            add(imported)
        pool.Add(file)

    add(main)
    pool.FindFileByName(main)  # raises if a type is missing
    return pool


def _missing_built_in_files(files: _Descriptors) -> _Descriptors:
    imported = set()
    for file in files.values():
        imported.update(file.dependency)
    missing = sorted(imported - files.keys())
    built_in = [
        name for name in missing if name in _CONFLUENT_FILES or _GOOGLE_FILE.fullmatch(name)
    ]
    return _compile(built_in) if built_in else {}
