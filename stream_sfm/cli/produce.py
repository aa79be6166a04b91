"""stream-sfm produce: send a file's records to a topic, as the JSON that `consume` reads."""

import argparse
import json
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from stream_sfm.cli.options.kafka import add_connection_arguments, given_connection
from stream_sfm.cli.options.source import add_source_arguments, open_source
from stream_sfm.errors import StreamSFMError
from stream_sfm.model.settings import TASKS

if TYPE_CHECKING:
    from stream_sfm.files.source import Source
    from stream_sfm.records.block import Block
    from stream_sfm.records.fields import Fields

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="*", help="read in order (default: standard input)")
    add("--topic", dest="destination", metavar="TOPIC", required=True, help="where to send them")
    add("--partitions", type=int, default=1, metavar="N", help="if the topic is new (default: 1)")
    add("--compression", choices=("gzip", "snappy", "lz4", "zstd"), help="default: none")
    add("--unlabelled", action="store_true", help="send no labels")
    add("--late-labels", action="store_true", help="a row with an id and a label needs no text")
    add("--task", choices=TASKS, help="send each label as a class, a list of tags or a number")
    add_connection_arguments(parser)
    add_source_arguments(parser, topic=False)


def run(args: argparse.Namespace) -> None:
    from stream_sfm.kafka.client import clients, topics

    if not 1 <= args.partitions <= 100_000:
        raise StreamSFMError(f"--partitions must be from 1 to 100,000, not {args.partitions}")
    _check_field_names(args)
    connection = given_connection(args)
    topic = args.destination
    labels = None if args.unlabelled else False
    with (
        open_source(args, args.files, need_labels=labels, late_labels=args.late_labels) as source,
        clients.clear_errors(connection),
    ):
        with clients.open_admin(connection) as admin:
            topics.ensure_topic(admin, topic, args.partitions)
            limit = topics.message_limit(admin, topic)
        options = {"compression_type": args.compression, "batch_size": min(256 << 10, limit)}
        sent = 0
        try:
            with clients.open_producer(connection, **options) as producer:
                for block in source:
                    messages = _messages(source, block, limit)
                    deliveries = [producer.send(topic, value, key) for value, key in messages]
                    clients.confirm(producer, deliveries)
                    sent += len(deliveries)
        finally:
            logger.info("Sent %s records to %s.", f"{sent:,}", topic)


def _check_field_names(args: argparse.Namespace) -> None:
    """Several fields are sent under their own names, which a message must not need otherwise."""
    if len(args.text) < 2 and not args.numbers and not args.vectors:
        return
    taken = {"id", "label", "weight", "time"} & {*args.text, *args.numbers, *args.vectors}
    if taken:
        raise StreamSFMError(f"a field cannot be sent as {min(taken)!r}: rename its column")


def _messages(source: "Source", block: "Block", limit: int) -> Iterator[tuple[bytes, bytes]]:
    """Each row's value and key. The key is the id, so a late label follows its record."""
    import orjson

    from stream_sfm.records.canonical import canonical

    as_json = source.shape.task.label_as_json
    columns: dict[str, Any] = {
        "id": block.ids,
        **_field_columns(source.shape.fields, block),
        "label": [label and as_json(str(label)) for label in block.labels],
        "weight": block.weights,
        "time": block.times,
    }
    present = {name: column for name, column in columns.items() if column is not None}
    for row, cells in enumerate(zip(*present.values(), strict=True)):
        record = {name: cell for name, cell in zip(present, cells, strict=True) if cell is not None}
        try:
            value = orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
        except orjson.JSONEncodeError:  # half of a surrogate pair, or an id past 64 bits
            value = json.dumps(record, default=lambda vector: vector.tolist()).encode()
        key = canonical(record.get("id", "")).encode("utf-8", "replace")
        if len(key) + len(value) > limit:
            source.reject(block, row, f"it has {len(value):,} bytes; the topic takes {limit:,}")
        else:
            yield value, key


def _field_columns(fields: "Fields", block: "Block") -> dict[str, Any]:
    """One text is sent as `text`, and several fields under their own names."""
    if fields.plain:
        return {"text": block.texts}
    rows = zip(block.texts, block.records, strict=True)
    records = [{} if text is None else fields.by_name(record) for text, record in rows]
    columns = {}
    for name in (*fields.texts, *fields.numbers, *fields.vectors):
        columns[name] = [record.get(name) for record in records]
    return columns
