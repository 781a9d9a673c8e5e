"""Surveys from different campaigns, and what each part of the decision is worth."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence, Sized
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..core.arrays import Array
from ..core.assessment import roc
from ..core.change import clusters, grouping, pair_statistics, seeds, signed_distance
from ..core.change.crowns import Transparency
from ..core.change.detect import detect_changes
from ..core.change.objects import ChangedObject
from ..core.change.settings import Settings
from ..core.change.verdicts import Changes
from ..core.codes import Change, Truth
from ..core.evidence.dempster import Evidence
from ..core.progress import Progress
from .bench_detect import EDITED, TORONTO, lost_trees, object_counts, planted
from .cases import Case, real_case
from .data import CHECKOUT, DATA, PLANTED_SITES
from .harness import table
from .makers.__main__ import main as make_case
from .surface_difference import usual_difference

#: From the data's own description: the two earthworks, and where the crown fell.
MOUND, HEAP = (194492.0, 259240.0), (194494.0, 259261.0)
FALLEN_X, FALLEN_RISE = (364577.0, 364586.0), 5.0
#: The pairs in which only vegetation differs.
WOODS = ("forest-plot", "forest-strip", "scrub", "conifers")
#: An edit with fewer points than this is not counted.
EDIT_POINTS = 20
#: The files of each site's strips, and the makers' options for them.
STRIPS = {
    "delft": ("map/delft/cloud.laz", "--before 57139 --after 44266 57138 --epsg 28992"),
    "ign-77050": ("tiles/*.laz", "--before 706 --after 707 --epsg 2154"),
}
FURTHER_SEEDS = (101, 102)


def edit_counts(case: Case, changes: Changes) -> tuple[int, int, int, int]:
    """The edits, those found, those of the right kind, and the false buildings and trees."""
    large = [known for known in case.known if len(case.rows_of(known)) >= EDIT_POINTS]
    found, right_kind, _ = object_counts(replace(case, known=large), changes)
    return len(large), found, right_kind, object_counts(case, changes)[2]


def kinds_at(case: Case, changes: Changes, place: tuple[float, float]) -> list[tuple[str, str]]:
    point = case.frame.geometry_to_local(shapely.Point(place))
    return [(o.change, o.kind) for o in changes.objects if o.outline.intersects(point)]


def fallen_crown() -> Array:
    """The earlier points of forest-strip that stand well above the later canopy within a metre."""
    case = real_case("repeat/forest-strip")
    before, after = (case.frame.to_world(points.xyz) for points in case.points)
    rows = np.flatnonzero((before[:, 0] > FALLEN_X[0]) & (before[:, 0] < FALLEN_X[1]))
    around = cKDTree(after[:, :2]).query_ball_point(before[rows, :2], 1.0)
    canopy = np.array([after[near, 2].max() if near else np.inf for near in around])
    return rows[before[rows, 2] > canopy + FALLEN_RISE]


def new_tall_trees(changes: Changes) -> int:
    trees = (each for each in changes.objects if each.is_vegetation and each.height_m > 10)
    return sum(each.change == "appeared" for each in trees)


def not_vegetation(changes: Changes) -> list[ChangedObject]:
    return [each for each in changes.objects if not each.is_vegetation]


def ranking(results: Sequence[tuple[Case, Changes]]) -> tuple[float, float]:
    """How often a true object has more confidence than a false one, and the most of a false one."""
    true = [m for case, changes in results for k in case.known if (m := case.match(k, changes))]
    false = [
        each
        for case, changes in results
        for each in case.false_objects(changes)
        if case.is_on_unchanged_points(each, changes)
    ]
    truth = np.repeat([Truth.CHANGED, Truth.UNCHANGED], [len(true), len(false)])
    confidence = np.array([each.confidence for each in true + false])
    return roc(confidence, truth).area, max(each.confidence for each in false)


def further_case(recipe: str, site: str, seed: int) -> Case:
    """One that the method was not developed on, in a folder under build/ that is written once."""
    folder = CHECKOUT / "build" / f"{recipe}-{site}-{seed}"
    if not (folder / "planted.geojson").exists():
        shutil.rmtree(folder, ignore_errors=True)
        pattern, options = STRIPS[site]
        files = map(str, sorted(DATA.glob(pattern)))
        make_case([recipe, str(folder), *files, *options.split(), f"--seed={seed}"])
    return real_case(str(folder))


def _edits_table(title: str, cases: Mapping[str, Case]) -> list[tuple[Case, Changes]]:
    results = {name: (case, case.detect()) for name, case in cases.items()}
    rows = []
    for name, (case, changes) in results.items():
        score, rival = case.score(changes), case.surface_difference().score
        alarms = f"{score.false_alarms:.3%}"
        rows.append([name, score.f1, rival.f1, score.recall, alarms, *edit_counts(case, changes)])
    columns = ["Case", "F1", "Surface difference", "Recall", "False alarms", "Edits", "Found"]
    columns += ["Right kind", "False buildings and trees"]
    table(title, columns, rows)
    return list(results.values())


def accuracy() -> None:
    cases = {name: real_case(name) for name in EDITED}
    results = _edits_table("Real buildings, trees and ground edited", cases)
    further = product(("rework", "age"), STRIPS, FURTHER_SEEDS)
    cases = {"{} {}, seed {}".format(*each): further_case(*each) for each in further}
    _edits_table("The same with other seeds", cases)
    both = [*results, *((case, case.detect()) for case in map(planted, PLANTED_SITES))]
    columns = ["A true object ranks above a false one", "The most for a false one"]
    table("Confidence", columns, [ranking(both)])
    _campaigns()


def _campaigns() -> None:
    def rival(case: Case) -> Array:
        return usual_difference(case.points[0].xyz, case.points[1].xyz)

    rows = []
    for name in ("earthworks", *WOODS):
        case = real_case(f"repeat/{name}")
        changes = case.detect()
        found = ", ".join(f"{each.kind} {each.change}" for each in changes.objects) or "none"
        flagged = np.append(changes.before.flagged, changes.after.flagged)
        rows.append([name, found, f"{flagged.mean():.1%}", f"{rival(case).mean():.1%}"])
    table("Real pairs", ["Pair", "Objects", "Points flagged", "Surface difference"], rows)

    strip, crown = real_case("repeat/forest-strip"), fallen_crown()
    lost = np.mean(strip.detect().before.change[crown] == Change.VEGETATION_LOST)
    toronto = real_case(*TORONTO).detect()
    figures: list[list[object]] = [
        ["forest-strip: the fallen crown is lost", f"{lost:.1%}"],
        ["The same is flagged by the surface difference", f"{rival(strip)[crown].mean():.1%}"],
        ["toronto: the felled canopy is lost", f"{lost_trees(toronto):.1%}"],
        ["toronto: new trees over 10 m", new_tall_trees(toronto)],
    ]
    table("Real crowns", ["", "Measured"], figures)


def _never(_: Any, own: Sized, *rest: Any) -> Array:
    return np.zeros(len(own), bool)


def _thresholds(**lowered: float) -> list[tuple[Any, str, Any]]:
    names = "SOLID", "POROUS"
    return [(grouping, name, replace(getattr(grouping, name), **lowered)) for name in names]


def _all_conflict(evidence: Evidence) -> tuple[Array, Array]:
    return np.ones_like(evidence.nearest), np.zeros_like(evidence.nearest)


def _all_solid(_: Any, rows: Array, *rest: Any) -> tuple[Array, Array]:
    return np.zeros(len(rows), bool), np.ones(len(rows))


_OPAQUE = Transparency((0.8,) * 5, 1e6)
#: Each part of the decision, and the replacements that switch it off.
PARTS: dict[str, list[tuple[Any, str, Any]]] = {
    "Nothing": [],
    "The masses: all conflict, no support": [(Evidence, "masses", _all_conflict)],
    "Masses as sharp as the heights": [(pair_statistics, "PAPER_DEPTH", 0.0)],
    "Pulses on four sides": [
        (seeds, "may_have_passed", lambda _, near, scales: np.isfinite(near.gap).all(axis=1)),
        (seeds, "passed_under", lambda _, rows, *rest: rows >= 0),
    ],
    "Surface against surface": [(signed_distance, "_is_under", lambda a, b, deep, c: deep)],
    "The weight of a cluster's evidence": _thresholds(weight=1e-9),
    "Measured transparency": [(pair_statistics, "measure_transparency", lambda *_: _OPAQUE)],
    "Foliage": [(clusters, "find_materials", _all_solid)],
    "Neighbours that changed too": _thresholds(share=0.0),
    "No evidence from rims": [(clusters, "_is_on_rim", _never)],
    "None from herbs": [(clusters, "_is_in_herbs", _never)],
    "Overgrown foliage": [(clusters, "_is_overgrown", lambda a, b, c, label: label < 0)],
    "Fringes": [(clusters, "_absorb_fringes", lambda a, b, label, c: label)],
    "Completion": [(grouping, "_completed", lambda _, found, scales: found)],
    "Joining in plan": [(grouping, "_joined_in_plan", lambda _, found, scales: found)],
}


def parts() -> None:
    """`BENCH=repeat.parts`: the main job with each part of the decision switched off."""
    scored = [planted(site) for site in PLANTED_SITES] + [real_case(name) for name in EDITED]
    cases = [*scored, *(real_case(f"repeat/{name}") for name in WOODS), real_case(*TORONTO)]
    surveys = [case.surveys() for case in cases]

    def row(name: str) -> list[object]:
        with ExitStack() as stack:
            for replacement in PARTS[name]:
                stack.enter_context(patch.object(*replacement))
            found = [detect_changes(one, other, Settings(), Progress()) for one, other in surveys]
        f1 = [case.score(changes).f1 for case, changes in zip(scored, found)]
        means = np.mean(f1[:3]), np.mean(f1[3:5]), np.mean(f1[5:])
        objects = sum(len(changes.objects) for changes in found[: len(scored)])
        wrong = sum(len(not_vegetation(changes)) for changes in found[len(scored) : -1])
        marsh = round(sum(each.area_m2 for each in not_vegetation(found[-1])))
        return [name, *means, objects, wrong, new_tall_trees(found[-1]), marsh]

    columns = ["Switched off", "F1 planted", "F1 reworked", "F1 aged", "Objects in those"]
    columns += ["Not vegetation, in the woods", "Toronto: new tall trees"]
    columns += ["Toronto: m² not vegetation"]
    table("Parts of the decision", columns, map(row, PARTS))
