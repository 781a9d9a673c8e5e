"""Takes real buildings, trees and ground out of one survey, so shapes and shadows stay real.

What is taken out of the earlier survey has appeared, and what is taken out of the later one has
disappeared.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import laspy
import numpy as np
from scipy import ndimage

from ...core.arrays import Array
from ...core.codes import Truth
from .ageing import Ageing
from .edits import KINDS, Edit, choose_edits
from .scene import CELL, Scene, dilated
from .strips import BUILDING, CHANGES, GROUND, SOLID, add_bytes, pooled, untouched_truth, write_case

#: Metres in plan over which a pit's side falls to its full depth.
PIT_SIDE = 3.0
#: Heights in metres: of the undergrowth that a felling leaves, of what goes with the ground of a
#: pit, of what goes with a roof, and above the new surface for a building's point to go at all.
UNDERGROWTH, ON_GROUND, ON_ROOF, CLEARANCE = 1.8, 2.0, 1.5, 0.1
#: Metres above the new surface from which a solid's points, and a crown's, count as changed.
SCORED_SOLID, SCORED_CROWN = 0.4, 2.5
#: Metres round an edit in which other points are not scored, as its edge is known only to a cell.
UNSCORED_RIM = 1.5


def rework(
    clouds: Sequence[laspy.LasData],
    wanted: Mapping[str, int],
    seed: int,
    folder: Path,
    ageing: Ageing | None = None,
) -> int:
    """Write a case with up to `wanted` of each edit, and return how many were made.

    The edits for a seed are the same with and without `ageing`, which alters the earlier survey.
    """
    rng, scene = np.random.default_rng(seed), Scene(clouds)
    edits, results = choose_edits(scene, wanted, rng), []
    for epoch, cloud in enumerate(clouds):
        lost = [edit for edit in edits if edit.epoch != epoch]
        surface, removed = _edited_surface(scene, lost), np.zeros(len(cloud), bool)
        for edit in lost:
            removed |= _removed_by(edit, *pooled([cloud]), scene, surface)
        cloud = scene.without(cloud, removed, surface, rng)
        if ageing and epoch == 0:
            cloud = ageing.apply(cloud, scene, surface, rng)
        _label(cloud, epoch, edits, scene)
        results.append(cloud)
    known = [
        (
            scene.outline(edit.mask),
            {
                "id": number,
                "edit": edit.name,
                "depth_m": edit.depth,
                "kind": KINDS[edit.name],
                "change": CHANGES[edit.epoch],
            },
        )
        for number, edit in enumerate(edits, start=1)
    ]
    write_case(folder, results, known)
    return len(edits)


def _edited_surface(scene: Scene, edits: Sequence[Edit]) -> Array:
    surface = scene.solid.copy()
    for edit in edits:
        mask = edit.mask
        if edit.name == "dug":
            inwards = ndimage.distance_transform_edt(mask)[mask] * CELL
            surface[mask] -= np.minimum(inwards / PIT_SIDE, 1) * edit.depth
        elif edit.name != "felled":
            surface[mask] = np.maximum(surface[mask] - (edit.depth or np.inf), scene.ground[mask])
    return surface


def _removed_by(edit: Edit, xyz: Array, classes: Array, scene: Scene, surface: Array) -> Array:
    inside = edit.mask[scene.cells(xyz)]
    if edit.name == "felled":
        return inside & ~np.isin(classes, SOLID) & (scene.above(surface, xyz) > UNDERGROWTH)
    if edit.name == "dug":
        return inside & (scene.above(scene.ground, xyz) < ON_GROUND)
    on_roof = (classes != GROUND) & (scene.above(scene.solid, xyz) < ON_ROOF)
    return inside & ((classes == BUILDING) | on_roof) & (scene.above(surface, xyz) > CLEARANCE)


def _label(cloud: laspy.LasData, epoch: int, edits: Sequence[Edit], scene: Scene) -> None:
    """Add `truth`, and `edit`: the number of the edit that changed a point, or 0."""
    (xyz, classes), surface = pooled([cloud]), _edited_surface(scene, edits)
    truth, numbers = untouched_truth(cloud), np.zeros(len(cloud), np.uint8)
    if edits:
        near = dilated(np.any([edit.mask for edit in edits], axis=0), UNSCORED_RIM)
        truth[near[scene.cells(xyz)]] = Truth.NOT_SCORED
    height = scene.above(surface, xyz)
    for number, edit in enumerate(edits, start=1):
        if edit.epoch == epoch:
            changed = _removed_by(edit, xyz, classes, scene, surface)
            changed &= height > (SCORED_CROWN if edit.name == "felled" else SCORED_SOLID)
            if edit.name == "dug":
                changed &= classes == GROUND
            truth[changed], numbers[changed] = Truth.CHANGED, number
    add_bytes(cloud, truth=truth, edit=numbers)
