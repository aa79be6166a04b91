"""How a learner finds, or founds, its group's shared model."""

import logging
import random
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stream_sfm.errors import NewerFormatError, StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError
from stream_sfm.kafka.client.group import Group
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.restore import describe_settings
from stream_sfm.kafka.sharing.shared_model import OffsetOwner, Progress, SharedModel, Update
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE, Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields

logger = logging.getLogger(__name__)

_ATTEMPTS = 20


def start_with_shared_model(config: Config, group: Group, writer: ModelWriter) -> None:
    """A worker's first connection. Later ones must not undo what others have done since."""
    builder = writer.builder
    builder.skip_newer = config.force
    try:
        founded = join_shared_model(config, group, writer, starting=True)
        if builder.skipped_newer:
            writer.start_over()
    except NewerFormatError as error:
        raise NewerFormatError(f"{error} (--force deletes what that release wrote)") from None
    finally:
        builder.skip_newer = False
    if config.model and not founded:
        logger.warning(
            "--model %s is ignored, since the group already has a model; "
            "`stream-sfm restore` replaces that with a file",
            config.model,
        )
    _change_settings(config, writer)


def join_shared_model(
    config: Config, group: Group, writer: ModelWriter, starting: bool = False
) -> bool:
    """Return once the model topic has this group's model, with an offset for every partition.

    Workers that start together each send a proposal. The first counts, and all read that one.
    True if this worker proposed a new model.
    """
    founded, own = False, writer.builder.shared
    if own:
        place = f"the state folder {config.state}" if config.state else "this worker's model"
        _check_owner(own, group, config, place)
    for attempt in range(_ATTEMPTS):
        # Asked first, since a worker commits only after it has published a model.
        has_offsets = not own and bool(group.committed(group.partitions(range(group.count))))
        shared, own = writer.catch_up(), writer.builder.shared
        if starting and shared and _is_false_start(config, group, shared):
            writer.publish(shared.restoring(_new_model(config)), Kind.UPDATE)
            continue
        if own:
            check_fixed_settings(own.model, config, f"the model of {config.model_topic!r}")
        else:
            _check_nothing_is_lost(config, writer, has_offsets)
            founded = True
        if not (shared and _check_owner(shared, group, config, f"{config.model_topic!r}")):
            writer.publish(_first_snapshot(config, group, own), Kind.SNAPSHOT)
        elif added := _first_offsets(config, group, shared.progress, "earliest"):
            starts = {number: shared.offsets(number) for number in added}
            writer.publish(
                Update(shared.source, starts, added, b"", 0, shared.generation), Kind.UPDATE
            )
        else:
            writer.mend_start()
            return founded
        time.sleep(attempt * random.random() / 10)
    raise UnavailableError(f"the model topic {config.model_topic!r} does not take this model")


def check_fixed_settings(model: Model, config: Config, place: str) -> None:
    fixed = {name: value for name, value in config.settings.items() if name not in CHANGEABLE}
    model_file.check_settings(model, fixed, place)
    config.shape.for_model(model.settings.task, model.fields, place).check()


def _new_model(config: Config) -> Model:
    if config.model:
        return load_model_file(config)
    config.shape.check()
    return Model(Settings(**config.settings), config.shape.fields)


def _is_false_start(config: Config, group: Group, shared: SharedModel) -> bool:
    """Whether a command with other fields or another task made the model, and got nowhere."""
    model, given = shared.model, config.shape
    differs = given.task not in (None, model.settings.task)
    if model.records_learned or not (differs or given.fields not in (Fields(), model.fields)):
        return False
    if config.model or shared.source != _own_source(config, group, shared):
        return False
    keys = {topic.name: topic.key for topic in group.inputs}
    committed = group.committed(group.partitions(range(group.count))).items()
    is_ahead = any(at != shared.offsets(p.partition).get(keys[p.topic]) for p, at in committed)
    return not (is_ahead or any(progress.weight for progress in shared.progress.values()))


def changed_settings(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `given` that can be changed, and that the model has otherwise."""
    return {n: v for n, v in given.items() if n in CHANGEABLE and v != getattr(model.settings, n)}


def load_model_file(config: Config) -> Model:
    model = model_file.load(path := str(config.model))
    check_fixed_settings(model, config, path)
    changed = changed_settings(model, config.settings)
    return model.with_settings(changed) if changed else model


def _change_settings(config: Config, writer: ModelWriter) -> None:
    for _ in range(_ATTEMPTS):
        shared = writer.builder.shared
        assert shared is not None
        if not (changed := changed_settings(shared.model, config.settings)):
            return
        shared.model.with_settings(changed)  # if that cannot be done, say why and send nothing
        if writer.publish(shared.changing(changed), Kind.UPDATE):
            logger.info("the group's model now has %s", describe_settings(changed))
            return
    raise UnavailableError(f"the model topic {config.model_topic!r} does not take these settings")


def _stop_unless_forced(config: Config, problem: str, with_force: str) -> None:
    if not config.force:
        raise StreamSFMError(f"{problem}; --force {with_force}")
    logger.warning("%s; as it is forced, the worker %s", problem, with_force)


def _check_nothing_is_lost(config: Config, writer: ModelWriter, has_offsets: bool) -> None:
    sign = writer.why_no_model()
    if not (has_offsets or sign):
        return
    problem = f"the model topic {config.model_topic!r} holds no readable model"
    problem += f" ({sign})" if sign else ""
    if has_offsets:
        problem = f"the group {config.group!r} has offsets, but {problem}"
    problem += ". Check model_topic, or start a worker with a state folder that has the model"
    instead = f"goes on with {config.model}" if config.model else "learns a new model"
    _stop_unless_forced(config, problem, instead)


def _own_source(config: Config, group: Group, shared: SharedModel | None) -> OffsetOwner:
    """Any of the input topics may have been the first when the model was founded."""
    sources = [OffsetOwner(config.group, topic.name, topic.id) for topic in group.inputs]
    sources = [source for source in sources if source.topic != config.label_topic]
    return shared.source if shared and shared.source in sources else sources[0]


def _check_owner(shared: SharedModel, group: Group, config: Config, place: str) -> bool:
    source = _own_source(config, group, shared)
    if shared.source != source:
        problem = f"{place} belongs to {shared.source}, not to {source}"
        _stop_unless_forced(config, problem, "keeps its model and forgets its offsets")
    return shared.source == source


def _first_snapshot(config: Config, group: Group, old: SharedModel | None) -> Update:
    model = old.model if old else _new_model(config)
    source = _own_source(config, group, old)
    progress = old.progress if old and old.source == source else {}
    added = _first_offsets(config, group, progress, config.start, model.records_learned > 0)
    return SharedModel(source, model, progress | added, old.generation if old else 0).snapshot()


def _first_offsets(
    config: Config, group: Group, known: dict[int, Progress], edge: str, trained: bool = False
) -> dict[int, Progress]:
    """Where to begin the partitions that have no offset yet.

    If the group has been there before, its model is lost and must be learned again from offset 0,
    unless a trained model is given in its place.
    """
    keys = {topic.name: topic.key for topic in group.inputs}
    stored = {key for progress in known.values() for key in progress.offsets}
    stale = {key for key in stored if keys.get(key.partition(":")[0], key) != key}
    for key in stale:
        problem = f"the topic {key.partition(':')[0]!r} has been deleted and made again"
        _stop_unless_forced(config, problem, "reads the new one from its start")
    new = [
        partition
        for partition in group.partitions(range(group.count))
        if keys[partition.topic] not in known.get(partition.partition, Progress({})).offsets
    ]
    if not new:
        return {}
    committed = group.committed(new)
    starts = group.edge(new, edge) | (committed if trained else dict.fromkeys(committed, 0))
    offsets = {
        n: {k: at for k, at in p.offsets.items() if k not in stale} for n, p in known.items()
    }
    for (topic, number), offset in starts.items():
        offsets.setdefault(number, {})[keys[topic]] = offset
    return {
        number: replace(known.get(number, Progress({})), offsets=now)
        for number, now in offsets.items()
        if number not in known or now != known[number].offsets
    }
