"""The accuracy of `detectchanges` at its defaults, beside the other tools at their best."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import shapely

from ..core.arrays import Array
from ..core.assessment import Score, best_threshold
from ..core.change.kinds import KINDS
from ..core.change.settings import Method, Settings
from ..core.change.verdicts import Changes
from ..core.codes import Change
from ..core.points import Points
from ..core.surfaces.spacing import pulse_spacing
from . import peers
from .cases import Case, coordinates_only, real_case, without_classes
from .data import PLANTED_SITES
from .harness import table
from .surface_difference import usual_difference

#: From the data's own description: where the crane's jib is, and where trees were lost.
JIB_ABOVE, JIB_NORTH_OF = 20.0, 1981060.0
LOST_TREES = (634200.0, 4831650.0)
TORONTO = ("real/toronto", ("2015", "2019"))
EDITED = [f"{recipe}/{site}" for recipe in ("reworked", "aged") for site in ("delft", "ign-77050")]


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
    return _crane(np.append(changes.before.flagged, changes.after.flagged))


def _crane(flagged: Array) -> tuple[float, float]:
    case = real_case("real/st-barth")
    _, y, z = case.frame.to_world(np.concatenate([points.xyz for points in case.points])).T
    jib = (z > JIB_ABOVE) & (y > JIB_NORTH_OF)
    return float(flagged[jib].mean()), float(flagged[z < JIB_ABOVE].mean())


def lost_trees(changes: Changes) -> float:
    """The share of Toronto's 2015 canopy within 20 m of the felling that is vegetation lost."""
    return float(np.mean(changes.before.change[_felled_canopy()] == Change.VEGETATION_LOST))


def _felled_canopy() -> Array:
    case = real_case(*TORONTO)
    xyz = case.frame.to_world(case.points[0].xyz)
    near = np.hypot(*(xyz[:, :2] - LOST_TREES).T) < 20
    return np.flatnonzero(near & (xyz[:, 2] > np.percentile(xyz[near, 2], 5) + 5))


def accuracy() -> None:
    cases = {site: planted(site) for site in PLANTED_SITES}
    results = [case.detect() for case in cases.values()]
    thin = [(case, case.detect()) for case in map(sparse, cases.values())]
    _points_table(list(cases.values()), results, thin)
    _objects_table(cases, results, thin)
    unmatched_table(cases, results)
    _real_changes()


def beside_rival(title: str, cases: Mapping[str, Case]) -> None:
    """Print each case's score at the defaults, and the surface difference's at its best."""

    def cells(score: Score) -> list[object]:
        return [score.f1, score.recall, f"{score.false_alarms:.3%}"]

    def row(name: str, case: Case) -> list[object]:
        rival = case.surface_difference()
        return [name, *cells(case.score(case.detect())), *cells(rival.score), rival.setting]

    rest = ["Recall", "False alarms"]
    columns = ["Case", "F1", *rest, "Surface difference: F1", *rest, "Cell, threshold, least area"]
    table(title, columns, (row(*each) for each in cases.items()))


def unmatched_table(cases: Mapping[str, Case], results: Sequence[Changes]) -> None:
    """Print the number of objects that touch no known change, of every kind."""
    rows = []
    for (name, case), changes in zip(cases.items(), results):
        unmatched = case.false_objects(changes)
        kinds = Counter(each.kind for each in unmatched)
        unchanged = sum(case.is_on_unchanged_points(each, changes) for each in unmatched)
        counts = len(changes.objects), len(unmatched), *(kinds[kind] for kind in KINDS)
        rows.append([name, *counts, unchanged, _unmatched_patches(case)])
    columns = ["Site", "Objects", "Unmatched", *KINDS, "Mostly on unchanged points"]
    columns += ["Surface difference: unmatched"]
    table("Objects that match nothing planted", columns, rows)


def _objects_table(
    cases: Mapping[str, Case], results: Sequence[Changes], thin: Sequence[tuple[Case, Changes]]
) -> None:
    rows = []
    for (site, case), changes, few in zip(cases.items(), results, thin):
        found, right_kind, _ = object_counts(case, changes)
        houses, patch = "{} of {}".format(*houses_found(*few)), case.surface_difference().patch
        rival = sum(case.matching_id(known, patch) > 0 for known in case.known)
        rows.append([site, len(case.known), found, rival, right_kind, houses])
    columns = ["Site", "Planted", "Found", "Found by the surface difference", "Right kind"]
    table("Planted changes: objects", [*columns, "Houses found at 2 pulses/m²"], rows)


def _unmatched_patches(case: Case) -> int:
    """The surface difference's patches that have no point in a known change of their direction."""
    patches = np.split(case.surface_difference().patch, [len(case.points[0])])
    count = 0
    for points, patch, change in zip(case.points, patches, ("disappeared", "appeared")):
        known = shapely.union_all([each.outline for each in case.known if each.change == change])
        xy, ids = points.xyz[patch > 0, :2], patch[patch > 0]
        count += len(np.setdiff1d(ids, ids[shapely.contains_xy(known, *xy.T)]))
    return count


def _points_table(
    cases: Sequence[Case], results: Sequence[Changes], thin: Sequence[tuple[Case, Changes]]
) -> None:
    def ours(method: Method) -> list[Score]:
        return [case.score(case.detect(Settings(method))) for case in cases]

    def wiped(wipe: Callable[[Points], Points]) -> list[Score]:
        return [case.score(case.altered(wipe).detect()) for case in cases]

    def best(tool: Callable[..., list]) -> list[Score]:
        scores = []
        for case in cases:
            clouds = [points.xyz for points in case.points]
            distance = np.concatenate(tool(*clouds))
            distance[~np.concatenate(peers.in_common(*clouds))] = np.nan
            scores.append(best_threshold(distance, np.concatenate(case.truth))[1])
        return scores

    rows = {
        "Lidar Change, defaults": [case.score(each) for case, each in zip(cases, results)],
        "Surface difference, best setting": [case.surface_difference().score for case in cases],
        "Nearest point, best threshold": best(peers.nearest_distances),
        "M3C2, vertical and signed, best threshold": best(peers.vertical_m3c2),
        "Lidar Change, classes wiped": wiped(without_classes),
        "Lidar Change, all but x, y and z wiped": wiped(coordinates_only),
        "Lidar Change, thinned to 2 pulses/m²": [case.score(each) for case, each in thin],
        "Surface difference, thinned likewise": [c.surface_difference().score for c, _ in thin],
        "METHOD 1": ours(Method.HEBEL),
        "METHOD 2": ours(Method.HEBEL_SURFACES),
    }
    columns = ["", *(f"F1 {site}" for site in PLANTED_SITES), "Mean F1", "Recall", "False alarms"]
    table("Planted changes: points", columns, ([name, *_means(s)] for name, s in rows.items()))


def _means(scores: Sequence[Score]) -> list[object]:
    f1, recall, false_alarms = np.mean([[s.f1, s.recall, s.false_alarms] for s in scores], axis=0)
    return [*(each.f1 for each in scores), f1, recall, f"{false_alarms:.3%}"]


def _real_changes() -> None:
    cases = real_case("real/st-barth"), real_case(*TORONTO)
    barth, toronto = (case.detect() for case in cases)
    rivals = [usual_difference(case.points[0].xyz, case.points[1].xyz) for case in cases]
    jib, low = zip(crane(barth), _crane(rivals[0]))
    shares = {
        "st-barth: the crane's jib flagged": jib,
        "st-barth: points below it flagged": low,
        "toronto: felled canopy lost": (lost_trees(toronto), rivals[1][_felled_canopy()].mean()),
    }
    rows = [[name, *(f"{share:.2%}" for share in pair)] for name, pair in shares.items()]
    buildings = sum(each.kind == "building" for each in (*barth.objects, *toronto.objects))
    rows.append(["Changed buildings at both", str(buildings), ""])
    table("Real changes", ["", "Lidar Change", "Surface difference"], rows)
