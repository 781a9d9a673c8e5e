"""Classify a survey into ground, vegetation, buildings and noise."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.classes import CLASS_LEGEND, style_classes


class Classify(Algorithm):
    ID = "classify"
    TITLE = tr("Classify ground, buildings and vegetation")
    GROUP = Group.PREPARE
    TAGS = tr("classification, ground filter, bare earth, dtm, building, vegetation, noise, asprs")
    HELP = tr(
        """Gives every point of an airborne survey a class: 2 ground; 3, 4 and 5 vegetation up to
        0.5 m, up to 1.5 m and higher; 6 building; 7 noise; and 1 for cars, fences and the like.
        The classes that the survey came with are not used.

        The ground is found first. What stands on it is cut into segments, which are judged by
        their roughness, size, height, echoes and colour. Walls and chimneys join their roofs.

        It needs no training. If you have a well classified part of the same survey, give it as
        the training cloud: each segment then takes the class of those most like it.

        The comparison tools do not need classified input."""
    )

    def define(self) -> list[Any]:
        return [
            parameters.cloud("INPUT", tr("Survey"), tr("An airborne survey.")),
            parameters.cloud(
                "TRAINING",
                tr("Training cloud"),
                tr("A classified cloud of similar density, with buildings (6) and vegetation."),
                optional=True,
            ),
            destinations.cloud(
                "OUTPUT",
                tr("Classified survey"),
                tr("Every point with all its attributes, and its new class."),
            ),
        ]

    def work(self, run: Run) -> None:
        import numpy as np

        from ..core.io.cloud import read_cloud
        from ..core.io.crs.frame import Frame
        from ..core.io.writers.cloud import write_cloud
        from ..core.surfaces.classify import classify

        progress, training = run.progress, None
        cloud = read_cloud(run.cloud("INPUT"), progress.part(0, 0.15, tr("Reading")))
        if run.given("TRAINING"):
            known = read_cloud(run.cloud("TRAINING"), progress.part(0.15, 0.2))
            training = known.points(Frame.around(known, progress))
        points = cloud.points(Frame.around(cloud, progress))
        classes = classify(points, progress.part(0.2, 0.75), training)

        counts = np.bincount(classes, minlength=max(CLASS_LEGEND) + 1)
        for code, (label, _) in CLASS_LEGEND.items():
            progress.info(tr("{} ({}): {:,} points").format(tr(label), int(code), counts[code]))
        if path := run.path("OUTPUT", style_classes):
            writing = progress.part(0.75, 1, tr("Writing"))
            write_cloud(cloud, path, {}, writing, classification=classes)
