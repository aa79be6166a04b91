"""Which column holds the text, the label, the id, the weight and the time."""

import logging
import re
from collections.abc import Callable, Sequence
from itertools import groupby

from stream_sfm.errors import StreamSFMError
from stream_sfm.files.detect.columns import (
    KEY_NAME,
    USUAL_NAMES,
    Column,
    announce,
    are_times,
    could_be_labels,
    is_column_number,
    repeats,
    same_name,
    snake_case,
)
from stream_sfm.files.options import ReadOptions
from stream_sfm.files.rows import role_kind
from stream_sfm.records.label_form import NO_TASK
from stream_sfm.records.labels import likelier_task
from stream_sfm.records.shape import label_roles
from stream_sfm.support.terminal import printable

logger = logging.getLogger(__name__)

_MUCH_LONGER = 3
_FIELD_KINDS = ("text", "numbers", "vectors")
_KINDS_IN_ORDER = (*_FIELD_KINDS, "label", "id", "weight", "time")
_ANNOUNCED_COLUMNS = 12
_LISTED_COLUMNS = 50


def choose_columns(
    source: str, description: str, columns: Sequence[Column], options: ReadOptions
) -> dict[str, Column]:
    """The column for each role that has one. Says what it chose, and stops rather than guess.

    `description` tells the user how the source is read, as in "separated by commas".
    """
    if options.label_pattern is not None:
        raise StreamSFMError(
            f"{source} is read as {description}, and --label-pattern is for plain lines and "
            "FASTA: use --label, or add --format text"
        )
    columns = _with_folder_columns(columns, options)
    chosen = _ColumnChooser(source, columns, options).choose()
    if not options.need_texts:
        chosen.pop("text", None)
    _note_unused_columns(columns, chosen, options)
    if "text" in chosen:
        _note_text_column(source, chosen["text"], options)
    _note_layout(chosen, options)
    if not options.shape.fields.plain:  # a text that was found takes its place among the fields
        first = next(iter(options.shape.field_roles()))
        chosen = {first if role == "text" else role: column for role, column in chosen.items()}
    if not options.reads_labels:
        chosen = {role: column for role, column in chosen.items() if role_kind(role) != "label"}
    announce(source, f"{description}; {_describe_choices(chosen, options)}")
    for role, column in list(chosen.items()):
        if column.is_folder:  # no reader knows of it; the source adds its value to the rows
            options.folder_columns.chosen[role] = chosen.pop(role).key
    if options.folder_columns.chosen and not chosen:
        raise StreamSFMError(f"{source}: only the names of its folders would be read; see --text")
    return chosen


def _with_folder_columns(columns: Sequence[Column], options: ReadOptions) -> list[Column]:
    """The file's columns, and then those of its folders that it has no values for itself."""
    combined = list(columns)
    for name, value in options.folder_columns.values.items():
        if not any(column.is_called(name) and column.sample for column in columns):
            combined = [column for column in combined if not column.is_called(name)]
            combined.append(Column(value, len(combined) + 1, name, [value] * 2, is_folder=True))
    return combined


def _describe_choices(chosen: dict[str, Column], options: ReadOptions) -> str:
    phrases = []
    for kind, roles in groupby(chosen, role_kind):
        names = [str(chosen[role]) for role in roles]
        if len(names) > _ANNOUNCED_COLUMNS:
            names[_ANNOUNCED_COLUMNS:] = [f"{len(names) - _ANNOUNCED_COLUMNS} more"]
        phrases.append(f"{kind} from {' + '.join(names)}")
    if options.two_files:
        if "id" not in chosen:
            phrases.append("row numbers as ids (see --id)")
    elif options.labels == "optional" and "label" not in map(role_kind, chosen):
        phrases.append("no label (see --label)")
    return ", ".join(phrases)


def _note_unused_columns(
    columns: Sequence[Column], chosen: dict[str, Column], options: ReadOptions
) -> None:
    unused = options.findings.unused
    for column in columns:
        name = column.name or str(column.number)
        if column not in chosen.values() and any(column.sample) and name not in unused:
            unused.append(name)


def _note_text_column(source: str, column: Column, options: ReadOptions) -> None:
    """Keep the column's name for the model, and warn if the model knows another."""
    if not column.name:
        if options.text:
            options.findings.layout["text_place"] = options.text
        return
    options.findings.text = options.findings.text or column.name
    trained_on = options.model_text
    if not trained_on or "text" in (column.name, trained_on) or same_name(column.name, trained_on):
        return
    logger.warning(
        "%s has no column %r, which the model was trained on; using %s (see --text)",
        printable(source),
        printable(trained_on, 40),
        column,
    )


def _note_layout(chosen: dict[str, Column], options: ReadOptions) -> None:
    """Keep the names of the label, the id and the weight for the model.

    Of two files, the second names the label, and the first the others.
    """
    layout = options.findings.layout
    labels = [column.name for role, column in chosen.items() if role_kind(role) == "label"]
    has_the_labels = not options.two_files or not options.need_texts
    if labels and all(labels) and has_the_labels:
        layout["label"] = labels
    for role in ("id", "weight"):
        if role in chosen and chosen[role].name and options.need_texts:
            layout[role] = chosen[role].name


class _ColumnChooser:
    """Gives columns their roles: as the flags say, as a model recalls, by name, then by content."""

    def __init__(self, source: str, columns: Sequence[Column], options: ReadOptions) -> None:
        self._source = source
        self._columns = columns
        self._own_columns = [column for column in columns if not column.is_folder]
        self._options = options
        self._shape = options.shape
        self._chosen: dict[str, Column] = {}

    def choose(self) -> dict[str, Column]:
        self._take_named()
        self._take_remembered()
        self._take_usual_names()
        self._take_by_content()
        options = self._options
        if options.model_text and options.need_texts and not self._has("text"):
            self._warn_of_missing_field(options.model_text)
        roles = sorted(self._chosen, key=lambda role: _KINDS_IN_ORDER.index(role_kind(role)))
        return {role: self._chosen[role] for role in roles}

    def _take_named(self) -> None:
        """The columns that a flag or the model names."""
        options = self._options
        field_roles = self._shape.field_roles()
        named = options.named_columns()
        present = {role for role, name in named.items() if self._exists(name)}
        has_some_field = bool(present & field_roles.keys()) or options.seeks_text
        for role, name in named.items():
            kind = role_kind(role)
            is_missing_field = role in field_roles and role not in present
            # Of two files, the first may lack the label, and the second any column named.
            may_lack = options.two_files and (kind == "label" or not options.need_texts)
            if is_missing_field and self._shape.remembered and has_some_field:
                self._warn_of_missing_field(name)
            elif role in present or not may_lack:
                self._chosen[role] = self._find(kind, name)
        labels = [column for role, column in self._chosen.items() if role_kind(role) == "label"]
        for role in ("text", *field_roles):
            if self._chosen.get(role) in labels:
                raise self._error(f"--{role_kind(role)} and --label name the same column")

    def _take_remembered(self) -> None:
        """The columns that a model learned from, for the roles that no flag has filled."""
        options = self._options
        layout = self._shape.layout
        self._take_if_single("text", self._remembered(options.model_text))
        self._take_if_single("text", self._remembered(layout.text_place))
        self._take_remembered_labels()
        self._take_if_single("id", self._remembered(layout.id))
        needs_weights = options.need_texts and options.labels != "unused"
        if layout.weight and options.weight is None and needs_weights:
            self._take_if_single("weight", self._remembered(layout.weight))
            if not self._has("weight"):
                logger.warning(
                    "%s has no column %r, which the model's weights came from; each record "
                    "counts as 1 (see --weight)",
                    printable(self._source),
                    printable(layout.weight, 40),
                )

    def _take_remembered_labels(self) -> None:
        """Take the model's label, or stop rather than let it learn another column."""
        names = self._options.model_labels
        found = {role: self._remembered(name) for role, name in label_roles(names).items()}
        if all(len(columns) == 1 for columns in found.values()):
            self._chosen |= {role: columns[0] for role, columns in found.items()}
            return
        lacking = [name for name in names if len(self._remembered(name)) != 1]
        is_place = is_column_number(lacking[0]) or lacking[0].startswith("@")
        if is_place or not self._has_names() or self._options.labels != "needed":
            return
        problem = f"the model's labels came from {lacking[0]!r}, and no one column has that name"
        # The name `label` says nothing of what a column holds, so it may stand for any other.
        is_plainly_label = any(column.is_called("label") for column in self._free())
        if len(lacking) < len(names) or not (is_plainly_label or lacking == ["label"]):
            raise self._error(f"{problem}; to use another, name it with --label")
        logger.warning("%s: %s (see --label)", printable(self._source), printable(problem))

    def _remembered(self, name: str | None) -> list[Column]:
        """The free columns of that name. A number counts only where columns have no names."""
        if not name:
            return []
        free = self._free()
        if not self._has_names():
            return [column for column in free if self._has_number(column, name)]
        alike = [column for column in free if column.is_called(name)]
        return [column for column in alike if column.name == name] or alike

    def _has_names(self) -> bool:
        return any(column.name for column in self._columns)

    def _has_number(self, column: Column, number: str) -> bool:
        """Whether it is the column's number, counted from either end."""
        return number in (str(column.number), str(column.number - len(self._columns) - 1))

    def _take_usual_names(self) -> None:
        for role in ("text", "label", "id"):
            self._take_if_single(role, self._with_usual_name(role))
        if self._options.need_times:
            self._take_if_single("time", self._with_usual_name("time"))

    def _take_by_content(self) -> None:
        options = self._options
        if options.need_times and options.need_texts:
            self._require("time", self._likely_times)
        if self._shape.task.has_tags and not self._has("label"):
            self._take_tag_columns()
        if not options.need_texts:
            self._require("id", self._likely_ids)
        elif self._expects_text():
            self._require("text", self._likely_texts)
        if options.labels == "needed":
            self._require("label", self._likely_labels)
        elif len(self._own_columns) <= 2 or not self._has_names():
            likely = self._likely_labels()
            if self._shape.task.has_one_class:
                likely = [column for column in likely if repeats(column.values)]
            self._take_if_single("label", likely)

    def _take_tag_columns(self) -> None:
        flags = [column for column in self._free() if column.name and column.is_flags]
        if len(flags) > 1:
            self._chosen |= {f"label {column.name}": column for column in flags}

    def _warn_of_missing_field(self, name: str) -> None:
        logger.warning("%s lacks the model's field %r", printable(self._source), name)

    def _expects_text(self) -> bool:
        """Beside numbers and vectors there may be no text, and a model's is never guessed."""
        if self._shape.fields.plain or self._with_usual_name("text"):
            return True
        likely = self._likely_texts()
        is_label = not self._has("label") and all(repeats(column.values) for column in likely)
        return self._shape.finds_text and bool(likely) and not is_label

    def _exists(self, name: str) -> bool:
        return is_column_number(name) or any(column.is_called(name) for column in self._columns)

    def _has(self, kind: str) -> bool:
        """Whether no column need be sought for that kind of role."""
        if kind == "text" and not (self._shape.fields.plain or self._options.seeks_text):
            return True
        return kind in map(role_kind, self._chosen)

    def _free(self) -> list[Column]:
        return [column for column in self._columns if column not in self._chosen.values()]

    def _take_if_single(self, role: str, candidates: Sequence[Column]) -> None:
        if len(candidates) == 1 and not self._has(role):
            self._chosen[role] = candidates[0]

    def _require(self, role: str, by_content: Callable[[], list[Column]]) -> None:
        """Take the one candidate for the role, or stop."""
        if self._has(role):
            return
        candidates = self._with_usual_name(role) or by_content()
        if len(candidates) == 1:
            self._chosen[role] = candidates[0]
            return
        if candidates:
            problem = f"the {role} could be " + " or ".join(map(str, candidates[:6]))
        else:
            problem = f"found no {role} column"
        hint = self._other_task_hint() if role == "label" else ""
        raise self._error(f"{problem}; name it with --{role}{hint}")

    def _other_task_hint(self) -> str:
        """What to add when no column has classes, but one has numbers or tags."""
        if self._shape.task is NO_TASK or not self._shape.task.has_one_class:
            return ""
        free = self._free()
        for column in free:
            hint = likelier_task(list(set(column.values)), len(column.values))
            if hint and not column.is_key_or_time:
                return f". Or is it {column}? {hint}"
        flag_columns = sum(column.is_flags for column in free)
        if flag_columns > 1 or any(column.has_lists for column in free):
            return ", or give --task multi-label"
        return ""

    def _find(self, kind: str, name: str) -> Column:
        """The column with that name, or else with that number."""
        columns = self._columns
        found = (
            [column for column in columns if column.name == name]
            or [column for column in columns if column.is_called(name)]
            or [column for column in columns if self._has_number(column, name)]
        )
        if len(found) > 1:
            raise self._error(f"several columns are called {name!r}; give --{kind} a number")
        if not found:
            is_models = self._shape.remembered and kind in _FIELD_KINDS
            wanted_by = "the model" if is_models else f"--{kind}"
            raise self._error(f"there is no column {name!r} for {wanted_by}")
        return found[0]

    def _with_usual_name(self, role: str) -> list[Column]:
        """The free columns whose names match the surest pattern that any of them matches."""
        names = {}
        for column in self._free():
            if column.name:
                # A nested field goes by its last part, but "user.id" is not the record's id.
                name = column.name if role == "id" else column.name.rpartition(".")[2]
                names[column] = snake_case(name)
        for pattern in self._name_patterns(role):
            found = [column for column, name in names.items() if re.fullmatch(pattern, name)]
            found = [column for column in found if self._bears_out(role, pattern, column)]
            if found:
                outermost = [column for column in found if "." not in str(column.name)]
                return outermost or found
        return []

    def _name_patterns(self, role: str) -> list[str]:
        surest, *others = USUAL_NAMES[role]
        if role == "label" and self._shape.task.has_numbers:
            return [surest, *USUAL_NAMES["target"]]  # the code in "category" is no measurement
        if role == "label" and self._shape.task.has_tags:
            surest_of_tags, *others_of_tags = USUAL_NAMES["tags"]
            return [surest, surest_of_tags, *others, *others_of_tags]
        return [surest, *others]

    def _bears_out(self, role: str, pattern: str, column: Column) -> bool:
        """Whether a column holds what its name suggests. The surest names need no such proof."""
        if role == "text" and pattern != "text":  # "line" and "seq" may be counters
            return column.is_wordy or not column.sample
        if role != "label" or pattern == "label":
            return True
        task = self._shape.task
        if task.has_numbers and pattern != USUAL_NAMES["target"][0] and not column.is_numeric:
            return False
        if task.has_tags and column.is_flags:
            return False
        if pattern == USUAL_NAMES["label"][-1]:  # "label_id" may number the rows instead
            return could_be_labels(column.values) or not column.sample
        return True

    def _likely_texts(self) -> list[Column]:
        free = [column for column in self._free() if not column.is_folder]
        if len(self._own_columns) == 1:
            return free
        wordy = [column for column in free if column.is_wordy and not column.is_key_or_time]
        wordy = [column for column in wordy if column.is_mostly_filled] or wordy
        longest = max((column.mean_length for column in wordy), default=0)
        long = [column for column in wordy if column.mean_length * _MUCH_LONGER > longest]
        return [column for column in long if not repeats(column.values)] or long

    def _likely_labels(self) -> list[Column]:
        own = [column for column in self._free() if not column.is_folder]
        return self._likely_labels_among(own) or self._likely_labels_among(self._free())

    def _likely_labels_among(self, columns: list[Column]) -> list[Column]:
        free = [column for column in columns if not column.is_key_or_time]
        free = [column for column in free if not column.is_calendar_or_split]
        # An unnamed column beside named ones is an index, or the overflow of a long row.
        free = [column for column in free if column.name] or free
        if self._shape.task.has_numbers:
            return [column for column in free if column.is_numeric]
        if self._shape.task.has_tags:
            lists = [column for column in free if column.has_lists]
            return lists or [column for column in free if column.values]
        recurring = [column for column in free if repeats(column.values)]
        return recurring or [column for column in free if could_be_labels(column.values)]

    def _likely_times(self) -> list[Column]:
        return [column for column in self._free() if are_times(column.values)]

    def _likely_ids(self) -> list[Column]:
        filled = [column for column in self._free() if column.values]
        keys = [column for column in filled if KEY_NAME.fullmatch(snake_case(column.name or ""))]
        return keys or [column for column in filled if not repeats(column.values)]

    def _error(self, problem: str) -> StreamSFMError:
        """The problem, and a list of the columns to choose from."""
        lines = [f"{self._source}: {problem}. The columns are:"]
        for column in self._columns[:_LISTED_COLUMNS]:
            line = f"  {column.number}: {column.name or '(no name)'}"
            if column.values:
                line += f", such as {printable(column.values[0], 40)!r}"
            lines.append(line)
        return StreamSFMError("\n".join(lines))
