"""Finds out whether a record that is refused in relearning has a dead letter already.

Relearning has no output, since its records were answered before. But the model may refuse one that
it took the first time: workers can pass `max_classes` between them, or settle on vectors of
different lengths, and a limit can be lowered. Such a record must not vanish without a trace.
"""

import logging

from stream_sfm.kafka.client import clients
from stream_sfm.kafka.client.connection import Connection
from stream_sfm.kafka.client.library import errors
from stream_sfm.kafka.client.topics import Topic
from stream_sfm.kafka.consumer.topic_watch import partitions_of
from stream_sfm.kafka.span_reader import SpanReader
from stream_sfm.records.messages import Message

logger = logging.getLogger(__name__)

_SEARCHED_OFFSETS = 100_000
# The timestamp tells a record from one at its offset in an earlier topic of the same name.
_PLACE_HEADERS = [f"stream-sfm.{name}" for name in ("topic", "partition", "offset", "timestamp")]

_Place = tuple[bytes | None, ...]


class SentLetters:
    """The places of the records that have the latest dead letters. They are read when first needed.

    If this user may not read them, every record is taken to have a letter, or none, as `assumed`.
    """

    def __init__(self, connection: Connection, topic: Topic, assumed: bool) -> None:
        self._connection = connection
        self._topic = topic
        self._assumed = assumed
        self._places: set[_Place] | None = None
        self._is_forbidden = False

    def __contains__(self, message: Message) -> bool:
        if self._places is None:
            self._places = self._read()
        if self._is_forbidden:
            return self._assumed
        facts = (message.topic, message.partition, message.offset, message.timestamp)
        return tuple(str(fact).encode() for fact in facts) in self._places

    def _read(self) -> set[_Place]:
        places: set[_Place] = set()
        depth = _SEARCHED_OFFSETS // self._topic.partitions
        with clients.open_consumer(self._connection) as consumer:
            partitions = partitions_of(self._topic)
            ends = clients.edge_offsets(consumer, partitions, "latest", led_only=True)
            firsts = clients.edge_offsets(consumer, ends, "earliest")
            spans = {one: range(max(firsts[one], end - depth), end) for one, end in ends.items()}
            try:
                for batch in SpanReader(consumer, spans).batches():
                    places.update(map(_origin_of, batch))
            except errors.TopicAuthorizationFailedError:
                self._is_forbidden = True
                logger.warning(
                    "this user may not read %s, so a dead letter may be sent twice in relearning",
                    self._topic.name,
                )
        return places


def _origin_of(letter: Message) -> _Place:
    headers = dict(letter.headers)  # of two with one name, ours is the later
    return tuple(headers.get(name) for name in _PLACE_HEADERS)
