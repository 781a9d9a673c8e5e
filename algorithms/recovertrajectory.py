"""Recover flight lines from the points alone."""

from __future__ import annotations

from typing import Any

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
        from ..core.jobs.prepare import run_trajectory_recovery

        lines = run_trajectory_recovery(run.cloud("INPUT"), run.progress)
        run.write("OUTPUT", lines, style_trajectory)
