"""Make the overlapping strips of one survey agree."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr


class CalibrateStrips(Algorithm):
    ID = "calibratestrips"
    TITLE = tr("Calibrate strips")
    GROUP = Group.PREPARE
    TAGS = tr("boresight, strip adjustment, flight lines, overlap, roll, pitch, yaw, offset")
    HELP = tr(
        """Corrects a survey whose overlapping strips show the same roofs in different places.

        It matches planes between the strips and gives each strip an offset. With a trajectory that
        has roll, pitch and heading, such as an SBET, it also finds the scanner's three boresight
        angles. Opposite and crossing strips over pitched roofs fix those best.

        The survey as a whole stays where it is. A correction that does not improve the fit is not
        applied."""
    )

    def define(self) -> list[Any]:
        survey = tr("One survey with all its strips, told apart by point source id or GPS time.")
        trajectory = tr("The sensor's path with its attitude. Without it, only offsets are found.")
        return [
            parameters.cloud("INPUT", tr("Survey"), survey),
            parameters.trajectory("TRAJECTORY", tr("Trajectory"), trajectory),
            destinations.cloud(
                "OUTPUT",
                tr("Calibrated survey"),
                tr("Every point, corrected, with its attributes."),
            ),
            destinations.report(tr("The angles and offsets, and the residuals before and after.")),
            destinations.figure("ROLL", tr("Boresight roll (degrees)")),
            destinations.figure("PITCH", tr("Boresight pitch (degrees)")),
            destinations.figure("YAW", tr("Boresight yaw (degrees)")),
            destinations.figure("RESIDUAL", tr("Gap left between the strips (m)")),
        ]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.jobs.align import calibration_figures, run_calibration

        files = comparison.survey_files(run, "INPUT", "TRAJECTORY")
        found = run_calibration(files, run.path("OUTPUT"), run.path("OUTPUT_REPORT"), run.progress)
        return run.figures(calibration_figures(found))
