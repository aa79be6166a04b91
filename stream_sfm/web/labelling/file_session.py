"""Labelling a file.

The model depends only on the input's own labels and on the answers, in their order. To undo or to
rename, the answers are changed and the model is made again, so that nothing of the old ones stays.
"""

import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from starlette.exceptions import HTTPException

from stream_sfm.errors import RecordError, StreamSFMError
from stream_sfm.files.source import Source
from stream_sfm.model.model import Model
from stream_sfm.model.storage import model_file
from stream_sfm.records.canonical import canonical
from stream_sfm.records.classes import Classes
from stream_sfm.records.values import read_label
from stream_sfm.web.labelling.answers import Answer, Picked
from stream_sfm.web.labelling.estimate import RandomCheck
from stream_sfm.web.labelling.labels_file import LabelsFile
from stream_sfm.web.labelling.loop_model import LOOP_SETTINGS, LoopModel
from stream_sfm.web.labelling.pool import Candidate, Pool, RecordCheck, storable
from stream_sfm.web.labelling.session import MAX_ANSWERS, Session

_LEARNED_AT_ONCE = 256
_QUIET_SECONDS = 3  # with no answer for so long, the model is saved
_SAVING_SHARE = 0.02  # of the time, at most


def fill_pool(pool: Pool, source: Source, model: Model) -> None:
    """Put a source's records in the pool, and reject those that the model would refuse."""
    check = RecordCheck(model)
    for block in source:
        rows = []
        for row, record in enumerate(block.records):
            packed = storable(record)
            fault = check.fault(record, packed)
            if fault:
                source.reject(block, row, fault)
            elif packed:
                record_id = block.ids[row]
                label = block.labels[row]
                spelled = None if label is None else canonical(label)
                rows.append(("row" if record_id is None else record_id, packed, spelled))
        pool.add(rows)
    pool.index()


class FileSession(Session):
    """A session whose answers go to a labels file, and whose model goes to a model file."""

    def __init__(
        self,
        source: str,
        pool: Pool,
        model: Model,
        classes: Sequence[str],
        labels_path: str,
        model_path: str | None,
    ) -> None:
        super().__init__(source, pool, model, classes)
        self._own_settings = {name: getattr(model.settings, name) for name in LOOP_SETTINGS}
        self._blank = model.with_settings(LOOP_SETTINGS)
        self._file = LabelsFile(labels_path, model.fields, self.kind)
        self._model_path = model_path
        self._is_saved = True
        self._next_save = 0.0
        self._save_problem: str | None = None
        answers = self._file.read()
        if not os.path.exists(labels_path):
            self._file.write(answers)  # a wrong path fails now, and not at the first answer
        self.answers = {answer.candidate.digest: answer for answer in answers}
        self.unlabelled = pool.count_unlabelled() - sum(map(pool.is_unlabelled, self.answers))
        self._learn_given()
        self._relearn()
        self._is_saved = not self.loop_model.model.records_learned

    def _given(self) -> Iterator[tuple[Candidate, str]]:
        """The input's own labels, but for those that the labels file overrides."""
        return (pair for pair in self.pool.labelled() if pair[0].digest not in self.answers)

    def _learn_given(self) -> None:
        """Make the model that the answers are added to."""
        base = LoopModel(self._blank.copy())
        self._given_counts: Counter[str] = Counter()
        self.given = sum(answer.picked == Picked.GIVEN for answer in self.answers.values())
        given = self._given()
        while batch := list(islice(given, _LEARNED_AT_ONCE)):
            labels = [label for _, label in batch]
            base.learn([candidate.record for candidate, _ in batch], labels)
            for label, count in Counter(labels).items():
                self._given_counts.update(dict.fromkeys(self.kind.mentioned(label), 0))
                self._given_counts.update(dict.fromkeys(self.kind.names(label), count))
            self.given += len(batch)
        self._base = base.model

    def _relearn(self) -> None:
        self.loop_model = LoopModel(self._base.copy())
        self.checks = []
        self._learned: list[Answer] = []
        self._learn(self.answers.values())
        self.chooser.model_changed()

    def _learn(self, answers: Iterable[Answer]) -> None:
        labelled = [answer for answer in answers if answer.label is not None]
        records = [answer.candidate.record for answer in labelled]
        were_right = self.loop_model.learn(records, [str(answer.label) for answer in labelled])
        for answer, is_right in zip(labelled, were_right, strict=True):
            self._learned.append(answer)
            if answer.picked == Picked.RANDOM:
                self.checks.append(RandomCheck(len(self._learned), is_right))
        self._is_saved = False
        self._next_save = max(self._next_save, time.monotonic() + _QUIET_SECONDS)

    def _write(self, answers: Sequence[Answer]) -> None:
        """Make these the answers, on disk first."""
        self._file.write(answers)
        changed = {answer.candidate.digest: answer for answer in answers}
        self.unlabelled -= sum(map(self.pool.is_unlabelled, changed.keys() - self.answers.keys()))
        self.unlabelled += sum(map(self.pool.is_unlabelled, self.answers.keys() - changed.keys()))
        self.answers = changed

    def store(self, answers: list[Answer]) -> None:
        for answer in answers:
            if not self.pool.is_unlabelled(answer.candidate.digest):
                raise HTTPException(409, f"the record {answer.candidate.id!r} came with a label")
        digests = {answer.candidate.digest for answer in answers}  # some may have been skipped
        earlier = [answer for digest, answer in self.answers.items() if digest not in digests]
        self._write(earlier + answers)
        self._learn(answers)

    def undo(self) -> None:
        """Take back the last answer, and offer its record again."""
        answers = list(self.answers.values())
        if not answers or answers[-1].picked == Picked.GIVEN:
            raise HTTPException(409, "there is no answer to take back")
        last = answers.pop()
        self._write(answers)
        if self.given and not self.pool.is_unlabelled(last.candidate.digest):
            self._learn_given()  # the input has a label for it, which counts again
        self._relearn()
        # The labels file has each id as text, and may have records that the input has not.
        in_pool = next(self.pool.unlabelled_from(last.candidate.digest), None)
        if in_pool and in_pool.digest == last.candidate.digest:
            self.taken_back.append(last._replace(candidate=in_pool))

    def rename(self, old_name: Any, new_name: Any) -> None:
        """Give a class another name. If that is a class already, the two become one."""
        old = read_label(old_name)
        new = read_label(new_name)
        if old is None or new is None:
            raise RecordError('a renaming needs both names, as in {"from": "a", "to": "b"}')
        counts = self.class_counts()
        if old not in counts and old not in self.offered_classes:
            raise HTTPException(404, f"there is no class {old!r:.80}")
        new = canonical(Classes(counts.keys() - {old}).find(new) or new)
        # The input is never written to, so its records of this class move to the labels file.
        given = (pair for pair in self._given() if old in self.kind.mentioned(pair[1]))
        moved = [Answer(*pair, Picked.GIVEN) for pair in islice(given, MAX_ANSWERS + 1)]
        if len(moved) + len(self.answers) > MAX_ANSWERS:
            raise HTTPException(413, f"{old!r} has too many records: rename it in {self.source}")
        answers = [*moved, *self.answers.values()]
        for place, answer in enumerate(answers):
            if answer.label is not None:
                answers[place] = answer._replace(label=self.kind.renamed(answer.label, old, new))
        self._write(answers)
        self.offered_classes = [new if name == old else name for name in self.offered_classes]
        if moved:
            self._learn_given()
        self._relearn()

    def class_counts(self) -> Counter[str]:
        counts = Counter(self._given_counts)
        for label, count in Counter(answer.label for answer in self._learned).items():
            for name in self.kind.names(str(label)):
                counts[name] += count
        return counts

    def final_model(self) -> Model:
        """A copy of the model, with the user's own settings."""
        return self.loop_model.model.with_settings(self._own_settings)

    def save(self) -> str:
        """Write the model file, and return its path."""
        if self._model_path is None:
            raise HTTPException(409, "there is nowhere to save: start the command with --save")
        began = time.monotonic()
        model_file.save(self.final_model(), self._model_path)
        self._is_saved = True
        self._save_problem = None
        self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE
        return self._model_path

    @property
    def needs_saving(self) -> bool:
        return self._model_path is not None and not self._is_saved

    def problem(self) -> str | None:
        return self._save_problem

    def use_idle_time(self) -> bool:
        if self.needs_saving and time.monotonic() >= self._next_save:
            try:
                self.save()
            except (OSError, StreamSFMError) as error:
                self._save_problem = f"The labels are safe, but the model was not saved: {error}"
                self._next_save = time.monotonic() + _QUIET_SECONDS
        return super().use_idle_time()
