"""Passes over a training set: first a trial with some records held out, and then all of them."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stream_sfm.model.model import Model
from stream_sfm.records.block import Block
from stream_sfm.records.canonical import canonical
from stream_sfm.support.checks import check_whole
from stream_sfm.tasks.predictions import LabelledPredictions
from stream_sfm.tasks.registry import TASKS
from stream_sfm.tasks.task import Evaluation
from stream_sfm.training.training_set import TrainingSet

logger = logging.getLogger(__name__)

MAX_EPOCHS = 1000
_HELD_OUT_SHARE = 0.2
_MOST_HELD_OUT = 5000  # distinct records, as are the next two
_FEWEST_TO_CHOOSE = 100  # held out; fewer cannot tell whether a pass helps
_FEWEST_TO_SCORE = 10
_SMALL_SET_EPOCHS = 4
_MOST_CHOSEN_EPOCHS = 10
_LEAST_GAIN = 0.001  # of the held-out loss, for a pass to count as a help
_MOST_KEPT_VECTORS = 200_000  # of an encoder, at about 1 KB each


@dataclass
class Trial:
    """What a model that had learned the other records made of the held-out ones."""

    epochs: int
    evaluation: Evaluation
    loss: float  # the task's first score
    is_telling: bool  # whether it says anything of a model that learns all the records


class Trainer:
    """The passes over a training set, each in a random order of its own.

    The first pass learns each record, and later ones rehearse it. The guard is off meanwhile: in a
    random order there is no burst of wrong labels for it to find. `start` itself never changes.
    `model_labels` turns the set's labels into those that a model takes.
    """

    def __init__(
        self,
        start: Model,
        training_set: TrainingSet,
        model_labels: Callable[[Sequence[Any]], Sequence[Any]] = list,
        threads: int | None = None,
        shows_progress: bool = False,
    ) -> None:
        self._start = start
        self._task = TASKS[start.settings.task]
        self._set = training_set
        self._model_labels = model_labels
        self._threads = threads
        self._shows_progress = shows_progress
        self._held_out_share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / training_set.distinct_records)
        self._vectors: dict[int, object] = {}  # by their ids

    def train(self, epochs: int | None, scored: bool) -> tuple[Model, int, Trial | None]:
        """A model of all the records, its number of passes, and the trial if that gave a score.

        Without `epochs` it makes as many passes as help. Without `scored` it makes a trial only to
        find that out.
        """
        held_out = self._held_out_share * self._set.distinct_records
        if epochs is not None:
            check_whole("epochs", epochs, 1, MAX_EPOCHS)
        elif held_out < _FEWEST_TO_CHOOSE:
            epochs = _SMALL_SET_EPOCHS
        trial = None
        if epochs is None:
            trial = self._best_trial()
            epochs = trial.epochs if trial.is_telling else _SMALL_SET_EPOCHS
        elif scored and held_out >= _FEWEST_TO_SCORE:
            trial = self._trial_of(epochs)
        if trial and not trial.is_telling:
            trial = None
        model = self._new_model()
        for number in range(1, epochs + 1):
            self._make_pass(model, number, f"Pass {number} of {epochs}")
        return model.with_settings({"guard": self._start.settings.guard}), epochs, trial

    def _new_model(self) -> Model:
        return self._start.with_settings({"guard": "off"})

    def _best_trial(self) -> Trial:
        """The trial after the last pass that helped."""
        model = self._new_model()
        self._make_trial_pass(model, 1)
        best = self._scored(model, 1)
        for number in range(2, _MOST_CHOSEN_EPOCHS + 1):
            self._make_trial_pass(model, number)
            trial = self._scored(model, number)
            if not trial.loss < best.loss * (1 - _LEAST_GAIN):
                break
            best = trial
        return best

    def _trial_of(self, epochs: int) -> Trial:
        model = self._new_model()
        for number in range(1, epochs + 1):
            self._make_trial_pass(model, number)
        return self._scored(model, epochs)

    def _make_trial_pass(self, model: Model, number: int) -> None:
        self._make_pass(model, number, f"Trial, pass {number}", self._held_out_share)

    def _make_pass(self, model: Model, number: int, title: str, held_out: float = 0.0) -> None:
        teach = partial(model.run, thorough=True) if number == 1 else model.rehearse
        blocks: Iterable[Block] = self._set.shuffled(number, held_out)
        if self._shows_progress:
            blocks = _with_progress(blocks, title, round(self._set.records * (1 - held_out)))
        for block in blocks:
            self._keep_vectors(block)
            weights: Any = block.weights
            teach(block.records, self._model_labels(block.labels), weights, self._threads)

    def _keep_vectors(self, block: Block) -> None:
        """An encoder is slow, but does not encode a text again while its vector is held."""
        if len(self._vectors) < _MOST_KEPT_VECTORS:
            for vector in self._start.encode(block.records, self._threads):
                self._vectors[id(vector)] = vector

    def _scored(self, model: Model, epochs: int) -> Trial:
        evaluation = self._task.evaluation(model.settings, frozen=False)
        for block in self._set.sample(self._held_out_share):
            self._keep_vectors(block)
            evaluation.update(self._predicted(model, block, self._model_labels(block.labels)))
        if not evaluation.labelled:
            return Trial(epochs, evaluation, math.inf, is_telling=False)
        scores = evaluation.scores()
        main = self._task.score_columns(scores)[0]
        loss = scores[main.key]
        # With about one example a class, a held-out record says nothing of the final model.
        is_telling = scores.get("unknown_class", 0) <= evaluation.labelled / 2
        if self._shows_progress and is_telling:
            logger.info("Trial, pass %d: %s %s", epochs, main.title, format(loss, main.style))
        return Trial(epochs, evaluation, loss, is_telling)

    def _predicted(self, model: Model, block: Block, labels: Sequence[Any]) -> LabelledPredictions:
        outputs, known, _ = model.run(block.records, threads=self._threads)
        learned = [canonical(output) for output in model.outputs]
        classes = list(dict.fromkeys(learned + self._task.classes_in(labels)))
        return LabelledPredictions(
            task=self._task,
            ids=block.ids,
            records=block.records,
            classes=classes,
            outputs=np.pad(outputs, ((0, 0), (0, len(classes) - len(learned)))),
            known=known,
            lag=np.zeros(len(block), np.int64),
            truth=self._task.truth(labels, classes),
            min_probability=model.settings.min_probability,
        )


def _with_progress(blocks: Iterable[Block], title: str, records: int) -> Iterator[Block]:
    """The same blocks. If they take a while, a terminal shows a bar."""
    from tqdm import tqdm

    style = {"unit": " records", "unit_scale": True, "delay": 1, "leave": False, "disable": None}
    with tqdm(desc=title, total=records, **style) as bar:
        for block in blocks:
            yield block
            bar.update(len(block))
