"""How far a surface moved between two surveys, along its normal."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..core.distances.settings import LEAST_LENGTH, MOST_ERROR, MOST_LENGTH, DistanceSettings
from .shared import Algorithm, Group, Run, blocks, destinations, parameters, tr
from .styles import distances as styles


class SurfaceDistance(Algorithm):
    ID = "surfacedistance"
    TITLE = tr("Surface distance (M3C2)")
    GROUP = Group.COMPARE
    TAGS = tr(
        "m3c2, cloud to cloud, compare, deformation, erosion, rockfall, cliff, landslide, "
        "subsidence, level of detection, drone, tls, mls, lague"
    )
    HELP = tr(
        """Measures how far the surface moved at each point of the earlier survey, and whether that
        is more than noise and misalignment can explain.

        It takes airborne, drone, tripod and street scans and elevation rasters, and needs no
        trajectory. Distances run along the surface's normal, so cliffs and overhangs count too:
        positive is material gained, and negative is material lost.

        The radii are chosen from the data and the registration error is measured. What is not
        significant is drawn in grey. A point with no counterpart in the later survey has no
        distance (NaN), and is not drawn.

        Foliage differs between any two surveys: for the terrain under it, compare the bare ground.
        For volumes use Height difference, and for objects that came or went, Detect changes."""
    )

    def define(self) -> list[Any]:
        return [*_inputs(), *_outputs()]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.jobs.distances.job import run_surface_distance

        settings = DistanceSettings(
            ground=run.choice("POINTS") == 1,
            vertical=run.choice("DIRECTION") == 1,
            normal_radius=run.number_or_none("NORMAL_RADIUS"),
            cylinder_radius=run.number_or_none("CYLINDER_RADIUS"),
            max_depth=run.number_or_none("MAX_DEPTH"),
            registration_error=run.number_or_none("REGISTRATION_ERROR"),
            align=run.flag("ALIGN"),
        )
        surveys = run.cloud("BEFORE"), run.cloud("AFTER")
        paths = run.path("OUTPUT"), run.path("OUTPUT_REPORT")
        stable = run.vector("STABLE_AREA") if run.given("STABLE_AREA") else None
        found = run_surface_distance(
            *surveys,
            settings,
            *paths,
            run.progress,
            run.wanted("OUTPUT_RASTER"),
            stable,
            blocks.options(run),
        )
        ramp = {"level": found["level_of_detection"], "large": found["large_distance"]}
        run.path("OUTPUT", partial(styles.style_points, **ramp))
        run.write("OUTPUT_RASTER", found.get("raster"), partial(styles.style_raster, **ramp))
        return run.figures(found)


def _inputs() -> list[Any]:
    def length(name: str, label: str, tip: str) -> Any:
        return parameters.number(
            name, label, tip, minimum=LEAST_LENGTH, maximum=MOST_LENGTH, unit=tr("metres")
        )

    return [
        parameters.survey(
            "BEFORE", tr("Earlier survey"), tr("A point cloud of any kind, or an elevation raster.")
        ),
        parameters.survey("AFTER", tr("Later survey"), tr("A later survey of the same place.")),
        parameters.choice(
            "POINTS",
            tr("Points to compare"),
            tr("The ground is class 2. In a survey without it, the ground is found first."),
            [tr("All"), tr("Bare ground")],
        ),
        parameters.choice(
            "DIRECTION",
            tr("Direction"),
            tr("Vertical distances suit subsidence and fill, but say nothing of walls."),
            [tr("Along the surface's normal"), tr("Vertical")],
        ),
        parameters.align(),
        parameters.stable_area(),
        parameters.extent(),
        length(
            "NORMAL_RADIUS",
            tr("Normal radius"),
            tr("Of the ball whose points give the normal. Unset, it is chosen from the data."),
        ),
        length(
            "CYLINDER_RADIUS",
            tr("Cylinder radius"),
            tr("Of the cylinder in which points are averaged. Unset, it is chosen from the data."),
        ),
        length(
            "MAX_DEPTH",
            tr("Depth of the cylinder"),
            tr("Half its length. Unset, each cylinder grows until it meets the later surface."),
        ),
        parameters.number(
            "REGISTRATION_ERROR",
            tr("Registration error"),
            tr("It raises the level of detection. Unset, it is measured."),
            minimum=0,
            maximum=MOST_ERROR,
            unit=tr("metres"),
        ),
        *blocks.parameters(),
    ]


def _outputs() -> list[Any]:
    points = tr(
        'Every point of the earlier survey, with "m3c2_distance", "m3c2_uncertainty", '
        '"m3c2_significant" and the other fields that PDAL writes.'
    )
    raster = tr("The mean distance of the points in each cell, in metres.")
    return [
        destinations.cloud("OUTPUT", tr("Distances"), points),
        destinations.raster("OUTPUT_RASTER", tr("Distance raster"), raster, by_default=False),
        destinations.report(tr("A map, a histogram, the radii and the registration error.")),
        destinations.figure("ANSWERED_SHARE", tr("Share of the compared points with a distance")),
        destinations.figure("SIGNIFICANT_SHARE", tr("Share of the distances that are significant")),
        destinations.figure("LEVEL_OF_DETECTION", tr("Median level of detection (m)")),
        destinations.figure("LARGE_DISTANCE", tr("90th percentile of significant distances (m)")),
        destinations.figure("CYLINDER_RADIUS_USED", tr("Cylinder radius (m)")),
        destinations.figure("NORMAL_RADIUS_USED", tr("Normal radius (m), or 0 if vertical")),
        destinations.figure("REGISTRATION_ERROR_USED", tr("Registration error (m)")),
    ]
