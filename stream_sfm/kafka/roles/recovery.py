"""How a learner finds its group's shared model, or makes the first one."""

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
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.restore import describe_settings
from stream_sfm.kafka.sharing.shared_model import (
    InputNames,
    ModelUpdate,
    OffsetOwner,
    Offsets,
    PartitionProgress,
    SharedModel,
    topic_name,
)
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE, Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.fields import Fields
from stream_sfm.records.label_form import NO_TASK
from stream_sfm.tasks.registry import TASKS

logger = logging.getLogger(__name__)

_ATTEMPTS = 20


def start_with_shared_model(config: Config, group: Group, writer: ModelWriter) -> None:
    """Join the shared model on a worker's first connection, and apply the worker's settings.

    Later connections only join, since they must not undo what others have done meanwhile.
    """
    builder = writer.builder
    builder.skip_newer = config.force
    try:
        made_the_model = join_shared_model(config, group, writer, starting=True)
        if builder.skipped_newer:
            writer.start_over()
    except NewerFormatError as error:
        raise NewerFormatError(f"{error} (--force deletes what that release wrote)") from None
    finally:
        builder.skip_newer = False
    if config.model and not made_the_model:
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
    Returns whether this worker proposed a new model.
    """
    made_the_model = False
    in_memory = writer.builder.shared  # from a checkpoint or an earlier connection
    if in_memory:
        place = f"the state folder {config.state}" if config.state else "this worker's model"
        _check_owner(config, group, in_memory, place)
    for attempt in range(_ATTEMPTS):
        # Asked first, since a worker commits only after it has published a model.
        has_offsets = not in_memory and bool(group.committed(group.all_partitions()))
        on_topic = writer.catch_up()
        in_memory = writer.builder.shared
        if starting and on_topic and _is_false_start(config, group, on_topic):
            writer.publish(on_topic.restoring(_new_model(config)), EntryKind.UPDATE)
            continue
        if in_memory:
            check_fixed_settings(in_memory.model, config, f"the model of {config.model_topic!r}")
        else:
            _check_nothing_is_lost(config, writer, has_offsets)
            made_the_model = True
        if not on_topic or not _check_owner(config, group, on_topic, repr(config.model_topic)):
            writer.publish(_first_snapshot(config, group, in_memory), EntryKind.SNAPSHOT)
        elif not _add_new_partitions(config, group, writer, on_topic):
            writer.mend_start()
            return made_the_model
        time.sleep(attempt * random.random() / 10)
    raise UnavailableError(f"the model topic {config.model_topic!r} does not take this model")


def topic_keys(group: Group) -> dict[str, str]:
    """For each input topic's name, the key under which the shared model holds its offsets."""
    return {topic.name: topic.key for topic in group.inputs}


def check_fixed_settings(model: Model, config: Config, place: str) -> None:
    """Raise if the config asks for what the model has otherwise and cannot change."""
    fixed = {name: value for name, value in config.settings.items() if name not in CHANGEABLE}
    model_file.check_settings(model, fixed, place)
    config.shape.for_model(TASKS[model.settings.task], model.fields, place).check()


def changed_settings(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `given` that can be changed, and that the model has otherwise."""
    return {
        name: value
        for name, value in given.items()
        if name in CHANGEABLE and value != getattr(model.settings, name)
    }


def load_model_file(config: Config) -> Model:
    """The model of the setting `model`, with the config's changeable settings."""
    path = str(config.model)
    model = model_file.load(path)
    check_fixed_settings(model, config, path)
    model.input_layout = model.input_layout.for_another_topic()
    changed = changed_settings(model, config.settings)
    return model.with_settings(changed) if changed else model


def _new_model(config: Config) -> Model:
    if config.model:
        model = load_model_file(config)
    else:
        config.shape.check()
        model = Model(Settings(**config.settings), config.shape.fields)
    _wanted_names(config, model).give_to(model)
    return model


def _wanted_names(config: Config, model: Model) -> InputNames:
    """The names that this worker was given, and for the rest those that the model has."""
    fields = model.fields
    layout = model.input_layout.overridden_by(config.input_layout)
    if fields.plain and config.text:
        fields = config.shape.fields
        is_key_or_header = config.text[0].startswith("@")
        layout = replace(layout, text_place=config.text[0] if is_key_or_header else None)
    return InputNames(fields, layout)


def _is_false_start(config: Config, group: Group, shared: SharedModel) -> bool:
    """Whether a command with other fields or another task made the model, and got nowhere."""
    model = shared.model
    has_other_task = config.shape.task not in (NO_TASK, TASKS[model.settings.task])
    has_other_fields = config.shape.fields not in (Fields(), model.fields)
    if model.records_learned or not (has_other_task or has_other_fields):
        return False
    if config.model or shared.owner != _own_identity(config, group, shared):
        return False
    keys = topic_keys(group)
    for (topic, number), offset in group.committed(group.all_partitions()).items():
        if offset != shared.offsets(number).get(keys[topic]):
            return False
    return not any(progress.weight for progress in shared.progress.values())


def _change_settings(config: Config, writer: ModelWriter) -> None:
    """Give the group's model the changeable settings of this worker, and its names."""
    for _ in range(_ATTEMPTS):
        shared = writer.builder.shared
        assert shared is not None
        changed = changed_settings(shared.model, config.settings)
        names = _wanted_names(config, shared.model)
        has_other_names = names != InputNames.of(shared.model)
        if not changed and not has_other_names:
            return
        shared.model.with_settings(changed)  # if that cannot be done, say why and send nothing
        if not writer.publish(shared.changing(changed, names), EntryKind.UPDATE):
            continue
        if changed:
            logger.info("the group's model now has %s", describe_settings(changed))
        if has_other_names:
            logger.info("the group now remembers this worker's names of fields")
        return
    raise UnavailableError(f"the model topic {config.model_topic!r} does not take these settings")


def _stop_unless_forced(config: Config, problem: str, with_force: str) -> None:
    if not config.force:
        raise StreamSFMError(f"{problem}; --force {with_force}")
    logger.warning("%s; as it is forced, the worker %s", problem, with_force)


def _check_nothing_is_lost(config: Config, writer: ModelWriter, has_offsets: bool) -> None:
    """Stop before a new model is made, if there are signs that the group once had one."""
    sign = writer.why_no_model()
    if not has_offsets and not sign:
        return
    problem = f"the model topic {config.model_topic!r} holds no readable model"
    if sign:
        problem += f" ({sign})"
    if has_offsets:
        problem = f"the group {config.group!r} has offsets, but {problem}"
    problem += ". Check model_topic, or start a worker with a state folder that has the model"
    instead = f"goes on with {config.model}" if config.model else "learns a new model"
    _stop_unless_forced(config, problem, instead)


def _own_identity(config: Config, group: Group, shared: SharedModel | None) -> OffsetOwner:
    """This group as an owner of offsets. Any input topic may have been the first at its start."""
    identities = [
        OffsetOwner(config.group, topic.name, topic.id)
        for topic in group.inputs
        if topic.name != config.label_topic
    ]
    if shared and shared.owner in identities:
        return shared.owner
    return identities[0]


def _check_owner(config: Config, group: Group, shared: SharedModel, place: str) -> bool:
    """Whether the shared model is this group's. If it is not, only `force` goes on."""
    identity = _own_identity(config, group, shared)
    if shared.owner == identity:
        return True
    problem = f"{place} belongs to {shared.owner}, not to {identity}"
    _stop_unless_forced(config, problem, "keeps its model and forgets its offsets")
    return False


def _first_snapshot(config: Config, group: Group, old: SharedModel | None) -> ModelUpdate:
    """This worker's proposal for a model topic that has no model of its group."""
    model = old.model if old else _new_model(config)
    generation = old.generation if old else 0
    owner = _own_identity(config, group, old)
    progress = old.progress if old and old.owner == owner else {}
    added = _first_offsets(config, group, progress, config.start, model.records_learned > 0)
    return SharedModel(owner, model, progress | added, generation).snapshot()


def _add_new_partitions(
    config: Config, group: Group, writer: ModelWriter, shared: SharedModel
) -> bool:
    """Propose offsets for the partitions that the shared model lacks; whether there were any."""
    added = _first_offsets(config, group, shared.progress, "earliest")
    if not added:
        return False
    starts = {number: shared.offsets(number) for number in added}
    update = ModelUpdate(shared.owner, starts, added, learned=b"", generation=shared.generation)
    writer.publish(update, EntryKind.UPDATE)
    return True


def _first_offsets(
    config: Config,
    group: Group,
    known: dict[int, PartitionProgress],
    edge: str,
    trained: bool = False,
) -> dict[int, PartitionProgress]:
    """Where to begin the partitions that have no offset yet: at `edge`, if they are new.

    If the group has been there before, its model is lost and must be learned again from offset 0,
    unless a `trained` model is given in its place.
    """
    keys = topic_keys(group)
    stale_keys = _keys_of_remade_topics(config, keys, known)
    offsets: dict[int, Offsets] = {}
    for number, progress in known.items():
        offsets[number] = {k: at for k, at in progress.offsets.items() if k not in stale_keys}
    new = [
        partition
        for partition in group.all_partitions()
        if keys[partition.topic] not in offsets.get(partition.partition, {})
    ]
    if not new:
        return {}
    committed = group.committed(new)
    if not trained:
        committed = dict.fromkeys(committed, 0)
    starts = group.edge(new, edge) | committed
    for (topic, number), offset in starts.items():
        offsets.setdefault(number, {})[keys[topic]] = offset
    changed = {}
    for number, now in offsets.items():
        if number not in known:
            changed[number] = PartitionProgress(now)
        elif now != known[number].offsets:
            changed[number] = replace(known[number], offsets=now)
    return changed


def _keys_of_remade_topics(
    config: Config, keys: dict[str, str], known: dict[int, PartitionProgress]
) -> set[str]:
    """The stored keys of input topics that have another id now. Only `force` goes on with any."""
    stored: set[str] = set()
    for progress in known.values():
        stored.update(progress.offsets)
    stale = {key for key in stored if keys.get(topic_name(key), key) != key}
    for key in stale:
        problem = f"the topic {topic_name(key)!r} has been deleted and made again"
        _stop_unless_forced(config, problem, "reads the new one from its start")
    return stale
