"""A folder as its files, and labels that are the names of files or of their folders."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import announce
from stream_sfm.files.formats import ENDINGS
from stream_sfm.files.opening import STANDARD_INPUT, stem_and_ending
from stream_sfm.files.options import FolderColumns, ReadOptions
from stream_sfm.support.terminal import printable

_NO_DATA = re.compile(r"\..*|_SUCCESS|__MACOSX|(README|LICEN[CS]E)(\.\w+)?|Thumbs\.db|desktop\.ini")
_PART_OF_DATA = re.compile(
    r"(.*[-_.])?(train(ing)?|test(ing)?|val(id(ation)?)?|dev|eval)([-_.].*)?"
)
_KEY_AND_VALUE = re.compile(r"([^=]+)=(.*)")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_FORMATS_WITH_COLUMNS = ("csv", "tsv", "jsonl", "json", "msgpack", "parquet", "xlsx", "arff")
_HOLDS_LINES = re.compile(r"\.log\b|^part-")
_CLASS_NUMBER = re.compile(r"((class|label|category)[-_ =]?)?-?\d{1,3}( ?stars?)?")


class ListedFile(NamedTuple):
    """A file to read, and how."""

    path: str
    options: ReadOptions
    label: str | None = None  # of its records


def files_in(paths: Sequence[str], options: ReadOptions) -> list[ListedFile]:
    """The files that the paths name, with each folder replaced by the files in it."""
    files = []
    for path in paths:
        if path == STANDARD_INPUT and options.label_from:
            raise StreamSFMError("standard input has no name for --label-from")
        if path != STANDARD_INPUT and os.path.isdir(path):
            files += _files_in_folder(path, options)
        else:
            files.append(_listed_file(path, options, options.label_from))
    return files


def _files_in_folder(folder: str, options: ReadOptions) -> list[ListedFile]:
    paths = list(_walk(folder))
    if not paths:
        raise StreamSFMError(f"{folder} is a folder with no files")
    names = [Path(path).relative_to(folder).parts for path in paths]
    if not options.label_from and all(map(_is_partition, names)):
        return _partitions(folder, names, options)
    are_texts = not any(stem_and_ending(path)[1] in ENDINGS for path in paths)
    has_own_labels = options.label or options.label_pattern or options.two_files
    label_from = options.label_from
    if not label_from and not has_own_labels and options.labels != "unused":
        label_from = _likely_label_source(names, are_texts)
        if not label_from and options.labels == "needed" and are_texts:
            raise StreamSFMError(
                f"{folder} is a folder, and the names in it (such as {os.path.join(*names[0])!r}) "
                "do not plainly name classes: give a folder that has a folder or a file for each "
                "class, or add --label-from folder or --label-from file, or name the files in it"
            )
    is_by_file = label_from == "file" or _likely_label_source(names, are_texts) == "file"
    has_line_flags = options.label or options.label_pattern or options.joins_lines
    is_by_line = has_line_flags or all(_HOLDS_LINES.search(name[-1]) for name in names)
    if are_texts and not (is_by_file or is_by_line or options.format):
        options = replace(options, format="document")
    guessed = not options.label_from and not are_texts
    phrases = [f"a folder of {len(paths):,} files"]
    if options.format == "document":
        phrases.append("each is one record")
    if label_from:
        condition = ", if a file has none of its own" if guessed else ""
        phrases.append(f"label from the {label_from}'s name{condition}")
    announce(folder, "; ".join(phrases))
    return [_listed_file(path, options, label_from, guessed) for path in paths]


def _is_partition(name: tuple[str, ...]) -> bool:
    """Whether a relative path is that of a table below `key=value`, as Spark and pandas write."""
    has_columns = ENDINGS.get(stem_and_ending(name[-1])[1]) in _FORMATS_WITH_COLUMNS
    return has_columns and bool(_folder_values(name[:-1]))


def _partitions(
    folder: str, names: list[tuple[str, ...]], options: ReadOptions
) -> list[ListedFile]:
    files = []
    for name in names:
        columns = FolderColumns(_folder_values(name[:-1]))
        files.append(
            ListedFile(os.path.join(folder, *name), replace(options, folder_columns=columns))
        )
    keys = ", ".join(repr(printable(key, 40)) for key in files[0].options.folder_columns.values)
    announce(folder, f"a folder of {len(names):,} files; its folders' names give {keys}")
    return files


def _folder_values(folders: Sequence[str]) -> dict[str, str | None]:
    """The keys and values in those of the folders' names that have the form `key=value`."""
    values = {}
    for match in filter(None, map(_KEY_AND_VALUE.fullmatch, folders)):
        values[unquote(match[1])] = None if match[2] == _NO_VALUE else unquote(match[2])
    return values


def _folder_class(path: str) -> str | None:
    """The class that a file's folder gives: its name, or the value in `key=value`."""
    name = Path(os.path.abspath(path)).parent.name
    return next(iter(_folder_values([name]).values()), name)


def _listed_file(
    path: str, options: ReadOptions, label_from: str | None, guessed: bool = False
) -> ListedFile:
    """A label that was only `guessed` gives way to the file's own."""
    if not label_from or options.labels == "unused":
        return ListedFile(path, options)
    label = _class_name(path) if label_from == "file" else _folder_class(path)
    return ListedFile(path, replace(options, labels="optional" if guessed else "elsewhere"), label)


def _class_name(path: str) -> str:
    """The class that a file's name gives. An unknown ending may be part of it: reviews.pos."""
    stem, ending = stem_and_ending(path)
    return stem if ending in (*ENDINGS, ".txt", ".text", ".log", ".dat") else stem + ending


def _walk(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    """The paths of the data files in a folder and below it, in the order of their names."""
    real = os.path.realpath(folder)
    if real in above:  # a link has led back
        return
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if _NO_DATA.fullmatch(entry.name):
            continue
        if entry.is_dir():
            yield from _walk(entry.path, above | {real})
        else:
            yield entry.path


def _likely_label_source(names: Sequence[tuple[str, ...]], are_texts: bool) -> str | None:
    """What `--label-from` would say of these relative paths, if they plainly name classes."""
    depths = set(map(len, names))
    if depths == {2} and _are_class_names({name[0] for name in names}, numbered=True):
        return "folder"
    stems = {_class_name(name[0]) for name in names}
    are_logs = are_texts and any(_HOLDS_LINES.search(name[0]) for name in names)
    are_few = len(stems) == len(names) <= 1000
    if depths == {1} and are_few and not are_logs and _are_class_names(stems):
        return "file"
    return None


def _are_class_names(names: set[str], numbered: bool = False) -> bool:
    """Whether they name neither the parts of a data set nor a series, such as part-0001."""
    if len(names) < 2 or any(_PART_OF_DATA.fullmatch(name.lower()) for name in names):
        return False
    if all(_CLASS_NUMBER.fullmatch(name.lower()) for name in names):
        return numbered or all(name[0].isalpha() for name in names)
    letters_only = {re.sub(r"[\W\d_]+", "", name) for name in names}
    return len(letters_only) > 0.9 * len(names)
