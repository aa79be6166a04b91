"""Where a worker begins to read, and whether it can do so without skipping or repeating."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import orjson

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import KafkaConsumer, TopicPartition, errors
from stream_sfm.kafka.client.topics import Topic
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.consumer.topic_watch import partitions_of
from stream_sfm.kafka.roles.recovery import topic_keys

logger = logging.getLogger(__name__)

_BOOKMARK = "stream-sfm.position"
BOOKMARK_BYTES = 640  # for each input topic, with the longest names
_SEARCHED_OFFSETS = 200_000
_WINDOW = 2000


def checked_start(
    partition: TopicPartition, start: int, committed: int | None, span: range, force: bool
) -> int:
    """`start`, if a partition that holds the offsets `span` can be read from there.

    If it cannot, this raises, or with `force` returns the nearest offset that can.
    """
    needed = max(start, committed or 0)
    if needed > span.stop:
        problem = f"it ends before offset {needed}"
        start = min(start, span.stop)
    elif start < span.start:
        if committed is None and start == 0:  # it had no leader when the group began
            force = True
        problem = f"offsets {start} to {span.start - 1} are needed, but deleted"
        start = span.start
    elif committed is not None and committed < start:
        problem = f"the group was set back to offset {committed}, but the model is at {start}"
    else:
        return start
    place = clients.name_partitions([partition])
    if not force:
        raise StreamSFMError(f"{place}: {problem}; --force goes on from offset {start}")
    logger.warning("%s: %s; going on from offset %d", place, problem, start)
    return start


def bookmark(config: Config, group: Group, positions: Positions, number: int) -> tuple[str, bytes]:
    """A header that says how far the group has come. It outlives the group's own offsets."""
    keys = topic_keys(group)
    offsets = {keys[topic]: at for (topic, n), at in positions.items() if n == number}
    mark = {"group": config.group, "partition": number, "next": offsets}
    return _BOOKMARK, orjson.dumps(mark)


def settle_offsets(config: Config, group: Group, output: Topic) -> None:
    """Give a role that keeps no offsets of its own a start, if the group has none.

    With `latest` that fixes one start for all workers, and any partition without is a new one.
    """
    partitions = group.all_partitions()
    if group.committed(partitions):
        return
    offsets = _bookmarked(config, group, output)
    if offsets:
        logger.warning(
            "the group %s has lost its offsets; going on after its last outputs in %s",
            config.group,
            output.name,
        )
    elif config.start == "latest":
        offsets = group.edge(partitions, "latest")
    # Brokers take this only while the group has no members. If it has, they have seen to it.
    with suppress(errors.CommitFailedError, errors.FencedInstanceIdError):
        group.commit(offsets)


def _bookmarked(config: Config, group: Group, output: Topic) -> Positions:
    """The group's offsets, as far as the bookmarks on its latest outputs give them."""
    found: Positions = {}
    with clients.open_consumer(config.connection) as reader:
        ends = clients.edge_offsets(reader, partitions_of(output), "latest", led_only=True)
        firsts = clients.edge_offsets(reader, ends, "earliest")
        depth = max(_WINDOW, _SEARCHED_OFFSETS // output.partitions)
        for partition, end in ends.items():
            numbers = range(partition.partition, group.count, output.partitions)  # that write here
            wanted = set(group.partitions(numbers))
            span = range(max(firsts[partition], end - depth), end)
            for header in _headers_backwards(reader, partition, span, config):
                found = _read_bookmark(header, config, group) | found  # the newest counts
                if found.keys() >= wanted:
                    break
    return found


def _headers_backwards(
    reader: KafkaConsumer, partition: TopicPartition, span: range, config: Config
) -> Iterator[bytes]:
    """The bookmarks on the outputs in `span`, newest first."""
    try:
        for stop in range(span.stop, span.start, -_WINDOW):
            window = range(max(span.start, stop - _WINDOW), stop)
            for record in reversed(clients.read_span(reader, partition, window)):
                yield from (value for name, value in record.headers if name == _BOOKMARK)
    except errors.TopicAuthorizationFailedError:
        problem = (
            f"the group {config.group!r} has no offsets, and may not read {partition.topic!r} to "
            "see whether it has answered records before"
        )
        if not config.force:
            raise StreamSFMError(f"{problem}; allow that, or --force begins anew") from None
        logger.warning("%s; beginning anew", problem)


def _read_bookmark(header: bytes, config: Config, group: Group) -> Positions:
    """The offsets in a bookmark; none if it is damaged or another group's."""
    positions = {}
    try:
        mark = orjson.loads(header)
        if mark["group"] != config.group:
            return {}
        for topic in group.inputs:
            if topic.key in mark["next"]:
                partition = TopicPartition(topic.name, int(mark["partition"]))
                positions[partition] = int(mark["next"][topic.key])
    except (ValueError, LookupError, TypeError):
        return {}
    return positions
