"""While labels are in doubt: whether they have come back to the model, and how wrong they were."""

from dataclasses import dataclass

from stream_sfm.model.guard import cusum
from stream_sfm.model.guard.cusum import CERTAIN, SUSPECT
from stream_sfm.model.state import ABSENT, AS_PREDICTION, Weights

_FORGOTTEN_AFTER = 1000  # labels with no suspect among them
# Values of `Inquiry.excess_misses`.
_NOTABLE = 3
_DECISIVE = 10


@dataclass
class Inquiry:
    """The progress of a suspicion or an episode. It reads the trusted model's sums."""

    # The surprises of the labels whose predicted class is suspect. Other classes cannot acquit.
    evidence: float = 0.0
    labels: int = 0
    last_suspect: int = 0  # the value of `labels` at the latest one
    # Suspect misses, less two for each hit of a suspect class. A broken job leaves few such hits.
    excess_misses: int = 0

    @property
    def is_confirmed(self) -> bool:
        """Whether the labels have at some time been as wrong as those of a broken job."""
        return self.excess_misses >= _DECISIVE

    @property
    def is_refuted(self) -> bool:
        return self.excess_misses <= -_DECISIVE

    @property
    def is_notable(self) -> bool:
        """Whether it has found something itself. Classes that are hard to tell keep high sums."""
        return self.excess_misses >= _NOTABLE

    def add_latest(self, weights: Weights, labels: int) -> None:
        """Count so many labels, and take in the last, which has just been judged."""
        watch = weights.watch
        self.labels += labels
        is_suspect = watch[cusum.SUSPICION] > SUSPECT
        if is_suspect:
            self.last_suspect = self.labels
        predicted = int(watch[cusum.PREDICTED])
        in_scope = predicted != ABSENT and weights.classes[predicted, AS_PREDICTION] > SUSPECT
        if in_scope:
            evidence = self.evidence + float(watch[cusum.SURPRISE])
            self.evidence = min(max(evidence, 0.0), CERTAIN)
        if self.is_confirmed:
            return
        is_hit = watch[cusum.HIT_EVIDENCE] > 0
        if is_hit and in_scope:
            self.excess_misses -= 2
        elif is_suspect and not is_hit:
            self.excess_misses += 1

    def labels_until_review(self, weights: Weights) -> int:
        """The first label that could end it, of those that are neither suspect nor in its scope."""
        if not self.evidence or weights.classes[:, AS_PREDICTION].max() <= SUSPECT:
            return 1
        return self.last_suspect + _FORGOTTEN_AFTER - self.labels

    def is_over(self, weights: Weights) -> bool:
        """Whether the labels agree with the model again, also those of the suspect classes."""
        if self.labels - self.last_suspect >= _FORGOTTEN_AFTER:
            return True
        if weights.watch[cusum.ALL_LABELS] > 0 or weights.watch[cusum.SUSPICION] > SUSPECT:
            return False
        return not self.evidence or weights.classes[:, AS_PREDICTION].max() <= SUSPECT
