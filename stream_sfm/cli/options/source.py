"""The flags that say where records come from and how to read them, for every command that does."""

import argparse
import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Literal

from stream_sfm.cli.options.topic import add_topic_arguments, given_topic
from stream_sfm.errors import StreamSFMError
from stream_sfm.files.formats import FORMATS
from stream_sfm.files.options import ReadOptions
from stream_sfm.records.settings import FORMATS as TOPIC_FORMATS
from stream_sfm.records.written_numbers import COMMA, POINT
from stream_sfm.support.atomic import atomic_write

if TYPE_CHECKING:
    from stream_sfm.files.rejects import Rejects
    from stream_sfm.files.source import RowStream, Source
    from stream_sfm.model.model import Model
    from stream_sfm.records.shape import Shape

# What a model remembers of these is used only on a source that it fits.
_PLACES = ("id", "weight", "label_pattern", "label_from")
_LABEL_NEEDS: dict[bool | None, Literal["needed", "optional", "unused"]] = {
    True: "needed",
    False: "optional",
    None: "unused",
}


def add_source_arguments(parser: argparse.ArgumentParser, topic: bool = True) -> None:
    """Add the flags for reading, and with `topic` those for a Kafka topic in place of files.

    The command adds its own argument for the files.
    """
    columns = parser.add_argument_group("columns (a name, a.nested.name or a number)")
    _add_column_arguments(columns)
    _add_label_arguments(columns)
    _add_file_arguments(parser.add_argument_group("reading (found from the file unless given)"))
    if topic:
        add_topic_arguments(parser)


def _add_column_arguments(group: argparse._ArgumentGroup) -> None:
    for role, meaning in {
        "text": "a text, or a category; may be repeated",
        "numbers": "a number; may be repeated",
        "vectors": "a list of numbers, such as an embedding; may be repeated",
        "label": "the class, tags or number; repeat it for a 0/1 column a tag. In plain lines and "
        "FASTA headers give a word's number (-1 is the last), or `level` for a log's level",
    }.items():
        group.add_argument(f"--{role}", action="append", default=[], metavar="COL", help=meaning)
    group.add_argument(
        "--tag-separator", metavar="TEXT", help="between the tags in a cell (default: , ; or |)"
    )
    for role, meaning in {
        "id": "the record's id (default: a column called id, or the row number)",
        "weight": "how much it counts in learning (default: 1)",
        "time": "when it happened",
    }.items():
        group.add_argument(f"--{role}", metavar="COL", help=meaning)
    group.add_argument(
        "--decimal-mark",
        choices=(POINT, COMMA),
        help="whether numbers are written as 1,234.5 or as 1.234,5 (default: as each column shows)",
    )
    group.add_argument(
        "--time-format",
        metavar="FORMAT",
        help="a unit (s, ms, us, ns, spreadsheet), an order (dmy, mdy) or a pattern for strptime",
    )


def _add_label_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--label-pattern",
        metavar="REGEX",
        type=_pattern,
        help="finds the label (its first group) in a plain line or a FASTA header",
    )
    group.add_argument(
        "--label-from", choices=("file", "folder"), help="the label is the file's or folder's name"
    )
    group.add_argument(
        "--missing-label",
        action="append",
        metavar="TEXT",
        help="a label that means none, such as NA; may be repeated",
    )
    group.add_argument(
        "--absent-label",
        action="append",
        metavar="TEXT",
        help="a cell that means that a tag is absent, such as -1 or ''; may be repeated",
    )
    group.add_argument(
        "--first-label", action="store_true", help="of several labels, take the first"
    )


def _add_file_arguments(group: argparse._ArgumentGroup) -> None:
    switch = argparse.BooleanOptionalAction
    formats = dict.fromkeys([*FORMATS, *TOPIC_FORMATS])
    group.add_argument("--format", choices=formats, help="text: a record a line; document: a file")
    group.add_argument(
        "--encoding", type=_encoding, metavar="NAME", help="such as cp1251 or utf-16"
    )
    group.add_argument("--separator", type=_separator, metavar="CHAR", help="between cells")
    group.add_argument("--header", action=switch, help="whether a table names its columns")
    group.add_argument("--quoting", action=switch, help="whether quotes may enclose a cell")
    group.add_argument(
        "--backslash-escapes", action=switch, help='whether \\" is a quote in a cell'
    )
    group.add_argument(
        "--multiline", action=switch, help="join lines that continue a record, such as a trace"
    )
    group.add_argument(
        "--record-start", type=_pattern, metavar="REGEX", help="join the lines that do not start so"
    )
    group.add_argument("--records", metavar="PATH", help="the list that holds the records, in JSON")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook; or its number")
    group.add_argument(
        "--max-record-bytes",
        type=_size,
        metavar="N",
        help=f"reject larger records (default: {ReadOptions.max_record_bytes:,})",
    )
    group.add_argument("--rejects", metavar="OUT.jsonl", help="write the bad rows here")
    group.add_argument("--strict", action="store_true", help="stop at the first bad row")
    group.add_argument(
        "--max-rejected",
        type=_share,
        metavar="SHARE",
        help="fail if more of the rows are bad (default: 20%%, or fewer if they are of one kind)",
    )


@contextmanager
def open_source(
    args: argparse.Namespace,
    paths: Sequence[str],
    *,
    need_labels: bool | None = True,
    need_times: bool = False,
    late_labels: bool = False,
    shape: "Shape | None" = None,
) -> Iterator["Source"]:
    """The records of the files, or with none, of the topic or of standard input.

    With `need_labels` False, labels are taken where they plainly are; with None they are not read.
    With `late_labels`, a row that has an id and a label needs no text.
    """
    from stream_sfm.files.source import Source
    from stream_sfm.records.input_layout import InputLayout

    options = replace(
        _given_options(args, shape),
        labels=_LABEL_NEEDS[need_labels],
        need_times=need_times,
        late_labels=late_labels,
        two_files=bool(getattr(args, "labels", None)),
    )
    options.findings.layout.update(InputLayout.of_flags(vars(args)).stored())
    are_folders = bool(paths) and all(map(os.path.isdir, paths))
    if are_folders and options.labels == "needed" and not options.label_is_given:
        options = replace(options, label_from=options.shape.layout.label_from)
    stream = _stream(args, paths, options)
    if args.rejects and any(_same_file(args.rejects, path) for path in paths):
        raise StreamSFMError(f"--rejects {args.rejects} would overwrite an input file")
    with _rejects(options, args.strict, args.rejects) as rejects:
        yield Source(stream, options, rejects)


@contextmanager
def open_labels(
    args: argparse.Namespace, path: str, need_times: bool = False, shape: "Shape | None" = None
) -> Iterator["Source"]:
    """The ids and labels of a second file, and its times if it has any. It has no texts.

    Its format is its own. Columns that the flags name are used where this file has them too.
    """
    from stream_sfm.files.source import FileRows, Source
    from stream_sfm.records.fields import Fields

    given = _given_options(args, shape)
    named = given.named_columns()
    names = {role: name for role, name in named.items() if not name.lstrip("-").isdecimal()}
    labels = tuple(name for role, name in names.items() if role.startswith("label"))
    options = ReadOptions(
        encoding=given.encoding,
        shape=replace(given.shape, fields=Fields(), labels=labels, finds_text=False),
        id=names.get("id"),
        time=names.get("time"),
        time_format=given.time_format,
        first_label=given.first_label,
        missing_label=given.missing_label,
        absent_label=given.absent_label,
        max_rejected=given.max_rejected,
        max_record_bytes=given.max_record_bytes,
        need_texts=False,
        two_files=True,
        need_times=need_times,
    )
    with _rejects(options, args.strict, None) as rejects:
        yield Source(FileRows([os.fspath(path)], options), options, rejects)


def given_shape(args: argparse.Namespace, model: "Model | None" = None) -> "Shape":
    """The fields and the kind of label, by the flags and by what the model remembers."""
    from stream_sfm.model.settings import Settings
    from stream_sfm.records.label_form import NO_TASK
    from stream_sfm.records.shape import Shape
    from stream_sfm.tasks.registry import TASKS

    task = TASKS[args.task or Settings.task] if "task" in args else NO_TASK
    shape = Shape.named(
        args.text,
        args.numbers,
        args.vectors,
        args.label,
        task=task,
        tag_separator=args.tag_separator,
        decimal_mark=args.decimal_mark,
    )
    if model:
        shape = shape.for_model(
            TASKS[model.settings.task], model.fields, args.model, model.input_layout
        )
    shape.check()
    if args.first_label and not shape.task.has_one_class:
        raise StreamSFMError(f"--first-label has no meaning for the task {shape.task.name}")
    if args.absent_label and not shape.task.has_tags:
        raise StreamSFMError("--absent-label needs --task multi-label")
    return shape


def remember_input(model: "Model", source: "Source") -> None:
    """Let a model that has learned from the source remember how that was read."""
    from stream_sfm.records.input_layout import InputLayout

    findings = source.findings
    if findings.text:
        model.fields = replace(model.fields, texts=(findings.text,))
    layout = InputLayout.from_stored(findings.layout)
    model.input_layout = model.input_layout.overridden_by(layout)


def _given_options(args: argparse.Namespace, shape: "Shape | None") -> "ReadOptions":
    """The flags, and in place of those that are not given, what the shape's model remembers."""
    flags = {field.name for field in fields(ReadOptions)} & vars(args).keys()
    values = {name: getattr(args, name) for name in flags - {"labels", "late_labels"}}
    shape = shape or given_shape(args)
    for name, remembered in shape.layout.stored().items():
        if name in values and name not in _PLACES:
            values[name] = values[name] or remembered
    values["shape"] = shape
    if args.label_from and (args.label or args.label_pattern):
        raise StreamSFMError("--label-from cannot go with --label or --label-pattern")
    return ReadOptions(**{name: value for name, value in values.items() if value is not None})


def _stream(args: argparse.Namespace, paths: Sequence[str], options: ReadOptions) -> "RowStream":
    from stream_sfm.files.source import FileRows

    topic = given_topic(args, options) if "from_offset" in args else None
    if topic and paths:
        raise StreamSFMError("give either files or --topic, not both")
    return topic or FileRows([os.fspath(path) for path in paths] or ["-"], options)


@contextmanager
def _rejects(options: ReadOptions, strict: bool, path: str | None) -> Iterator["Rejects"]:
    from stream_sfm.files.rejects import Rejects

    with ExitStack() as stack:
        file = stack.enter_context(atomic_write(path)) if path else None
        rejects = Rejects(options, strict, file)
        try:
            yield rejects
        except StreamSFMError:
            if rejects.count:
                stack.close()  # the bad rows may be the cause of the error, so keep them
            raise
    rejects.summarise()


def _same_file(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)


def _pattern(value: str) -> str:
    try:
        re.compile(value)
    except (re.error, OverflowError) as error:
        raise argparse.ArgumentTypeError(f"not a regular expression: {error}") from None
    return value


def _encoding(value: str) -> str:
    try:
        "".encode(value)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"there is no text encoding {value!r}") from None
    return codecs.lookup(value).name


def _separator(value: str) -> str:
    separator = "\t" if value in ("tab", r"\t") else value
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError("give one character that is not a quote, or the word tab")
    return separator


def _size(value: str) -> int:
    if not value.isdecimal() or not 1 <= int(value) <= 1 << 30:
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to {1 << 30}")
    return int(value)


def _share(value: str) -> float:
    with suppress(ValueError):
        share = float(value[:-1]) / 100 if value.endswith("%") else float(value)
        if 0 <= share <= 1:
            return share
    raise argparse.ArgumentTypeError(f"give a share such as 0.25 or 25%, not {value!r}")
