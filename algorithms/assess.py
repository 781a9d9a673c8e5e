"""Score a change detection result against the truth."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr


class Assess(Algorithm):
    ID = "assess"
    TITLE = tr("Assess accuracy")
    GROUP = Group.TEST
    TAGS = tr("accuracy, score, validation, truth, recall, precision, jaccard, f1, roc")
    HELP = tr(
        """Scores a change detection result against what really changed, point by point.

        The truth is an attribute of the result (0 unchanged, 1 changed, 2 not scored), as in
        simulated surveys, or a layer of polygons drawn around the real changes. A point counts
        as flagged if it appeared or disappeared, or is vegetation gained or lost.

        Give both results of a comparison to score them together. The report has the ROC curve of
        the conflict, with the result's own verdicts marked on it."""
    )

    def define(self) -> list[Any]:
        return [*_inputs(), *_outputs()]

    def work(self, run: Run) -> dict[str, Any]:
        from ..core.jobs.assess import TruthSource
        from ..core.jobs.assess_report import run_assessment

        results = [run.cloud("INPUT"), *([run.cloud("SECOND")] if run.given("SECOND") else [])]
        truth = TruthSource(
            run.text("TRUTH_ATTRIBUTE").strip() or TruthSource.attribute,
            run.vector("TRUTH_POLYGONS") if run.given("TRUTH_POLYGONS") else None,
            run.number("MARGIN"),
            run.flag("SKIP_GROUND"),
        )
        return run.figures(run_assessment(results, truth, run.path("OUTPUT_REPORT"), run.progress))


def _inputs() -> list[Any]:
    return [
        parameters.cloud("INPUT", tr("Result"), tr("A point cloud with a change attribute.")),
        parameters.cloud(
            "SECOND",
            tr("The other survey's result"),
            tr("If it is given, the points of both results are scored together."),
            optional=True,
        ),
        parameters.text(
            "TRUTH_ATTRIBUTE",
            tr("Truth attribute"),
            tr("0 is unchanged, 1 changed and 2 not scored. Not used if polygons are given."),
            default="truth",
        ),
        parameters.vector(
            "TRUTH_POLYGONS",
            tr("Polygons around the real changes"),
            tr("Points inside them count as changed, and all others as unchanged."),
            "polygon",
            optional=True,
        ),
        parameters.flag(
            "SKIP_GROUND",
            tr("Leave the ground inside the polygons unscored"),
            tr("For polygons around buildings and trees, under which the ground did not change."),
            default=False,
        ),
        parameters.number(
            "MARGIN",
            tr("Unscored margin along the polygons' edges"),
            tr("Points this near an edge, on either side, are left out."),
            default=0,
            minimum=0,
            maximum=100,
            unit=tr("metres"),
        ),
    ]


def _outputs() -> list[Any]:
    return [
        destinations.report(tr("The scores, the ROC curve and the counts behind them.")),
        destinations.figure("RECALL", tr("Recall")),
        destinations.figure("PRECISION", tr("Precision")),
        destinations.figure("JACCARD", tr("Jaccard index")),
        destinations.figure("F1", tr("F1")),
        destinations.figure("FALSE_ALARM_RATE", tr("False-alarm rate")),
        destinations.figure("AUC", tr("Area under the ROC curve")),
    ]
