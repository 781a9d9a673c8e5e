"""The distance tools that we are measured against.

As a command, `peers.py TOOL BEFORE AFTER [FOLDER]` does a peer's whole job: LAZ in and, given a
folder, LAZ out. It imports nothing of ours, so that its time and memory are the peer's own.
"""

from __future__ import annotations

import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import laspy
import numpy as np


def nearest_distances(before: Any, after: Any) -> list[Any]:
    """For each point of both (n, 3) clouds, the distance to the nearest point of the other."""
    from pykdtree.kdtree import KDTree

    # Single precision is faster, and about the clouds' own corner it is good to a millimetre.
    corner = before.min(axis=0)
    clouds = [np.ascontiguousarray(xyz - corner, np.float32) for xyz in (before, after)]
    return [KDTree(other).query(own)[0] for own, other in (clouds, clouds[::-1])]


def m3c2_distances(
    before: Any,
    after: Any,
    cylinder: float = 0.5,
    normal: float | None = 1.0,
    depth: float = 15.0,
    signed: bool = False,
) -> list[Any]:
    """py4dgeo's absolute M3C2 distance at each point of both clouds, NaN where it finds none.

    `cylinder` and `normal` are radii in metres. Without a `normal`, distances are vertical.
    If `signed`, they are positive where a point's own cloud is the higher.
    """
    import py4dgeo

    py4dgeo.set_py4dgeo_logfile(str(Path(tempfile.gettempdir()) / "py4dgeo.log"))
    logging.getLogger("py4dgeo").setLevel(logging.ERROR)
    clouds = [np.asarray(xyz, np.float64) for xyz in (before, after)]
    epochs = [py4dgeo.Epoch(xyz) for xyz in clouds]
    up = {"corepoint_normals": np.array([[0.0, 0.0, 1.0]])}
    direction = {"normal_radii": [normal]} if normal else up
    runs = (
        py4dgeo.M3C2(
            epochs=order, corepoints=xyz, cyl_radius=cylinder, max_distance=depth, **direction
        )
        for xyz, order in zip(clouds, (epochs, epochs[::-1]))
    )
    return [-run.run()[0] if signed else np.abs(run.run()[0]) for run in runs]


def vertical_m3c2(before: Any, after: Any) -> list[Any]:
    """M3C2 as it is both scored and timed on airborne surveys."""
    return m3c2_distances(before, after, normal=None, signed=True)


def in_common(before: Any, after: Any) -> list[Any]:
    """Masks of the points that have one of the other cloud within a metre in plan. A careful user
    of a distance tool would ignore the rest."""
    return [away < 1.0 for away in nearest_distances(before[:, :2], after[:, :2])]


def no_distances(before: Any, after: Any) -> list[Any]:
    """Reading and writing alone."""
    return [np.zeros(len(before)), np.zeros(len(after))]


TOOLS: dict[str, Any] = {"m3c2": vertical_m3c2, "nearest": nearest_distances, "copy": no_distances}


def main(tool: str, before: str, after: str, folder: str | None = None) -> None:
    clouds = [laspy.read(before), laspy.read(after)]
    distances = TOOLS[tool](*(cloud.xyz for cloud in clouds))
    if folder is None:
        return
    for cloud, distance, name in zip(clouds, distances, ("before.laz", "after.laz")):
        cloud.add_extra_dim(laspy.ExtraBytesParams("distance", np.float32))
        cloud.distance = distance
        cloud.write(Path(folder) / name)


if __name__ == "__main__":
    main(*sys.argv[1:])
