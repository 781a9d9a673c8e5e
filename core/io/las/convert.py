"""Convert records between point formats, scales and offsets without losing a value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ..crs.georeference import METRES_PER_DEGREE, Georeference, fits_degrees
from .layout import SCAN_ANGLE_STEP, Extra, Layout, as_bytes

#: Metres: new clouds are stored at least this finely.
_RESOLUTION = 0.001
_LARGEST_STORED = 2**31 - 1

Grid = tuple[tuple[float, ...], tuple[float, ...]]


#: The colour fields of the formats that COPC allows, richest first.
_COPC_FORMATS = ((8, "nir"), (7, "red"), (6, "X"))
#: Where a waveform's fields start. Formats without them carry them as extras.
_WAVEFORM = "wavepacket_index"
#: The bytes with which every point format starts.
_XYZ_AND_INTENSITY = 14
#: Legacy formats mark the overlap of strips by a class, extended ones by a flag.
_OVERLAP_CLASS, _OVERLAP_FLAG = 12, 0b1000
#: The extended formats' scan angle for each byte of the legacy one, which is in whole degrees.
_SCAN_ANGLES = np.rint(np.arange(256).astype(np.int8) / SCAN_ANGLE_STEP).astype(np.int16)


def grid_for(xyz: Array, georef: Georeference) -> Grid:
    """Scales and offsets that hold the coordinates `xyz` to a millimetre, if 32 bits can."""
    units = georef.units
    if georef.xy_unit is None and may_be_degrees(xyz):
        units = (METRES_PER_DEGREE, METRES_PER_DEGREE, 1.0)  # in case the user sets such a CRS
    exponents = (math.floor(math.log10(_RESOLUTION / unit) + 0.1) for unit in units)
    layout = Layout(0, tuple(10.0**exponent for exponent in exponents), (0.0, 0.0, 0.0))
    layout = refitted(layout, xyz)
    return layout.scales, layout.offsets


def may_be_degrees(xyz: Array) -> bool:
    """True for coordinates that, taken as metres, would be a survey under a metre wide."""
    return bool(len(xyz) and fits_degrees(xyz) and np.ptp(xyz[:, :2], axis=0).max() < 1)


def refitted(layout: Layout, xyz: Array) -> Layout:
    """`layout` on a grid that reaches `xyz`: moved by whole steps, coarser if need be."""
    scales, offsets = list(layout.scales), list(layout.offsets)
    for axis in range(3 if len(xyz) else 0):
        low, high = float(xyz[:, axis].min()), float(xyz[:, axis].max())
        if not math.isfinite(high - low):
            raise ValueError("coordinates must be finite")
        if max(high - offsets[axis], offsets[axis] - low) >= _LARGEST_STORED * scales[axis]:
            while high - low >= 1.99 * _LARGEST_STORED * scales[axis]:
                scales[axis] *= 10
            step = scales[axis] * 1e6  # keeps the offset a round number
            offsets[axis] += round(((low + high) / 2 - offsets[axis]) / step) * step
    return replace(layout, scales=tuple(scales), offsets=tuple(offsets))


def quantise(xyz: Array, layout: Layout, records: Array) -> None:
    """Store the coordinates `xyz` in `records`. Raises `OverflowError` if they do not fit."""
    for axis, name in enumerate("XYZ"):
        records[name] = _on_grid(xyz[:, axis], layout, axis)


def _on_grid(values: Array, layout: Layout, axis: int) -> Array:
    stored = np.rint((values - layout.offsets[axis]) / layout.scales[axis])
    if not (np.abs(stored + 0.5) <= _LARGEST_STORED + 0.5).all():
        raise OverflowError("coordinates lie outside the stated bounds")
    return stored


def with_attributes(layout: Layout, kinds: Mapping[str, Any]) -> Layout:
    """`layout` with new extras at its end, in place of any that have their names."""
    replaced = {name.lower() for name in kinds}
    kept = [extra for extra in layout.extras if extra.name.lower() not in replaced]
    added = [Extra.of(name, np.uint8 if kind == np.bool_ else kind) for name, kind in kinds.items()]
    return replace(layout, extras=(*kept, *added))


def modernised(layouts: Sequence[Layout]) -> Layout:
    """Format 6, 7 or 8 on the first layout's grid, with room for all that the `layouts` hold."""
    point_format = next(f for f, name in _COPC_FORMATS if any(a.has(name) for a in layouts))
    extras: dict[tuple[str, int], Extra] = {}
    for layout in layouts:
        for key, (_, extra) in _by_name(
            [*layout.extra_fields(), *_waveform_fields(layout)]
        ).items():
            if extras.setdefault(key, extra).meaning != extra.meaning and not extra.dtype.shape:
                extras[key] = Extra.of(extra.name, "<f8")
    return replace(layouts[0], point_format=point_format, extras=tuple(extras.values()))


def convert(records: Array, source: Layout, target: Layout, out: Array | None = None) -> Array:
    """`records` in the `target` layout, which is of the same point format or `modernised`."""
    out = np.empty(len(records), target.dtype) if out is None else out
    same_format = source.point_format == target.point_format
    shared = source.standard_dtype.itemsize if same_format else _XYZ_AND_INTENSITY
    as_bytes(out)[:] = 0
    _leading(out, shared)[:] = _leading(records, shared)
    if not same_format:
        _convert_standard(records, source, target, out)
    for axis, name in enumerate("XYZ"):
        scale, offset = target.scales[axis], target.offsets[axis]
        if (scale, offset) != (source.scales[axis], source.offsets[axis]):
            out[name] = _on_grid(source.axis(records, axis), target, axis)
    held = _by_name([*source.extra_fields(), *([] if same_format else _waveform_fields(source))])
    for key, (stored, extra) in _by_name(target.extra_fields()).items():
        if key in held and held[key][1].meaning == extra.meaning:
            out[stored] = records[held[key][0]]
        elif key in held and extra.dtype == np.float64 and not held[key][1].dtype.shape:
            out[stored] = held[key][1].scaled(records[held[key][0]])
    return out


def _convert_standard(records: Array, source: Layout, target: Layout, out: Array) -> None:
    """LAS 1.4 widened the return numbers and the class, and moved the flags to their own byte."""
    for name in target.standard_dtype.names or ():
        if source.has(name) and name not in ("X", "Y", "Z", "intensity"):
            out[name] = records[name]
    if not source.is_extended:
        bits, classes = records["bit_fields"].copy(), records["raw_classification"].copy()
        out["bit_fields"] = bits & 0b111 | (bits & 0b111000) << 1
        out["classification_flags"] = classes >> 5 | bits & 0b11000000
        out["classification"] = classes & 0b11111
        out["classification_flags"][out["classification"] == _OVERLAP_CLASS] |= _OVERLAP_FLAG
        out["scan_angle"] = _SCAN_ANGLES.take(records["scan_angle_rank"].view(np.uint8))


def _leading(records: Array, size: int) -> Array:
    """A view of the first `size` bytes of each record, as one value."""
    kind: Any = {"names": ["part"], "formats": [f"V{size}"], "itemsize": records.dtype.itemsize}
    return records.view(kind)["part"]


def _waveform_fields(layout: Layout) -> list[tuple[str, Extra]]:
    names = list(layout.standard_dtype.names or ())
    names = names[names.index(_WAVEFORM) :] if _WAVEFORM in names else []
    return [(name, Extra.of(name, layout.dtype[name])) for name in names]


def _by_name(fields: Iterable[tuple[str, Extra]]) -> dict[tuple[str, int], tuple[str, Extra]]:
    """Extras by name and, as names can recur, by how many of that name came before."""
    keyed: dict[tuple[str, int], tuple[str, Extra]] = {}
    for stored, extra in fields:
        keyed[extra.name, sum(name == extra.name for name, _ in keyed)] = stored, extra
    return keyed
