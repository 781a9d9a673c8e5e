"""Prepare an earlier survey once, for comparisons that start at once."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr


class BuildReference(Algorithm):
    ID = "buildreference"
    TITLE = tr("Build a reference")
    GROUP = Group.MONITOR
    TAGS = tr("baseline, database, index, prepare, lcref, monitoring, on the fly, hebel")
    HELP = tr(
        """Prepares an earlier airborne survey once, as a reference to compare later ones with.

        The reference is one .lcref file. It holds the survey's points with all their attributes,
        their rays and surfaces, and indexes of both, so it opens at once whatever its size and
        works after the survey itself has been moved or deleted.

        The survey may be one file, a folder of tiles or a virtual point cloud. Give the result
        to "Compare on the fly", or to "Detect changes" in place of the earlier survey."""
    )

    def define(self) -> list[Any]:
        survey = tr("An airborne survey: a file, a virtual point cloud or a folder of tiles.")
        cell = tr(
            "The side of the ground cells by which points and rays are indexed. It affects speed "
            "and size, and no result. Unset, it follows from the point spacing."
        )
        return [
            parameters.cloud("INPUT", tr("Earlier survey"), survey),
            parameters.trajectory("TRAJECTORY", tr("Trajectory")),
            parameters.number(
                "CELL_SIZE", tr("Cell size"), cell, minimum=0.1, maximum=1000, unit=tr("metres")
            ),
            destinations.file(
                "OUTPUT", tr("Reference"), tr("The prepared survey."), tr("References"), "lcref"
            ),
        ]

    def work(self, run: Run) -> None:
        from ..core.jobs.stream.build import build_reference

        if path := run.path("OUTPUT"):
            files = comparison.survey_files(run, "INPUT", "TRAJECTORY")
            build_reference(files, path, run.progress, run.number_or_none("CELL_SIZE"))
