"""Recall, precision and their relatives, at one threshold and at all of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codes import Truth


@dataclass(frozen=True)
class Score:
    """A confusion matrix. Scores add, which pools their points. A ratio of 0 to 0 is NaN."""

    hits: int = 0  #: changed and flagged
    misses: int = 0  #: changed and not flagged
    false_flags: int = 0  #: unchanged and flagged
    rejections: int = 0  #: unchanged and not flagged

    def __add__(self, other: Score) -> Score:
        return Score(
            self.hits + other.hits,
            self.misses + other.misses,
            self.false_flags + other.false_flags,
            self.rejections + other.rejections,
        )

    @property
    def scored(self) -> int:
        return self.hits + self.misses + self.false_flags + self.rejections

    @property
    def recall(self) -> float:
        return _ratio(self.hits, self.hits + self.misses)

    @property
    def precision(self) -> float:
        return _ratio(self.hits, self.hits + self.false_flags)

    @property
    def jaccard(self) -> float:
        return _ratio(self.hits, self.hits + self.misses + self.false_flags)

    @property
    def f1(self) -> float:
        return _ratio(2 * self.hits, 2 * self.hits + self.misses + self.false_flags)

    @property
    def false_alarms(self) -> float:
        """The flagged share of the unchanged points."""
        return _ratio(self.false_flags, self.false_flags + self.rejections)


@dataclass(frozen=True)
class Roc:
    """The outcome of flagging `value >= threshold`, for each distinct value, highest first.

    The first threshold flags nothing. The last is minus infinity if any value was NaN.
    """

    thresholds: Array
    hits: Array
    false_flags: Array

    @property
    def recall(self) -> Array:
        return self.hits / max(self.hits[-1], 1)

    @property
    def false_alarms(self) -> Array:
        return self.false_flags / max(self.false_flags[-1], 1)

    @property
    def area(self) -> float:
        """The area under the curve; NaN unless there are changed and unchanged points."""
        if not (self.hits[-1] and self.false_flags[-1]):
            return math.nan
        recall = self.recall
        return float(np.diff(self.false_alarms) @ (recall[1:] + recall[:-1]) / 2)

    def recall_at(self, false_alarms: float) -> float:
        """The best recall that any threshold reaches with at most this false-alarm rate."""
        return float(self.recall[self.false_alarms <= false_alarms].max())

    def best(self) -> tuple[float, Score]:
        """The threshold with the highest F1, and its score."""
        changed, unchanged = int(self.hits[-1]), int(self.false_flags[-1])
        f1 = self.hits / np.maximum(self.hits + self.false_flags + changed, 1)
        row = int(np.argmax(np.where(self.thresholds == -np.inf, -1.0, f1)))
        hits, false = int(self.hits[row]), int(self.false_flags[row])
        return float(self.thresholds[row]), Score(hits, changed - hits, false, unchanged - false)


def score(flagged: Array, truth: Array) -> Score:
    """Count `flagged` against `truth`, which is boolean or holds `Truth` codes."""
    flagged = np.asarray(flagged, bool)
    changed, unchanged = _sides(truth)
    hits = int(np.count_nonzero(flagged & changed))
    false = int(np.count_nonzero(flagged & unchanged))
    return Score(hits, int(changed.sum()) - hits, false, int(unchanged.sum()) - false)


def roc(values: Array, truth: Array) -> Roc:
    """The curve of a measure that is high where things changed. NaN ranks below every number."""
    values = np.asarray(values)
    values = np.where(np.isnan(values), -np.inf, values)
    changed, unchanged = (np.sort(values[side]) for side in _sides(truth))
    thresholds = np.union1d(changed, unchanged)[::-1]

    def reaching(ordered: Array) -> Array:
        return np.r_[0, len(ordered) - np.searchsorted(ordered, thresholds)]

    return Roc(np.r_[np.inf, thresholds], reaching(changed), reaching(unchanged))


def best_threshold(values: Array, truth: Array) -> tuple[float, Score]:
    """The threshold on `values` that gives the highest F1, and its score."""
    return roc(values, truth).best()


def _sides(truth: Array) -> tuple[Array, Array]:
    truth = np.asarray(truth)
    return truth == int(Truth.CHANGED), truth == int(Truth.UNCHANGED)


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
