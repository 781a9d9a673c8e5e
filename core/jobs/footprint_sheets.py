"""The map's side of `comparefootprints` on a large survey, a sheet of the cover at a time.

A footprint or a roof belongs whole to the sheet that holds its middle. Its task reads whichever
tiles it reaches, however large it is, so nothing is cut and there is nothing to join.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..blocks.pieces import meet
from ..blocks.store import key_of
from ..footprints.cover import TILE_CELLS, Cover, CoverTile, Place
from ..footprints.foliage import patch_side
from ..footprints.gains import Roof
from ..footprints.losses import LossResult
from ..footprints.model import Difference, Kind, Settings, Status
from ..footprints.rasterise import cell_for
from ..footprints.roofs import About, Findings, SurveyedRoofs
from ..footprints.scene import Scene
from ..progress import Progress
from ..spatial.patches import square_of
from ..spatial.polygons import shape_tree
from .runner.block import Done
from .runner.derived import derive
from .runner.runner import Runner
from .runner.tool import Call

#: Tiles of the cover along a sheet: 512 m to 2 km, and some seconds of work in a town.
SHEET_TILES = 4
#: Tiles, or squares of returns, that a task keeps in memory: a sheet's and those around it.
CACHED = (SHEET_TILES + 2) ** 2


def sheet_of(tile: Place) -> Place:
    return tile[0] // SHEET_TILES, tile[1] // SHEET_TILES


def member(kind: str, place: Place) -> str:
    """The name of a square's array in a task's file."""
    return f"{kind}_{place[0]}_{place[1]}"


def as_hex(shapes: Any) -> Any:
    """A shape or an array of them, exactly, as JSON."""
    return np.asarray(shapely.to_wkb(shapes, hex=True), object).tolist()


def from_hex(texts: Sequence[str]) -> Array:
    return shapely.from_wkb(np.array(texts, object))


@dataclass(frozen=True)
class Files:
    """Where a task finds the survey around its shapes."""

    about: About
    sheets: Mapping[Place, Path]
    blocks: Sequence[tuple[Path, Array]]  #: the returns in each, and its core's bounds

    @property
    def depends(self) -> list[Any]:
        paths = [*self.sheets.values(), *(path for path, _ in self.blocks)]
        return [self.about.has_echoes, [path.stem for path in paths]]

    @contextmanager
    def opened(self, outlines: Any = ()) -> Iterator[SurveyedRoofs]:
        with ExitStack() as stack:

            @cache
            def file(path: Path) -> tuple[Any, set[str]]:
                saved = stack.enter_context(np.load(path))
                return saved, set(saved.files)

            def read(paths: Sequence[Path], name: str) -> list[Array]:
                return [saved[name] for saved, names in map(file, paths) if name in names]

            @lru_cache(CACHED)
            def tile_at(place: Place) -> CoverTile | None:
                paths = [path] if (path := self.sheets.get(sheet_of(place))) else []
                grids = [g for name in CoverTile._fields for g in read(paths, member(name, place))]
                return CoverTile(*grids) if grids else None

            @lru_cache(CACHED)
            def returns_at(kind: str, place: Place) -> Array | None:
                side = patch_side(self.about.spacing)
                square = _grown(side * np.tile(place, 2), side / 2)
                paths = [path for path, bounds in self.blocks if meet(bounds, square)]
                parts = read(paths, member(kind, place))
                return np.concatenate(parts) if parts else None

            returns = (partial(returns_at, kind) for kind in ("on_roofs", "raised"))
            cover = Cover(cell_for(self.about.spacing), tile_at)
            yield SurveyedRoofs(self.about, cover, outlines, *returns)


class StoredRoofs:
    """The `Roofs` of a survey in a runner's store. Only tasks read its cover."""

    def __init__(
        self,
        runner: Runner,
        about: About,
        blocks: Sequence[Done],
        sheets: Mapping[Place, str],
        outlines: Array,
    ) -> None:
        self.about, self.cover = about, Cover(cell_for(about.spacing), lambda _: None)
        self._runner, self._sheets, self._outlines = runner, sheets, outlines
        self._blocks = [(runner.store.block(each.key), each.block.bounds) for each in blocks]
        self._cores = np.array([bounds for _, bounds in self._blocks]).T

    def scores(self, parts: Array, max_shift: float, progress: Progress) -> Array:
        groups, calls, scores = list(self._by_sheet(parts).values()), [], None
        for rows in groups:
            files = self._files(parts[rows], 2 * max_shift + 1)
            depends = [files.depends, max_shift, key_of(as_hex(parts[rows]))]
            calls.append(Call((files, parts[rows], max_shift), depends))
        for rows, (key, _) in zip(groups, derive(self._runner, _score_sheet, calls, progress)):
            with np.load(self._runner.store.block(key)) as saved:
                own = saved["scores"]
            scores = np.empty((len(parts), own.shape[1]), own.dtype) if scores is None else scores
            scores[rows] = own
        return np.asarray(scores)

    def differences(
        self, scene: Scene, rows: Array, area: shapely.Geometry | None, progress: Progress
    ) -> Findings:
        mapped, outlines = scene.mapped.geometries, self._outlines
        tested, traced = self._by_sheet(mapped[rows]), self._by_sheet(outlines)
        shared = [repr(scene.settings), key_of(as_hex(area))]
        sheets, calls, owners = sorted({*tested, *traced}), [], []
        for sheet in sheets:
            progress.check()
            own, roofs = rows[tested[sheet]], outlines[traced[sheet]]
            beside, near = _rows_around(scene, np.append(mapped[own], roofs))
            files = self._files(np.append(mapped[beside], roofs), scene.tolerance + self.cover.cell)
            # Numbered afresh, so that an edit elsewhere in the map leaves this sheet done.
            footprints, owner = np.unique(scene.owner[near], return_inverse=True)
            block = np.unique(scene.block[near], return_inverse=True)[1]
            numbers = owner, block, np.searchsorted(near, own)
            content = as_hex(mapped[near]), as_hex(roofs), [each.tolist() for each in numbers]
            arguments = files, scene.settings, area, roofs, mapped[near], *numbers
            calls.append(Call(arguments, [files.depends, shared, key_of(content)]))
            owners.append(footprints.tolist())

        losses, gains = {}, {}
        found = derive(self._runner, _compare_sheet, calls, progress)
        for sheet, footprints, (_, saved) in zip(sheets, owners, found):
            for row, (status, *figures, listed) in zip(tested[sheet], saved["losses"]):
                roof, seen, has_returns = figures
                differences = _differences(listed, footprints)
                losses[row] = LossResult(Status(status), roof, seen, has_returns, differences)
            for row, (shape, height, count, listed) in zip(traced[sheet], saved["roofs"]):
                differences = _differences(listed, footprints)
                gains[row] = Roof(shapely.from_wkb(shape), height, count, differences)
        return [losses[k] for k in range(len(rows))], [gains[k] for k in range(len(outlines))]

    def _by_sheet(self, shapes: Array) -> dict[Place, list[int]]:
        bounds, rows = shapely.bounds(shapes), defaultdict(list)
        for row, (x, y) in enumerate(((bounds[:, :2] + bounds[:, 2:]) / 2).tolist()):
            rows[self._sheet_at(x, y)].append(row)
        return rows

    def _sheet_at(self, x: float, y: float) -> Place:
        i, j = (square_of(int(k // self.cover.cell), TILE_CELLS) for k in (x, y))
        return sheet_of((i, j))

    def _files(self, shapes: Array, reach: float) -> Files:
        box = _grown(shapely.total_bounds(shapes), reach)
        first, last = self._sheet_at(*box[:2]), self._sheet_at(*box[2:])
        places = product(range(first[0], last[0] + 1), range(first[1], last[1] + 1))
        sheets = {p: self._runner.store.block(self._sheets[p]) for p in places if p in self._sheets}
        blocks = [self._blocks[k] for k in np.flatnonzero(meet(self._cores, box))]
        return Files(self.about, sheets, blocks)


def _grown(bounds: Array, metres: float) -> Any:
    return bounds + metres * np.array([-1, -1, 1, 1])


def _rows_around(scene: Scene, shapes: Array) -> tuple[Array, Array]:
    """The mapped polygons beside `shapes`, and all that their comparison can ask for: those, the
    polygons beside those in turn, and the nearest to any place in a shape."""
    tree, boxes, gap = scene.mapped, shapely.envelope(shapes), scene.tolerance + scene.cover.cell
    beside = np.unique(tree.query(boxes, "dwithin", gap)[1])
    further = tree.query(tree.geometries[beside], "dwithin", gap)[1]
    middles, bounds = shapely.centroid(boxes), shapely.bounds(boxes)
    distance = tree.query_nearest(middles, return_distance=True, all_matches=False)[1]
    reach = distance + np.hypot(*(bounds[:, 2:] - bounds[:, :2]).T)
    return beside, np.union1d(further, tree.query(middles, "dwithin", reach)[1])


def _score_sheet(
    files: Files, parts: Array, max_shift: float, progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    with files.opened() as roofs:
        return {}, {"scores": roofs.scores(parts, max_shift, progress)}


def _compare_sheet(
    files: Files,
    settings: Settings,
    area: shapely.Geometry | None,
    outlines: Array,
    mapped: Array,
    owner: Array,
    block: Array,
    rows: Array,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    with files.opened(outlines) as roofs:
        tree = shape_tree(mapped)
        scene = Scene(roofs.cover, files.about.spacing, settings, tree, owner, block)
        losses, gains = roofs.differences(scene, rows, area, progress)
    return {
        "losses": [
            [e.status.value, e.roof_area, e.seen_area, e.has_returns, _listed(e.differences)]
            for e in losses
        ],
        "roofs": [[as_hex(e.shape), e.height, e.footprints, _listed(e.differences)] for e in gains],
    }, {}


def _listed(found: Sequence[Difference]) -> list[Any]:
    return [[e.kind.value, as_hex(e.shape), e.height, e.confidence, e.footprints] for e in found]


def _differences(listed: Sequence[Any], footprints: Sequence[int]) -> list[Difference]:
    """The reverse of `_listed`, with the map's own numbers of the `footprints`."""
    return [
        Difference(
            Kind(kind), shapely.from_wkb(shape), height, sure, tuple(footprints[k] for k in hosts)
        )
        for kind, shape, height, sure, hosts in listed
    ]
