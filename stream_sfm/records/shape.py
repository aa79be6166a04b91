"""What to read of each record: what a user's flags name, completed by what a model remembers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from stream_sfm.errors import StreamSFMError
from stream_sfm.records.fields import Fields
from stream_sfm.records.input_layout import InputLayout
from stream_sfm.records.label_form import NO_TASK, LabelForm


@dataclass(frozen=True)
class Shape:
    """What a record consists of, in whatever source.

    Columns are known by role: text, label, id, weight or time. Where there are several of a kind, a
    role is the kind and the name, as in "text body", "numbers price" or "label urgent".
    """

    fields: Fields = field(default_factory=Fields)
    task: LabelForm = NO_TASK
    labels: tuple[str, ...] = ()  # the label's column, or one for each tag, as the user named them
    tag_separator: str | None = None
    remembered: bool = False  # the fields are a model's, and no flag has named them
    finds_text: bool = False  # numbers or vectors are named, and the one text is found as usual
    layout: InputLayout = field(default_factory=InputLayout)  # a model's, for what no flag names
    decimal_mark: str | None = None  # of all columns of numbers, if the user has said

    @classmethod
    def named(
        cls,
        texts: Sequence[str],
        numbers: Sequence[str],
        vectors: Sequence[str],
        labels: Sequence[str],
        *,
        task: LabelForm,
        tag_separator: str | None,
        decimal_mark: str | None = None,
    ) -> "Shape":
        """The shape that a user's lists of names ask for."""
        finds_text = not texts and bool(numbers or vectors)
        if finds_text:
            texts = ["text"]
        fields = Fields(_distinct(texts), _distinct(numbers), _distinct(vectors))
        return cls(
            fields,
            task,
            _distinct(labels),
            tag_separator,
            finds_text=finds_text,
            decimal_mark=decimal_mark,
        )

    def for_model(
        self,
        task: LabelForm,
        fields: Fields,
        name: str = "the model",
        layout: InputLayout | None = None,
    ) -> "Shape":
        """What to read for a model. A user's names may only rename its one plain text."""
        layout = layout or InputLayout()
        tag_separator = self.tag_separator or layout.tag_separator
        shape = replace(self, task=task, tag_separator=tag_separator, layout=layout)
        given = self.fields
        if given == Fields():
            # A key or a header is no sign that another topic has its text there too.
            is_key_or_header = fields.plain and "".join(fields.texts).startswith("@")
            return replace(shape, fields=given if is_key_or_header else fields, remembered=True)
        if given.plain and fields.plain:
            return shape
        if self.finds_text and len(fields.texts) < 2:
            given = replace(given, texts=fields.texts)
        if not given.has_names_of(fields):
            raise StreamSFMError(
                f"{name} reads {fields}, which cannot be changed to {given}; leave out text, "
                "numbers and vectors, since a model remembers them"
            )
        return replace(shape, fields=fields, finds_text=False, remembered=self.finds_text)

    def check(self) -> None:
        """Refuse the flags for tags in any other task."""
        if self.task.has_tags:
            return
        if len(self.labels) > 1:
            raise StreamSFMError(
                f"label is given twice, as --label {self.labels[0]!r} and {self.labels[1]!r}: "
                "give only one, or --task multi-label for a 0/1 column a tag"
            )
        if self.tag_separator:
            raise StreamSFMError("tag_separator needs --task multi-label")

    def field_roles(self) -> dict[str, str]:
        """The name for each role that is a field of a record; none for one plain text."""
        if self.fields.plain:
            return {}
        roles = {f"text {name}": name for name in self.fields.texts}
        roles |= {f"numbers {name}": name for name in self.fields.numbers}
        roles |= {f"vectors {name}": name for name in self.fields.vectors}
        return roles

    def label_roles(self) -> dict[str, str]:
        """The name for each role that is the label, or a tag of it."""
        return label_roles(self.labels)


def label_roles(names: Sequence[str]) -> dict[str, str]:
    """Roles for the label's column, or for the columns of its tags.

    >>> label_roles(["team"]), label_roles(["urgent", "spam"])
    ({'label': 'team'}, {'label urgent': 'urgent', 'label spam': 'spam'})
    """
    if len(names) == 1:
        return {"label": names[0]}
    return {f"label {name}": name for name in names}


def purpose(task: str, fields: Fields) -> str:
    """What a model is for, in words. Models for which they are the same take the same blocks."""
    return f"{task} from {Fields() if fields.plain else fields}"


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
