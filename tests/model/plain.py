"""A slow, obvious twin of the heads and the blend, in float64."""

import math
from collections import Counter, defaultdict

import numpy as np
from scipy.special import softmax

from stream_sfm.model.dictionary.store import width_for
from tests.embed import plain
from tests.maps.test_tail import plain_phases as tail_phases


def sfm_features(text, dim, beta):
    vector = Counter(label for label, _, _ in plain.parse(text, 1))
    pairs = plain.windows(f" {text.lower()} ", plain.SUBSTRING_KEY, [2]).items()
    labels, counts = zip(*vector.items(), *pairs, strict=True)
    angles = tail_phases(0, beta, labels, 1 + np.log(counts), dim // 2) / beta
    return np.column_stack([np.sin(angles), np.cos(angles)]).ravel() / math.sqrt(dim / 2)


class PlainModel:
    """Classes are numbered in order of arrival, and at most `width`."""

    def __init__(self, width, dim, beta, hinge):
        self.dim, self.beta, self.hinge = dim, beta, hinge
        self.known = self.records = self.dense_records = 0
        self.frequency, self.squares = Counter(), Counter()
        self.weights = defaultdict(lambda: np.zeros(width))
        self.counts = defaultdict(lambda: np.zeros(width))
        self.dense, self.dense_squares = np.zeros((width, dim)), 0
        self.mean, self.variance = np.zeros(dim), np.zeros(dim)
        self.mass, self.bias, self.bias_squares = np.zeros((3, width))
        self.patterns, self.class_records, self.ages = np.zeros((3, width))
        self.blends = [np.array([0, 0.25, 0, 0.5, 0.5, 0.25, 2, 0.5]) for _ in range(3)]
        self.curvatures = [3 * np.eye(8) for _ in range(3)]
        self.lessons = [0, 0, 0]
        self.texts = set()
        self.met = {}  # the classes that each pattern has cells for

    def predict(self, text):
        *self.groups, placed = plain.patterns(text, 1, (2, 4), 7, kept=256)
        self.centred = sfm_features(text, self.dim, self.beta) - self.mean
        tfidf = {
            label: (1 + 0.4 * math.log(count))
            * (0.33 + math.log((self.records + 1) / (self.frequency[label] + 0.5)))
            for group in self.groups
            for label, count in group.items()
        }
        length = math.hypot(*tfidf.values())
        self.nodes = {label: value / length for label, value in tfidf.items()}
        self.placed = {label: len(placed) ** -0.5 for label in placed}
        doublings = math.log2(len(text) + 1.5)
        self.placed |= {(bins, int(bins * doublings)): 0.2 for bins in (1, 3, 8)}
        shares = (self.mass + 0.5) / (self.mass.sum() + max(self.known, 1) / 2)
        zero, scale = 0 * shares, 0.3 / math.sqrt(len(tfidf))
        unknown = sum(not self.frequency[label] for label in tfidf)
        self.tier = 2 if text in self.texts else 0 if unknown > 0.1 * len(tfidf) else 1
        products = sum((x * np.sqrt(self.counts[label]) for label, x in self.nodes.items()), zero)
        cosines = products / np.sqrt(self.patterns + 1e-30)
        signals = [
            self.dense @ self.centred,
            sum((x * self.weights[label] for label, x in self.nodes.items()), zero),
            *(
                sum((scale * np.log1p(self.counts[label] / (2 * shares)) for label in group), zero)
                for group in self.groups
            ),
            sum((x * self.weights[label] for label, x in self.placed.items()), zero),
            10 * max(1 - self.lessons[self.tier] / 2000, 0) * cosines,
            np.log(shares),
        ]
        self.shares = shares
        self.signals = np.array(signals)[:, : self.known]
        if not self.known:
            return []
        lately = np.minimum((self.class_records - 2) / (self.ages + 20), 1 / self.known)
        newcomers = np.maximum(lately * self.records / np.maximum(self.class_records, 1), 1)
        self.offsets = (self.bias + 0.7 * np.log(newcomers))[: self.known]
        return softmax(self.blends[self.tier] @ self.signals + self.offsets)

    def errors(self, signal, target):
        scores, errors = self.signals[signal], np.zeros(len(self.mass))
        if not self.hinge:
            errors[: self.known] = softmax(scores + self.signals[-1])
            errors[target] -= 1
        elif rivals := [k for k in range(self.known) if k != target]:
            rival = max(rivals, key=lambda k: scores[k])
            if scores[target] - scores[rival] < 1:
                errors[rival], errors[target] = 1, -1
        return errors

    def learn(self, text, target, weight):
        if width_for(self.known) <= 8 < width_for(target + 1):
            self.met = {label: range(8) for label in self.frequency}
        self.known = max(self.known, target + 1)
        proba = self.predict(text)
        is_mature = self.records >= 500 and self.known > 1
        foreseen = is_mature and 1 - proba[target] < 0.02 * (1 - self.shares[target])
        teaches_repeats = self.records < 1000 or self.records % 8 == 0
        size = len(self.nodes)
        if foreseen:
            self.nodes = {
                label: x
                for label, x in self.nodes.items()
                if self.frequency[label] or label in self.groups[0]
            }
        rivals = [k for k, p in enumerate(proba) if p > 0.05 and k != target][:4]
        for label in [*self.nodes, *self.placed]:
            self.meet(label, [*rivals, target] if self.frequency[label] else [target])
        self.records += 1
        self.texts.add(text)
        self.frequency.update([*self.nodes, *self.placed])
        errors = weight * self.errors(0, target)
        if self.records <= 500 or (not foreseen and errors @ errors >= 1e-3 * min(weight, 1) ** 2):
            self.learn_dense(errors)
        for signal, inputs in () if foreseen else ((1, self.nodes), (5, self.placed)):
            errors = weight * self.errors(signal, target)
            for label, x in inputs.items() if errors @ errors >= 1e-3 * min(weight, 1) ** 2 else ():
                self.squares[label] += x * x * (errors @ errors)
                self.weights[label] -= (
                    0.6 * x * self.kept(label, errors) / math.sqrt(self.squares[label] + 0.01)
                )
        for label in self.nodes:
            self.counts[label][target] += weight
        if self.ages[target] > self.class_records[target]:
            self.learn_blend(self.tier, proba, target, weight)
            if self.tier != 2 and teaches_repeats:
                as_repeat = softmax(self.blends[2] @ self.signals + self.offsets)
                self.learn_blend(2, as_repeat, target, weight)
            self.learn_biases(proba, target, weight)
        self.mass[target] += weight
        self.patterns[target] += weight * size
        self.class_records[target] += 1
        self.ages += self.class_records > 0

    def meet(self, label, classes):
        """A pattern that has met over about a quarter of the classes gets a cell for each."""
        width = width_for(self.known)
        for k in classes:
            met = self.met.get(label, set())
            if k not in met:
                outgrown = len(met) & (len(met) - 1) == 0 and 4 * max(2 * len(met), 1) > width
                full = isinstance(met, range) or outgrown
                self.met[label] = range(width) if full else met | {k}

    def kept(self, label, errors):
        inline = width_for(self.known) <= 8
        notable = inline | (errors**2 > 1e-5 * (errors @ errors))
        return errors * notable * [inline or k in self.met[label] for k in range(len(errors))]

    def learn_dense(self, errors):
        self.dense_records += 1
        self.mean += self.centred / self.dense_records
        self.variance += (self.dim * self.centred**2 - self.variance) / self.dense_records
        direction = self.centred / (self.variance + 0.1)
        self.dense_squares += (direction @ self.centred) * (errors @ errors)
        notable = errors * (errors**2 > 1e-5 * (errors @ errors))
        self.dense -= 12 / math.sqrt(self.dense_squares + 1e-3) * np.outer(notable, direction)

    def learn_blend(self, tier, proba, target, weight):
        centred = self.signals - (self.signals @ proba)[:, None]
        gradient = -centred[:, target]
        seen = 0.9 * (centred * proba) @ centred.T + 0.1 * np.outer(gradient, gradient)
        curvature = self.curvatures[tier]
        curvature += weight * seen + (3 * np.eye(8) - curvature) / 2000
        self.blends[tier] -= weight * np.linalg.solve(curvature, gradient)
        self.lessons[tier] += 1
        if tier == 0 and not self.lessons[1]:
            self.blends[1], self.curvatures[1] = self.blends[0].copy(), curvature.copy()

    def learn_biases(self, proba, target, weight):
        errors, known = weight * (proba - (np.arange(self.known) == target)), slice(self.known)
        self.bias_squares[known] += errors**2
        self.bias[known] -= 0.15 * errors / np.sqrt(1 + self.bias_squares[known])
