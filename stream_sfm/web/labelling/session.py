"""What labelling a file and labelling a topic share: offering records, and checking answers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import Any

from starlette.exceptions import HTTPException

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.model import Model
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.fields import Fields
from stream_sfm.records.values import read_id, read_label
from stream_sfm.web.labelling.answers import Answer, Picked
from stream_sfm.web.labelling.choice import Chooser
from stream_sfm.web.labelling.estimate import RandomCheck, estimate
from stream_sfm.web.labelling.loop_model import LoopModel
from stream_sfm.web.labelling.pool import Candidate, Pool
from stream_sfm.web.labelling.rounds import EncodedRound, PoolRound
from stream_sfm.web.objects import as_object, field_names

MAX_ANSWERS = 200_000
RANDOM_EVERY = 5
_RESERVED_NAMES = {"id", "label", "picked", "prediction", "proba", "novelty", "reasons"}
_REMEMBERED_SKIPS = 20  # records like these are offered later


def check_field_names(fields: Fields) -> None:
    """Refuse a field whose name the API or the labels file needs for itself."""
    names = field_names(fields)
    for name in names:
        if name in _RESERVED_NAMES or names.count(name) > 1:
            raise StreamSFMError(f"label cannot use a field called {name!r}: rename its column")


class Session(ABC):
    """One run of `stream-sfm label`. Only one thread at a time may use it."""

    is_live = False  # records keep coming, and answers cannot be taken back

    def __init__(self, source: str, pool: Pool, model: Model, classes: Sequence[str]) -> None:
        self.source = source
        self.pool = pool
        self.loop_model = LoopModel(model)
        self.kind = self.loop_model.kind
        self.answers: dict[int, Answer] = {}  # by digest, in order
        self.checks: list[RandomCheck] = []
        self.unlabelled = 0
        self.given = 0  # records that came with labels
        rounds = (EncodedRound if model.settings.encoder else PoolRound)(pool, self.is_open)
        self.chooser = Chooser(rounds, lambda records: self.loop_model.worth(records))
        self.offered_classes = [name for name in map(read_label, classes) if name]
        self.taken_back: list[Answer] = []  # these are offered again first, the last one first
        self._offered_at_random: set[int] = set()

    @abstractmethod
    def store(self, answers: list[Answer]) -> None:
        """Put new answers where they last, and then learn them."""

    @abstractmethod
    def class_counts(self) -> Counter[str]:
        """How many labels each class has."""

    def is_open(self, digest: int) -> bool:
        """Whether an unlabelled record of the pool can still be offered."""
        return digest not in self.answers

    def note_offer(self, candidate: Candidate) -> None:
        """A record is about to be offered."""
        return

    def problem(self) -> str | None:
        """What the person should be told, if anything."""
        return None

    def use_idle_time(self) -> bool:
        """Do a little of what can wait. Returns whether there may be more."""
        return self.chooser.scout() > 0

    def offer(self, count: int, with_reasons: bool = False) -> list[dict[str, Any]]:
        """The records most worth labelling, each with its id, its fields and its prediction."""
        picks = self._picks(count)
        records = [candidate.record for candidate in picks]
        offers = []
        for candidate, prediction in zip(picks, self.loop_model.predictions(records), strict=True):
            self.note_offer(candidate)
            offer = prediction | as_object(self.loop_model.model.fields, candidate.record)
            offer["id"] = candidate.id
            offer["picked"] = self._picked(candidate).value
            if with_reasons:
                offer["reasons"] = self.loop_model.reasons(candidate.record)
            offers.append(offer)
        return offers

    def _picks(self, count: int) -> list[Candidate]:
        """Those taken back, and then the best with a random one at every fifth turn."""
        self.taken_back = [one for one in self.taken_back if self.is_open(one.candidate.digest)]
        picks = [answer.candidate for answer in reversed(self.taken_back)][:count]
        taken = {candidate.digest for candidate in picks}
        random_places = {}
        for place in range(len(picks), count):
            turn = len(self.answers) + place + 1
            candidate = self.chooser.at_random(turn, taken) if turn % RANDOM_EVERY == 0 else None
            if candidate:
                random_places[place] = candidate
                taken.add(candidate.digest)
                self._offered_at_random.add(candidate.digest)
        skipped = [answer.candidate for answer in self.answers.values() if answer.label is None]
        wanted = count - len(taken)
        best = self.chooser.best(wanted, taken, skipped[-_REMEMBERED_SKIPS:]) if wanted else []
        self._offered_at_random -= {candidate.digest for candidate in best}
        picks += best
        for place, candidate in random_places.items():
            picks.insert(place, candidate)
        return picks

    def _picked(self, candidate: Candidate) -> Picked:
        for answer in self.taken_back:
            if answer.candidate.digest == candidate.digest:
                return answer.picked
        return Picked.RANDOM if candidate.digest in self._offered_at_random else Picked.CHOSEN

    def answer(self, items: Sequence[Any], are_skips: bool = False) -> int:
        """Take all of a request's answers or none. Returns how many were new.

        An answer that was given before is not an error, so a caller who is in doubt can repeat it.
        """
        classes = Classes(self.class_counts(), self.loop_model.model.settings.max_classes)
        new: dict[int, Answer] = {}
        for place, item in enumerate(items):
            try:
                answer = self._checked(item, are_skips, classes)
            except RecordError as error:
                raise HTTPException(400, f"item {place + 1}: {error}") from None
            digest = answer.candidate.digest
            earlier = new.get(digest) or self.answers.get(digest)
            if earlier is None or (earlier.label is None and not are_skips):
                new[digest] = answer
            elif earlier.label != answer.label:
                raise HTTPException(409, f"the record {answer.candidate.id!r} has another label")
        if len(self.answers) + len(new) > MAX_ANSWERS:
            raise HTTPException(413, f"one run takes up to {MAX_ANSWERS:,} answers")
        if new:
            self.store(list(new.values()))
            self.chooser.model_changed()
        return len(new)

    def _checked(self, item: Any, is_skip: bool, classes: Classes) -> Answer:
        """One item of a request as an answer. `classes` gains those that it brings."""
        record_id = read_id(item.get("id")) if isinstance(item, dict) else None
        if record_id is None:
            raise RecordError("it must be an object with an id")
        label = None if is_skip else self.kind.read(item.get("label"))
        if label is None and not is_skip:
            raise RecordError("it has no label")
        candidate = self.find(record_id)
        if candidate is None:
            raise HTTPException(404, f"there is no record to label with the id {record_id!r:.80}")
        if label is not None:
            for name in self.kind.mentioned(label):
                classes.add(name)
                label = self.kind.renamed(label, name, canonical(classes.find(name) or name))
        return Answer(candidate, label, self._picked(candidate))

    def find(self, record_id: str | int) -> Candidate | None:
        """The record that an answer with this id is for."""
        return self.pool.find(record_id)

    def state(self) -> dict[str, Any]:
        """All that the page shows beside the record."""
        counts = self.class_counts()
        names = dict.fromkeys([*self.offered_classes, *sorted(counts, key=str.casefold)])
        own = [answer for answer in self.answers.values() if answer.picked != Picked.GIVEN]
        skipped = sum(answer.label is None for answer in own)
        model = self.loop_model.model
        return {
            "source": self.source,
            "live": self.is_live,
            "task": model.settings.task,
            "fields": [n for n in field_names(model.fields) if n not in model.fields.vectors],
            "classes": [{"name": name, "count": counts[name]} for name in names],
            "labelled": len(own) - skipped,
            "skipped": skipped,
            "given": self.given,
            "unlabelled": self.unlabelled,
            "estimate": estimate(self.checks),
            "problem": self.problem(),
        }

    def gauges(self) -> dict[str, float]:
        """Values for /metrics. Any thread may ask."""
        return {
            "records_learned": self.loop_model.model.records_learned,
            "answers": len(self.answers),
            "unlabelled_records": self.unlabelled,
        }
