"""The flags that make a stretch of a Kafka topic the source of a command that reads records."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from stream_sfm.cli.options.flags import add_option_arguments, given_options
from stream_sfm.cli.options.kafka import add_connection_arguments, given_connection
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.formats import FORMATS as FILE_FORMATS
from stream_sfm.files.options import ReadOptions
from stream_sfm.records.changes import Change, RowHistory
from stream_sfm.records.settings import FORMATS, FormatSettings, SchemaSettings
from stream_sfm.support.options import checked_values, from_environment

if TYPE_CHECKING:
    from stream_sfm.kafka.topic_source import TopicBound, TopicRows

_NEED_A_TOPIC = ("brokers", "from_offset", "from_time", "to_offset", "to_time")
_FOR_FILES = (
    *("encoding", "separator", "header", "quoting", "backslash_escapes", "multiline"),
    *("record_start", "records", "sheet", "time", "label_pattern", "label_from", "first_label"),
)


def add_topic_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a Kafka topic in place of files (no group's offsets move)")
    group.add_argument("--topic", help="read it up to where it ends now")
    for side, meaning in {"from": "start at", "to": "stop before"}.items():
        either = group.add_mutually_exclusive_group()
        either.add_argument(
            f"--{side}-offset",
            type=int,
            metavar="N",
            help=f"{meaning} this offset in each partition",
        )
        either.add_argument(f"--{side}-time", metavar="TIME", help=f"{meaning} this time (UTC)")
    add_option_arguments(parser, SchemaSettings, "a topic's schemas and envelope")
    add_connection_arguments(parser)


def given_topic(args: argparse.Namespace, options: ReadOptions) -> "TopicRows | None":
    if args.topic is None:
        _refuse(args, (*_NEED_A_TOPIC, *given_options(args, SchemaSettings)), "needs --topic")
        if args.format in set(FORMATS) - set(FILE_FORMATS):
            raise StreamSFMError(f"--format {args.format} needs --topic")
        return None
    from stream_sfm.kafka.topic_source import TopicRows
    from stream_sfm.records.messages import Decoder

    _refuse(args, _FOR_FILES, "is for files, not for a topic")
    if args.format not in (None, *FORMATS):
        raise StreamSFMError(f"the --format of a topic is one of {', '.join(FORMATS)}")
    names = ("format", "id", "weight", "max_record_bytes")
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    start = _bound(args, "from", options)
    end = _bound(args, "to", options)
    schemas = from_environment(SchemaSettings) | given_options(args, SchemaSettings)
    settings = FormatSettings(**checked_values(SchemaSettings, schemas))
    history = RowHistory(_meaning_of_first_label(options))
    shape = replace(options.shape, layout=options.shape.layout.for_another_topic())
    decoder = Decoder(
        **given,
        shape=shape,
        settings=settings,
        row_history=history,
        late_labels=bool(options.late_labels),
    )
    return TopicRows(given_connection(args), args.topic, decoder, start, end, options.findings)


def _meaning_of_first_label(options: ReadOptions) -> Change:
    """What the change event that brings a row its label is to this command."""
    if options.labels == "unused":
        return Change.NOTHING
    return Change.LABEL if options.late_labels else Change.RECORD


def _bound(args: argparse.Namespace, side: str, options: ReadOptions) -> "TopicBound":
    from stream_sfm.files.times import TimeParser
    from stream_sfm.kafka.topic_source import TopicBound

    offset = getattr(args, f"{side}_offset")
    time = getattr(args, f"{side}_time")
    if offset is not None and offset < 0:
        raise StreamSFMError(f"--{side}-offset must be 0 or more")
    if time is None:
        return TopicBound(offset=offset)
    parser = TimeParser(options.time_format)
    parser.study(f"--{side}-time", [time])
    try:
        return TopicBound(time=parser.seconds(time))
    except RecordError as error:
        raise StreamSFMError(f"--{side}-time: {error}") from None


def _refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        value = getattr(args, name)
        if value is not None and value is not False:
            raise StreamSFMError(f"--{name.replace('_', '-')} {reason}")
