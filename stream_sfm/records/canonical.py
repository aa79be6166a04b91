"""One spelling for labels and ids, however their source typed them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import cast

_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0+")


def canonical(value: str | float | Decimal) -> str:
    """The spelling by which labels, and ids, are compared.

    >>> [canonical(value) for value in (1, 1.0, "1", "1.0", "007", 1.5, True)]
    ['1', '1', '1', '1', '007', '1.5', 'true']
    """
    if isinstance(value, str):
        if not value.endswith("0"):
            return value
        whole_number = _WHOLE_NUMBER.fullmatch(value)
        return whole_number[1] if whole_number else value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def canonical_labels(labels: Sequence[str | float | None]) -> Sequence[str | None]:
    """A column of labels in canonical spelling. One that already has it is not copied."""
    if all(label is None or label == canonical(label) for label in set(labels)):
        return cast(Sequence[str | None], labels)
    return [None if label is None else canonical(label) for label in labels]
