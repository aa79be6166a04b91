"""One model in a replay, with its scores; and the models that `--compare` names."""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from stream_sfm.engine.engine import Engine, EngineModel
from stream_sfm.engine.outcome import Judged, Outcome
from stream_sfm.errors import StreamSFMError
from stream_sfm.metrics.learning_curve import LearningCurve
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block
from stream_sfm.records.validator import purpose
from stream_sfm.replay.river_model import RiverModel
from stream_sfm.replay.tasks import TASKS


class ModelRun:
    def __init__(self, name: str, engine: Engine[Any]) -> None:
        self.name = name
        self.engine = engine
        self.task = TASKS[engine.model.settings.task]
        self.evaluation = self.task.evaluation(not engine.learn)
        self.curve = LearningCurve()
        self.seconds = 0.0  # predicting and learning

    def process(self, block: Block) -> Outcome:
        start = time.perf_counter()
        outcome = self.engine.process(block)
        self.seconds += time.perf_counter() - start
        return outcome

    def score(self, scored: Judged) -> None:
        self.evaluation.update(scored)
        self.curve.update(scored)


def rival(description: str, model: Model) -> EngineModel:
    """A model from a model file, from other settings for `model`, or from a user's River code."""
    if Path(description).is_file():
        return _comparable(model_file.load(description), model, description)
    if "=" in description:
        changed = Model(_changed(model.settings, description), model.fields)
        return _comparable(changed, model, description)
    if ":" in description:
        return RiverModel.load(description, model.settings, model.fields)
    raise StreamSFMError(
        f"--compare {description!r}: there is no such model file; give one, or settings such as "
        "'heads=sfm dim=512', or a River model as FILE.py:NAME"
    )


def _comparable(other: Model, model: Model, description: str) -> Model:
    own, its = (purpose(one.settings.task, one.fields) for one in (model, other))
    if own != its:
        raise StreamSFMError(f"--compare {description!r} is for {its}, but the replay for {own}")
    return other


def _changed(settings: Settings, description: str) -> Settings:
    changes: dict[str, Any] = {}
    try:
        for word in description.split():
            name, _, value = word.partition("=")
            name = name.replace("-", "_")
            if name not in asdict(settings):
                raise StreamSFMError(f"{name!r} is not one of {', '.join(asdict(settings))}")
            changes[name] = _number_or_text(value)
        return replace(settings, **changes)
    except StreamSFMError as error:
        raise StreamSFMError(f"--compare {description!r}: {error}") from None


def _number_or_text(value: str) -> float | str:
    try:
        return int(value) if value.isdecimal() else float(value)
    except ValueError:
        return value
