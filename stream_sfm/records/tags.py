"""The label of a record in a multi-label task."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from stream_sfm.errors import RecordError
from stream_sfm.records.block import Label
from stream_sfm.records.values import checked_label, is_missing, shown


class Tags(NamedTuple):
    """The tags of one record. Every tag that is neither `present` nor `unknown` is absent.

    `absent` only names some of those, so that a model lists them before it has met them.
    """

    present: tuple[Label, ...] = ()
    unknown: tuple[Label, ...] = ()
    absent: tuple[Label, ...] = ()


def checked_tags(label: Any) -> Tags:
    """The tags in a collection, or in River's dict of booleans, where None or NaN is unknown."""
    if isinstance(label, Tags):
        return Tags(_in_order(label.present), _in_order(label.unknown), _in_order(label.absent))
    if isinstance(label, Mapping):
        return _tags_of_flags(label)
    if isinstance(label, str | bytes) or not isinstance(label, Iterable):
        raise RecordError(f"tags must be a set, a list or a dict of booleans, not {shown(label)}")
    return Tags(_in_order(label))


def _tags_of_flags(flags: Mapping[Any, Any]) -> Tags:
    present = []
    unknown = []
    absent = []
    for tag, flag in flags.items():
        if is_missing(flag) or flag != flag:
            unknown.append(tag)
        elif flag == 1:
            present.append(tag)
        elif flag == 0:
            absent.append(tag)
        else:
            raise RecordError(f"the tag {shown(tag)} must be true or false")
    return Tags(_in_order(present), _in_order(unknown), _in_order(absent))


def _in_order(tags: Iterable[Any]) -> tuple[Label, ...]:
    """The distinct tags, checked and sorted: a set's own order differs between processes."""
    distinct = set(map(checked_label, tags))
    return tuple(sorted(distinct, key=repr))
