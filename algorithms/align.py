"""Move one survey onto another."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr


class Align(Algorithm):
    ID = "align"
    TITLE = tr("Align surveys")
    GROUP = Group.PREPARE
    TAGS = tr("register, registration, co-registration, ICP, shift, offset, datum, match")
    HELP = tr(
        """Shifts and turns a survey so that its ground, roofs and walls meet those of another.

        The surveys may start up to 8 m apart on the map, and any distance apart in height.
        Buildings and trees that changed do not disturb it. What the scene cannot fix, such as the
        horizontal position of a flat field, is left alone and named in the report. Surveys that do
        not match are refused.

        The comparison tools align their inputs by themselves, without moving the points of their
        results. Use this one when you need the moved points."""
    )

    def define(self) -> list[Any]:
        return [
            parameters.survey("INPUT", tr("Survey to move"), tr("It keeps its coordinate system.")),
            parameters.survey(
                "TARGET", tr("Survey to align to"), tr("It has to overlap the survey to move.")
            ),
            parameters.stable_area(),
            parameters.choice(
                "METHOD",
                tr("Method"),
                tr("Yao's published method is for study: it needs roofs and is less exact."),
                [
                    tr("Recommended: planes of ground, roofs and walls"),
                    tr("Yao: ICP on roof points"),
                ],
                advanced=True,
            ),
            destinations.cloud(
                "OUTPUT", tr("Aligned survey"), tr("Every point, moved, with all its attributes.")
            ),
            destinations.report(tr("The transform, and the residuals before and after.")),
            destinations.figure("SHIFT_X", tr("Shift in x (m)")),
            destinations.figure("SHIFT_Y", tr("Shift in y (m)")),
            destinations.figure("SHIFT_Z", tr("Shift in height (m)")),
            destinations.figure("RESIDUAL", tr("Gap left between the surveys (m)")),
        ]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.alignment.register import Method
        from ..core.jobs.align import alignment_figures, run_alignment

        clouds = run.cloud("INPUT"), run.cloud("TARGET")
        outputs = run.path("OUTPUT"), run.path("OUTPUT_REPORT")
        method = Method(run.choice("METHOD"))
        stable = run.vector("STABLE_AREA") if run.given("STABLE_AREA") else None
        found = run_alignment(*clouds, method, *outputs, run.progress, stable)
        return run.figures(alignment_figures(found))
