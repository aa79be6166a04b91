"""Checks a log's rows before they are shuffled or queued, while their places can still be named."""

from collections.abc import Sequence
from typing import Any

from stream_sfm.engine.engine import Engine
from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.model.input_checks import vector_lengths
from stream_sfm.records.block import Block, Label
from stream_sfm.records.classes import Classes
from stream_sfm.records.labels import likelier_task, unpack_tags


class Admission:
    """The checks for some engines of one task, which get the rows only later.

    What one model refuses no model gets, so that all are scored on the same records.
    """

    def __init__(self, engines: Sequence[Engine[Any]]) -> None:
        self._engines = engines
        first = engines[0]
        self._task = first.task
        self._fields = first.model.fields
        self._vector_lengths = first.model.vector_lengths
        self._classes = [
            self._task.known_classes(engine.model.classes, engine.model.settings.max_classes)
            for engine in engines
        ]

    def refusals(self, block: Block) -> dict[int, str]:
        """The rows that a model would refuse, with the reasons."""
        refused: dict[int, str] = {}
        for engine in self._engines:
            refused |= engine.refusals(block)
        if not self._vector_lengths:
            return refused
        # The models may not have come to the earlier blocks yet, which settle a vector's length.
        for row, record in enumerate(block.records):
            if block.texts[row] is None or row in refused:
                continue
            try:
                self._vector_lengths = vector_lengths(self._fields, [record], self._vector_lengths)
            except RecordError as error:
                refused[row] = str(error)
        return refused

    def check_classes(self, labels: Sequence[Label | None]) -> None:
        """Stop at too many classes: they mean that the file is misread."""
        distinct = dict.fromkeys(labels)
        for classes in self._classes:
            for label in distinct:
                try:
                    classes.add(label)
                except RecordError:
                    raise StreamSFMError(self._too_many(classes, label)) from None

    def _too_many(self, classes: Classes, label: Label | None) -> str:
        names = list(classes.all)
        if self._task.has_tags:  # one record may bring them all
            names += unpack_tags(str(label)).present
        examples = [str(name)[:30] for name in names]
        problem = (
            f"there are more than {classes.limit:,} {self._task.classes_noun}, such as "
            f"{', '.join(map(repr, examples[-3:]))}: check --label, or raise --max-classes"
        )
        hint = likelier_task(examples, len(examples))
        return f"{problem}. {hint}" if hint and self._task.has_one_class else problem
