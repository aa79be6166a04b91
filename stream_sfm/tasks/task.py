"""What a task has to say about its labels, its predictions and their scores."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from stream_sfm.metrics.answers import AnswerCurve
from stream_sfm.metrics.arrays import Flags, Floats, Ints
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.drift import LossDrift
from stream_sfm.metrics.ranking import Curve
from stream_sfm.metrics.rolling import RollingMetrics
from stream_sfm.model.settings import Settings
from stream_sfm.records.block import Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.label_form import LabelForm
from stream_sfm.tasks.predictions import LabelledPredictions, Predictions

Summary = dict[str, Any]  # plain data, as `replay --json` prints it
Levels = Mapping[str, float | None]  # named lines across a chart

PROBABILITY_FLOOR = 1e-6  # in a log loss


class ScoreColumn(NamedTuple):
    """A column in a replay's table of scores."""

    title: str
    key: str  # in the summary
    style: str  # for `format`


class RecentScore(NamedTuple):
    """How a score of the latest labels is shown."""

    phrase: str  # in a line of text, with a place for the value
    meaning: str  # the help of its Prometheus metric


RECENT_LOG_LOSS = RecentScore("log loss {:.4f}", "Log loss over the last 1,000 labels")


class Canvas(Protocol):
    """The charts that a task can put in a replay's report."""

    def loss_curve(self, name: str, levels: Levels) -> None: ...
    def miss_curve(self, name: str, axis: str, levels: Levels) -> None: ...
    def calibration(self, table: Calibration, subject: str, flipped: bool = False) -> None: ...
    def ranking(self, curves: Mapping[str, Curve], caption: str) -> None: ...
    def confusion(self, counts: Ints, names: Sequence[str]) -> None: ...
    def scatter(self, labels: Floats, predictions: Floats) -> None: ...


class Evaluation(ABC):
    """The scores of one model over a whole run, gathered block by block in bounded memory."""

    labelled = 0  # how many labels it has been given
    answers: AnswerCurve | None = None  # in a task that has a `min_probability`

    @abstractmethod
    def update(self, labelled: LabelledPredictions) -> None:
        """Add the labels of a block."""

    @abstractmethod
    def scores(self) -> Summary:
        """The model's scores by name. One that cannot be had yet is None."""

    @abstractmethod
    def about_labels(self) -> Summary:
        """What does not depend on the model: `baselines`, and `classes` if there are any."""

    def warnings(self, learns: bool, saving: bool) -> Iterator[str]:
        """Reasons to doubt the scores, given whether the model learns and is to be saved."""
        return iter(())

    @abstractmethod
    def draw(self, canvas: Canvas) -> None:
        """Put the task's charts in the report."""


class Task(LabelForm):
    """One kind of label, with all that differs for it outside the model.

    A label of any task travels as one string from `read_label` to `model_labels`, so the same code
    delays, shuffles, joins and stores them all.
    """

    class_noun: ClassVar[str] = "class"
    classes_noun: ClassVar[str] = "classes"
    output_names: ClassVar[tuple[str, ...]] = ()  # if a prediction is not a probability a class
    answer_share: ClassVar[str] = "answered"  # the member of `AnswerPoint` to weigh against error
    baseline_titles: ClassVar[Mapping[str, str]]  # by their keys in the summary
    recent_score_names: ClassVar[Mapping[str, RecentScore]]  # by the keys of `recent_scores`

    # Labels

    def known_classes(self, classes: Iterable[Label], limit: float) -> Classes:
        """A list that starts with a model's classes, and gains those that labels bring."""
        return Classes(classes, limit)

    @abstractmethod
    def model_labels(self, labels: Sequence[str | None], classes: Classes) -> Sequence[Any]:
        """Labels as a model takes them. They have all been added to `classes`."""

    def classes_in(self, labels: Sequence[Any]) -> list[str]:
        """The names of the classes that such labels mention, in order."""
        return []

    # Predictions

    @abstractmethod
    def messages(
        self, predictions: Predictions, rows: slice, names: list[bytes], ending: bytes
    ) -> Iterator[bytes]:
        """A JSON object for each of `rows`, which `ending` closes.

        `names` are the outputs that the model had for these rows, as JSON strings.
        """

    def describe_row(self, labelled: LabelledPredictions, row: int) -> tuple[str, str]:
        """A label and its prediction in words, for the table of the worst mistakes."""
        return str(labelled.truth[row]), str(labelled.outputs[row])

    # Scores

    @abstractmethod
    def truth(self, labels: Sequence[Any], classes: Sequence[str]) -> Any:
        """Labels from `model_labels` as an array, for `LabelledPredictions.truth`."""

    @abstractmethod
    def losses(self, labelled: LabelledPredictions) -> Floats:
        """The loss of each prediction, or NaN where it has none."""

    @abstractmethod
    def misses(self, labelled: LabelledPredictions) -> Flags:
        """Whether each prediction counts as wrong."""

    def find_drift(self, labelled: LabelledPredictions, drift: LossDrift) -> list[int]:
        """Show the losses to `drift`, and return the rises that it finds."""
        return drift.update(labelled.losses)

    @abstractmethod
    def recent_scores(self, recent: RollingMetrics) -> dict[str, float]:
        """The task's scores from the latest losses and misses, of which there are some."""

    def describe_scores(self, scores: Mapping[str, float]) -> list[str]:
        """Each of `recent_scores` in words."""
        return [self.recent_score_names[name].phrase.format(scores[name]) for name in scores]

    @abstractmethod
    def evaluation(self, settings: Settings, frozen: bool) -> Evaluation:
        """A new evaluation, for a model that learns or for one that is frozen."""

    @abstractmethod
    def score_columns(self, summary: Summary) -> Sequence[ScoreColumn]:
        """The scores in a replay's table. The first is a loss, which `train` lowers."""


def commonest_first(names: Iterable[str], counts: Ints) -> dict[str, int]:
    """The count of each class that has any labels."""
    pairs = sorted(zip(names, counts.tolist(), strict=True), key=lambda pair: -pair[1])
    return {name: count for name, count in pairs if count}
