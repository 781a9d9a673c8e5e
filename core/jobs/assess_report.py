"""The assessment's report: the scores, the ROC curve, and where the errors lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..assessment.scores import Roc, Score
from ..codes import CHANGE_LEGEND
from ..io.source import CloudSource
from ..progress import Progress
from ..report.charts import Axis, Series, line_chart
from ..report.markup import percent
from ..report.page import Page
from . import Products
from .assess import Assessment, TruthSource, assess

#: The false-alarm rates at which the curve's recall is listed. Its axis starts a decade lower.
RATES = (0.0001, 0.001, 0.01, 0.1)
#: About one for each pixel along that axis.
CURVE_POINTS = 600


def run_assessment(
    results: Sequence[CloudSource], truth: TruthSource, page: Path | None, progress: Progress
) -> Products:
    """Write the report to `page`, and return the scores: None where one is undefined."""
    assessment = assess(results, truth, progress.part(0, 1, "Scoring"))
    if page:
        report(assessment, truth, progress.warnings).write(page)
    score = assessment.score()
    figures = {name: getattr(score, name) for name in ("recall", "precision", "jaccard", "f1")}
    figures["false_alarm_rate"] = score.false_alarms
    figures["auc"] = assessment.curve.area if assessment.curve else math.nan
    return {name: None if math.isnan(value) else value for name, value in figures.items()}


def report(assessment: Assessment, truth: TruthSource, warnings: Sequence[str]) -> Page:
    total = assessment.score()
    source = f'the attribute "{truth.attribute}"' if truth.polygons is None else truth.polygons.name
    page = Page("Accuracy assessment", f"{' and '.join(assessment.names)} against {source}")
    page.highlights(_figures(total)).warnings(warnings)
    if len(assessment.names) > 1:
        each = [_figures(assessment.score(number)) for number in range(len(assessment.names))]
        rows = ([name, *figures.values()] for name, figures in zip(assessment.names, each))
        page.table(["Result", *each[0]], rows)
    if assessment.curve and not math.isnan(assessment.curve.area):
        _add_curve(page, assessment.curve, total)
    counts = assessment.counts.sum(axis=0).tolist()
    return page.heading("Points by verdict and truth").table(
        ["Verdict", "Truly unchanged", "Truly changed", "Not scored"],
        ([label, *counts[code]] for code, (label, _) in CHANGE_LEGEND.items()),
    )


def _figures(score: Score) -> dict[str, str]:
    return {
        "Recall": percent(score.recall),
        "Precision": percent(score.precision),
        "F1": percent(score.f1),
        "Jaccard": percent(score.jaccard),
        "False alarms": percent(score.false_alarms, 3),
    }


def _add_curve(page: Page, curve: Roc, total: Score) -> None:
    # As steps: between two thresholds there is nothing, and a log axis would bend a chord.
    rates = np.geomspace(RATES[0] / 10, 1, CURVE_POINTS)
    recalls = curve.recall[np.searchsorted(curve.false_alarms, rates, side="right") - 1]
    chart = line_chart(
        [
            Series("A threshold on conflict alone", rates, recalls),
            Series("The result's verdicts", [total.false_alarms], [total.recall], dots=True),
        ],
        Axis("False-alarm rate", (RATES[0] / 10, 1), log=True, percent=True),
        Axis("Recall", (0, 1), percent=True),
    )
    threshold, best = curve.best()
    caption = "Verdicts also weigh a point's neighbours, so they can lie above the curve."
    page.heading("ROC curve").figure(chart, caption).facts(
        {
            "Area under the curve": f"{curve.area:.4f}",
            "Best F1 of any threshold": f"{percent(best.f1)}, at a conflict of {threshold:.3g}",
            **{f"Recall at {100 * r:g}% false alarms": percent(curve.recall_at(r)) for r in RATES},
        }
    )
