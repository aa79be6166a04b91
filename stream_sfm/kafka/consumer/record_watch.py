"""Notices when no record of a topic can be used: a wrong set-up at first, a bad producer later."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.records.messages import Decoder, Message

logger = logging.getLogger(__name__)

_FEW = 20  # bad records at the start that do not yet mean a wrong set-up
_MANY = 50  # and later, in a row
_QUIET_SECONDS = 2
_SAMPLE = 20
_HELD_BYTES = 64 << 20
_TEXT_NAMES = re.compile(r"(?i)(.*[._])?(text|message|msg|body|content|line|sentence|sequence)")
_TIME_OR_ID = re.compile(r"[\d\s:./+TZ-]*|[\da-f-]{8,}")

Bad = tuple[Message, str | None]  # with the reason for refusing it; None if it passed for a label


@dataclass
class _Streak:
    """The records of one topic since its last good one."""

    count: int = 0
    bytes: int = 0
    sample: list[Bad] = field(default_factory=list)
    grew_at: float = 0.0


class RecordWatch:
    """`before` gives the records that precede one: if they fit the settings, those are right."""

    def __init__(
        self, config: Config, decoder: Decoder, before: Callable[[Message], list[Message]]
    ) -> None:
        self._config, self._decoder, self._before = config, decoder, before
        self._streaks: dict[str, _Streak] = defaultdict(_Streak)
        self._doubtful: dict[str, list[Message]] = {}  # labels too few to judge by
        self._doubted_at = 0.0
        self._unproven = set() if config.force else {*config.topic, config.label_topic}

    def note(self, good: Sequence[Message], bad: Sequence[tuple[Message, str]]) -> None:
        """Take in one partition number's share of a batch."""
        last = {message.topic: message for message in good}
        for topic in last:
            self._unproven.discard(topic)
            self._streaks.pop(topic, None)
            self._doubtful.pop(topic, None)
        self._extend(
            [b for b in bad if b[0].topic not in last or b[0].offset > last[b[0].topic].offset]
        )

    def note_labels(self, labels: Sequence[Message]) -> None:
        """Take in records with no text that joined nothing. The text may have another name."""
        # A role that joins nothing cannot tell labels that carry a comment from misnamed records.
        topics = self._config.topic if self._config.role == "learn" else self._unproven
        for topic in {label.topic for label in labels}.intersection(topics):
            pool = self._doubtful.pop(topic, []) + [one for one in labels if one.topic == topic]
            if self._text_field(pool[:_SAMPLE]):
                self._extend([(message, None) for message in pool])
            elif len(pool) < _SAMPLE and self._other_strings(pool):
                self._doubtful[topic], self._doubted_at = pool, time.monotonic()

    def _extend(self, bad: Sequence[Bad]) -> None:
        for message, reason in bad:
            streak = self._streaks[message.topic]
            streak.count += 1
            streak.bytes += len(message.value or b"")
            streak.grew_at = time.monotonic()
            if len(streak.sample) < _SAMPLE:
                streak.sample.append((message, reason))

    def forget(self) -> None:
        """What was not committed will be read again."""
        self._doubtful = {}
        self._streaks = defaultdict(
            _Streak, {t: s for t, s in self._streaks.items() if t not in self._unproven}
        )

    def holds_back(self, more_is_coming: bool, at_end: bool) -> bool:
        """Whether the commit must wait for a good record. Raises if the set-up is wrong."""
        for topic in self._unproven & self._streaks.keys():
            assert topic is not None
            streak = self._streaks[topic]
            quiet = at_end or time.monotonic() - streak.grew_at > _QUIET_SECONDS
            room = streak.count < 2 * BATCH and streak.bytes < _HELD_BYTES
            if room and (more_is_coming or (streak.count < _FEW and not quiet)):
                return True
            # A dead letter is kept, but a record that passes for a label is gone without a trace.
            if streak.count >= _FEW or any(reason is None for _, reason in streak.sample):
                self._stop_unless_it_worked_before(topic, streak)
        recent = time.monotonic() - self._doubted_at < _QUIET_SECONDS
        return recent and not at_end and not self._unproven.isdisjoint(self._doubtful)

    def _stop_unless_it_worked_before(self, topic: str, streak: _Streak) -> None:
        earlier = self._decoder.decode(self._before(streak.sample[0][0])).block
        is_labels = topic == self._config.label_topic
        if not any(is_labels or text is not None for text in earlier.texts):
            raise StreamSFMError(
                f"the first {streak.count:,} records of {topic!r} {self._account(topic)}. They "
                "are not committed, so the corrected command reads them; --force goes on as it is"
            )
        self._unproven.discard(topic)

    def in_a_row(self) -> int:
        return max((streak.count for streak in self._streaks.values()), default=0)

    def problem(self) -> str | None:
        for topic, streak in self._streaks.items():
            if streak.count >= _MANY and topic not in self._unproven:
                return f"the latest records of {topic!r} {self._account(topic)}"
        return None

    def _account(self, topic: str) -> str:
        config, sample = self._config, self._streaks[topic].sample
        decoder = self._decoder
        messages, (first, reason) = [message for message, _ in sample], sample[0]
        names = list(dict.fromkeys(n for one in messages for n in self._decoder.fields(one)))
        if reason is None:
            what = f"all lack the text field {decoder.text!r}, and would be taken for late labels"
        else:
            what = f"are all refused (partition {first.partition} offset {first.offset}: {reason})"
        if not names:
            return f"{what}. Check the producer, and the setting format (now {config.format})"
        listed = ", ".join(name[:80] for name in names[:30])
        if topic == config.label_topic:
            cure = f"check the settings label (now {decoder.label}) and id (now {config.id})"
        elif not set(decoder.text.split(", ")).isdisjoint(names):
            cure = "check the settings text, label and id, and the limits"
        else:
            likely = self._text_field(messages) or "FIELD"
            cure = f"name the right one in the setting text, as in --text {likely}"
        return f"{what}. Their fields are {listed}: {cure}"

    def _text_field(self, messages: Sequence[Message]) -> str | None:
        """A field that looks like a record's text, not like a label's author or source."""
        likely = {
            name: sum(map(len, values))
            for name, values in self._other_strings(messages).items()
            if _TEXT_NAMES.fullmatch(name) or _reads_like_text(values)
        }
        return max(likely, key=likely.__getitem__, default=None)

    def _other_strings(self, messages: Sequence[Message]) -> dict[str, list[str]]:
        """The fields that most of them have, that no setting names, and that are no time or id."""
        used, columns = self._decoder.paths.values(), defaultdict(list)
        for message in messages:
            for name, value in self._decoder.fields(message).items():
                is_named = name in used
                if isinstance(value, str) and not is_named and not _TIME_OR_ID.fullmatch(value):
                    columns[name].append(value)
        return {name: values for name, values in columns.items() if 2 * len(values) > len(messages)}


def _reads_like_text(values: list[str]) -> bool:
    varied = len(values) >= _SAMPLE // 2 and len(set(values)) > 0.75 * len(values)
    return varied or sum(len(value.split()) for value in values) >= 3 * len(values)
