"""A folder as its files, and labels that are the names of files or of their folders."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import announce
from stream_sfm.files.formats import ENDINGS
from stream_sfm.files.opening import STANDARD_INPUT, stem_and_ending
from stream_sfm.files.options import ReadOptions

_NO_DATA = re.compile(r"\..*|_SUCCESS|__MACOSX|(README|LICEN[CS]E)(\.\w+)?|Thumbs\.db|desktop\.ini")
_PART_OF_DATA = re.compile(
    r"(.*[-_.])?(train(ing)?|test(ing)?|val(id(ation)?)?|dev|eval)([-_.].*)?"
)
_HOLDS_LINES = re.compile(r"\.log\b|^part-")
_CLASS_NUMBER = re.compile(r"((class|label|category)[-_ =]?)?-?\d{1,3}( ?stars?)?")


class File(NamedTuple):
    path: str
    options: ReadOptions
    label: str | None = None  # of its records


def files_in(paths: Sequence[str], options: ReadOptions) -> list[File]:
    files = []
    for path in paths:
        if path == STANDARD_INPUT and options.label_from:
            raise StreamSFMError("standard input has no name for --label-from")
        if path != STANDARD_INPUT and os.path.isdir(path):
            files += _folder(path, options)
        else:
            files.append(_file(path, options, options.label_from))
    return files


def _folder(folder: str, options: ReadOptions) -> list[File]:
    paths = list(_walk(folder))
    if not paths:
        raise StreamSFMError(f"{folder} is a folder with no files")
    names = [Path(path).relative_to(folder).parts for path in paths]
    are_texts = not any(stem_and_ending(path)[1] in ENDINGS for path in paths)
    has_own_labels = options.label or options.label_pattern or options.two_files
    label_from = options.label_from
    if not label_from and not has_own_labels and options.labels != "unused":
        label_from = _likely_labels(names, are_texts)
        if not label_from and options.labels == "needed" and are_texts:
            raise StreamSFMError(
                f"{folder} is a folder, and the names in it (such as {os.path.join(*names[0])!r}) "
                "do not plainly name classes: give a folder that has a folder or a file for each "
                "class, or add --label-from folder or --label-from file, or name the files in it"
            )
    is_by_file = label_from == "file" or _likely_labels(names, are_texts) == "file"
    is_by_line = options.label or options.label_pattern or options.joins_lines
    is_by_line = is_by_line or all(_HOLDS_LINES.search(name[-1]) for name in names)
    if are_texts and not (is_by_file or is_by_line or options.format):
        options = replace(options, format="document")
    said = ["each is one record"] * (options.format == "document")
    guessed = not options.label_from and not are_texts
    if label_from:
        said.append(
            f"label from the {label_from}'s name" + ", if a file has none of its own" * guessed
        )
    announce(folder, "; ".join([f"a folder of {len(paths):,} files", *said]))
    return [_file(path, options, label_from, guessed) for path in paths]


def _file(path: str, options: ReadOptions, label_from: str | None, guessed: bool = False) -> File:
    if not label_from or options.labels == "unused":
        return File(path, options)
    name = _class_name(path) if label_from == "file" else Path(os.path.abspath(path)).parent.name
    return File(path, replace(options, labels="optional" if guessed else "elsewhere"), name)


def _class_name(path: str) -> str:
    """An ending that names no format may be the class, as in reviews.pos."""
    stem, ending = stem_and_ending(path)
    return stem if ending in (*ENDINGS, ".txt", ".text", ".log", ".dat") else stem + ending


def _walk(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real not in above:  # a link may lead back
        for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
            if not _NO_DATA.fullmatch(entry.name):
                yield from _walk(entry.path, above | {real}) if entry.is_dir() else [entry.path]


def _likely_labels(names: Sequence[tuple[str, ...]], are_texts: bool) -> str | None:
    depths = set(map(len, names))
    if depths == {2} and _name_classes({name[0] for name in names}, numbered=True):
        return "folder"
    stems = {_class_name(name[0]) for name in names}
    are_logs = are_texts and any(_HOLDS_LINES.search(name[0]) for name in names)
    is_few = len(stems) == len(names) <= 1000
    return "file" if depths == {1} and is_few and not are_logs and _name_classes(stems) else None


def _name_classes(names: set[str], numbered: bool = False) -> bool:
    """Not the parts of one data set, nor a series such as part-0001 or 2024-03-14."""
    if len(names) < 2 or any(_PART_OF_DATA.fullmatch(name.lower()) for name in names):
        return False
    if all(_CLASS_NUMBER.fullmatch(name.lower()) for name in names):
        return numbered or all(name[0].isalpha() for name in names)
    return len({re.sub(r"[\W\d_]+", "", name) for name in names}) > 0.9 * len(names)
