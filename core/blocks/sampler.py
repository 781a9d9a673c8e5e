"""Samples of a survey's pieces that fit in memory. A survey that fits is its own sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..memory import available_bytes
from ..points import Points, joined_date
from ..progress import Progress
from .pieces import Box, Piece, meet, read_piece
from .store import Store

#: Points of one survey that are taken whole, memory allowing, at this many bytes each.
WHOLE_POINTS, SAMPLE_BYTES = 12_000_000, 150
#: Points sampled from a larger one.
SAMPLE_POINTS = 4_000_000


def sample_share(pieces: Sequence[Piece]) -> float:
    """The share of the points to sample: 1 if they all fit."""
    total, room = sum(piece.count for piece in pieces), available_bytes() / SAMPLE_BYTES
    return 1.0 if total <= min(WHOLE_POINTS, room) else min(SAMPLE_POINTS, room / 2) / total


def read_squares(
    store: Store, pieces: Sequence[Piece], name: str, squares: Sequence[Box], progress: Progress
) -> Points:
    """The points in `squares`, or all points if none is given, without what only rays need."""
    parts = []
    areas: Sequence[Box | None] = squares or [None]
    for square in areas:
        progress.check()
        for piece in (each for each in pieces if square is None or meet(each.box, square)):
            points = read_piece(store, piece, name, square)[0]
            parts.append(points.without_ray_data())
    parts = parts or [read_piece(store, pieces[0], name)[0]]
    return replace(Points.concatenate(parts), known_date=joined_date(parts))
