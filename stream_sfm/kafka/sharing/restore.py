"""Makes another model the model of a group, whose offsets and waiting records stay as they are."""

import dataclasses
import logging
import time
from contextlib import ExitStack

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.group import Positions
from stream_sfm.kafka.client.library import KafkaAdminClient, TopicPartition
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import ModelBuilder, TopicCursor
from stream_sfm.kafka.sharing.history import BEFORE_RESTORE, KeptModel, ModelHistory
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import EntryKind
from stream_sfm.kafka.sharing.relearn import RelearnCounts, Relearner, TimeRange
from stream_sfm.kafka.sharing.shared_model import InputNames, SharedModel, topic_name
from stream_sfm.kafka.sharing.trial import try_model
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE
from stream_sfm.model.storage import model_file
from stream_sfm.records.shape import purpose

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_PROGRESS_SECONDS = 5


@dataclasses.dataclass
class Restored:
    """The result of a restore."""

    model: Model
    replaced: KeptModel | None  # what the history says of the model before it
    relearned: RelearnCounts | None


def restore(
    config: Config, wanted: int | str, relearn: bool = False, left_out: TimeRange | None = None
) -> Restored:
    """Give the group the model `wanted`, which is a kept model's id or a file.

    With `relearn` it first learns the labels that came after it was kept, but for those `left_out`.
    """
    if relearn and not isinstance(wanted, int):
        raise StreamSFMError("--relearn needs the id of a kept model: a file has no offsets")
    with clients.clear_errors(config.connection), ExitStack() as stack:
        admin = stack.enter_context(clients.open_admin(config.connection))
        topics.find_topic(admin, config.model_topic)  # a wrong name must not create a topic
        history = ModelHistory(stack, config, admin)
        if isinstance(wanted, int):
            name = f"model {wanted}"
            model = history.load(wanted)
        else:
            name = wanted
            model = model_file.load(wanted)
        builder = ModelBuilder(config.model_topic, None, TopicCursor())
        writer = ModelWriter(stack, config, admin, builder)
        logger.info("Reading the group's model from %r.", config.model_topic)
        shared = _current(writer)
        model = _fitted(model, shared.model, name, config.force)
        try_model(config, admin, shared, model, name)
        _keep_names(model, shared.model)
        relearner = None
        if relearn:
            relearner = Relearner(config, model, history.load_progress(int(wanted)), left_out, name)
            relearner.catch_up(shared)
        shared = _await_workers(config, admin, writer)
        update = shared.restoring(model)
        if relearner:
            # The group's offsets go back to these, so the workers relearn what they add meanwhile.
            update.ends = relearner.catch_up(shared)
            relearner.check_result()
        logger.info("Keeping the present model in the history, and sending %s.", name)
        replaced = _keep_replaced(config, history, shared)
        if not writer.publish(update, EntryKind.UPDATE):
            raise StreamSFMError(
                f"{name} may not have been restored, since the group's model was replaced at the "
                "same moment; run the command again"
            )
        return Restored(model, replaced, relearner.counts if relearner else None)


def _current(writer: ModelWriter) -> SharedModel:
    """The group's model as it stands now."""
    shared = writer.catch_up()
    if shared is None:
        raise StreamSFMError(
            f"the topic {writer.builder.topic!r} holds no model to replace; start the group with "
            "--model FILE --force (`stream-sfm history --save` writes a kept model to a file)"
        )
    return shared


def _fitted(model: Model, current: Model, name: str, force: bool) -> Model:
    """The model as the group can use it, in place of `current`. Raises if it cannot."""
    own_purpose = purpose(model.settings.task, model.fields)
    group_purpose = purpose(current.settings.task, current.fields)
    if own_purpose != group_purpose:  # records and labels wait in the form that the group reads
        raise StreamSFMError(
            f"{name} is for {own_purpose}, but the group's model for {group_purpose}; start "
            "another group with --model"
        )
    # The workers were sized for the group's limits, so those stay.
    limits = {key: getattr(current.settings, key) for key in CHANGEABLE}
    changed = {key: limit for key, limit in limits.items() if limit != getattr(model.settings, key)}
    if changed:
        logger.info("%s takes the group's %s", name, describe_settings(changed))
        try:
            model = model.with_settings(changed)
        except StreamSFMError as error:
            raise StreamSFMError(f"{name} does not fit the group's settings: {error}") from None
    # A worker may name the beta that an automatic choice came to.
    own_settings = dataclasses.replace(model.settings, beta=None)
    group_settings = dataclasses.replace(current.settings, beta=None)
    difference = own_settings.difference(group_settings)
    if not difference and current.settings.beta not in (None, model.beta):
        difference = "beta", model.beta or "automatic", current.settings.beta
    if difference and not force:
        setting, has, group_has = difference
        raise StreamSFMError(
            f"{name} has {setting} {has}, but the group's model has {group_has}. --force restores "
            f"it all the same; workers and replicas that are given another {setting} will stop"
        )
    return model


def _keep_names(model: Model, current: Model) -> None:
    """Let the model read by the group's names, whatever it was trained on: the topic stays."""
    own = model.input_layout
    layout = dataclasses.replace(current.input_layout, columns=own.columns, tag_order=own.tag_order)
    InputNames(current.fields, layout).give_to(model)


def describe_settings(settings: dict[str, object]) -> str:
    """Settings in words, as in "memory_mb 64, guard resist"."""
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def _await_workers(config: Config, admin: KafkaAdminClient, writer: ModelWriter) -> SharedModel:
    """Let the workers publish what they have committed, or the restored model would learn it."""
    group = _current(writer).owner.group
    offsets = admin.list_group_offsets(group)[group]
    committed = {partition: found.offset for partition, found in offsets.items()}
    deadline = time.monotonic() + config.checkpoint_seconds + config.session_seconds
    next_report = 0.0
    while True:
        running = admin.describe_groups([group])[group]["members"]
        shared = _current(writer)
        behind = _unpublished_offsets(shared, committed)
        if not behind:
            return shared
        if not running or time.monotonic() > deadline:
            logger.warning(
                "the group has read %s offsets that it has not shared; the restored model will "
                "learn the labels among them",
                f"{behind:,}",
            )
            return shared
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + _PROGRESS_SECONDS
            logger.info(
                "Waiting for the workers to share the last %s offsets, for %.0f s at most.",
                f"{behind:,}",
                deadline - time.monotonic(),
            )
        time.sleep(_POLL_SECONDS)


def _unpublished_offsets(shared: SharedModel, committed: Positions) -> int:
    """By how many offsets the shared model is behind the group's commits."""
    behind = 0
    for number, progress in shared.progress.items():
        for key, offset in progress.offsets.items():
            partition = TopicPartition(topic_name(key), number)
            behind += max(0, committed.get(partition, 0) - offset)
    return behind


def _keep_replaced(config: Config, history: ModelHistory, shared: SharedModel) -> KeptModel | None:
    """Add the group's present model to the history, so that the restore can be undone."""
    try:
        with clients.clear_errors(config.connection):
            history.ensure_topic()
            progress = shared.progress_only()
            return history.keep(shared.model, BEFORE_RESTORE, shared.generation, progress)
    except StreamSFMError as error:
        problem = f"the present model cannot be kept: {error}"
        if not config.force:
            raise StreamSFMError(f"{problem}; --force restores with no way back") from None
        logger.warning("%s", problem)
        return None
