"""Narrow the changed objects down to those worth a look."""

from __future__ import annotations

from typing import Any

from ..core.codes import REVIEW_FIELDS
from ..core.jobs.worklist import KINDS, rows_to_review
from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.findings import style_findings

#: The labels of `KINDS`, in its order.
_CHOICES = [
    tr("Everything but vehicles"),
    tr("Buildings"),
    tr("Vegetation"),
    tr("Terrain"),
    tr("Vehicles"),
    tr("Everything"),
]


class Worklist(Algorithm):
    ID = "worklist"
    TITLE = tr("Make a worklist")
    GROUP = Group.COMPARE
    TAGS = tr("review, filter, objects, confirm, reject, check, style")
    HELP = tr(
        """Keeps the changed objects that you care about, ready to review one by one.

        Takes changed objects, map changes or height regions, also from a batch or the
        command line, and keeps their order. The result opens with the legend, the map tips and
        a form on which to confirm or reject each object. Verdicts already given are kept."""
    )

    def define(self) -> list[Any]:
        objects = tr("The changed objects, map changes or height regions of a comparison.")
        kinds, size = tr("The kinds of object to keep."), tr("Smaller objects are left out.")
        return [
            parameters.vector("INPUT", tr("Changed objects"), objects, "polygon"),
            parameters.choice("KINDS", tr("Keep"), kinds, _CHOICES),
            parameters.number(
                "MIN_AREA",
                tr("Smallest area"),
                size,
                default=4,
                minimum=0,
                maximum=1_000_000,
                unit=tr("m²"),
                advanced=False,
            ),
            destinations.vector("OUTPUT", tr("Worklist"), tr("The objects kept."), "polygon"),
            destinations.figure("OBJECT_COUNT", tr("Number of objects kept")),
        ]

    def work(self, run: Run) -> dict[str, int]:
        objects, kinds = run.vector("INPUT"), list(KINDS)[run.choice("KINDS")]
        kept = rows_to_review(objects, kinds, run.number("MIN_AREA"), run.progress)
        run.write_chosen("OUTPUT", objects, kept, REVIEW_FIELDS, style_findings)
        return {"OBJECT_COUNT": len(kept)}
