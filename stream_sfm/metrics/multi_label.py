"""The scores of a run with any number of tags a record."""

import numpy as np

from stream_sfm.engine.outcome import Floats, Ints
from stream_sfm.engine.tasks.multi_label import RANKS, THRESHOLD, ScoredTags
from stream_sfm.metrics.calibration import Calibration
from stream_sfm.metrics.rolling import RollingMetrics


class TagEvaluation:
    """A tag that is unknown for a record counts in none of its scores."""

    def __init__(self, frozen: bool = False) -> None:
        self.labelled = 0
        self.recent, self.calibration = RollingMetrics(), Calibration()
        self.columns: dict[str, int] = {}  # of each tag, in the arrays here
        self._counts: Ints = np.zeros((4, 0), np.int64)  # present, predicted, both, unknown
        self._hits: Ints = np.zeros(RANKS[-1], np.int64)
        self._loss = 0.0

    def update(self, scored: ScoredTags) -> None:
        if not len(scored):
            return
        order = [self.columns.setdefault(name, len(self.columns)) for name in scored.classes]
        self._counts = np.pad(self._counts, ((0, 0), (0, len(self.columns) - len(self.counts))))
        present, unknown = scored.truth > 0, scored.truth < 0
        predicted = (scored.proba > THRESHOLD) & ~unknown
        cells = (present, predicted, present & predicted, unknown)
        self._counts[:, order] += [np.count_nonzero(one, axis=0) for one in cells]
        self._hits += scored.hits.sum(axis=0)
        self._loss += float(scored.losses.sum())
        self.labelled += len(scored)
        self.recent.update(scored)
        answered = (scored.proba > 0) & ~unknown
        self.calibration.update(scored.proba[answered], present[answered])

    @property
    def counts(self) -> Ints:
        counts: Ints = self._counts[0]
        return counts

    def per_tag(self) -> dict[str, Floats]:
        present, predicted, both, _ = self._counts
        return {
            "precision": both / np.maximum(predicted, 1),
            "recall": both / np.maximum(present, 1),
            "f1": 2 * both / np.maximum(present + predicted, 1),
        }

    def scores(self) -> dict[str, float | None]:
        return self._scores(self._loss, self._hits, *self._counts[1:3])

    def majority_scores(self) -> dict[str, float | None]:
        """Of always answering with each tag's final share."""
        present, judged = self.counts, self.labelled - self._counts[3]
        shares = present / np.maximum(judged, 1)
        loss = sum(
            float(count @ -np.log(np.where(count > 0, share, 1)))
            for count, share in ((present, shares), (judged - present, 1 - shares))
        )
        hits = np.pad(np.sort(present)[::-1], (0, RANKS[-1]))
        return self._scores(
            loss, hits, judged * (shares > THRESHOLD), present * (shares > THRESHOLD)
        )

    def _scores(
        self, loss: float, hits: Ints, predicted: Ints, both: Ints
    ) -> dict[str, float | None]:
        mentions = self.counts + predicted
        f1 = 2 * both[mentions > 0] / mentions[mentions > 0]
        ratios = {
            "log_loss": (loss, self.labelled),
            **{f"precision_at_{k}": (hits[:k].sum(), k * self.labelled) for k in RANKS},
            **{f"recall_at_{k}": (hits[:k].sum(), self.counts.sum()) for k in RANKS},
            "micro_f1": (2 * both.sum(), mentions.sum()),
            "macro_f1": (f1.sum(), len(f1)),
        }
        return {key: float(a / b) if b else None for key, (a, b) in ratios.items()}
