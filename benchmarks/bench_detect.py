"""The accuracy of `detectchanges` at its defaults, beside the distance tools at their best."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..core.assessment import Score, best_threshold
from ..core.change.settings import Method, Settings
from ..core.change.verdicts import Changes
from ..core.codes import Change
from ..core.points import Points
from ..core.surfaces.spacing import pulse_spacing
from . import peers
from .cases import Case, coordinates_only, real_case, without_classes
from .data import PLANTED_SITES
from .harness import table

#: From the data's own description: where the crane's jib is, and where trees were lost.
JIB_ABOVE, JIB_NORTH_OF = 20.0, 1981060.0
LOST_TREES = (634200.0, 4831650.0)
TORONTO = ("real/toronto", ("2015", "2019"))


def planted(site: str) -> Case:
    return real_case(f"planted/{site}")


def sparse(case: Case, density: float = 2.0) -> Case:
    return case.thinned([pulse_spacing(points) for points in case.points], density)


def object_counts(case: Case, changes: Changes) -> tuple[int, int, int]:
    """Known changes that were found, those with the right kind, and false buildings and trees."""
    found = [(known, match) for known in case.known if (match := case.match(known, changes))]
    false = [o for o in case.false_objects(changes) if o.kind in ("building", "vegetation")]
    return len(found), sum(known.kind == match.kind for known, match in found), len(false)


def houses_found(case: Case, changes: Changes) -> tuple[int, int]:
    houses = [known for known in case.known if known.detail == "house"]
    return sum(case.match(known, changes) is not None for known in houses), len(houses)


def crane(changes: Changes) -> tuple[float, float]:
    """The flagged share of the jib at St Barth, and of all points lower than it."""
    case = real_case("real/st-barth")
    _, y, z = case.frame.to_world(np.concatenate([points.xyz for points in case.points])).T
    flagged = np.append(changes.before.flagged, changes.after.flagged)
    jib = (z > JIB_ABOVE) & (y > JIB_NORTH_OF)
    return float(flagged[jib].mean()), float(flagged[z < JIB_ABOVE].mean())


def lost_trees(changes: Changes) -> float:
    """The share of Toronto's 2015 canopy within 20 m of the felling that is vegetation lost."""
    case = real_case(*TORONTO)
    xyz = case.frame.to_world(case.points[0].xyz)
    near = np.hypot(*(xyz[:, :2] - LOST_TREES).T) < 20
    canopy = near & (xyz[:, 2] > np.percentile(xyz[near, 2], 5) + 5)
    return float(np.mean(changes.before.change[canopy] == Change.VEGETATION_LOST))


def accuracy() -> None:
    cases = [planted(site) for site in PLANTED_SITES]
    results = [case.detect() for case in cases]

    def ours(method: Method) -> list[Score]:
        return [case.score(case.detect(Settings(method))) for case in cases]

    def wiped(wipe: Callable[[Points], Points]) -> list[Score]:
        return [case.score(case.altered(wipe).detect()) for case in cases]

    def best(tool: Callable[..., list], **options: object) -> list[Score]:
        scores = []
        for case in cases:
            clouds = [points.xyz for points in case.points]
            distance = np.concatenate(tool(*clouds, **options))
            distance[~np.concatenate(peers.in_common(*clouds))] = np.nan
            scores.append(best_threshold(distance, np.concatenate(case.truth))[1])
        return scores

    thin = [(case, case.detect()) for case in map(sparse, cases)]
    rows = {
        "Lidar Change, defaults": [case.score(each) for case, each in zip(cases, results)],
        "Classes wiped": wiped(without_classes),
        "All but x, y and z wiped": wiped(coordinates_only),
        "Thinned to 2 pulses/m²": [case.score(each) for case, each in thin],
        "METHOD 1": ours(Method.HEBEL),
        "METHOD 2": ours(Method.HEBEL_SURFACES),
        "Nearest point, best threshold": best(peers.nearest_distances),
        "M3C2, vertical and signed, best threshold": best(
            peers.m3c2_distances, normal=None, signed=True
        ),
    }
    columns = ["", *(f"F1 {site}" for site in PLANTED_SITES), "Mean F1", "Recall", "False alarms"]
    table("Planted changes: points", columns, ([name, *_means(s)] for name, s in rows.items()))

    columns = ["Site", "Planted", "Found", "Right kind", "False buildings and trees"]
    table(
        "Planted changes: objects",
        [*columns, "Houses found at 2 pulses/m²"],
        (
            [
                site,
                len(case.known),
                *object_counts(case, each),
                "{} of {}".format(*houses_found(*few)),
            ]
            for site, case, each, few in zip(PLANTED_SITES, cases, results, thin)
        ),
    )
    _real_changes()


def _means(scores: Sequence[Score]) -> list[object]:
    f1, recall, false_alarms = np.mean([[s.f1, s.recall, s.false_alarms] for s in scores], axis=0)
    return [*(each.f1 for each in scores), f1, recall, f"{false_alarms:.3%}"]


def _real_changes() -> None:
    barth, toronto = real_case("real/st-barth").detect(), real_case(*TORONTO).detect()
    jib, low = crane(barth)
    buildings = [sum(o.kind == "building" for o in each.objects) for each in (barth, toronto)]
    table(
        "Real changes",
        ["Site", "Finding", "Changed buildings"],
        [
            ["st-barth", f"{jib:.1%} of the crane's jib flagged, {low:.2%} below it", buildings[0]],
            ["toronto", f"{lost_trees(toronto):.1%} of the felled canopy is lost", buildings[1]],
        ],
    )
