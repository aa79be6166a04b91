"""What the consumer loop asks of a role: learning, predicting or making features."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from stream_sfm.engine.engine import Engine, Outcome
from stream_sfm.kafka.client.group import Group, Positions
from stream_sfm.kafka.client.library import KafkaAdminClient
from stream_sfm.kafka.config import BATCH, Config
from stream_sfm.model.encoder.encoder import encoder_of
from stream_sfm.model.model import Model
from stream_sfm.records.block import Block, RecordId
from stream_sfm.support.threads import available_cores

# For a batch of the longest texts. The group drops a worker that does not poll for five minutes.
_MOST_ENCODING_SECONDS = 10
_SHORT_TEXT = 150  # symbols; on longer texts the model is the slower part by far
_GUARD_COUNTS = ("labels_discarded", "episodes", "model_switches")


@dataclass
class Answers:
    """A role's reply to a block: a message for each of `rows`, and why others were refused."""

    rows: Sequence[int]
    ids: Sequence[RecordId | None]
    messages: list[bytes]
    refused: dict[int, str]
    outcome: Outcome | None = None


class Role:
    """What a worker does with its records.

    By default a role keeps no state, so it takes up wherever the group's offsets are.

    `process` runs on a thread of its own, but never beside another call. `committed`, `maintain`
    and `gauges` are called only when nothing is under way.
    """

    engine: Engine[Model] | None = None

    def __init__(self, config: Config) -> None:
        self.config = config

    def connect(self, stack: ExitStack, admin: KafkaAdminClient, group: Group) -> None:
        """Open the role's clients, on `stack`. Called at start and after each failure."""
        self.group = group

    def warm_up(self) -> None:
        """Compile now, while no other worker waits for this one."""
        if self.engine:
            self.engine.model.warm_up()

    def take_over(self) -> Positions:
        """Prepare for the partitions that the group has assigned; where to read them from."""
        return self.group.resume_points(self.config.start)

    def batch_size(self) -> int:
        """The most records that the next batch may have."""
        if self.engine is None or not self.engine.model.settings.encoder:
            return BATCH
        seconds_a_text = encoder_of(self.engine.model.settings).network.most_seconds
        cores = min(self.config.threads, available_cores())
        affordable = int(_MOST_ENCODING_SECONDS * cores / seconds_a_text)
        return max(1, min(BATCH, affordable))

    def threads_for(self, block: Block) -> int:
        """How many threads the model should use on a block.

        With short texts, reading and writing the messages keeps one core busy by itself.
        """
        assert self.engine is not None
        symbols = sum(map(len, filter(None, block.texts)))
        if self.engine.model.settings.encoder or symbols > _SHORT_TEXT * len(block):
            return self.config.threads
        return max(1, min(self.config.threads, available_cores() - 1))

    def process(self, block: Block, partition: int, names: Sequence[RecordId]) -> Answers:
        """Answer a block of one partition number.

        `names` are the ids to answer with: a record that has none is named by its place.
        """
        raise NotImplementedError

    def committed(self, positions: Positions, drained: list[int]) -> None:
        """All that was processed is committed. The partitions `drained` are at their ends."""

    def maintain(self, hurry: bool) -> bool:
        """Do what is due between batches. Returning False asks for `take_over` again.

        With `hurry` the worker has come to its end, and only waits for the rest of the group.
        """
        return True

    def covers(self, ends: Positions) -> bool:
        """Whether the whole group has come this far."""
        committed = self.group.committed(ends)
        return all(committed.get(partition, 0) >= end for partition, end in ends.items())

    def finish(self) -> Model | None:
        """The worker is stopping, perhaps with no connection. The model, if the role has one."""
        return self.engine.model if self.engine else None

    def gauges(self) -> dict[str, float | None]:
        """Values for the metrics of these names."""
        if self.engine is None:
            return {}
        model = self.engine.model
        gauges: dict[str, float | None] = {
            "records_learned": model.records_learned,
            "dictionary_size": model.dictionary_size,
            "model_bytes": model.nbytes,
        }
        for name, value in model.guard_facts().items():
            metric = f"{name}_total" if name in _GUARD_COUNTS else name
            gauges[metric] = value
        return gauges


def predictions(outcome: Outcome, names: Sequence[RecordId], **extra: Any) -> Answers:
    """The engine's predictions as answers, each with the `extra` fields."""
    made = outcome.predictions
    made.ids = [names[row] for row in made.rows]
    return Answers(made.rows, made.ids, made.messages(extra), outcome.refused, outcome)
