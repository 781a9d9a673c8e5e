"""A strip's path from its scan angles."""

from __future__ import annotations

from ..points import Points
from .path import Path


def path_from_angles(points: Points) -> tuple[Path, float] | None:
    return None
