"""Classify a survey into ground, vegetation, buildings and noise."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.classes import style_classes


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
        from ..core.jobs.classify import run_classification

        training = run.cloud("TRAINING") if run.given("TRAINING") else None
        output = run.path("OUTPUT", style_classes)
        run_classification(run.cloud("INPUT"), training, output, run.progress)
