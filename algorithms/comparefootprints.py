"""Compare one survey with a building map."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .shared import Algorithm, Group, Run, blocks, destinations, parameters, tr
from .styles.footprints import style_buildings, style_changes, style_footprints

if TYPE_CHECKING:
    from ..core.footprints.model import Settings
    from ..core.jobs.footprints import MapLayers


class CompareFootprints(Algorithm):
    ID = "comparefootprints"
    TITLE = tr("Compare with a building map")
    GROUP = Group.COMPARE
    TAGS = tr("footprints, buildings, map update, cadastre, demolished, extension, worklist, roofs")
    HELP = tr(
        """Finds the buildings in a map that need attention, from one airborne survey.

        The result is a ranked worklist of new and demolished buildings, extensions and
        reductions. Eaves, generalised outlines and a map that lies a few metres off are allowed
        for. A footprint outside the survey, in a gap or hidden under trees is unobserved.

        Buildings that are too small or too low to be mapped are kept in the output with the rule
        that excludes them. Give the roads to exclude sheds that cannot be seen from the street
        too. Give the mapped area if the map covers only a part of the survey.

        The survey's building class is used if it has one; otherwise it is classified here.

        A folder of tiles, a virtual point cloud or a survey too large for memory is worked in
        blocks, with the same result. Give a work folder to be able to resume."""
    )

    def define(self) -> list[Any]:
        return [*_inputs(), parameters.extent(), *_tuning(), *blocks.parameters(), *_outputs()]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.jobs.footprints import run_map_comparison

        inputs = run.cloud("INPUT"), _layers(run), _settings(run)
        page = run.path("OUTPUT_REPORT")
        found = run_map_comparison(*inputs, page, run.progress, blocks.options(run))
        run.write("OUTPUT_FOOTPRINTS", found["footprints"], style_footprints)
        run.write("OUTPUT_BUILDINGS", found["buildings"], style_buildings)
        run.write("OUTPUT_CHANGES", found["changes"], style_changes)
        return run.figures(found)


def _layers(run: Run) -> MapLayers:
    from ..core.jobs.footprints import MapLayers

    footprints = run.vector("FOOTPRINTS", copied_to="OUTPUT_FOOTPRINTS")
    roads, area = (run.vector(n) if run.given(n) else None for n in ("ROADS", "MAPPED_AREA"))
    unselected = replace(footprints, geometries=run.unselected("FOOTPRINTS"))
    return MapLayers(footprints, roads, area, unselected, run.text("ID_FIELD"))


def _settings(run: Run) -> Settings:
    from ..core.footprints.model import Settings, StreetRule

    return Settings(
        tolerance=run.number("TOLERANCE"),
        max_shift=run.number("MAX_SHIFT"),
        min_size=run.number("MIN_SIZE"),
        min_height=run.number("MIN_HEIGHT"),
        street_rule=list(StreetRule)[run.choice("STREET_RULE")],
        use_classes=run.flag("USE_CLASSES"),
    )


def _inputs() -> list[Any]:
    return [
        parameters.survey(
            "INPUT",
            tr("Survey"),
            tr("An airborne survey: a file, a VPC, a folder of tiles or a raster."),
        ),
        parameters.vector(
            "FOOTPRINTS", tr("Building map"), tr("Building footprints, in any CRS."), "polygon"
        ),
        parameters.vector(
            "ROADS",
            tr("Roads"),
            tr("Centre lines or surfaces. Sheds hidden from them are excluded."),
            "line polygon",
            optional=True,
        ),
        parameters.vector(
            "MAPPED_AREA",
            tr("Mapped area"),
            tr("Where the map should be complete. Buildings outside it are not reported as new."),
            "polygon",
            optional=True,
        ),
        parameters.field(
            "ID_FIELD",
            tr("The map's id field"),
            tr("Names each change's footprint. Unset, a field that looks like an id is used."),
            "FOOTPRINTS",
        ),
    ]


def _tuning() -> list[Any]:
    def length(name: str, label: str, tip: str, default: float, maximum: float) -> Any:
        return parameters.number(
            name, label, tip, default=default, minimum=0, maximum=maximum, unit=tr("metres")
        )

    return [
        length(
            "TOLERANCE",
            tr("Tolerance"),
            tr("Narrower differences are taken for eaves, balconies or generalisation."),
            1.5,
            20,
        ),
        length(
            "MAX_SHIFT",
            tr("Largest shift of the map"),
            tr("How far a footprint may be moved to fit its roof. Zero moves nothing."),
            5,
            20,
        ),
        length(
            "MIN_SIZE",
            tr("Smallest building's side"),
            tr("Buildings smaller than a square of this side are excluded."),
            3,
            100,
        ),
        length(
            "MIN_HEIGHT",
            tr("Lowest building"),
            tr("Buildings whose median roof height is lower are excluded."),
            2,
            100,
        ),
        parameters.choice(
            "STREET_RULE",
            tr("A shed is mapped if it is visible from"),
            tr("The two readings of the rule that only buildings seen from the street are mapped."),
            [tr("The road in front of its main building"), tr("The nearest road")],
            advanced=True,
        ),
        parameters.flag(
            "USE_CLASSES",
            tr("Use the survey's building class"),
            tr("Turn this off if the class is poor or incomplete: roofs are then found here."),
            default=True,
            advanced=True,
        ),
    ]


def _outputs() -> list[Any]:
    return [
        destinations.vector(
            "OUTPUT_FOOTPRINTS",
            tr("Checked footprints"),
            tr("The map's features, each with its status and its shift to the survey."),
            "polygon",
        ),
        destinations.vector(
            "OUTPUT_CHANGES",
            tr("Map changes"),
            tr("The ranked worklist, followed by what the mapping rules exclude."),
            "polygon",
        ),
        destinations.vector(
            "OUTPUT_BUILDINGS",
            tr("Surveyed buildings"),
            tr("Every roof in the survey, with straight walls, ready to paste into the map."),
            "polygon",
        ),
        destinations.report(tr("Counts, the worklist on a map, and the field of shifts.")),
        destinations.figure("CHANGE_COUNT", tr("Changes on the worklist")),
    ]
