"""Runs a consumer: the command and the Python function both come here."""

import hashlib
import logging
import os
import secrets
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from stream_sfm.estimators.registry import AnyEstimator, estimator_for
from stream_sfm.kafka.client.clients import clear_errors
from stream_sfm.kafka.config import Config, load_config
from stream_sfm.kafka.consumer.metrics_server import serving
from stream_sfm.kafka.consumer.monitor import Monitor
from stream_sfm.kafka.consumer.worker import Worker
from stream_sfm.kafka.roles.features import FeaturePublisher
from stream_sfm.kafka.roles.learner import LearningRole
from stream_sfm.kafka.roles.predictor import FilePredictor, Replica
from stream_sfm.kafka.roles.role import Role
from stream_sfm.kafka.sharing.state_folder import StateFolder
from stream_sfm.model.model import Model
from stream_sfm.support.repeats import summing_up_repeats

logger = logging.getLogger(__name__)


def consume(
    config: str | os.PathLike[str] | None = None,
    *,
    stop: threading.Event | None = None,
    on_output: Callable[[dict[str, Any]], object] | None = None,
    **settings: Any,
) -> AnyEstimator | None:
    """Do what `stream-sfm consume` does, until `stop` is set or, with `until_end`, to the end.

    Returns the model, as the estimator of its task; None in the role features.

    Parameters
    ----------
    config
        A TOML file. The environment overrides it.
    stop
        Set it from another thread to end the run.
    on_output
        Gets each prediction or feature vector after its commit, so never twice, but a crash may
        come between the two.
    settings
        They have the names of the file's keys, and override both it and the environment.

    Examples
    --------
    >>> consume(topic="tickets", group="triage", untill_end=True)
    Traceback (most recent call last):
    stream_sfm.errors.StreamSFMError: untill_end: there is no such setting; did you mean until_end?
    """
    given = {name: (value, name) for name, value in settings.items() if value is not None}
    model = run(load_config(config, given), stop or threading.Event(), on_output)
    return None if model is None else estimator_for(model)


def run(
    config: Config,
    stop: threading.Event,
    on_output: Callable[[dict[str, Any]], object] | None = None,
) -> Model | None:
    """Run one worker, and return its model if its role has one."""
    with summing_up_repeats(), ExitStack() as stack:
        if config.state:
            identity = stack.enter_context(StateFolder(config.state).locked())
        else:
            identity = secrets.token_hex(16)
        role = _role(config)
        monitor = Monitor(role)
        if config.metrics_port:
            stack.enter_context(serving(monitor, config.metrics_host, config.metrics_port))
        with clear_errors(config.connection):
            worker = Worker(config, _worker_name(config, identity), role, monitor, stop, on_output)
            model = worker.run()
    logger.info("stopped after %s", monitor.summary())
    return model


def _role(config: Config) -> Role:
    if config.role == "learn":
        return LearningRole(config)
    if config.role == "features":
        return FeaturePublisher(config)
    if config.model:
        return FilePredictor(config)
    return Replica(config)


def _worker_name(config: Config, identity: str) -> str:
    """The member's and the transactions' id. Brokers keep a member's topics under its name."""
    description = repr((identity, config.group, *config.topic, config.label_topic))
    digest = hashlib.sha256(description.encode()).hexdigest()
    return f"stream-sfm-{digest[:20]}"
