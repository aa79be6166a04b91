"""Prints one step of what a model of a synthetic log does with a text, for how-it-works.md.

It reads the model's insides, which are not a public interface.
"""

import argparse

import numpy as np

from stream_sfm.model.dictionary.transfer import COUNT, list_cells
from stream_sfm.model.heads.head import NODES, SHAPES, SUBSTRINGS
from stream_sfm.model.model import Model
from stream_sfm.support.synthetic import log_stream
from stream_sfm.support.terminal import table

KINDS = {"nodes": NODES, "substrings": SUBSTRINGS, "shapes": SHAPES}


class Trace:
    """A text that a model has just scored."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.model = Model()
        self.model.run(*log_stream(1000))
        self.ensemble = self.model.guard.serving
        with self.model.lock:
            self.spans = self.model.score(text, self.ensemble).parsed.patterns.spans
        self.scratch = self.ensemble.state.scratch

    def patterns(self, kind: int) -> range:
        return range(self.scratch.bounds[kind], self.scratch.bounds[kind + 1])

    def spelling(self, pattern: int) -> str:
        start, end = self.spans[pattern]  # -1 is the space that is added in front
        return f" {self.text} "[start + 1 : end + 1].replace(" ", "_")

    def parse(self) -> str:
        rows = []
        for name, kind in KINDS.items():
            spellings = sorted(map(self.spelling, self.patterns(kind)), key=len)
            rows.append((name, " ".join(spellings)))
        return table(rows, left=2)

    def dictionary(self) -> str:
        """For each of the longest substrings, how many records of each class had it."""
        classes = self.model.classes
        longest = max(len(self.spelling(pattern)) for pattern in self.patterns(SUBSTRINGS))
        rows = [("substring", *classes)]
        for pattern in self.patterns(SUBSTRINGS):
            if len(self.spelling(pattern)) == longest:
                slots = self.scratch.slots[pattern : pattern + 1].astype(np.int64)
                cells = list_cells(self.ensemble.state.cells, slots, len(classes))
                counts = (f"{count:.0f}" for count in cells.values[:, COUNT])
                rows.append((self.spelling(pattern), *counts))
        return table(rows)

    def blend(self) -> str:
        """Each head's score for the likeliest class less that for the next, and its weight."""
        proba = self.scratch.outputs[: len(self.model.classes)]
        first, second = np.argsort(-proba)[:2]
        scores = self.scratch.signals[:, first] - self.scratch.signals[:, second]
        weights = self.ensemble.state.weights.blend[self.scratch.tier[0]]
        bias = self.scratch.offsets[first] - self.scratch.offsets[second]

        rows = [("head", "score", "weight", "product")]
        for name, score, weight in zip(self.ensemble.layout.signals, scores, weights, strict=True):
            rows.append((name, f"{score:+.2f}", f"{weight:+.2f}", f"{score * weight:+.2f}"))
        rows.append(("bias", "", "", f"{bias:+.2f}"))
        rows.append(("sum", "", "", f"{scores @ weights + bias:+.2f}"))
        rivals = (f"{self.model.classes[k]} ({proba[k]:.2f})" for k in (first, second))
        return " against ".join(rivals) + "\n" + table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=("parse", "dictionary", "blend"))
    parser.add_argument("text")
    args = parser.parse_args()
    print(getattr(Trace(args.text), args.step)())
