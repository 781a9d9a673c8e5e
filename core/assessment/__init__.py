"""Scoring a result against the truth."""

from .scores import Roc, Score, best_threshold, roc, score

__all__ = ["Roc", "Score", "best_threshold", "roc", "score"]
