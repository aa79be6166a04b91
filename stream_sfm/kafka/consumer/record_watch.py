"""Notices when no record of a topic can be used: a wrong set-up at first, a bad producer later."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_sfm.errors import StreamSFMError
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.records.messages import Decoder, Message

logger = logging.getLogger(__name__)

_FEW = 20  # bad records at the start that do not yet mean a wrong set-up
_MANY = 50  # and later, in a row
_QUIET_SECONDS = 2
_SAMPLE = 20
_MOST_HELD_RECORDS = 2 * BATCH
_MOST_HELD_BYTES = 64 << 20
_MOST_NAMES_SHOWN = 30
_LONGEST_NAME_SHOWN = 80
_TEXT_NAMES = re.compile(r"(?i)(.*[._])?(text|message|msg|body|content|line|sentence|sequence)")
_TIME_OR_ID = re.compile(r"[\d\s:./+TZ-]*|[\da-f-]{8,}")
# A field reads like a text if most of its values differ, or if they have several words.
_DISTINCT_SHARE = 0.75
_LEAST_WORDS = 3


class _BadMessage(NamedTuple):
    """A message that could not be used."""

    message: Message
    reason: str | None  # for refusing it; None if it passed for a label


@dataclass
class _Streak:
    """The records of one topic since its last good one."""

    count: int = 0
    bytes: int = 0
    sample: list[_BadMessage] = field(default_factory=list)
    grew_at: float = 0.0


class RecordWatch:
    """The bad records in a row on each topic, and the verdict on them.

    A topic is unproven until it has given a good record. Its bad records are not committed at once,
    since the set-up may be wrong. `records_before` gives the records that precede one: if they fit
    the settings, those are right.
    """

    def __init__(
        self, config: Config, decoder: Decoder, records_before: Callable[[Message], list[Message]]
    ) -> None:
        self._config = config
        self._decoder = decoder
        self._records_before = records_before
        self._streaks: dict[str, _Streak] = {}  # by topic
        self._doubtful_labels: dict[str, list[Message]] = {}  # too few yet to judge by
        self._doubted_at = 0.0
        self._unproven: set[str] = set()
        if not config.force:
            self._unproven.update(config.topic)
            if config.label_topic:
                self._unproven.add(config.label_topic)

    def note(self, good: Sequence[Message], bad: Sequence[tuple[Message, str]]) -> None:
        """Take in one partition number's share of a batch."""
        last_good = {message.topic: message for message in good}
        for topic in last_good:
            self._unproven.discard(topic)
            self._streaks.pop(topic, None)
            self._doubtful_labels.pop(topic, None)
        for message, reason in bad:
            if message.topic not in last_good or message.offset > last_good[message.topic].offset:
                self._extend_streak(message, reason)

    def note_labels(self, labels: Sequence[Message]) -> None:
        """Take in records with no text that joined nothing. The text may have another name."""
        # A role that joins nothing cannot tell labels that carry a comment from misnamed records.
        watched = self._config.topic if self._config.role == "learn" else self._unproven
        for topic in {label.topic for label in labels}.intersection(watched):
            suspects = self._doubtful_labels.pop(topic, [])
            suspects += [label for label in labels if label.topic == topic]
            if self._likely_text_field(suspects[:_SAMPLE]):
                for message in suspects:
                    self._extend_streak(message, None)
            elif len(suspects) < _SAMPLE and self._unused_strings(suspects):
                self._doubtful_labels[topic] = suspects
                self._doubted_at = time.monotonic()

    def forget_uncommitted(self) -> None:
        """Forget what was held back, since it will be read again."""
        self._doubtful_labels = {}
        for topic in self._unproven:
            self._streaks.pop(topic, None)

    def holds_back(self, more_is_coming: bool, at_end: bool) -> bool:
        """Whether the commit must wait for a good record. Raises if the set-up is wrong."""
        for topic in self._unproven & self._streaks.keys():
            streak = self._streaks[topic]
            is_quiet = at_end or time.monotonic() - streak.grew_at > _QUIET_SECONDS
            is_too_soon = streak.count < _FEW and not is_quiet
            has_room = streak.count < _MOST_HELD_RECORDS and streak.bytes < _MOST_HELD_BYTES
            if has_room and (more_is_coming or is_too_soon):
                return True
            # A dead letter is kept, but a record that passes for a label is gone without a trace.
            passed_for_labels = any(bad.reason is None for bad in streak.sample)
            if streak.count >= _FEW or passed_for_labels:
                self._stop_unless_it_worked_before(topic, streak)
        has_doubts = not self._unproven.isdisjoint(self._doubtful_labels)
        is_recent = time.monotonic() - self._doubted_at < _QUIET_SECONDS
        return has_doubts and is_recent and not at_end

    def in_a_row(self) -> int:
        """The longest of the topics' present runs of bad records."""
        return max((streak.count for streak in self._streaks.values()), default=0)

    def problem(self) -> str | None:
        """What to tell the operator, if a topic that was good has turned bad."""
        for topic, streak in self._streaks.items():
            if streak.count >= _MANY and topic not in self._unproven:
                return f"the latest records of {topic!r} {self._describe_streak(topic)}"
        return None

    def _extend_streak(self, message: Message, reason: str | None) -> None:
        if message.topic not in self._streaks:
            self._streaks[message.topic] = _Streak()
        streak = self._streaks[message.topic]
        streak.count += 1
        streak.bytes += len(message.value or b"")
        streak.grew_at = time.monotonic()
        if len(streak.sample) < _SAMPLE:
            streak.sample.append(_BadMessage(message, reason))

    def _stop_unless_it_worked_before(self, topic: str, streak: _Streak) -> None:
        earlier = self._decoder.decode(self._records_before(streak.sample[0].message)).block
        if topic == self._config.label_topic:
            worked = len(earlier) > 0
        else:
            worked = any(text is not None for text in earlier.texts)
        if not worked:
            raise StreamSFMError(
                f"the first {streak.count:,} records of {topic!r} {self._describe_streak(topic)}. "
                "They are not committed, so the corrected command reads them; --force goes on as "
                "it is"
            )
        self._unproven.discard(topic)

    def _describe_streak(self, topic: str) -> str:
        """What is wrong with a topic's bad records, and what may cure it, to end a sentence."""
        config = self._config
        decoder = self._decoder
        sample = self._streaks[topic].sample
        first, reason = sample[0]
        if reason is None:
            what = f"all lack the text field {decoder.text!r}, and would be taken for late labels"
        else:
            what = f"are all refused (partition {first.partition} offset {first.offset}: {reason})"
        messages = [bad.message for bad in sample]
        fields: dict[str, object] = {}
        for message in messages:
            fields |= decoder.fields(message)
        if not fields:
            return f"{what}. Check the producer, and the setting format (now {config.format})"
        if topic == config.label_topic:
            id_path = decoder.paths.get("id")
            cure = f"check the settings label (now {decoder.label}) and id (now {id_path})"
        elif any(name in fields for name in decoder.text.split(", ")):
            cure = "check the settings text, label and id, and the limits"
        else:
            likely = self._likely_text_field(messages) or "FIELD"
            cure = f"name the right one in the setting text, as in --text {likely}"
        return f"{what}. Their fields are {list_names(fields)}: {cure}"

    def _likely_text_field(self, messages: Sequence[Message]) -> str | None:
        """A field that looks like a record's text, not like a label's author or source."""
        lengths = {}
        for name, values in self._unused_strings(messages).items():
            if _TEXT_NAMES.fullmatch(name) or _reads_like_text(values):
                lengths[name] = sum(len(value) for value in values)
        return max(lengths, key=lambda name: lengths[name], default=None)

    def _unused_strings(self, messages: Sequence[Message]) -> dict[str, list[str]]:
        """The fields that most of them have, that no setting names, and that are no time or id."""
        used = {*self._decoder.paths.values(), *self._decoder.other_paths}
        columns = defaultdict(list)
        for message in messages:
            for name, value in self._decoder.fields(message).items():
                if isinstance(value, str) and name not in used and not _TIME_OR_ID.fullmatch(value):
                    columns[name].append(value)
        return {name: values for name, values in columns.items() if 2 * len(values) > len(messages)}


def list_names(names: Iterable[str]) -> str:
    """Fields' names for a message to the user, who should not be flooded by a strange record."""
    shown = list(names)[:_MOST_NAMES_SHOWN]
    return ", ".join(name[:_LONGEST_NAME_SHOWN] for name in shown)


def _reads_like_text(values: list[str]) -> bool:
    is_varied = len(values) >= _SAMPLE // 2 and len(set(values)) > _DISTINCT_SHARE * len(values)
    words = sum(len(value.split()) for value in values)
    return is_varied or words >= _LEAST_WORDS * len(values)
