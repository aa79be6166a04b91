"""How a learner finds, or founds, its group's shared model."""

import logging
import random
import time

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError
from stream_sfm.kafka.client.group import Group
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.shared_model import OffsetOwner, Progress, SharedModel, Update
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file

logger = logging.getLogger(__name__)

_ATTEMPTS = 20


def join_shared_model(config: Config, group: Group, writer: ModelWriter) -> None:
    """Return once the model topic has this group's model, with an offset for every partition.

    Workers that start together each send a proposal. The first counts, and all read that one.
    """
    source = OffsetOwner(config.group, config.topic, group.inputs[0].id)
    if writer.builder.shared:
        place = f"the state folder {config.state}" if config.state else "this worker's model"
        _check(writer.builder.shared, source, config, place)
    for attempt in range(_ATTEMPTS):
        shared = writer.catch_up()
        if shared:
            _check(shared, source, config, f"the model topic {config.model_topic!r}")
        if shared is None or shared.source != source:
            writer.publish(
                _first_snapshot(config, group, source, writer.builder.shared), Kind.SNAPSHOT
            )
        elif added := _first_offsets(group, shared.progress, "earliest"):
            starts = {number: shared.offsets(number) for number in added}
            writer.publish(Update(source, starts, added, b""), Kind.UPDATE)
        else:
            return
        time.sleep(attempt * random.random() / 10)
    raise UnavailableError(f"the model topic {config.model_topic!r} does not take this model")


def _check(shared: SharedModel, source: OffsetOwner, config: Config, place: str) -> None:
    model_file.check_settings(shared.model, config.settings, place)
    if shared.source == source:
        return
    problem = f"{place} belongs to {shared.source}, not to {source}"
    if not config.force:
        raise StreamSFMError(f"{problem}; --force keeps its model and forgets its offsets")
    logger.warning("%s; keeping its model and forgetting its offsets", problem)


def _first_snapshot(
    config: Config, group: Group, source: OffsetOwner, old: SharedModel | None
) -> Update:
    if old:
        model = old.model
    elif config.model:
        model = model_file.load_with(config.model, config.settings)
    else:
        model = Model(Settings(**config.settings))
    progress = old.progress if old and old.source == source else {}
    added = _first_offsets(group, progress, config.start, trained=model.records_learned > 0)
    return SharedModel(source, model, progress | added).snapshot()


def _first_offsets(
    group: Group, known: dict[int, Progress], edge: str, trained: bool = False
) -> dict[int, Progress]:
    """Where to begin the partitions that have no offset yet.

    If the group has been there before, its model is lost and must be learned again from offset 0,
    unless a trained model is given in its place.
    """
    keys = {topic.name: topic.key for topic in group.inputs}
    new = [
        partition
        for partition in group.partitions(range(group.count))
        if keys[partition.topic] not in known.get(partition.partition, Progress({})).offsets
    ]
    if not new:
        return {}
    committed = group.committed(new)
    starts = group.edge(new, edge) | (committed if trained else dict.fromkeys(committed, 0))
    added: dict[int, Progress] = {}
    for (topic, number), offset in starts.items():
        before = added.get(number) or known.get(number) or Progress({})
        added[number] = Progress(before.offsets | {keys[topic]: offset}, before.waiting)
    return added
