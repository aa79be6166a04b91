"""Writing feature rows as they come, in the format that a file's ending names."""

import logging
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
import orjson

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.maps.base import Features, dense
from stream_sfm.records.canonical import canonical
from stream_sfm.support.atomic import atomic_write
from stream_sfm.support.compiled import Array, kernel
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_NUMBER = re.compile(r"[+-]?([0-9]{1,9}(\.[0-9]*)?|\.[0-9]+)([eE]-[0-9]{1,2})?")
_LISTED_CLASSES = 20
_COMMA, _COLON, _SPACE, _ZERO, _LIST_END, _LINE_END = b",: 0]\n"
_POWERS_OF_TEN = 10 ** np.arange(10, dtype=np.uint32)
_MOST_COLUMN_BYTES = 12


class FeatureWriter(Protocol):
    """Writes batches of feature rows to one file."""

    def write(self, features: Features, labels: Sequence[bytes]) -> None: ...

    def finish(self) -> None: ...


@contextmanager
def open_features(path: str, dim: int) -> Iterator[FeatureWriter]:
    """A writer for the format that the path names. The file appears, whole, when the block ends."""
    ending = Path(path).suffix.lower()
    if ending not in (".npy", ".npz", ".libsvm"):
        raise StreamSFMError(f"{path}: the name must end in .npy, .npz or .libsvm")
    with atomic_write(path) as file, ExitStack() as stack:
        writer: FeatureWriter
        if ending == ".npz":
            # Beside the output, since the temporary folder may be small.
            folder = Path(path).resolve().parent
            spools = [stack.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(3)]
            writer = _NpzWriter(file, dim, spools)
        elif ending == ".npy":
            writer = _NpyWriter(file, dim)
        else:
            writer = _LibsvmWriter(file)
        yield writer
        writer.finish()


class _GrowingArray:
    """A .npy file that is appended to. NumPy pads the header so that the length can grow."""

    def __init__(self, file: IO[bytes], dtype: str, *row_shape: int) -> None:
        self.file = file
        self._dtype = dtype
        self._row_shape = row_shape
        self._length = 0
        self.write_header()

    def append(self, rows: Any) -> None:
        self.file.write(np.ascontiguousarray(rows, self._dtype).data)
        self._length += len(rows)

    def write_header(self) -> None:
        self.file.seek(0)
        shape = (self._length, *self._row_shape)
        header = {"descr": self._dtype, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(self.file, header)


class _NpyWriter:
    """Writes a dense array as `numpy.load` reads it."""

    def __init__(self, file: IO[bytes], dim: int) -> None:
        self._array = _GrowingArray(file, "<f4", dim)

    def write(self, features: Features, labels: Sequence[bytes]) -> None:
        self._array.append(dense(features))

    def finish(self) -> None:
        self._array.write_header()


class _NpzWriter:
    """Writes a CSR matrix as `scipy.sparse.load_npz` reads it."""

    def __init__(self, file: IO[bytes], dim: int, spools: Sequence[IO[bytes]]) -> None:
        self._file = file
        self._dim = dim
        self._rows = 0
        self._entries = 0
        self._arrays = {
            "data": _GrowingArray(spools[0], "<f4"),
            "indices": _GrowingArray(spools[1], "<i4"),
            "indptr": _GrowingArray(spools[2], "<i8"),
        }
        self._arrays["indptr"].append([0])

    def write(self, features: Features, labels: Sequence[bytes]) -> None:
        from scipy import sparse

        rows = sparse.csr_matrix(features)
        self._arrays["data"].append(rows.data)
        self._arrays["indices"].append(rows.indices)
        self._arrays["indptr"].append(rows.indptr[1:].astype(np.int64) + self._entries)
        self._rows += rows.shape[0]
        self._entries += rows.nnz

    def finish(self) -> None:
        with zipfile.ZipFile(self._file, "w") as archive:
            for name, value in (("format", b"csr"), ("shape", (self._rows, self._dim))):
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, np.array(value))
            for name, array in self._arrays.items():
                array.write_header()
                array.file.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shutil.copyfileobj(array.file, member, 1 << 20)


class _LibsvmWriter:
    """Writes LIBSVM's lines: a label, and then `column:value` for each value but zero."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, features: Features, labels: Sequence[bytes]) -> None:
        if isinstance(features, np.ndarray):
            values = features.ravel()
            ends = np.arange(1, len(features) + 1) * features.shape[1]
            columns = np.tile(np.arange(features.shape[1], dtype=np.int32), len(features))
        else:
            values = features.data
            ends = features.indptr[1:]
            columns = features.indices
        # The shortest spellings that read back exactly, many times quicker than `repr`.
        digits = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
        names = b"".join(label + b"," for label in labels)
        out = np.empty(len(names) + len(digits) + _MOST_COLUMN_BYTES * len(values), np.uint8)
        label_bytes = np.frombuffer(names, np.uint8)
        digit_bytes = np.frombuffer(digits, np.uint8)
        size = _fill_lines(label_bytes, digit_bytes, values, columns, ends.astype(np.int64), out)
        self._file.write(out[:size].data)

    def finish(self) -> None:
        pass


@kernel
def _fill_lines(
    labels: Array, digits: Array, values: Array, columns: Array, ends: Array, out: Array
) -> int:
    """Write LIBSVM's lines into `out`, and return their size.

    Each of the `labels` ends in a comma, and `digits` spells the values as a JSON list.
    """
    size = 0
    label_at = 0
    digit_at = 1
    entry = 0
    for end in ends:
        while labels[label_at] != _COMMA:
            out[size] = labels[label_at]
            size += 1
            label_at += 1
        label_at += 1
        while entry < end:
            start = size
            number = np.uint32(columns[entry] + 1)
            width = 1
            while width < 10 and number >= _POWERS_OF_TEN[width]:
                width += 1
            for place in range(width, 0, -1):
                out[size + place] = _ZERO + number % np.uint32(10)
                number = np.uint32(number // np.uint32(10))
            out[size] = _SPACE
            out[size + width + 1] = _COLON
            size += width + 2
            while digits[digit_at] != _COMMA and digits[digit_at] != _LIST_END:
                out[size] = digits[digit_at]
                size += 1
                digit_at += 1
            if values[entry] == 0:
                size = start
            digit_at += 1
            entry += 1
        out[size] = _LINE_END
        size += 1
    return size


class ClassNumbers:
    """The number of each class, as LIBLINEAR needs it. A class gets the same one in every file.

    Listed classes count from 0. Without a list a number stands for itself and a name is hashed:
    numbering names as they arrive would differ between a training and a test file.
    """

    def __init__(self, classes: Sequence[str] | None) -> None:
        self._listed = classes is not None
        names = dict.fromkeys(map(canonical, classes or ()))
        self._numbers = {name: str(index) for index, name in enumerate(names)}
        self._owners: dict[float, str] = {}
        self._unlabelled = False

    def number(self, label: object) -> bytes:
        if label is None:
            self._unlabelled = True
            return b"0"
        name = str(label)
        if name not in self._numbers:
            if self._listed:
                raise RecordError(f"the label {name!r} is not among --classes")
            self._numbers[name] = self._new_number(name)
        return self._numbers[name].encode()

    def _new_number(self, name: str) -> str:
        # Six digits, which even LIBLINEAR's oldest way of printing a prediction keeps.
        hashed = 100_000 + zlib.crc32(name.encode("utf-8", "surrogatepass")) % 900_000
        number = name if _NUMBER.fullmatch(name) else str(hashed)
        owner = self._owners.setdefault(float(number), name)
        if owner != name:
            raise StreamSFMError(
                f"the labels {owner!r} and {name!r} would both be {number}: give --classes"
            )
        return number

    def summarise(self) -> None:
        renamed = [
            f"{printable(name, 40)} = {number}"
            for name, number in self._numbers.items()
            if name != number
        ]
        if renamed and not self._listed:
            more = ", ..." if len(renamed) > _LISTED_CLASSES else ""
            listing = ", ".join(renamed[:_LISTED_CLASSES]) + more
            logger.info("Labels as numbers: %s (--classes counts from 0 instead).", listing)
        if self._unlabelled and self._numbers:
            logger.warning("Some rows have no label, and were written with label 0.")
