"""Recover flight lines from the points alone."""

from __future__ import annotations

from typing import Any, cast

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.trajectory import style_trajectory


class RecoverTrajectory(Algorithm):
    ID = "recovertrajectory"
    TITLE = tr("Recover flight lines")
    GROUP = Group.PREPARE
    TAGS = tr("trajectory, flight path, strips, sensor position, aircraft, rays, sbet")
    HELP = tr(
        """Works out where the aircraft was, from an airborne survey's points alone.

        A pulse with several returns points back at the scanner, so many of them together give
        its path. The points need GPS times, and some multiple returns or else scan angles.

        The other tools do this by themselves when they are given no trajectory. Use this one to
        see the flight lines, or to recover them once from a large area and reuse them on its
        tiles: the result is accepted wherever a trajectory is asked for."""
    )

    def define(self) -> list[Any]:
        return [
            parameters.cloud("INPUT", tr("Survey"), tr("An airborne survey with GPS times.")),
            destinations.vector(
                "OUTPUT",
                tr("Flight lines"),
                tr("The scanner's positions as 3D points, with their time and strip."),
                "point",
            ),
        ]

    def work(self, run: Run) -> None:
        import shapely

        from ..core.io.cloud import read_cloud
        from ..core.io.crs.frame import Frame
        from ..core.rays.find import recover_trajectory

        cloud = read_cloud(run.cloud("INPUT"), run.progress.part(0, 0.5, tr("Reading")))
        frame = Frame.around(cloud, run.progress)
        path = recover_trajectory(
            cloud.points(frame), run.progress.part(0.5, 1, tr("Recovering the flight lines"))
        )
        xyz = frame.to_world(path.xyz)
        # The position is in fields too, because CSV keeps no geometry.
        fields = {"time": float, "strip": int, "x": float, "y": float, "z": float}
        values = zip(cast(Any, path.time), cast(Any, path.strip), *xyz.T)
        rows = ((p, dict(zip(fields, each))) for p, each in zip(shapely.points(xyz), values))
        run.write_vector("OUTPUT", "PointZ", fields, rows, frame.crs_wkt, style_trajectory)
