"""Descriptors from a registry's Protobuf schemas, or a local file. protoc compiles the text."""

import base64
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool

from stream_sfm.records.registry import Schema

_MAIN = "stream_sfm_value.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/]+=*")
_WELL_KNOWN = re.compile(r"google/protobuf/\w+\.proto")
_PROTOC_SECONDS = 60


def from_registry(schema: Schema) -> tuple[Any, Any]:
    """The file's descriptor, and a pool that holds it.

    Confluent's registry gives compiled descriptors in base64 when asked. Others give source text.
    """
    texts = {**schema.references, _MAIN: schema.text}
    files = {}
    for name, text in texts.items():
        if _BASE64.fullmatch(text):
            files[name] = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
            files[name].name = name
    if sources := {name: text for name, text in texts.items() if name not in files}:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in sources.items():
                _write_source(Path(folder), name, text)
            files = _compile(Path(folder), list(sources)) | files
    return files[_MAIN], _pool(files, _MAIN)


def from_file(path: Path) -> tuple[Any, Any]:
    """From a .proto file, whose imports are beside it, or from protoc's `--descriptor_set_out`."""
    content = path.read_bytes()
    files = _compile(path.parent, [path.name]) if path.suffix == ".proto" else _file_set(content)
    *_, last = files.values()
    return last, _pool(files, last.name)


def _write_source(folder: Path, name: str, text: str) -> None:
    if not re.fullmatch(r"\w[\w./-]*", name) or ".." in PurePosixPath(name).parts:
        raise ValueError(f"a reference has the name {name!r}")
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, "utf-8")


def _compile(folder: Path, names: list[str]) -> dict[str, Any]:
    """The files and their imports, each after those that it uses."""
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "files")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", "--include_imports"]
        command += [f"--descriptor_set_out={output}", *(f"./{name}" for name in names)]
        run = subprocess.run(command, cwd=folder, capture_output=True, timeout=_PROTOC_SECONDS)
        if run.returncode:
            raise ValueError(run.stderr.decode(errors="replace").strip())
        return _file_set(output.read_bytes())


def _file_set(content: bytes) -> dict[str, Any]:
    return {file.name: file for file in descriptor_pb2.FileDescriptorSet.FromString(content).file}


def _pool(files: dict[str, Any], main: str) -> Any:
    pool, added = descriptor_pool.DescriptorPool(), set()

    def add(name: str) -> bool:
        file = files.get(name) or _well_known(name)
        if file is not None and name not in added:
            added.add(name)
            present = list(filter(add, file.dependency))
            if len(present) < len(file.dependency):
                _leave_out(file, present)
            pool.Add(file)
        return file is not None

    add(main)
    pool.FindFileByName(main)
    return pool


def _well_known(name: str) -> Any:
    if not _WELL_KNOWN.fullmatch(name):
        return None
    module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
    return descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)


def _leave_out(file: Any, present: list[str]) -> None:
    """Confluent's registry lists no reference for the types that it has built in, such as
    confluent.type.Decimal and google.type.Date. Their fields are read as bytes, or numbers.
    """
    file.dependency[:] = present
    file.ClearField("public_dependency")
    messages = list(file.message_type)
    for message in messages:
        messages += message.nested_type
        for field in message.field:
            if field.type_name.lstrip(".").startswith(("confluent.", "google.type.")):
                is_enum = field.type == field.TYPE_ENUM
                field.type = field.TYPE_INT32 if is_enum else field.TYPE_BYTES
                field.ClearField("type_name")
