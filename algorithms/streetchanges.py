"""What changed between two scans made from the ground."""

from __future__ import annotations

from typing import Any

from ..core.street.settings import METHOD_NAMES, Method, Settings
from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr
from .styles.changes import style_background


class StreetChanges(Algorithm):
    ID = "streetchanges"
    TITLE = tr("Detect changes between street scans")
    GROUP = Group.COMPARE
    TAGS = tr(
        "change detection, compare, mobile mapping, terrestrial, mls, tls, tripod, cars, "
        "pedestrians, remove dynamic objects, xiao"
    )
    HELP = tr(
        """Finds what appeared and what disappeared between two scans made from a vehicle or a
        tripod: cars, people, signs, bins, trees, facades.

        Choose both scans and say where the scanner was. For a vehicle that is its trajectory. For
        a tripod it is one position, or a table with a position for each point source id. A scan
        that stores the sensor's position with each point needs neither. The type of scanner, its
        resolution and the error between the scans are measured, and listed in the log.

        A point has changed only if the other scan's pulses went through the place where its
        object is. What lay in the other scan's shadows is "unobserved". Fences and foliage let
        pulses through without having changed, and are not flagged for it.

        On request the tool also writes the street without the cars, people and other things that
        came and went. Their shadows are filled from the earlier scan."""
    )

    def define(self) -> list[Any]:
        cloud = tr("A LAS, LAZ or COPC file, a virtual point cloud, or a point cloud layer.")
        positions = tr(
            "Where the scanner was: a trajectory with times, one x, y, z position, or a table with "
            'a column "station" of point source ids. Needed unless the points hold their origins.'
        )
        method = tr(
            "The published methods are for study: they are the rows of the paper's table 2."
        )
        clean = tr(
            "The later scan without the vehicles, people and other small things that appeared, and "
            'with the earlier points that it did not see. "epoch" is 1 for those, else 2.'
        )
        names = [tr(name) for name in METHOD_NAMES.values()]
        return [
            parameters.cloud("BEFORE", tr("Earlier scan"), cloud),
            parameters.cloud("AFTER", tr("Later scan"), tr("A later scan of the same street.")),
            *comparison.trajectories(positions),
            parameters.align(),
            parameters.stable_area(),
            parameters.extent(),
            comparison.least_area(),
            parameters.choice("METHOD", tr("Method"), method, names, advanced=True),
            *comparison.cloud_outputs(),
            destinations.cloud(
                "OUTPUT_CLEAN", tr("Street without temporary objects"), clean, by_default=False
            ),
            *comparison.summary_outputs(),
        ]

    def work(self, run: Run) -> dict[str, int]:
        from ..core.jobs.street.job import run_street_detection

        outcome = run_street_detection(
            comparison.survey_files(run, "BEFORE", "BEFORE_TRAJECTORY"),
            comparison.survey_files(run, "AFTER", "AFTER_TRAJECTORY"),
            comparison.output_paths(run),
            Settings(Method(run.choice("METHOD")), run.flag("ALIGN"), comparison.stable_area(run)),
            run.progress,
            clean=run.path("OUTPUT_CLEAN", style_background),
        )
        return comparison.write_objects(run, outcome)
