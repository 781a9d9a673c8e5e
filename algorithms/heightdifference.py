"""Where the surface rose or fell between two surveys."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr
from .styles import heights as styles


class HeightDifference(Algorithm):
    ID = "heightdifference"
    TITLE = tr("Height difference")
    GROUP = Group.COMPARE
    TAGS = tr("dsm, dem of difference, dod, volume, cut, fill, raster, surface, subtract, change")
    HELP = tr(
        """Subtracts the surfaces of two airborne surveys, and outlines the regions that are higher
        or lower than before, with their area and volume.

        The surveys are aligned and gridded, and the threshold between noise and change is found
        from the differences themselves. Where only one survey has points, there is no data.

        View shadows, roof edges and tree crowns differ between any two surveys. They stay in the
        difference raster, but a cell is reported as changed only where the other survey's pulses
        passed through empty space. A tree counts only if it is wholly new or gone.

        This tool sees the top surface alone. For changes under trees or to walls, and for a
        verdict on every point, use Detect changes."""
    )

    def define(self) -> list[Any]:
        return [*_inputs(), *_outputs()]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.heights.difference import HeightSettings, Statistic
        from ..core.jobs.heights import run_height_difference

        settings = HeightSettings(
            cell=run.number_or_none("CELL_SIZE"),
            align=run.flag("ALIGN"),
            statistic=Statistic(run.choice("STATISTIC")),
            set_apart=run.flag("SET_APART"),
            threshold=run.number_or_none("THRESHOLD"),
            least_area=run.number("MIN_AREA"),
        )
        before = comparison.survey_files(run, "BEFORE", "BEFORE_TRAJECTORY")
        after = comparison.survey_files(run, "AFTER", "AFTER_TRAJECTORY")
        context = run.wanted("OUTPUT_CONTEXT")
        found = run_height_difference(before, after, settings, run.progress, context)
        run.write("OUTPUT_DIFFERENCE", found["difference"], styles.style_difference)
        run.write("OUTPUT_MASK", found["mask"], styles.style_mask)
        run.write("OUTPUT_SET_APART", found["set_apart"], styles.style_reasons)
        run.write("OUTPUT_CONTEXT", found.get("context"), styles.style_context)
        run.write("OUTPUT_REGIONS", found["regions"], styles.style_regions)
        return run.figures(found)


def _inputs() -> list[Any]:
    return [
        parameters.cloud("BEFORE", tr("Earlier survey"), tr("An airborne survey.")),
        parameters.cloud("AFTER", tr("Later survey"), tr("A later survey of the same place.")),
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
            tr("If it is not set, it is found from the differences, and is at least 0.3 m."),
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
    ]


def _outputs() -> list[Any]:
    return [
        destinations.raster(
            "OUTPUT_DIFFERENCE",
            tr("Height difference"),
            tr("The later surface less the earlier, in metres."),
        ),
        destinations.raster(
            "OUTPUT_MASK", tr("Height change mask"), tr("1 higher, -1 lower, 0 unchanged.")
        ),
        destinations.vector(
            "OUTPUT_REGIONS",
            tr("Height change regions"),
            tr("Higher and lower regions with their area and volume, the largest first."),
            "polygon",
        ),
        destinations.raster(
            "OUTPUT_SET_APART",
            tr("Differences set apart"),
            tr("Cells beyond the threshold that are not reported: 1 shadow or edge, 2 crown."),
            by_default=False,
        ),
        destinations.raster(
            "OUTPUT_CONTEXT",
            tr("Spatial-context statistic"),
            tr("The summed slopes of a quadratic fitted to the difference around each cell."),
            by_default=False,
        ),
        destinations.figure("THRESHOLD_USED", tr("Threshold (metres)")),
        destinations.figure("VOLUME_GAINED", tr("Volume gained (m³)")),
        destinations.figure("VOLUME_LOST", tr("Volume lost (m³)")),
    ]
