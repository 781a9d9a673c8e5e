"""Make the confirmed changes in a copy of a building map."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.footprints import style_map


class UpdateMap(Algorithm):
    ID = "updatemap"
    TITLE = tr("Update a building map")
    GROUP = Group.COMPARE
    TAGS = tr("footprints, buildings, map update, cadastre, apply, confirmed, edit, review")
    HELP = tr(
        """Writes a copy of a building map with the confirmed changes made.

        First run "Compare with a building map" and review its map changes. Here, demolished
        buildings are then deleted, reductions cut away, extensions joined to their building, and
        new buildings added with empty fields. Changes that are not confirmed are left out.

        The copy has the map's fields and coordinate system. Walls that two buildings share stay
        shared, and new parts are fitted against their neighbours. Where the map lies a little
        off the survey, they are moved with it. The map itself is not changed."""
    )

    def define(self) -> list[Any]:
        changes = tr('The "Map changes" of a comparison with this map, with your verdicts.')
        updated = tr("The map's features and fields, with the confirmed changes made.")
        return [
            parameters.vector(
                "FOOTPRINTS", tr("Building map"), tr("The map that was compared."), "polygon"
            ),
            parameters.vector("CHANGES", tr("Reviewed map changes"), changes, "polygon"),
            destinations.vector("OUTPUT", tr("Updated map"), updated, "polygon"),
            destinations.figure("APPLIED_COUNT", tr("Changes made")),
            destinations.figure("SKIPPED_COUNT", tr("Confirmed changes that did not fit the map")),
        ]

    def work(self, run: Run) -> dict[str, int]:
        from ..core.jobs.updatemap import run_map_update

        if left_out := len(run.unselected("FOOTPRINTS")):
            text = tr("The copy has only the selected footprints, and lacks {:,} others.")
            run.progress.warn(text.format(left_out))
        footprints = run.vector("FOOTPRINTS", copied_to="OUTPUT")
        found = run_map_update(footprints, run.vector("CHANGES"), run.progress)
        run.write("OUTPUT", found["updated"], style_map)
        return run.figures(found)
