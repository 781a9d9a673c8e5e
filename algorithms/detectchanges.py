"""The main job: what changed between two airborne surveys."""

from __future__ import annotations

from typing import Any

from ..core.change.settings import LIMITS, METHOD_NAMES, Method, Settings
from .shared import Algorithm, Group, Run, comparison, parameters, tr


class DetectChanges(Algorithm):
    ID = "detectchanges"
    TITLE = tr("Detect changes between airborne surveys")
    GROUP = Group.COMPARE
    TAGS = tr("change detection, compare, difference, epochs, buildings, trees, als, laz, hebel")
    HELP = tr(
        """Finds what appeared and what disappeared between two airborne surveys of one place.

        Choose the earlier and the later survey and press Run. They need not be classified, or
        equally dense, or in the same coordinate system. Trajectories are optional.

        A point has changed only if the other survey's laser pulses went straight through the
        place where it is. Where no pulse got to, such as the ground under a new house, it is
        "unobserved". Leaves and wind are not changes; a felled or new tree is.

        Start with the changed objects: blue appeared, red disappeared, green and orange are
        vegetation gained and lost. Their attribute table lists the most important first, and
        has a "review" field in which to confirm or reject each.

        The earlier points lie on top and show only what has gone. Tick "Unobserved" in their
        legend to see what the later survey never saw. The background is the later survey."""
    )

    def define(self) -> list[Any]:
        return [
            parameters.cloud(
                "BEFORE",
                tr("Earlier survey"),
                tr("A LAS, LAZ or COPC file, a virtual point cloud, or a point cloud layer."),
            ),
            parameters.cloud("AFTER", tr("Later survey"), tr("A later survey of the same place.")),
            *comparison.trajectories(),
            parameters.align(),
            *_tuning(),
            *comparison.cloud_outputs(),
            *comparison.summary_outputs(),
        ]

    def work(self, run: Run) -> dict[str, int]:
        from ..core.change.job import run_detection

        chosen: dict[str, Any] = {key: run.number_or_none(each[0]) for key, each in LIMITS.items()}
        settings = Settings(Method(run.choice("METHOD")), run.flag("ALIGN"), **chosen)
        before = comparison.survey_files(run, "BEFORE", "BEFORE_TRAJECTORY")
        after = comparison.survey_files(run, "AFTER", "AFTER_TRAJECTORY")
        outcome = run_detection(before, after, comparison.output_paths(run), settings, run.progress)
        return comparison.write_objects(run, outcome)


def _tuning() -> list[Any]:
    def number(setting: str, label: str, tip: str, unit: str = "") -> Any:
        name, least, most = LIMITS[setting]
        default = getattr(Settings, setting)
        tip += "" if default else " " + tr("Unset, it follows from the point spacing.")
        return parameters.number(
            name, label, tip, default=default, minimum=least, maximum=most, unit=unit
        )

    method = tr(
        "The two published methods are for study: they flag many points that are unchanged."
    )
    steepness = tr("How sharply a ray's evidence turns from empty to occupied at its return.")
    depth = tr("Divided by lambda, how far before and behind a return space counts as occupied.")
    falloff = tr("How quickly a ray's evidence fades to its side. Lower reaches further.")
    threshold = tr("The evidence for empty space that a changed point needs. Higher flags fewer.")
    names = [tr(name) for name in METHOD_NAMES.values()]
    return [
        parameters.choice("METHOD", tr("Method"), method, names, advanced=True),
        number("steepness", tr("Sharpness along a ray, lambda"), steepness, tr("per metre")),
        number("depth", tr("Thickness of a surface, c"), depth),
        number("falloff", tr("Sharpness across a ray, kappa"), falloff, tr("per m²")),
        number("threshold", tr("Conflict threshold"), threshold),
    ]
