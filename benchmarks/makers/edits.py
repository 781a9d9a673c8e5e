"""Chooses real buildings, trees and ground to take away."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...core.arrays import Array
from .scene import CELL, TREE_HEIGHT, Scene, dilated

#: Random places that are tried for a slice or a pit.
TRIES = 300
#: Metres between edits, and the share of one that may be nearer or lack a survey.
SEPARATION, OVERLAP_SHARE = 3.0, 0.03
#: Metres: the lowest building, and how far its eaves and walls reach beyond its roof cells.
BUILDING_HEIGHT, EAVES = 2.2, 0.75
#: Square metres: a building that goes whole, the least block that is sliced, and the least crown.
HOUSE_AREA, BLOCK_AREA, CROWN_AREA = (10, 350), 150, 15
#: Half the sides in metres of one house in a row, and the share of it that must be roofed.
HALF_SLICE, ROOFED_SHARE = (2.5, 5.0), 0.7
#: Metres: the window in which a tree's top is highest, its greatest radius and its lowest leaves.
TOP_WINDOW, CROWN_RADIUS, CROWN_BASE = 6.25, 8.0, 2.0
#: Metres. A pit keeps one more from any building.
PIT_RADIUS = 6.0


@dataclass(frozen=True)
class Edit:
    name: str
    mask: Array
    depth: float | None  #: metres by which a roof or the ground sinks
    epoch: int  #: the survey that keeps what the other loses


def _buildings(scene: Scene) -> tuple[Array, Array, Array]:
    """The roof cells, their building numbers from 1, and the area for each number."""
    roofs = scene.built & (scene.solid - scene.ground > BUILDING_HEIGHT)
    labels, _ = ndimage.label(ndimage.binary_opening(roofs, iterations=2))
    return roofs, labels, np.bincount(labels.ravel()) * CELL**2


def _whole_buildings(scene: Scene, rng: np.random.Generator) -> Iterator[Array]:
    _, labels, areas = _buildings(scene)
    for label in rng.permutation(np.arange(1, len(areas))):
        if HOUSE_AREA[0] < areas[label] < HOUSE_AREA[1]:
            neighbours = (labels > 0) & (labels != label)
            yield dilated(labels == label, EAVES) & ~dilated(neighbours, 2 * CELL)


def _slices(scene: Scene, rng: np.random.Generator) -> Iterator[Array]:
    roofs, labels, areas = _buildings(scene)
    in_block, under_eaves = (labels > 0) & (areas[labels] > BLOCK_AREA), dilated(roofs, EAVES)
    for centre in rng.permutation(scene.centres[in_block])[:TRIES]:
        angle = rng.uniform(0, np.pi)
        cos, sin = np.cos(angle), np.sin(angle)
        mask = (np.abs((scene.centres - centre) @ [[cos, -sin], [sin, cos]]) < HALF_SLICE).all(-1)
        if roofs[mask].mean() > ROOFED_SHARE:
            yield mask & under_eaves


def _crowns(scene: Scene, rng: np.random.Generator) -> Iterator[Array]:
    """The canopy that is nearest to one top, whether the tree stands alone or among others."""
    is_top = scene.canopy == ndimage.maximum_filter(scene.canopy, round(TOP_WINDOW / CELL))
    tops = scene.centres[is_top & (scene.canopy > TREE_HEIGHT) & ~scene.built]
    distance, nearest = cKDTree(tops).query(scene.centres)
    for top in rng.permutation(len(tops)):
        own = nearest == top
        leaves = dilated(own & (scene.canopy > CROWN_BASE), 2 * CELL)
        mask = own & (distance < CROWN_RADIUS) & leaves
        if mask.sum() * CELL**2 > CROWN_AREA:
            yield mask


def _pits(scene: Scene, rng: np.random.Generator) -> Iterator[Array]:
    for centre in rng.permutation(scene.centres[~dilated(scene.built, PIT_RADIUS + 1)])[:TRIES]:
        yield np.linalg.norm(scene.centres - centre, axis=-1) < PIT_RADIUS


#: What the product should call each edit.
KINDS = {
    "demolished": "building",
    "wing": "building",
    "lowered": "building",
    "felled": "vegetation",
    "dug": "terrain",
}
_CANDIDATES = dict(zip(KINDS, (_whole_buildings, _slices, _slices, _crowns, _pits)))
#: In metres, taken in turn.
DEPTHS = {"lowered": (0.6, 1.0, 2.5), "dug": (0.5, 1.0, 2.0)}


def choose_edits(scene: Scene, wanted: Mapping[str, int], rng: np.random.Generator) -> list[Edit]:
    """Up to `wanted` of each, apart from one another, given to each survey in turn."""
    edits: list[Edit] = []
    barred = ~scene.covered
    for name, count in wanted.items():
        made = 0
        for mask in _CANDIDATES[name](scene, rng):
            if made == count:
                break
            if (mask & barred).sum() <= OVERLAP_SHARE * mask.sum():
                depth = DEPTHS[name][made % len(DEPTHS[name])] if name in DEPTHS else None
                edits.append(Edit(name, mask, depth, len(edits) % 2))
                barred, made = barred | dilated(mask, SEPARATION), made + 1
    return edits
