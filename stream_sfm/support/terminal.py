"""Showing users' text in a terminal without letting it act on the terminal."""

from collections.abc import Sequence


def printable(text: object, limit: int | None = None) -> str:
    """`text` with control characters escaped, cut to `limit` characters."""
    whole = str(text)
    if limit is not None and len(whole) > limit:
        whole = whole[: limit - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in whole)


def table(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for index, cell in enumerate(row):
            pad = str.ljust if index < left else str.rjust
            padded.append(pad(cell, widths[index]))
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)
