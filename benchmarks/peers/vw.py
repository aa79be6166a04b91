"""Vowpal Wabbit's input format, and its own loop over a file."""

import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stream_sfm.support.compiled import Array

_ESCAPES = {" ": "SPACE", "|": "BAR", ":": "COLON", "\t": "TAB", "\n": "LF", "\r": "CR"}
_PLACED = 64  # symbols, from the start


def words(text: str) -> list[str]:
    return re.findall(r"\w+", text.lower())


def chars(text: str) -> list[str]:
    return [_ESCAPES.get(symbol, symbol) for symbol in text]


def placed(text: str) -> list[str]:
    """Each symbol, and each pair, with its offset. The last symbol pairs with the end."""
    symbols = chars(text[: _PLACED + 1])
    followers = [*symbols[1:], "END"]
    pairs = [symbol + follower for symbol, follower in zip(symbols, followers, strict=False)]
    tokens = []
    for parts in (symbols, pairs):
        tokens += [f"{at}_{part}" for at, part in enumerate(parts[:_PLACED])]
    return tokens


TOKENS = {"words": words, "chars": chars, "placed": placed}


def targets(truth: Array) -> list[int]:
    """Its labels for classes that are numbered from 0: -1 and 1 for two, and else from 1 on."""
    if truth.max() == 1:
        return list((2 * truth - 1).tolist())
    return list((truth + 1).tolist())


def lines(texts: Sequence[str], truth: Array, tokens: str) -> list[str]:
    """Its input. `tokens` is one of TOKENS, or several joined by +, each in its own namespace."""
    examples = []
    for text, target in zip(texts, targets(truth), strict=False):
        namespaces = [f"|{kind} {' '.join(TOKENS[kind](text))}" for kind in tokens.split("+")]
        examples.append(f"{target} {' '.join(namespaces)}")
    return examples


def _options(path: Path, loss: str) -> list[str]:
    return ["-d", str(path), "-b", "22", "--loss_function", loss, "--quiet"]


def command(path: Path, flags: Sequence[object], loss: str = "logistic") -> list[object]:
    """A process that learns from the file: one thread parses it and another learns."""
    code = "import sys, vowpalwabbit; vowpalwabbit.Workspace(arg_list=sys.argv[1:]).finish()"
    return [sys.executable, "-c", code, *_options(path, loss), *flags]


def predictions(examples: Sequence[str], flags: Sequence[str], loss: str = "logistic") -> Array:
    """All that it predicts, in one flat array. It predicts each example before it learns it."""
    from vowpalwabbit import Workspace

    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        output = Path(folder, "predictions")
        data.write_text("".join(f"{line}\n" for line in examples), encoding="utf-8")
        Workspace(arg_list=[*_options(data, loss), *flags, "-p", str(output)]).finish()
        without_classes = re.sub(r"\d+:", "", output.read_text())
        return np.array(without_classes.split(), float)


def probabilities(examples: Sequence[str], flags: Sequence[str], classes: int) -> Array:
    """A row for each example, with each class's probability."""
    if classes == 2:
        second = predictions(examples, [*flags, "--link", "logistic"])
        return np.column_stack([1 - second, second])
    each = predictions(examples, [*flags, "--oaa", str(classes), "--probabilities"])
    return each.reshape(-1, classes)
