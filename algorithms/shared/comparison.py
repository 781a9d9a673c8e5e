"""The inputs and the four outputs that the tools which compare two surveys have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.change.settings import LIMITS, Method, Settings
from ..styles import changes as styles
from ..styles.coverage import style_coverage
from . import destinations, parameters
from .compat import tr
from .run import Run
from .vectors import VectorInput

if TYPE_CHECKING:
    from ...core.jobs.detect import Outcome, Outputs
    from ...core.jobs.inputs import SurveyFiles


def trajectories(tip: str = "", *, advanced: bool = False) -> list[Any]:
    """BEFORE_TRAJECTORY and AFTER_TRAJECTORY."""
    labels = {
        "BEFORE_TRAJECTORY": tr("Trajectory of the earlier survey"),
        "AFTER_TRAJECTORY": tr("Trajectory of the later survey"),
    }
    return [parameters.trajectory(*each, tip, advanced=advanced) for each in labels.items()]


def least_area(*, advanced: bool = False) -> Any:
    """MIN_AREA, which `write_objects` applies."""
    tip = tr(
        "Smaller objects are left out of the changed objects. Their points keep their verdicts."
    )
    return parameters.number(
        "MIN_AREA",
        tr("Smallest object"),
        tip,
        default=0,
        minimum=0,
        maximum=1_000_000,
        unit=tr("m²"),
        advanced=advanced,
    )


def tuning() -> list[Any]:
    """LAMBDA, C, KAPPA and THRESHOLD."""

    def number(setting: str, label: str, tip: str, unit: str = "") -> Any:
        name, least, most = LIMITS[setting]
        default = getattr(Settings, setting)
        tip += "" if default else " " + tr("Unset, it is chosen from the data.")
        return parameters.number(
            name, label, tip, default=default, minimum=least, maximum=most, unit=unit
        )

    steepness = tr("How sharply a ray's evidence turns from empty to occupied at its return.")
    depth = tr("Divided by lambda, how far before and behind a return space counts as occupied.")
    falloff = tr("How quickly a ray's evidence fades to its side. Lower reaches further.")
    threshold = tr("The evidence for empty space that a changed point needs. Higher flags fewer.")
    return [
        number("steepness", tr("Sharpness along a ray, lambda"), steepness, tr("per metre")),
        number("depth", tr("Thickness of a surface, c"), depth),
        number("falloff", tr("Sharpness across a ray, kappa"), falloff, tr("per m²")),
        number("threshold", tr("Conflict threshold"), threshold),
    ]


def settings(run: Run, method: Method = Method.RECOMMENDED) -> Settings:
    """From ALIGN, STABLE_AREA and the `tuning` parameters."""
    chosen: dict[str, Any] = {key: run.number_or_none(each[0]) for key, each in LIMITS.items()}
    return Settings(method, run.flag("ALIGN"), **chosen, stable_area=stable_area(run))


def stable_area(run: Run) -> VectorInput | None:
    return run.vector("STABLE_AREA") if run.given("STABLE_AREA") else None


def cloud_outputs() -> list[Any]:
    """OUTPUT_BEFORE and OUTPUT_AFTER."""
    earlier = tr('Every point of the earlier survey; "change" marks those that disappeared.')
    later = tr('Every point of the later survey; "change" marks those that appeared.')
    return [
        destinations.cloud("OUTPUT_BEFORE", tr("Earlier points"), earlier),
        destinations.cloud("OUTPUT_AFTER", tr("Later points"), later),
    ]


def summary_outputs() -> list[Any]:
    """OUTPUT_OBJECTS and OUTPUT_REPORT, and the figure OBJECT_COUNT."""
    objects = tr(
        "An outline for each thing that appeared or disappeared, the most important first, with "
        'its kind, its size and a "review" field for your verdict.'
    )
    report = tr("A page with a map, totals, the largest changes, the settings and any warnings.")
    return [
        destinations.vector("OUTPUT_OBJECTS", tr("Changed objects"), objects, "polygon"),
        destinations.report(report),
        destinations.figure("OBJECT_COUNT", tr("Number of changed objects")),
    ]


def coverage_output() -> Any:
    """OUTPUT_COVERAGE, which `write_objects` writes."""
    tip = tr('Where the surveys were compared, and where only one has points, in "seen_by".')
    return destinations.vector("OUTPUT_COVERAGE", tr("Coverage"), tip, "polygon")


def survey_files(run: Run, cloud: str, trajectory: str) -> SurveyFiles:
    from ...core.jobs.inputs import SurveyFiles

    return SurveyFiles(run.cloud(cloud), run.trajectory(trajectory))


def output_paths(run: Run) -> Outputs:
    """Where core writes the two clouds and the report."""
    from ...core.jobs.detect import Outputs

    run.show_again("OUTPUT_AFTER", tr("Background"), styles.style_background)
    return Outputs(
        run.path("OUTPUT_BEFORE", styles.style_earlier),
        run.path("OUTPUT_AFTER", styles.style_later),
        run.path("OUTPUT_REPORT"),
        run.any_path(),
    )


def write_objects(run: Run, outcome: Outcome) -> dict[str, int]:
    """Write OUTPUT_OBJECTS, and return the figures for `Algorithm.work` to return."""
    outcome = outcome.at_least(run.number("MIN_AREA"), run.progress)
    objects = outcome.layer  # not through `Run.write`, which ends a run that was stopped
    layer = objects.geometry_type, objects.fields, objects, objects.crs_wkt
    run.write_vector("OUTPUT_OBJECTS", *layer, styles.style_objects)
    if run.wanted("OUTPUT_COVERAGE"):
        run.write("OUTPUT_COVERAGE", outcome.coverage, style_coverage)
    return {"OBJECT_COUNT": len(outcome.objects)}
