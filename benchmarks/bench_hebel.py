"""Hebel's method and experiment: the kernel against brute force, its speed, and the ROC curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.assessment import Score, roc, score
from ..core.change.published import conflict_with_neighbours
from ..core.codes import Asprs, Truth
from ..core.evidence.beams import Beams
from ..core.evidence.dempster import weigh
from ..core.evidence.hebel import BeamModel, SurfaceModel
from ..core.progress import Progress
from ..core.report.charts import Axis, Series, line_chart
from ..core.report.page import Page
from ..core.simulation import Flight, Simulation, SimulationSettings, TownPlan, simulate
from ..core.surfaces.analyse import analyse
from ..core.surfaces.spacing import pulse_spacing
from ..core.survey import Survey
from . import peers
from .cases import Case, real_case
from .data import CHECKOUT
from .harness import table, timed
from .surface_difference import best_difference, usual_difference

PAPER = BeamModel(12, 5, 8)
#: The sixteen settings of the paper's figure 18.
LENGTHWISE, FALLOFFS = ((5, 7), (9, 6), (12, 5), (24, 4)), (1, 2, 8, 18)
COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7")
SEEDS = (1, 2, 3)


def demolition(seed: int, side: float = 120.0) -> Simulation:
    """The paper's section 4: houses go between April and August, seen from a helicopter."""
    town = TownPlan((side, side)).unchanged(
        changed_buildings=0.25, building_changes=("demolished",), in_leaf=(False, True)
    )
    return simulate(SimulationSettings(seed, town, Flight.helicopter()), Progress())


def building_scores(simulation: Simulation) -> tuple[Score, Score]:
    """The demolished houses as conflicts of type B and, with time reversed, of type A."""
    case = Case.simulated(simulation)
    swapped = replace(case, points=case.points[::-1])
    building = simulation.before.true_class == Asprs.BUILDING
    truth = simulation.before.truth[building]
    forward, backward = case.detect().before, swapped.detect().after
    return score(forward.flagged[building], truth), score(backward.flagged[building], truth)


def season(seed: int, flight: Flight, side: float = 100.0) -> float:
    """The flagged share of tree points where nothing changed but the leaves and the wind."""
    case, trees = _two_seasons(seed, flight, side)
    changes = case.detect()
    return float(np.append(changes.before.flagged, changes.after.flagged)[trees].mean())


def _rival_season(seed: int, flight: Flight, side: float = 100.0) -> float:
    case, trees = _two_seasons(seed, flight, side)
    return float(usual_difference(case.points[0].xyz, case.points[1].xyz)[trees].mean())


def _two_seasons(seed: int, flight: Flight, side: float) -> tuple[Case, Array]:
    town = TownPlan((side, side)).unchanged(in_leaf=(False, True))
    simulation = simulate(SimulationSettings(seed, town, flight), Progress())
    classes = np.append(simulation.before.true_class, simulation.after.true_class)
    return Case.simulated(simulation), classes == Asprs.HIGH_VEGETATION


def brute_force(xyz: Array, survey: Survey, model: BeamModel) -> Array:
    """`conflict` from every usable ray, with no index and no cut-off, in float64."""
    survey = survey.take(survey.points.usable)
    ends, direction = survey.points.xyz.astype(float), survey.rays.direction.astype(float)
    conflict = np.empty(len(xyz))
    for k, place in enumerate(xyz):
        offset = place - ends
        along = np.einsum("ij,ij->i", offset, direction)
        across = offset - along[:, None] * direction
        beam = np.exp(-model.falloff * np.einsum("ij,ij->i", across, across))
        into, past = (
            np.tanh((model.steepness * along + c) / 2) for c in (model.depth, -model.depth)
        )
        empty, occupied = beam * (1 - into) / 2, beam * (into - past) / 2
        logs = [np.log1p(-mass).sum() for mass in (occupied, empty, empty + occupied)]
        is_empty, is_occupied, unknown = np.exp(logs - max(logs))
        conflict[k] = (is_empty - unknown) / (is_empty + is_occupied - unknown)
    return conflict


def kernel_errors(own: Survey, other: Survey, count: int, cells: Sequence[float]) -> Array:
    """(cell sizes, points): the kernel's error at `count` random points, on 1, 2, ... threads."""
    rows = np.random.default_rng(0).choice(len(own), count, replace=False)
    expected, errors = brute_force(own.points.xyz[rows], other, PAPER), []
    beams = Beams.of(other, pulse_spacing(other.points))
    for threads, cell in enumerate(cells, start=1):
        with parallel.threads(threads):
            evidence = weigh(own.points.xyz, beams, PAPER, Progress(), cell_size=cell)
        errors.append(abs(evidence.masses()[0][rows] - expected))
    return np.array(errors)


def accuracy() -> None:
    rows = []
    for site in ("planted/amsterdam-ahn4", "real/st-barth"):
        before, after = real_case(site).surveys()
        errors = kernel_errors(before, after, 1000, (2.0, 20.0, 500.0))
        rows.append([site, f"{(errors <= 0.02).mean(axis=1).min():.1%}", f"{errors.max():.4f}"])
    table("Conflict against brute force", ["Site", "Within 0.02", "Largest error"], rows)

    towns = [demolition(seed) for seed in SEEDS]
    forward, backward = (sum(each, Score()) for each in zip(*map(building_scores, towns)))
    results = {"Lidar Change, demolished": forward, "Lidar Change, time reversed": backward}
    rows = [[name, f"{s.recall:.2%}", f"{s.false_alarms:.3%}"] for name, s in results.items()]
    rows.append(_surface_difference_row(towns))
    for name, tool in (
        ("Nearest point", peers.nearest_distances),
        ("M3C2, vertical and signed", peers.vertical_m3c2),
    ):
        values = [tool(town.before.points.xyz, town.after.points.xyz)[0] for town in towns]
        building = np.concatenate([town.before.true_class for town in towns]) == Asprs.BUILDING
        truth = np.concatenate([town.before.truth for town in towns])
        curve = roc(np.concatenate(values)[building], truth[building])
        rows.append([name, f"{curve.recall_at(0.001):.2%}", "0.100%"])
    table("Hebel's experiment, on building points", ["", "Detection", "False alarms"], rows)

    flights = {
        "Helicopter": Flight.helicopter(),
        "10 pulses/m²": Flight(),
        "2 pulses/m²": Flight(2),
    }
    tools = season, _rival_season
    rows = [
        [name, *(f"{np.mean([tool(seed, flight) for seed in SEEDS]):.3%}" for tool in tools)]
        for name, flight in flights.items()
    ]
    columns = ["Survey", "Lidar Change", "Surface difference"]
    table("Leaf-off against leaf-on: tree points flagged", columns, rows)
    _sixteen_settings(towns[0])


def _surface_difference_row(towns: Sequence[Simulation]) -> list[str]:
    """At the best setting for each town's building points, which alone are scored."""
    total = Score()
    for town in towns:
        before, after = town.before, town.after
        truth = np.full(len(before.points) + len(after.points), Truth.NOT_SCORED)
        building = np.flatnonzero(before.true_class == Asprs.BUILDING)
        truth[building] = before.truth[building]
        total += best_difference(before.points.xyz, after.points.xyz, truth).score
    return ["Surface difference", f"{total.recall:.2%}", f"{total.false_alarms:.3%}"]


def _sixteen_settings(town: Simulation) -> None:
    """METHOD 2's ROC curves. Both conflict types ask the same question of the same rays."""
    building = town.before.true_class == Asprs.BUILDING
    xyz, truth = town.before.points.xyz[building], town.before.truth[building]
    surfaces = analyse(town.after.points, Progress())
    beams = Beams.of(town.after.survey, surfaces.spacing)
    curves, scores = {}, {}
    for (steepness, depth), falloff in product(LENGTHWISE, FALLOFFS):
        model = SurfaceModel(
            BeamModel(steepness, depth, falloff), surfaces.surface, surfaces.normal
        )
        conflict, _ = weigh(xyz, beams, model, Progress()).masses()
        conflict = conflict_with_neighbours(xyz, conflict, surfaces.spacing)
        curves[steepness, depth, falloff] = roc(conflict, truth)
        found = score(conflict >= 0.5, truth)
        scores[steepness, depth, falloff] = f"{found.recall:.1%} ({found.false_alarms:.1%})"

    table(
        "METHOD 2 at a threshold of 0.5: detection (false alarms)",
        ["lambda, c", *(f"kappa {falloff}" for falloff in FALLOFFS)],
        ([f"{a}, {c}", *(scores[a, c, k] for k in FALLOFFS)] for a, c in LENGTHWISE),
    )
    page = Page("Hebel's sixteen settings", "METHOD 2 on the simulated demolition")
    axes = Axis("False alarms", (0, 0.5), False, True), Axis("Detection", (0.8, 1), False, True)
    for steepness, depth in LENGTHWISE:
        own = [curves[steepness, depth, falloff] for falloff in FALLOFFS]
        lines = [
            Series(f"kappa {falloff}", curve.false_alarms, curve.recall, colour)
            for falloff, curve, colour in zip(FALLOFFS, own, COLOURS)
        ]
        page.figure(line_chart(lines, *axes), f"lambda {steepness}, c {depth}")
    (CHECKOUT / "build").mkdir(exist_ok=True)
    page.write(CHECKOUT / "build" / "hebel-roc.html")
    print("\nThe curves are in build/hebel-roc.html.")


def speed() -> None:
    before, after = real_case("planted/delft").surveys()
    rays = len(before) + len(after)

    def both_ways() -> None:
        for own, other in ((before, after), (after, before)):
            weigh(own.points.xyz, Beams.of(other, 0.3), PAPER, Progress()).masses()

    with parallel.threads(2):
        _, seconds = timed(both_ways, repeats=3)
    _, peer = timed(lambda: peers.nearest_distances(before.points.xyz, after.points.xyz), 3)
    table(
        "Evidence kernel on planted/delft, both ways, with its index",
        ["Million rays a second", "Time as a multiple of nearest-point distance"],
        [[rays / seconds / 1e6, seconds / peer]],
    )
