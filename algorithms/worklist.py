"""Narrow the changed objects down to those worth a look."""

from __future__ import annotations

from typing import Any

from ..core.errors import InputError
from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles import review
from .styles.changes import style_objects

#: Each choice of KINDS, with the kinds that it keeps.
_CHOICES = {
    tr("Everything but vehicles"): {"building", "vegetation", "terrain", "other"},
    tr("Buildings"): {"building"},
    tr("Vegetation"): {"vegetation"},
    tr("Terrain"): {"terrain"},
    tr("Vehicles"): {"vehicle"},
    tr("Everything"): {"building", "vegetation", "vehicle", "terrain", "other"},
}


class Worklist(Algorithm):
    ID = "worklist"
    TITLE = tr("Make a worklist")
    GROUP = Group.COMPARE
    TAGS = tr("review, filter, objects, confirm, reject, check, style")
    HELP = tr(
        """Keeps the changed objects that you care about, ready to review one by one.

        Takes the objects from any of the tools that compare surveys, or from a batch or the
        command line, and keeps their order. The result opens with the legend, the map tips and
        a form on which to confirm or reject each object. Verdicts already given are kept."""
    )

    def define(self) -> list[Any]:
        objects = tr("The objects layer of a comparison.")
        kinds, size = tr("The kinds of object to keep."), tr("Smaller objects are left out.")
        return [
            parameters.vector("INPUT", tr("Changed objects"), objects, "polygon"),
            parameters.choice("KINDS", tr("Keep"), kinds, list(_CHOICES)),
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
        objects = run.vector("INPUT")
        for name in ("id", "change", "kind", "area_m2"):
            if not objects.has(name):
                raise InputError(
                    tr('{} has no field "{}". Choose the objects layer of a comparison.').format(
                        objects.name, name
                    )
                )
        kinds, least = list(_CHOICES.values())[run.choice("KINDS")], run.number("MIN_AREA")
        rows = enumerate(zip(objects.column("kind"), objects.column("area_m2")))
        kept = [row for row, (kind, area) in rows if kind in kinds and float(area or 0) >= least]
        run.write_chosen("OUTPUT", objects, kept, {review.FIELD: str}, style_objects)
        run.progress.info(tr("Kept {} of {} objects.").format(len(kept), len(objects.geometries)))
        return {"OBJECT_COUNT": len(kept)}
