"""Turns what release 0.2 stored into today's header and arrays, which are then checked as usual.

Format 1 passes through here too, after `format1`. Each key or array that format 3 adds gets the
value here under which an old model predicts as it did.
"""

from stream_sfm.model.storage.contents import Arrays, Header


def _migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The parts that a model and its changes both store: the description and the weights."""
    return header, arrays


def migrated_model(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A model file. In an episode it has a second set of arrays, whose names begin `fresh.`."""
    header = header | {"input_layout": {}}
    return _migrated(header, arrays)


def migrated_changes(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A worker's changes to a model."""
    return _migrated(header, arrays)
