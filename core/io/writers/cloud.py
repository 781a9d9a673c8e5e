"""Write a cloud with added attributes, all at once or part by part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import OutputError
from ...parallel import run, run_chunks
from ...progress import Progress
from ..clip import OutsideExtent
from ..cloud import Cloud
from ..las.convert import convert, modernised, with_attributes
from ..las.layout import Layout, take_records
from ..outputs import PathLike, staged, work_folder
from .disk_octree import nodes_from_disk
from .las import CACHE_POINTS, HeaderStatistics, LasWriter
from .octree import Cube, Key

#: Points encoded between checks for Cancel: under a second of work on one core.
_BATCH_POINTS = 1_200_000
_LONGEST_NAME = 32

#: Some of a cloud's points and their added attributes. The key "classification" sets the class.
Part = tuple[Cloud, Mapping[str, Array]]
Node = tuple[Key, Array]


def cloud_format(path: PathLike) -> str:
    """The ending: .copc.laz, .laz or .las. Call it before the work to refuse any other."""
    for ending in (".copc.laz", ".laz", ".las"):
        if Path(path).name.lower().endswith(ending):
            return ending
    raise OutputError(
        f"{Path(path).name} is not a point cloud's name. End it with .copc.laz, .laz or .las."
    )


def write_cloud(
    cloud: Cloud,
    path: PathLike,
    attributes: Mapping[str, Array] | None = None,
    progress: Progress | None = None,
    *,
    xyz: Array | None = None,
    classification: Array | None = None,
) -> None:
    """Write every point of `cloud` as it came, plus `attributes`, in the format of the name.

    `xyz` (in the cloud's own CRS and units) and `classification` replace the cloud's. COPC orders
    the points by octree node; the other formats keep the cloud's order.
    """
    progress = progress or Progress()
    cloud = cloud if xyz is None else cloud.moved(xyz)
    classes = {} if classification is None else {"classification": classification}
    values: Mapping[str, Array] = {**(attributes or {}), **classes}
    if cloud.extent:
        ((cloud, values),) = _without_margin([(cloud, values)])
    if cloud_format(path) != ".copc.laz":
        write_parts([(cloud, values)], path, progress, len(cloud))
        return

    layout = _layout_for((cloud, values), ".copc.laz")
    cube = Cube.around(cloud.bounds, layout)

    def finish(node: Node) -> Node:
        return node[0], _output_records((cloud, values), layout, node[1])

    with staged(path) as (target,), target.open("w+b") as file:
        las = LasWriter(file, layout, cloud.georeference, True, cube)
        nodes = cube.nodes(cloud.records, progress.still())
        _write_nodes(las, nodes, len(cloud), progress, finish)


def write_parts(parts: Iterable[Part], path: PathLike, progress: Progress, count: int = 0) -> None:
    """Write one file from `parts` of one cloud, in any order, holding little more than a part.

    The first part, which may be empty, sets the attributes. `count`, the number of points to
    come, moves the progress bar. COPC needs room beside `path` for twice the raw records.
    """
    ending = cloud_format(path)
    remaining = _without_margin(parts)
    first = next(remaining, None)
    if first is None:
        raise OutputError(f"There are no points to write to {Path(path).name}.")
    layout, georef = _layout_for(first, ending), first[0].georeference
    # A list would keep the first part alive to the end; its iterator lets go of it.
    remaining = chain(iter([first]), remaining)
    del first
    with staged(path) as (target,), target.open("w+b") as file:
        if ending != ".copc.laz":
            las = LasWriter(file, layout, georef, ending == ".laz")
            for records in _batches(remaining, layout, count, progress):
                las.write(records)
            las.finish()
            return
        with work_folder(target.parent) as folder:
            totals = _spill(
                _batches(remaining, layout, count, progress.part(0, 0.3)), folder / "all", layout
            )
            cube = Cube.around(totals.bounds(layout), layout)
            nodes = nodes_from_disk(folder / "all", cube, Key(), progress.still())
            las = LasWriter(file, layout, georef, True, cube)
            _write_nodes(las, nodes, totals.count, progress.part(0.3, 1))


def _without_margin(parts: Iterable[Part]) -> Iterator[Part]:
    """Raises `OutsideExtent` if all the points are margin."""
    nothing, is_empty = None, True
    for cloud, values in parts:
        if cloud.extent is None:
            yield cloud, values
            continue
        nothing, rows = OutsideExtent.of(cloud.name, cloud.extent), cloud.in_extent()
        if rows.any():
            is_empty = False
            kept = replace(cloud.take(rows), extent=None)
            yield kept, {name: array[rows] for name, array in values.items()}
    if nothing and is_empty:
        raise nothing


def _layout_for(part: Part, ending: str) -> Layout:
    cloud, values = part
    kinds = {name: array.dtype for name, array in values.items() if name != "classification"}
    if any(len(name.encode()) > _LONGEST_NAME for name in kinds):
        raise ValueError(f"LAS allows attribute names of {_LONGEST_NAME} bytes: {list(kinds)}")
    plain = ending == ".copc.laz" or (ending == ".laz" and _loses_waveform_fields(cloud))
    return with_attributes(modernised([cloud.layout]) if plain else cloud.layout, kinds)


def _loses_waveform_fields(cloud: Cloud) -> bool:
    """lazrs loses the waveform fields of formats 9 and 10 where scanner channels alternate."""
    if cloud.layout.point_format < 9:
        return False
    return cloud.is_part or len(np.unique(np.asarray(cloud.attribute("scanner_channel")))) > 1


def _output_records(
    part: Part, layout: Layout, rows: Array | slice, out: Array | None = None
) -> Array:
    """The output records of some rows of `part`."""
    cloud, values = part
    if any(array.shape != (len(cloud),) for array in values.values()):
        raise ValueError("each attribute needs one value per point")
    if isinstance(rows, slice):
        out = convert(cloud.records[rows], cloud.layout, layout, out)
        chosen = {name: array[rows] for name, array in values.items()}
    else:
        index = rows.astype(np.intp)
        out = convert(take_records(cloud.records, index), cloud.layout, layout, out)
        chosen = {name: array[index] for name, array in values.items()}
    if "classification" in chosen:
        layout.store(out, "classification", chosen.pop("classification"))
    stored = {extra.name: name for name, extra in layout.extra_fields()}
    for name, array in chosen.items():
        out[stored[name]] = array
    return out


def _batches(
    parts: Iterable[Part], layout: Layout, count: int, progress: Progress
) -> Iterator[Array]:
    done = 0
    for part in parts:
        for start in range(0, len(part[0]), _BATCH_POINTS):
            batch = _output_batch(part, layout, start, progress.still())
            yield batch
            done += len(batch)
            (progress if count else progress.still()).update(done / max(count, 1))


def _output_batch(part: Part, layout: Layout, first: int, progress: Progress) -> Array:
    batch = np.empty(min(len(part[0]) - first, _BATCH_POINTS), layout.dtype)

    def fill(start: int, stop: int) -> None:
        _output_records(part, layout, slice(first + start, first + stop), batch[start:stop])

    run_chunks(fill, len(batch), progress, CACHE_POINTS)
    return batch


def _spill(batches: Iterable[Array], path: Path, layout: Layout) -> HeaderStatistics:
    totals = HeaderStatistics()
    with path.open("wb") as file:
        for records in batches:
            totals.add(records, layout)
            file.write(records.view(np.uint8).data)
    return totals


def _write_nodes(
    las: LasWriter,
    nodes: Iterable[Node],
    count: int,
    progress: Progress,
    finish: Callable[[Node], Node] | None = None,
) -> None:
    done = 0
    for group in _groups(nodes):
        las.write_nodes(run(finish, group, progress.still()) if finish else group)
        done += sum(len(rows) for _, rows in group)
        progress.update(done / count)
    las.finish()


def _groups(nodes: Iterable[Node]) -> Iterator[Sequence[Node]]:
    """Enough nodes at a time to keep the threads busy."""
    group: list[Node] = []
    for node in nodes:
        group.append(node)
        if sum(len(rows) for _, rows in group) >= _BATCH_POINTS:
            yield group
            group = []
    if group:
        yield group
