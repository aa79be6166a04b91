"""Makes another model the model of a group, whose offsets and waiting records stay as they are."""

import dataclasses
import logging
import time
from contextlib import ExitStack

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client import clients, topics
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import Config
from stream_sfm.kafka.sharing.builder import Cursor, ModelBuilder
from stream_sfm.kafka.sharing.history import BEFORE_RESTORE, History, KeptModel
from stream_sfm.kafka.sharing.model_topic import ModelWriter
from stream_sfm.kafka.sharing.pieces import Kind
from stream_sfm.kafka.sharing.shared_model import SharedModel
from stream_sfm.model.model import Model
from stream_sfm.model.settings import CHANGEABLE
from stream_sfm.model.storage import model_file
from stream_sfm.records.validator import purpose

logger = logging.getLogger(__name__)


def restore(config: Config, wanted: int | str) -> tuple[Model, KeptModel | None]:
    """`wanted` is a kept model's id or a file. Returns the model, and the one that it replaced."""
    with clients.clear_errors(config.connection), ExitStack() as stack:
        name = f"model {wanted}" if isinstance(wanted, int) else wanted
        admin = stack.enter_context(clients.open_admin(config.connection))
        topics.find_topic(admin, config.model_topic)  # a wrong name must not create a topic
        history = History(stack, config, admin)
        model = history.load(wanted) if isinstance(wanted, int) else model_file.load(wanted)
        writer = ModelWriter(stack, config, admin, ModelBuilder(config.model_topic, None, Cursor()))
        model = _fitted(model, _current(writer).model, name, config.force)
        shared = _await_workers(config, admin, writer)
        replaced = _keep_replaced(config, history, shared)
        if not writer.publish(shared.restoring(model), Kind.UPDATE):
            raise StreamSFMError(
                f"{name} may not have been restored, since the group's model was replaced at the "
                "same moment; run the command again"
            )
        return model, replaced


def _current(writer: ModelWriter) -> SharedModel:
    shared = writer.catch_up()
    if shared is None:
        raise StreamSFMError(
            f"the topic {writer.builder.topic!r} holds no model to replace; start the group with "
            "--model FILE --force (`stream-sfm history --save` writes a kept model to a file)"
        )
    return shared


def _fitted(model: Model, current: Model, name: str, force: bool) -> Model:
    """The workers were sized for the group's limits, so those stay."""
    own_form, form = (purpose(one.settings.task, one.fields) for one in (model, current))
    if own_form != form:  # records and labels wait in the form that the group's model reads
        raise StreamSFMError(
            f"{name} is for {own_form}, but the group's model for {form}; start another group "
            "with --model"
        )
    limits = {key: getattr(current.settings, key) for key in CHANGEABLE}
    if changed := {k: v for k, v in limits.items() if v != getattr(model.settings, k)}:
        logger.info("%s takes the group's %s", name, describe_settings(changed))
        try:
            model = model.with_settings(changed)
        except StreamSFMError as error:
            raise StreamSFMError(f"{name} does not fit the group's settings: {error}") from None
    # A worker may name the beta that an automatic choice came to.
    own, theirs = (dataclasses.replace(m.settings, beta=None) for m in (model, current))
    difference = own.difference(theirs)
    if not difference and current.settings.beta not in (None, model.beta):
        difference = "beta", model.beta or "automatic", current.settings.beta
    if difference and not force:
        setting, has, group_has = difference
        raise StreamSFMError(
            f"{name} has {setting} {has}, but the group's model has {group_has}. --force restores "
            f"it all the same; workers and replicas that are given another {setting} will stop"
        )
    return model


def describe_settings(settings: dict[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def _await_workers(config: Config, admin: KafkaAdminClient, writer: ModelWriter) -> SharedModel:
    """Let the workers publish what they have committed, or the restored model would learn it."""
    group = _current(writer).source.group
    committed = admin.list_group_offsets(group)[group]
    deadline = time.monotonic() + config.checkpoint_seconds + config.session_seconds
    while True:
        running = admin.describe_groups([group])[group]["members"]
        shared = _current(writer)
        behind = sum(
            max(0, committed[place].offset - offset)
            for number, progress in shared.progress.items()
            for key, offset in progress.offsets.items()
            if (place := (key.partition(":")[0], number)) in committed
        )
        if not behind:
            return shared
        if not running or time.monotonic() > deadline:
            logger.warning(
                "the group has read %s offsets that it has not shared; the restored model will "
                "learn the labels among them",
                f"{behind:,}",
            )
            return shared
        time.sleep(0.2)


def _keep_replaced(config: Config, history: History, shared: SharedModel) -> KeptModel | None:
    try:
        with clients.clear_errors(config.connection):
            history.ensure_topic()
            return history.keep(shared.model, BEFORE_RESTORE, shared.generation)
    except StreamSFMError as error:
        problem = f"the present model cannot be kept: {error}"
        if not config.force:
            raise StreamSFMError(f"{problem}; --force restores with no way back") from None
        logger.warning("%s", problem)
        return None
