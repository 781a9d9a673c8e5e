"""From a cloud's records to the plain arrays of `Points`, and back for simulated surveys."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..codes import Asprs
from ..errors import InputError
from ..parallel import run_chunks
from ..points import Points
from ..progress import Progress
from .crs.frame import Frame
from .crs.georeference import Georeference
from .las.convert import grid_for, quantise
from .las.layout import Extra, Layout, normalised_name
from .las.strays import repeated_rows

#: How producers name the sensor's position among the extra attributes.
ORIGIN_NAMES = ("BeamOrigin{}", "origin_{}", "sensor_{}", "{}_origin")
#: Metres: no scanner measures further, so a position beyond it is not the sensor's.
_LONGEST_RANGE = 20_000.0
_COLOURS = ("red", "green", "blue")
#: Points that are looked at to tell 8-bit from 16-bit colour.
_COLOUR_SAMPLE = 20_000
_STANDARD = {
    "return_number": ("return_number", np.uint8),
    "return_count": ("number_of_returns", np.uint8),
    "classification": ("classification", np.uint8),
    "source_id": ("point_source_id", np.uint16),
    "channel": ("scanner_channel", np.uint8),
    "time": ("gps_time", np.float64),
    "scan_angle": ("scan_angle", np.float32),
}


def decode_points(
    name: str,
    all_records: Array,
    layout: Layout,
    georeference: Georeference,
    inliers: Array | None,
    frame: Frame,
    progress: Progress,
) -> Points:
    """The records as points in `frame`, converted in chunks that fit the processor's cache.

    Points beyond `inliers`, the (2, 3) range of stored X, Y and Z, are clamped and not `usable`.
    """
    count = len(all_records)
    columns: dict[str, Any] = {name: np.zeros(count, kind) for name, (_, kind) in _STANDARD.items()}
    columns.update(xyz=np.empty((count, 3), np.float32), usable=np.empty(count, bool))
    origins = origin_names(layout)
    if origins:
        columns["origin"] = np.empty((count, 3), np.float32)
    colour_shift = _colour_shift(all_records, layout)
    if colour_shift is not None:
        columns["colour"] = np.empty((count, 3), np.uint8)
    transformer, units = frame.route(georeference)

    def convert(start: int, stop: int) -> int:
        records = all_records[start:stop]
        part = {name: column[start:stop] for name, column in columns.items()}
        _fill_standard(part, records, layout)
        if colour_shift is not None:
            for band, colour in enumerate(_COLOURS):
                part["colour"][:, band] = np.minimum(records[colour] >> colour_shift, 255)
        if origins:
            sensor = np.column_stack([layout.attribute(records, name) for name in origins])  # type: ignore[misc]
            with np.errstate(over="ignore", invalid="ignore"):
                part["origin"][:] = frame.to_local64(sensor, georeference)
        world, stray = _clamped_xyz(records, layout, inliers)
        if transformer is not None:
            world[:2] = transformer.transform(world[0], world[1])
            if not np.isfinite(world[:2]).all():
                raise InputError(
                    f"{name} lies where its CRS cannot be converted to the first input's. "
                    "Load both as layers and check their CRSs."
                )
        for axis, values in enumerate(world):
            part["xyz"][:, axis] = values * units[axis] - frame.origin[axis]
        part["usable"] &= ~stray
        return int(np.count_nonzero(stray))

    strays = sum(run_chunks(convert, count, progress, 1 << 15))
    if strays:
        progress.warn(
            f"{name} has {strays:,} stray point(s) far from the rest. They are kept in "
            "results but take no part in the work."
        )
    repeats = repeated_rows(all_records)
    if len(repeats):
        columns["usable"][repeats] = False
        progress.warn(
            f"{name} has {len(repeats):,} points that only repeat the position of another, as "
            "after a faulty export. They are kept in results but take no part in the work."
        )
    _drop_unrecorded(columns, name, layout, progress)
    return Points(name, **columns)


def _fill_standard(part: dict[str, Array], records: Array, layout: Layout) -> None:
    for name, (attribute, _) in _STANDARD.items():
        values = layout.standard(records, attribute)
        if values is not None:
            part[name][:] = values
    # Zero means "not recorded" in both, and some files count fewer returns than they number.
    np.maximum(part["return_number"], 1, out=part["return_number"])
    np.maximum(part["return_count"], part["return_number"], out=part["return_count"])
    classes = part["classification"]
    noise = (classes == Asprs.LOW_NOISE.value) | (classes == Asprs.HIGH_NOISE.value)
    part["usable"][:] = ~noise & (layout.standard(records, "withheld") == 0)


def _clamped_xyz(
    records: Array, layout: Layout, inliers: Array | None
) -> tuple[list[Array], Array]:
    """x, y and z in the file's units, clamped to `inliers`, and which points that moved."""
    stored = [records[name] for name in "XYZ"]
    stray = np.zeros(len(records), bool)
    if inliers is not None:
        inside = [np.clip(values, *inliers[:, axis]) for axis, values in enumerate(stored)]
        stray = np.any([a != b for a, b in zip(stored, inside)], axis=0)
        stored = inside
    return [stored[k] * layout.scales[k] + layout.offsets[k] for k in range(3)], stray


def origin_names(layout: Layout) -> list[str]:
    """The extras that hold the sensor's x, y and z; empty if there are none."""
    present = {
        normalised_name(extra.name): extra.name for extra in layout.extras if not extra.dtype.shape
    }
    for pattern in ORIGIN_NAMES:
        wanted = [normalised_name(pattern.format(axis)) for axis in "xyz"]
        if all(name in present for name in wanted):
            return [present[name] for name in wanted]
    return []


def _colour_shift(records: Array, layout: Layout) -> int | None:
    """The bits to drop for 8-bit colour, which many files store as it is. None if all is black."""
    if not layout.has("red") or not len(records):
        return None
    sample = records[:: max(len(records) // _COLOUR_SAMPLE, 1)]
    brightest = max(int(sample[name].max()) for name in _COLOURS)
    return None if brightest == 0 else 8 if brightest > 255 else 0


def _drop_unrecorded(
    columns: dict[str, Any], name: str, layout: Layout, progress: Progress
) -> None:
    """Set to None what the format has room for but the producer left blank or filled with junk."""
    time = columns["time"]
    valid = np.isfinite(time)
    if not valid.all():
        if valid.mean() > 0.5:
            # Neighbours in a file are neighbours in time, as a rule.
            rows = np.flatnonzero(valid)
            broken = np.flatnonzero(~valid)
            time[broken] = time[rows[np.maximum(np.searchsorted(rows, broken) - 1, 0)]]
            remedy = "They are given the time of the point before"
        else:
            time[:] = 0
            remedy = "Its times are not used"
        progress.warn(f"{name} has GPS times that are not numbers. {remedy}.")
    for field in ("time", "scan_angle"):
        if not columns[field].any():
            columns[field] = None
    if "origin" in columns:
        ranges = np.abs(columns["origin"][::97] - columns["xyz"][::97]).max(axis=1, initial=0)
        near = (ranges < _LONGEST_RANGE) | ~columns["usable"][::97]
        if not near.all() or not np.isfinite(columns["origin"]).all():
            progress.warn(f"{name} has sensor positions that cannot be right. They are not used.")
            columns["origin"] = None


def encode_points(points: Points, frame: Frame) -> tuple[Layout, Array]:
    """Records of format 6 or 7 in the frame's world coordinates, to the millimetre."""
    world = frame.to_world(points.xyz)
    scales, offsets = grid_for(world, frame.georeference)
    has_origin = points.origin is not None
    extras = tuple(Extra.of(ORIGIN_NAMES[0].format(axis), "<f8") for axis in "XYZ" if has_origin)
    layout = Layout(6 if points.colour is None else 7, scales, offsets, extras)
    records = np.zeros(len(points), layout.dtype)
    quantise(world, layout, records)
    for name, (attribute, _) in _STANDARD.items():
        if getattr(points, name) is not None:
            layout.store(records, attribute, getattr(points, name))
    noise = np.isin(points.classification, (Asprs.LOW_NOISE, Asprs.HIGH_NOISE))
    layout.store(records, "withheld", ~points.usable & ~noise)
    if points.colour is not None:
        for band, name in enumerate(_COLOURS):
            records[name] = points.colour[:, band].astype(np.uint16) * 257
    if points.origin is not None:
        for (stored, _), values in zip(layout.extra_fields(), frame.to_world(points.origin).T):
            records[stored] = values
    return layout, records
