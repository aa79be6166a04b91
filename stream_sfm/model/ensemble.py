"""One set of heads with their dictionary and blend, and the memory that its compiled loop needs."""

import copy
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stream_sfm.model import step
from stream_sfm.model.blend import TIERS
from stream_sfm.model.dictionary.store import Store, width_for
from stream_sfm.model.heads.feature_sets import FEATURE_SETS
from stream_sfm.model.heads.registry import GROUPS, layout_of
from stream_sfm.model.objectives.registry import OBJECTIVES
from stream_sfm.model.parsing.parser import Share
from stream_sfm.model.parsing.ring import RecordFeed
from stream_sfm.model.settings import Settings
from stream_sfm.model.state import RECORDS, Plan, State, Weights, new_scratch, new_weights, widened
from stream_sfm.model.step import Job, run_records
from stream_sfm.records.fields import Fields
from stream_sfm.support.compiled.references import by_reference

_UNLIMITED = 1 << 62
_USUAL_PATTERNS = 1024
_MOST_PATTERNS_KEPT = 1 << 20  # one very long string must not hold on to memory


def first_weights(settings: Settings, fields: Fields, feature_set: int, classes: int) -> Weights:
    """The weights of an ensemble that has learned nothing."""
    layout = layout_of(settings, fields, feature_set)
    objective = OBJECTIVES[settings.task]
    careful = FEATURE_SETS[feature_set].careful
    blend, firmness = objective.first_blend(layout.signals, len(settings.heads))
    return new_weights(
        dense=len(layout.dense),
        dim=settings.dim,
        width=width_for(classes),
        tiers=TIERS if careful else 1,
        blend=blend,
        firmness=firmness,
        task=objective.first_state(),
    )


class Ensemble:
    """A set of heads with their dictionary and their blend.

    Classes are numbers here. Call `refresh` after changing the weights' arrays or the store.
    """

    def __init__(
        self, settings: Settings, fields: Fields, feature_set: int, budget: int, classes: int = 0
    ) -> None:
        self.settings = settings
        self.fields = fields
        self.feature_set = feature_set
        self.budget = budget
        self.layout = layout_of(settings, fields, feature_set)
        self.objective = OBJECTIVES[settings.task]
        self.classes = self.objective.columns or classes
        self.weights = first_weights(settings, fields, feature_set, self.classes)
        self.store = Store(*self._store_shape())
        self.refresh()

    @property
    def records(self) -> int:
        return int(self.weights.totals[RECORDS])

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + sum(part.nbytes for part in self.weights)

    @property
    def used_bytes(self) -> int:
        return self.store.used_bytes + sum(part.nbytes for part in self.weights)

    def head_weights(self) -> dict[str, float]:
        """Each signal's weight in the blend, in the mean over the tiers as they have been used."""
        usage = self.weights.lessons + 1
        blend = np.average(self.weights.blend, axis=0, weights=usage)
        by_signal = blend.reshape(len(self.layout.signals), -1).sum(axis=1)
        return dict(zip(self.layout.signals, by_signal.tolist(), strict=True))

    def _store_shape(self) -> tuple[int, int]:
        """The store's budget and width. It gets what the dense heads leave, or else an eighth."""
        dense = self.weights.dense.nbytes + self.weights.dense_moments.nbytes
        width = len(self.weights.classes) if self.layout.present else 0
        return max(self.budget - dense, self.budget // 8), width

    def refresh(self, patterns: int = _USUAL_PATTERNS) -> None:
        """Point `state` at the present arrays, with scratch for so many patterns a record."""
        store = self.store
        dictionary = store.dictionary
        layout = self.layout
        features = FEATURE_SETS[self.feature_set]
        room = store.room if store.has_arena else _UNLIMITED
        plan = Plan(
            objective=list(OBJECTIVES).index(self.settings.task),
            hinge=self.settings.loss == "hinge",
            careful=features.careful,
            spares_foreseen=features.spares_foreseen and self.objective.exclusive,
            least_error=self.objective.least_error,
            classes=self.classes,
            outputs=len(self.objective.outputs) or self.classes,
            first_outputs=0 if self.objective.outputs else self.classes,
            signals=layout.firsts,
            counts_signal=layout.first_signal("counts"),
            centroids_signal=layout.first_signal("centroids"),
            by_means=layout.by_means,
            can_grow=len(dictionary.table.keys) < dictionary.max_slots,
            crowded_at=(*dictionary.crowded_at, room),
        )
        scratch = new_scratch(self.weights, len(layout.signals), GROUPS, patterns)
        self.state = by_reference(State(plan, dictionary.table, store.cells, self.weights, scratch))

    def run(
        self, feed: RecordFeed, job: Job, start: int, stop: int, mode: int, scored: bool = False
    ) -> tuple[int, bool]:
        """Run the records up to `stop`, or until a label is held.

        Returns the next row, and whether a label was held.
        """
        if not scored and len(self.state.scratch.slots) > _MOST_PATTERNS_KEPT:
            self.refresh()
        row, reason, needed = run_records(self.state, feed, job, start, stop, mode, scored)
        while reason != step.DONE and reason != step.HELD:
            self._make_room(reason, needed)
            if reason == step.CROWDED and mode == step.WATCHFUL:
                break  # the label that has just been learned may be one to stop after
            row, reason, needed = run_records(self.state, feed, job, row, stop, mode, False)
        return row, reason == step.HELD

    def predict(self, shares: Sequence[Share], job: Job) -> None:
        """Predict records that have no labels, each share on a thread of its own."""

        def predict_share(share: Share) -> None:
            twin = copy.copy(self)
            twin.refresh()  # which gives it a scratch of its own
            twin.run(share.feed, job, share.start, share.stop, step.FROZEN)

        own, *others = shares
        with ThreadPoolExecutor(len(shares)) as pool:
            running = [pool.submit(predict_share, share) for share in others]
            predict_share(own)
        for one in running:
            one.result()

    def _make_room(self, reason: int, needed: int) -> None:
        """Allocate what compiled code stopped for, since that cannot allocate."""
        patterns = len(self.state.scratch.slots)
        if reason == step.NO_SCRATCH:
            patterns = 2 * needed
        elif reason == step.NEW_CLASS:
            self.widen(needed)
        elif reason == step.NO_ROWS:
            self.store.dictionary.reserve(needed)
        elif reason == step.NO_WORDS:
            self.store.reserve_words(needed)
        else:
            self.store.thin_out()
        self.refresh(patterns)

    def widen(self, classes: int) -> None:
        """Make room for so many classes."""
        self.classes = max(self.classes, classes)
        if width_for(self.classes) > len(self.weights.classes):
            self.weights = widened(self.weights, width_for(self.classes))
            self.store.reshape(*self._store_shape())

    def reserve(self, entries: int) -> None:
        """Make room for more patterns at once, which saves growing many times in a block."""
        self.store.dictionary.reserve(entries, spelling=0)
        if self.store.dictionary.table is not self.state.table:
            self.refresh()

    def set_budget(self, budget: int) -> None:
        self.budget = budget
        self.store.reshape(*self._store_shape())
        self.refresh()

    def shrink(self) -> None:
        """Give back the memory that is allocated but not used."""
        self.store.shrink()
        self.refresh()

    def blank(self, budget: int, classes: int = 0) -> "Ensemble":
        """One of the same kind that has learned nothing."""
        return Ensemble(self.settings, self.fields, self.feature_set, budget, classes)

    def copy(self) -> "Ensemble":
        twin = copy.copy(self)
        twin.weights = copy.deepcopy(self.weights)
        twin.store = self.store.copy()
        twin.refresh()
        return twin
