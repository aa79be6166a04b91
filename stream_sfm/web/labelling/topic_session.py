"""Labelling a topic: its recent records are offered, and the labels go to the group."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple, TypeVar

from starlette.exceptions import HTTPException

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.client.clients import UnavailableError
from stream_sfm.kafka.config import Config
from stream_sfm.model.model import Model
from stream_sfm.records.block import RecordId
from stream_sfm.records.canonical import canonical
from stream_sfm.records.messages import Decoded
from stream_sfm.records.shape import purpose
from stream_sfm.web.group_model import GroupModel, GroupSnapshot
from stream_sfm.web.labelling.answers import Answer, Picked
from stream_sfm.web.labelling.estimate import RandomCheck
from stream_sfm.web.labelling.loop_model import LOOP_SETTINGS, LoopModel
from stream_sfm.web.labelling.pool import (
    Candidate,
    Pool,
    RecordCheck,
    digest_of,
    safe_id,
    storable,
)
from stream_sfm.web.labelling.session import Session
from stream_sfm.web.labelling.session_thread import SessionThread
from stream_sfm.web.labelling.topic import (
    RECENT_MESSAGES,
    Delivery,
    LabelSender,
    Place,
    RecentReader,
)
from stream_sfm.web.repeater import Repeater

K = TypeVar("K")
V = TypeVar("V")

_REMEMBERED_LABELS = 5 * RECENT_MESSAGES
_REMEMBERED_OFFERS = 5000  # on a busy topic a record leaves the pool while someone reads it
_ROWS_AT_ONCE = 1000


class _Sighting(NamedTuple):
    """A row of the topics: a record, a label, or both."""

    place: Place
    packed: str | None
    is_labelled: bool


class TopicSession(Session):
    """A session with a copy of the group's model, which also learns the answers on their way."""

    is_live = True

    def __init__(self, config: Config, pool: Pool, model: Model, classes: Sequence[str]) -> None:
        title = f"topic {', '.join(config.topic)}"
        super().__init__(title, pool, model.with_settings(LOOP_SETTINGS), classes)
        self._config = config
        self._sender = LabelSender(config, model)
        self._decoder = config.decoder(model)
        self._reader = RecentReader(config)
        self._places: OrderedDict[int, Place] = OrderedDict()  # of the pool's records, by digest
        self._digests: dict[str, int] = {}  # of the pool's records, by id
        self._labelled: OrderedDict[int, None] = OrderedDict()  # digests, by whomever
        self._early_labels: OrderedDict[str, None] = OrderedDict()  # ids, of records not yet read
        self._offers: OrderedDict[str, tuple[Candidate, Place]] = OrderedDict()  # by id
        self._on_their_way: list[tuple[Answer, Delivery]] = []
        self._repeaters: list[Repeater] = []
        self._check = RecordCheck(model)
        self._sent = 0
        self._mismatch: str | None = None  # how the group's model differs from what is read
        pool.index()

    @contextmanager
    def following(self, group: GroupModel, thread: SessionThread) -> Iterator[None]:
        """Keep reading the topics and the group's model while the block runs."""

        def on_thread(job: Callable[[Any], None], value: Any) -> None:
            thread.submit(lambda: job(value)).result()

        def read_topics() -> None:
            sightings = self._sightings(self._decoder.decode(self._reader.read()))
            for start in range(0, len(sightings), _ROWS_AT_ONCE):
                on_thread(self._take, sightings[start : start + _ROWS_AT_ONCE])

        def read_model() -> None:
            snapshot = group.newer()
            if snapshot:
                model = snapshot.model.with_settings(LOOP_SETTINGS)
                on_thread(self._follow, snapshot._replace(model=model))

        with ExitStack() as stack:
            stack.enter_context(closing(self._reader))
            stack.enter_context(closing(self._sender))
            read_topics()
            self._repeaters = [Repeater(read_topics), Repeater(read_model)]
            for repeater in self._repeaters:
                stack.enter_context(repeater.running())
            yield

    def _sightings(self, decoded: Decoded) -> list[_Sighting]:
        block = decoded.block
        sightings = []
        for row, message in enumerate(decoded.messages):
            record_id = block.ids[row]
            if record_id is None:  # as the group's predictions name it
                record_id = f"{message.partition}:{message.offset}"
                if len(self._config.topic) > 1:
                    record_id = f"{message.topic}:{record_id}"
            place = Place(message.topic, message.partition, message.key, record_id)
            packed = None if block.texts[row] is None else storable(block.select([row]).records[0])
            sightings.append(_Sighting(place, packed, block.labels[row] is not None))
        return sightings

    def _take(self, sightings: list[_Sighting]) -> None:
        """Bring the pool up to date with the topics."""
        for place, packed, is_labelled in sightings:
            key = canonical(place.id)
            earlier = self._digests.get(key)
            if packed is None and earlier is not None:
                self._note_labelled(earlier)
            elif packed is None and key in self._offers:
                self._note_labelled(self._offers[key][0].digest)
            elif packed is None:
                _remember(self._early_labels, key, None, _REMEMBERED_LABELS)
            else:
                if earlier is not None:  # a newer record takes its place, as in the group
                    self._remove(earlier)
                if is_labelled or key in self._early_labels:
                    self._early_labels.pop(key, None)
                    self._note_labelled(digest_of(packed))
                else:
                    self._add(place, packed)
        while len(self._places) > RECENT_MESSAGES:
            self._remove(next(iter(self._places)))
        self.unlabelled = len(self._places)
        self.chooser.pool_changed()

    def _add(self, place: Place, packed: str) -> None:
        digest = digest_of(packed)
        is_known = digest in self._places or digest in self._labelled or digest in self.answers
        if is_known or not packed:
            return
        if not self._check.fault(self.loop_model.model.fields.unpack(packed), packed):
            self.pool.add([(place.id, packed, None)])
            self._places[digest] = place
            self._digests[canonical(place.id)] = digest

    def _remove(self, digest: int) -> None:
        place = self._places.pop(digest, None)
        if place:
            del self._digests[canonical(place.id)]
            self.pool.remove([digest])

    def _note_labelled(self, digest: int) -> None:
        self._remove(digest)
        _remember(self._labelled, digest, None, _REMEMBERED_LABELS)

    def _follow(self, snapshot: GroupSnapshot) -> None:
        """Take the group's newer model, and teach it the answers that it has yet to read."""
        model = self.loop_model.model
        before = purpose(model.settings.task, model.fields)
        now = purpose(snapshot.model.settings.task, snapshot.model.fields)
        if now != before:
            self._mismatch = f"the group's model is for {now}, not {before}: start this again"
            return
        self._mismatch = None
        self.loop_model = LoopModel(snapshot.model)
        self._on_their_way = [
            (answer, sent)
            for answer, sent in self._on_their_way
            if snapshot.offsets.get(sent.partition, {}).get(sent.topic_key, 0) <= sent.offset
        ]
        self._learn([answer for answer, _ in self._on_their_way])
        self.chooser.model_changed()

    def _learn(self, answers: list[Answer]) -> list[bool]:
        records = [answer.candidate.record for answer in answers]
        return self.loop_model.learn(records, [str(answer.label) for answer in answers])

    def is_open(self, digest: int) -> bool:
        return digest in self._places

    def note_offer(self, candidate: Candidate) -> None:
        offer = (candidate, self._places[candidate.digest])
        _remember(self._offers, canonical(candidate.id), offer, _REMEMBERED_OFFERS)

    def find(self, record_id: RecordId) -> Candidate | None:
        """The record that was last offered under this id, or else the pool's."""
        key = canonical(safe_id(record_id))
        if key not in self._offers:
            candidate = self.pool.find(record_id)
            if candidate is None:
                return None
            self.note_offer(candidate)
        return self._offers[key][0]

    def store(self, answers: list[Answer]) -> None:
        if self._mismatch:
            raise StreamSFMError(self._mismatch)
        labelled = [answer for answer in answers if answer.label is not None]
        outgoing = []
        for candidate, label, _ in labelled:
            if candidate.digest in self._labelled:
                raise HTTPException(409, f"the record {candidate.id!r} has been labelled meanwhile")
            _, place = self._offers[canonical(candidate.id)]
            outgoing.append((place, str(label), storable(candidate.record)))
        try:
            deliveries = self._sender.send(outgoing) if outgoing else []
        except UnavailableError as error:
            raise HTTPException(503, str(error)) from None
        for answer in answers:
            self.answers[answer.candidate.digest] = answer
            self._remove(answer.candidate.digest)
        self.unlabelled = len(self._places)
        self._on_their_way += zip(labelled, deliveries, strict=True)
        for answer, is_right in zip(labelled, self._learn(labelled), strict=True):
            self._sent += 1
            if answer.picked == Picked.RANDOM:
                self.checks.append(RandomCheck(self._sent, is_right))

    def class_counts(self) -> Counter[str]:
        counts = self.loop_model.model.class_counts
        return Counter({canonical(name): count for name, count in counts.items()})

    def problem(self) -> str | None:
        problems = [self._mismatch, *(repeater.problem for repeater in self._repeaters)]
        return next(filter(None, problems), None)


def _remember(recent: OrderedDict[K, V], key: K, value: V, limit: int) -> None:
    """Add an entry, and drop the oldest if there are too many."""
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > limit:
        recent.popitem(last=False)
