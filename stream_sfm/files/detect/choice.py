"""Which column holds the text, the label, the id, the weight and the time."""

import logging
import re
from collections.abc import Callable, Sequence
from itertools import groupby

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import (
    KEY_NAME,
    NAMES,
    Column,
    announce,
    are_times,
    could_be_labels,
    is_place,
    repeats,
    same_name,
    words,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.records.labels import likelier_task
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_MUCH_LONGER = 3
_ORDER = ("text", "numbers", "vectors", "label", "id", "weight", "time")


def choose_columns(
    source: str, layout: str, columns: Sequence[Column], options: ReadOptions
) -> dict[str, Column]:
    """The column for each role that has one. Says what it chose, and stops rather than guess."""
    if options.label_pattern is not None:
        raise StreamSFMError(
            f"{source} is read as {layout}, and --label-pattern is for plain lines and FASTA: "
            "use --label, or add --format text"
        )
    chosen = _Chooser(source, columns, options).choose()
    if not options.need_texts:
        chosen.pop("text", None)
    _note_findings(source, columns, chosen, options)
    if not options.shape.fields.plain:  # a text that was found takes its place among the fields
        first = next(iter(options.shape.field_roles()))
        chosen = {first if role == "text" else role: column for role, column in chosen.items()}
    if not options.reads_labels:
        chosen = {role: column for role, column in chosen.items() if _kind(role) != "label"}
    by_kind = groupby(chosen, _kind)
    choices = [f"{k} from {_listed([chosen[role] for role in roles])}" for k, roles in by_kind]
    if options.two_files:
        choices += ["row numbers as ids (see --id)"] * ("id" not in chosen)
    elif options.labels == "optional" and "label" not in map(_kind, chosen):
        choices.append("no label (see --label)")
    announce(source, f"{layout}; {', '.join(choices)}")
    return chosen


def _kind(role: str) -> str:
    return role.partition(" ")[0]


def _listed(columns: Sequence[Column]) -> str:
    return " + ".join(map(str, columns[:12])) + f" + {len(columns) - 12} more" * (len(columns) > 12)


def _note_findings(
    source: str, columns: Sequence[Column], chosen: dict[str, Column], options: ReadOptions
) -> None:
    found, trained_on = options.findings, options.model_text
    unused = (
        one.name or str(one.number)
        for one in columns
        if one not in chosen.values() and any(one.sample)
    )
    found.unused = list(dict.fromkeys([*found.unused, *unused]))
    if "text" in chosen and (name := chosen["text"].name):
        found.text = found.text or name
        if trained_on and "text" not in (name, trained_on) and not same_name(name, trained_on):
            logger.warning(
                "%s has no column %r, which the model was trained on; using %s (see --text)",
                printable(source),
                printable(trained_on, 40),
                chosen["text"],
            )


class _Chooser:
    def __init__(self, source: str, columns: Sequence[Column], options: ReadOptions) -> None:
        self._source = source
        self._columns = columns
        self._options = options
        self._chosen: dict[str, Column] = {}

    def choose(self) -> dict[str, Column]:
        options = self._options
        self._take_named()
        if options.model_text:
            same = [one for one in self._free() if same_name(one.name or "", options.model_text)]
            self._settle("text", [one for one in same if one.name == options.model_text] or same)
        for role in ("text", "label", "id", *["time"] * options.need_times):
            self._settle(role, self._by_name(role))
        if options.need_times and options.need_texts:
            self._require("time", lambda: [one for one in self._free() if are_times(one.values)])
        if options.shape.task == "multi-label" and not self._has("label"):
            flags = [one for one in self._free() if one.name and one.is_flags]
            if len(flags) > 1:
                self._chosen |= {f"label {one.name}": one for one in flags}
        if not options.need_texts:
            self._require("id", self._likely_ids)
        elif options.shape.fields.plain or self._by_name("text") or self._has_text_beside_label():
            self._require("text", self._likely_texts)
        if options.labels == "needed":
            self._require("label", self._likely_labels)
        elif len(self._columns) <= 2 or not any(column.name for column in self._columns):
            is_class = options.shape.task in (None, "classification")
            likely = self._likely_labels()
            self._settle("label", [one for one in likely if not is_class or repeats(one.values)])
        if options.model_text and not self._has("text") and options.need_texts:
            self._warn_of_lack(options.model_text)
        return dict(sorted(self._chosen.items(), key=lambda item: _ORDER.index(_kind(item[0]))))

    def _take_named(self) -> None:
        options, fields = self._options, self._options.shape.field_roles()
        named = options.named()
        there = {
            role
            for role, name in named.items()
            if is_place(name) or any(same_name(one.name or "", name) for one in self._columns)
        }
        for role, name in named.items():
            # Of two files, the first may lack the label, and the second any column named.
            may_lack = options.two_files and (_kind(role) == "label" or not options.need_texts)
            has_others = bool(there & fields.keys()) or options.seeks_text
            if role in fields.keys() - there and options.shape.remembered and has_others:
                self._warn_of_lack(name)
            elif role in there or not may_lack:
                self._chosen[role] = self._find(_kind(role), name)
        labels = [column for role, column in self._chosen.items() if _kind(role) == "label"]
        for role in ("text", *fields):
            if self._chosen.get(role) in labels:
                raise self._error(f"--{_kind(role)} and --label name the same column")

    def _warn_of_lack(self, name: str) -> None:
        logger.warning("%s lacks the model's field %r", printable(self._source), name)

    def _has_text_beside_label(self) -> bool:
        """Beside numbers and vectors there may be none, and a model's is never guessed."""
        likely = self._likely_texts()
        is_label = not self._has("label") and all(repeats(one.values) for one in likely)
        return self._options.shape.finds_text and bool(likely) and not is_label

    def _has(self, role: str) -> bool:
        if role == "text" and not (self._options.shape.fields.plain or self._options.seeks_text):
            return True
        return role in map(_kind, self._chosen)

    def _free(self) -> list[Column]:
        return [column for column in self._columns if column not in self._chosen.values()]

    def _settle(self, role: str, candidates: Sequence[Column]) -> None:
        if len(candidates) == 1 and not self._has(role):
            self._chosen[role] = candidates[0]

    def _require(self, role: str, by_content: Callable[[], list[Column]]) -> None:
        if self._has(role):
            return
        candidates = self._by_name(role) or by_content()
        if len(candidates) != 1:
            doubt = " or ".join(map(str, candidates[:6]))
            problem = f"the {role} could be {doubt}" if doubt else f"found no {role} column"
            raise self._error(f"{problem}; name it with --{role}{self._hint(role)}")
        self._chosen[role] = candidates[0]

    def _hint(self, role: str) -> str:
        if role != "label" or self._options.shape.task != "classification":
            return ""
        for one in self._free():
            if not one.is_key_or_time and (
                hint := likelier_task([*{*one.values}], len(one.values))
            ):
                return f". Or is it {one}? {hint}"
        flags = sum(one.is_flags for one in self._free())
        lists = any(isinstance(value, list) for one in self._free() for value in one.sample[:20])
        return ", or give --task multi-label" * (flags > 1 or lists)

    def _find(self, role: str, name: str) -> Column:
        columns = self._columns
        found = (
            [column for column in columns if column.name == name]
            or [column for column in columns if same_name(column.name or "", name)]
            or [column for column in columns if str(column.number) == name]
            or [column for column in columns if str(column.number - len(columns) - 1) == name]
        )
        if len(found) > 1:
            raise self._error(f"several columns are called {name!r}; give --{role} a number")
        if not found:
            is_models = self._options.shape.remembered and role in _ORDER[:3]
            raise self._error(
                f"there is no column {name!r} for {'the model' if is_models else f'--{role}'}"
            )
        return found[0]

    def _by_name(self, role: str) -> list[Column]:
        # A nested field goes by its last part, but "user.id" is not the record's id.
        names = {
            column: words(column.name if role == "id" else column.name.rpartition(".")[2])
            for column in self._free()
            if column.name
        }
        task = self._options.shape.task if role == "label" else None
        more = {"multi-label": NAMES["tags"], "regression": NAMES["target"]}.get(task or "", ())
        for pattern in (*NAMES[role][:1], *more[:1], *NAMES[role][1:], *more[1:]):
            found = [column for column, name in names.items() if re.fullmatch(pattern, name)]
            if task == "regression" and pattern not in ("label", more[0]):
                found = [column for column in found if column.is_numeric]
            if task == "multi-label" and pattern != "label":
                found = [column for column in found if not column.is_flags]
            if role == "text" and pattern != "text":  # "line" and "seq" may be counters
                found = [column for column in found if column.is_wordy or not column.sample]
            if role == "label" and pattern == NAMES[role][-1]:  # it may number the rows instead
                found = [one for one in found if could_be_labels(one.values) or not one.sample]
            if found:
                return [column for column in found if "." not in str(column.name)] or found
        return []

    def _likely_texts(self) -> list[Column]:
        if len(self._columns) == 1:
            return self._free()
        wordy = [one for one in self._free() if one.is_wordy and not one.is_key_or_time]
        wordy = [one for one in wordy if 2 * len(one.values) > len(one.sample)] or wordy
        longest = max((column.mean_length for column in wordy), default=0)
        long = [column for column in wordy if column.mean_length * _MUCH_LONGER > longest]
        return [column for column in long if not repeats(column.values)] or long

    def _likely_labels(self) -> list[Column]:
        free = [one for one in self._free() if not (one.is_key_or_time or one.is_calendar_or_split)]
        # An unnamed column beside named ones is an index, or the overflow of a long row.
        free = [column for column in free if column.name] or free
        if self._options.shape.task == "regression":
            return [column for column in free if column.is_numeric]
        if self._options.shape.task == "multi-label":
            lists = [one for one in free if any(isinstance(value, list) for value in one.sample)]
            return lists or [column for column in free if column.values]
        return [column for column in free if repeats(column.values)] or [
            column for column in free if could_be_labels(column.values)
        ]

    def _likely_ids(self) -> list[Column]:
        free = [column for column in self._free() if column.values]
        keys = [column for column in free if KEY_NAME.fullmatch(words(column.name or ""))]
        return keys or [column for column in free if not repeats(column.values)]

    def _error(self, problem: str) -> StreamSFMError:
        listed = [
            f"  {column.number}: {column.name or '(no name)'}"
            + (f", such as {printable(column.values[0], 40)!r}" if column.values else "")
            for column in self._columns[:50]
        ]
        return StreamSFMError("\n".join([f"{self._source}: {problem}. The columns are:", *listed]))
