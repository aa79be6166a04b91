"""The labelled records that a model has learned, as bytes.

Another copy of the model that learns them again becomes exactly equal to the first.
"""

import io
from itertools import accumulate

from stream_sfm.errors import ModelFileError, RecordError
from stream_sfm.model.guard.stored import StoredRecord
from stream_sfm.model.model import Model
from stream_sfm.model.storage.container import read_container, write_container
from stream_sfm.model.storage.contents import Description, as_corruption, checked_records, count
from stream_sfm.records.fields import pack
from stream_sfm.support.chunks import Chunks

MAGIC = b"\x89SFMjrnl"
_MODEL_BYTES_A_SYMBOL = 64  # learning a symbol takes as long as sending so much of a model
# Every worker must learn a journal again, which for this many symbols takes a few hundredths of a
# second. More would undo the gain of having several.
_SHORT_SYMBOLS = 1 << 18
_ENCODER_COST = 100  # about how many times as long a symbol takes with an encoder


def journal_bytes(model: Model, episodes: int | None = None) -> bytes:
    """The model's journal as it stands. Hold the model's lock.

    One of several workers gives its count of `episodes` if these records were part of one.
    """
    records: list[StoredRecord] = []
    for block in model.journal or ():
        labels = map(model.objective.checked, block.labels)
        records += map(StoredRecord, map(pack, block.records), labels, block.weights.tolist())
    buffer = io.BytesIO()
    write_container(buffer, MAGIC, {"records": records, "episodes": episodes}, {})
    return buffer.getvalue()


def take_journal(model: Model) -> bytes | None:
    """What `model` has learned since `keep_journal` or the last call, which starts it anew.

    None if it is cheaper to send the whole model.
    """
    with model.lock:
        cheap = _lists_at_most(model, model.nbytes // _MODEL_BYTES_A_SYMBOL)
        data = journal_bytes(model) if cheap else None
        model.keep_journal()
        return data


def is_short(model: Model) -> bool:
    """Whether the model's journal takes next to no time to learn again. Hold the model's lock."""
    cost = _ENCODER_COST if model.settings.encoder else 1
    return _lists_at_most(model, _SHORT_SYMBOLS // cost)


def _lists_at_most(model: Model, symbols: int) -> bool:
    """Whether it has a journal of no more symbols. Records wait, so a long one is not added up."""
    if model.journal is None:
        return False
    totals = accumulate(block.records.size for block in model.journal)
    return all(total <= symbols for total in totals)


def relearn(model: Model, data: bytes | memoryview, name: str) -> None:
    """Learn the records of a journal. Errors call it by `name`."""
    header, _ = read_container(Chunks([data]), MAGIC, name)
    with as_corruption(name):
        records = checked_records(header["records"], Description.of(model))
        episodes = header.get("episodes")
        most_episodes = None if episodes is None else count(episodes, "episodes")
    labels = [record.label for record in records]
    weights = [record.weight for record in records]
    try:
        with model.lock, model.guard.relearning(most_episodes):
            model.run(model.guard.reader.records(records), labels, weights)
    except RecordError as error:
        raise ModelFileError(f"{name}: {error}") from None
