"""Where the surface rose or fell between two surveys."""

from __future__ import annotations

from functools import partial
from typing import Any

from .shared import Algorithm, Group, Run, blocks, comparison, destinations, parameters, tr
from .styles import heights as styles

#: Where the colours of the difference saturate, for the top, the ground and the canopy.
RAMP_METRES = (2.0, 1.0, 10.0)


class HeightDifference(Algorithm):
    ID = "heightdifference"
    TITLE = tr("Height difference")
    GROUP = Group.COMPARE
    TAGS = tr(
        "dsm, dem of difference, dod, volume, cut, fill, raster, surface, subtract, change, "
        "earthworks, stockpile, erosion, dtm, canopy, chm, forest, gaps, growth, uncertainty"
    )
    HELP = tr(
        """Subtracts the surfaces of two airborne surveys, and outlines the regions that are higher
        or lower than before, with their area and volume. Given zones, it adds up the cut and fill
        in each. Every volume has a 95% interval, measured on the ground that did not change.

        Choose the ground for earthworks and erosion, also under trees. Choose canopy height for
        the growth in each zone, and for new gaps. Either survey may be an elevation raster.

        The surveys are aligned and gridded, and the threshold between noise and change is found
        from the differences themselves. Where only one survey has points, there is no data.

        On the top surface, view shadows, roof edges and tree crowns differ between any two
        surveys. They stay in the difference raster, but a cell is reported as changed only where
        the other survey's pulses passed through empty space. A tree counts only if it is wholly
        new or gone. For changes to walls, and a verdict on every point, use Detect changes."""
    )

    def define(self) -> list[Any]:
        return [*_inputs(), *_outputs()]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.heights.settings import HeightModel, HeightSettings, Statistic
        from ..core.jobs.heights.job import HeightLayers, run_height_difference

        settings = HeightSettings(
            cell=run.number_or_none("CELL_SIZE"),
            align=run.flag("ALIGN"),
            statistic=Statistic(run.choice("STATISTIC")),
            set_apart=run.flag("SET_APART"),
            threshold=run.number_or_none("THRESHOLD"),
            least_area=run.number("MIN_AREA"),
            surface=HeightModel(run.choice("SURFACE")),
        )
        before = comparison.survey_files(run, "BEFORE", "BEFORE_TRAJECTORY")
        after = comparison.survey_files(run, "AFTER", "AFTER_TRAJECTORY")
        context, page = run.wanted("OUTPUT_CONTEXT"), run.path("OUTPUT_REPORT")
        zones = run.vector("ZONES", copied_to="OUTPUT_ZONES") if run.given("ZONES") else None
        layers = HeightLayers(zones, comparison.stable_area(run))
        found = run_height_difference(
            before, after, settings, run.progress, context, layers, page, blocks.options(run)
        )
        ramp = partial(styles.style_difference, metres=RAMP_METRES[settings.surface])
        run.write("OUTPUT_DIFFERENCE", found["difference"], ramp)
        run.write("OUTPUT_UNCERTAINTY", found["uncertainty"], styles.style_uncertainty)
        run.write("OUTPUT_ZONES", found.get("zones"), styles.style_zones)
        run.write("OUTPUT_MASK", found["mask"], styles.style_mask)
        run.write("OUTPUT_SET_APART", found["set_apart"], styles.style_reasons)
        run.write("OUTPUT_CONTEXT", found.get("context"), styles.style_context)
        run.write("OUTPUT_REGIONS", found["regions"], styles.style_regions)
        return run.figures(found)


def _inputs() -> list[Any]:
    return [
        parameters.survey("BEFORE", tr("Earlier survey"), tr("An airborne survey.")),
        parameters.survey("AFTER", tr("Later survey"), tr("A later survey of the same place.")),
        parameters.choice(
            "SURFACE",
            tr("Surface"),
            tr("The ground is the surveys' ground class, or is found here if they have none."),
            [tr("Top surface"), tr("Ground, also under vegetation"), tr("Canopy height")],
        ),
        parameters.vector(
            "ZONES",
            tr("Zones"),
            tr("Polygons in any CRS, such as stockpiles, plots or stands. Each gets its volumes."),
            "polygon",
            optional=True,
        ),
        parameters.number(
            "CELL_SIZE",
            tr("Cell size"),
            tr("If it is not set, a cell holds two or three pulses of the sparser survey."),
            minimum=0.05,
            maximum=1000,
            unit=tr("metres"),
            advanced=False,
        ),
        parameters.align(),
        parameters.stable_area(),
        parameters.extent(),
        parameters.flag(
            "SET_APART",
            tr("Set view shadows and tree crowns apart"),
            tr("Untick to report every cell beyond the threshold, as the published method does."),
            default=True,
            advanced=True,
        ),
        parameters.choice(
            "STATISTIC",
            tr("Statistic"),
            tr("The spatial context reports only changes with a sharp rim, not gentle swells."),
            [tr("Plain difference"), tr("Spatial context (local quadratic fit)")],
            advanced=True,
        ),
        parameters.number(
            "THRESHOLD",
            tr("Least height change"),
            tr("If it is not set, it is found from the surveys, and is at least 0.3 m."),
            minimum=0.01,
            maximum=100,
            unit=tr("metres"),
        ),
        parameters.number(
            "MIN_AREA",
            tr("Least region"),
            tr("Smaller regions are left out of the regions and the mask."),
            default=1,
            minimum=0,
            maximum=1e6,
            unit=tr("m²"),
        ),
        parameters.trajectory("BEFORE_TRAJECTORY", tr("Earlier trajectory"), advanced=True),
        parameters.trajectory("AFTER_TRAJECTORY", tr("Later trajectory"), advanced=True),
        *blocks.parameters(),
    ]


def _outputs() -> list[Any]:
    return [
        destinations.raster(
            "OUTPUT_MASK", tr("Height change mask"), tr("1 higher, -1 lower, 0 unchanged.")
        ),
        destinations.raster(
            "OUTPUT_DIFFERENCE",
            tr("Height difference"),
            tr("The later surface less the earlier, in metres."),
        ),
        destinations.vector(
            "OUTPUT_REGIONS",
            tr("Height change regions"),
            tr("Higher and lower regions with their area and volume, the largest first."),
            "polygon",
        ),
        destinations.vector(
            "OUTPUT_ZONES",
            tr("Volumes by zone"),
            tr("The zones with their fill, cut and net volume, its error, and the share observed."),
            "polygon",
        ),
        destinations.raster(
            "OUTPUT_SET_APART",
            tr("Differences set apart"),
            tr(
                "Cells beyond the threshold that are not reported: 1 shadow or edge, 2 crown, "
                "3 water."
            ),
            by_default=False,
        ),
        destinations.raster(
            "OUTPUT_UNCERTAINTY",
            tr("Level of detection"),
            tr("The difference, in metres, that a cell's error exceeds one time in twenty."),
            by_default=False,
        ),
        destinations.raster(
            "OUTPUT_CONTEXT",
            tr("Spatial-context statistic"),
            tr("The summed slopes of a quadratic fitted to the difference around each cell."),
            by_default=False,
        ),
        destinations.report(tr("A page with the map, a histogram, the budget and any warnings.")),
        destinations.figure("THRESHOLD_USED", tr("Threshold (metres)")),
        destinations.figure("VOLUME_GAINED", tr("Volume gained (m³)")),
        destinations.figure("VOLUME_LOST", tr("Volume lost (m³)")),
    ]
