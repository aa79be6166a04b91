"""What a model accepts as a text, a label and a sample weight."""

from numbers import Real

import numpy as np

from stream_sfm.embed.symbols import as_string
from stream_sfm.errors import RecordError

Label = str | int | bool
MAX_WEIGHT = 1e9


def checked_text(text: object, max_length: int) -> str:
    """White space around a text is dropped: files and producers add it by accident."""
    string = text if type(text) is str else as_string(text)
    if len(string) > max_length:
        raise RecordError(
            f"the text has {len(string):,} symbols, more than max_length ({max_length:,})"
        )
    return string.strip()


def checked_label(label: object) -> Label:
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    if not isinstance(label, (str, int)):
        raise RecordError(f"a label must be a string, an integer or a boolean, not {label!r:.60}")
    if isinstance(label, int) and not -(1 << 63) <= label < 1 << 64:
        raise RecordError("an integer label must fit in 64 bits")
    return label


def checked_weight(weight: object) -> float:
    if not isinstance(weight, (float, Real)) or not 0 <= weight <= MAX_WEIGHT:  # type: ignore[operator]
        raise RecordError(f"a weight must be a number from 0 to {MAX_WEIGHT:g}, not {weight!r:.60}")
    return float(weight)


def too_many_classes(label: Label, max_classes: int) -> RecordError:
    return RecordError(
        f"the label {label!r:.60} would be class number {max_classes + 1:,}, more than "
        f"max_classes ({max_classes:,}); are the labels taken from the right column?"
    )
