"""One model in a replay, with its scores; and the models that `--compare` names."""

import time
from pathlib import Path
from typing import Any

from stream_sfm.engine.engine import Engine, EngineModel, Outcome
from stream_sfm.errors import StreamSFMError
from stream_sfm.metrics.learning_curve import LearningCurve
from stream_sfm.model.encoder.encoder import replace_settings
from stream_sfm.model.model import Model
from stream_sfm.model.settings import Settings
from stream_sfm.model.storage import model_file
from stream_sfm.records.block import Block
from stream_sfm.records.shape import purpose
from stream_sfm.replay.river_model import load_river_model
from stream_sfm.support.options import option_names
from stream_sfm.tasks.predictions import LabelledPredictions
from stream_sfm.tasks.recent import RecentScores


class ModelRun:
    """One model of a replay, with the engine that drives it and the scores that it has earned."""

    def __init__(self, name: str, engine: Engine[Any]) -> None:
        self.name = name
        self.engine = engine
        self.evaluation = engine.task.evaluation(engine.model.settings, frozen=not engine.learn)
        self.recent = RecentScores()
        self.curve = LearningCurve()
        self.seconds = 0.0  # predicting and learning

    def process(self, block: Block) -> Outcome:
        start = time.perf_counter()
        outcome = self.engine.process(block)
        self.seconds += time.perf_counter() - start
        return outcome

    def score(self, labelled: LabelledPredictions) -> None:
        self.evaluation.update(labelled)
        self.recent.update(labelled)
        self.curve.update(labelled.losses, labelled.misses)


def rival(description: str, model: Model) -> EngineModel:
    """A model from a model file, from other settings for `model`, or from a user's River code."""
    if Path(description).is_file():
        return _comparable(model_file.load(description), model, description)
    if "=" in description:
        changed = Model(_changed(model.settings, description), model.fields)
        return _comparable(changed, model, description)
    if ":" in description:
        return load_river_model(description, model.settings, model.fields)
    raise StreamSFMError(
        f"--compare {description!r}: there is no such model file; give one, or settings such as "
        "'heads=sfm dim=512', or a River model as FILE.py:NAME"
    )


def _comparable(other: Model, model: Model, description: str) -> Model:
    """`other`, if it has the same task and reads the same fields as `model`."""
    own = purpose(model.settings.task, model.fields)
    its = purpose(other.settings.task, other.fields)
    if own != its:
        raise StreamSFMError(f"--compare {description!r} is for {its}, but the replay for {own}")
    return other


def _changed(settings: Settings, description: str) -> Settings:
    """The settings with the changes in a description such as "heads=sfm dim=512"."""
    known = option_names(Settings)
    changes: dict[str, Any] = {}
    try:
        for word in description.split():
            name, _, value = word.partition("=")
            name = name.replace("-", "_")
            if name not in known:
                raise StreamSFMError(f"{name!r} is not one of {', '.join(known)}")
            changes[name] = _number_or_text(value)
        if changes.get("encoder") == "none":
            changes["encoder"] = None
        return replace_settings(settings, changes)
    except StreamSFMError as error:
        raise StreamSFMError(f"--compare {description!r}: {error}") from None


def _number_or_text(value: str) -> float | str:
    try:
        return int(value) if value.isdecimal() else float(value)
    except ValueError:
        return value
