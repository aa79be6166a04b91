"""Tries a model on the latest records of a group's topic, before the group is given that model."""

import logging
from collections.abc import Sequence

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.shared_model import SharedModel
from stream_sfm.kafka.span_reader import SpanReader
from stream_sfm.model.model import Model
from stream_sfm.records.columns import Record

logger = logging.getLogger(__name__)

_LATEST_OFFSETS = 1000  # of all partitions together
_LEAST_OFFSETS = 10  # of each; transactions use some up


def try_model(
    config: Config, admin: KafkaAdminClient, shared: SharedModel, model: Model, name: str
) -> None:
    """Raise if the model would refuse records that the group's present model takes."""
    topic = shared.owner.topic
    logger.info("Trying %s on the latest records of %r.", name, topic)
    try:
        records = _latest_records(config, admin, shared)
    except StreamSFMError as error:
        records = []
        logger.warning("%s is not tried on records of %r: %s", name, topic, error)
    refused = model.refusals(records, None, None)
    refused_now = shared.model.refusals(records, None, None)
    if len(refused) > len(refused_now):
        reason = refused[min(refused.keys() - refused_now.keys())]
        raise StreamSFMError(
            f"{name} cannot read {len(refused):,} of the latest {len(records):,} records of "
            f"{topic!r}: {reason}. The group keeps its model"
        )
    if len(refused) == len(refused_now):  # the records have not told the two apart
        _compare_vector_lengths(model, shared.model, name)


def _latest_records(
    config: Config, admin: KafkaAdminClient, shared: SharedModel
) -> Sequence[Record]:
    """The records at the end of the group's topic, as its workers read them."""
    topic = shared.owner.topic
    decoder = config.decoder(shared.model)
    records: list[Record] = []
    reasons = []
    with (
        clients.clear_errors(config.connection),
        clients.open_consumer(config.connection) as reader,
    ):
        count = topics.find_topic(admin, topic).partitions
        partitions = [TopicPartition(topic, number) for number in range(count)]
        firsts = clients.edge_offsets(reader, partitions, "earliest")
        ends = clients.edge_offsets(reader, partitions, "latest")
        each = max(_LEAST_OFFSETS, _LATEST_OFFSETS // count)
        spans = {one: range(max(firsts[one], ends[one] - each), ends[one]) for one in partitions}
        for batch in SpanReader(reader, spans).batches():
            decoded = decoder.decode(batch)
            rows = [row for row, text in enumerate(decoded.block.texts) if text is not None]
            records += decoded.block.select(rows).records
            reasons += [reason for _, reason in decoded.refused]
    if reasons and not records:
        raise StreamSFMError(f"{reasons[0]}. Give the workers' settings with --config")
    return records


def _compare_vector_lengths(model: Model, current: Model, name: str) -> None:
    lengths = zip(model.fields.vectors, model.vector_lengths, current.vector_lengths, strict=True)
    for field, own, of_group in lengths:
        if own and of_group and own != of_group:
            raise StreamSFMError(
                f"{name} has {own:,} numbers in the vector {field!r}, but the group's records have "
                f"{of_group:,}. The group keeps its model"
            )
