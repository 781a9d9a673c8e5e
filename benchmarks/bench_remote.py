"""A twentieth of a COPC pair on a web server, beside the local whole: `[COLUMNS ROWS]`."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from ..core.api.comparisons import compare
from ..core.api.results import Result
from ..core.codes import FIRST_FLAGGED
from ..core.io.clip import inside
from ..core.io.cloud import describe_cloud, read_cloud
from ..core.io.remote import cache, fetch, request
from ..core.io.writers.cloud import write_cloud
from .bench_speed import LOAD
from .harness import table
from .load import cached_load
from .web_server import WebServer

SHARE = 1 / 20
#: The extents' centres, as shares of the surveys' width and height. Nodes meet at the middle.
PLACES = {"Middle": (0.5, 0.5), "Off centre": (0.3, 0.65), "Corner": (0.12, 0.12)}
#: Square metres: the least object on the default worklist.
LEAST_AREA = 4


def accuracy(columns: int = LOAD[0], rows: int = LOAD[1]) -> None:
    *plain, count = cached_load(columns, rows)
    with tempfile.TemporaryDirectory() as folder, WebServer(Path(folder)) as web:
        files = [Path(folder, f"{path.stem}.copc.laz") for path in plain]
        for path, file in zip(plain, files):
            write_cloud(read_cloud(path), file)
        request.network.proxy = request.Proxy("", (web.url,))  # none, whatever the system's is
        try:
            found = list(_rows(files, web))
        finally:
            request.network.proxy = None
    names = ["Extent", "Bytes fetched", "Equal to the local extent", "Verdicts as in the whole"]
    names += "Flagged points, F1", "Objects of the whole found", "Further objects"
    table(f"A twentieth of {count:,} points, over HTTP", names, found)


def _rows(files: list[Path], web: WebServer) -> Iterator[list[str]]:
    whole, size = compare(*files), sum(file.stat().st_size for file in files)
    low, high = describe_cloud(files[0]).bounds[:, :2]
    half = (high - low) * SHARE**0.5 / 2
    for name, place in PLACES.items():
        centre = low + (high - low) * place
        box = (*(centre - half), *(centre + half))
        web.exchanges.clear()
        fetch.cache = cache.ByteCache()
        remote = compare(*(f"{web.url}/{file.name}" for file in files), extent=box)
        local = compare(*files, extent=box)
        ours, theirs = _verdicts(remote, box), _verdicts(whole, box)
        is_equal = np.array_equal(ours, _verdicts(local, box)) and remote.objects == local.objects
        flagged, expected = ours >= FIRST_FLAGGED, theirs >= FIRST_FLAGGED
        found, wanted = _matched(whole, remote, box)
        known, all_ours = _matched(remote, whole, box)
        yield [
            name,
            f"{web.sent / size:.1%}",
            "yes" if is_equal else "no",
            f"{np.mean(ours == theirs):.2%}",
            f"{2 * (flagged & expected).sum() / (flagged.sum() + expected.sum()):.3f}",
            f"{found} of {wanted}",
            str(all_ours - known),
        ]


def _verdicts(result: Result, box: tuple[float, ...]) -> np.ndarray:
    parts = []
    for side in (result.before, result.after):
        cloud = read_cloud(side.path)
        parts.append(side.change[inside(shapely.box(*box), cloud.xyz())])
    return np.concatenate(parts)


def _matched(one: Result, other: Result, box: tuple[float, ...]) -> tuple[int, int]:
    """Of the objects of `one` in the box, how many share half their union with one of `other`."""
    own = [
        o
        for o in one.objects
        if o.area_m2 >= LEAST_AREA and o.geometry.intersects(shapely.box(*box))
    ]
    shapes = np.array([each.geometry for each in other.objects], object)
    changes = np.array([each.change for each in other.objects])
    matches = 0
    for each in own:
        shared = shapely.area(shapely.intersection(each.geometry, shapes))
        union = shapely.area(shapes) + each.geometry.area - shared
        matches += bool(((2 * shared > union) & (changes == each.change)).any())
    return matches, len(own)


if __name__ == "__main__":
    accuracy(*map(int, sys.argv[1:]))
