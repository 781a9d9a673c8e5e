"""Possible column orders, CRSs and units of a trajectory table, likeliest first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..crs.frame import Frame
from ..crs.georeference import Georeference
from ..text.table import Column, TrajectoryTable, columns_by_role

#: Satellite positions are in WGS 84, or in a datum within two metres of it.
GNSS = "EPSG:4326"
#: The angle between true and grid north changes slowly, and is found at one row in so many.
_CONVERGENCE_STEP = 100
ColumnsByRole = Mapping[str, Sequence[Column]]


@dataclass(frozen=True)
class Interpretation:
    """Which columns hold the position, and in what CRS and units."""

    x: Array
    y: Array
    z: Array
    georef: Georeference
    xy_factor: float = 1.0  #: takes x and y to the unit of `georef`
    z_unit: float = 1.0  #: metres
    ellipsoidal: bool = False
    assumption: str = ""  #: what has been assumed, to follow the file's name in a warning
    #: The projection from `georef` to the cloud's coordinates, if the cloud does not name its own.
    projected_as: Georeference | None = None

    def local(self, frame: Frame, rows: Array | slice) -> Array:
        """(n, 3) positions of `rows` in the frame."""
        xy = np.column_stack([self.x[rows], self.y[rows]]) * self.xy_factor
        frame = (
            frame if self.projected_as is None else replace(frame, georeference=self.projected_as)
        )
        return np.column_stack([frame.to_local64(xy, self.georef), self.z[rows] * self.z_unit])


def column_roles(table: TrajectoryTable) -> list[ColumnsByRole]:
    """The table's columns by role: as headed, or in each order that is usual with no headings."""
    roles = columns_by_role(table)
    if "z" in roles and ({"x", "y"} <= roles.keys() or {"latitude", "longitude"} <= roles.keys()):
        return [roles]
    if len(roles) >= 2 or len(table.columns) < 3:
        lacking = "heights (z)" if "z" not in roles else "x and y, or for latitude and longitude"
        raise InputError(
            f"{table.name} has no column of numbers for {lacking}. Its columns are: "
            f"{', '.join(table.columns)}. Name them time, x, y and z."
        )
    columns = [Column(heading, values, None) for heading, values in table.columns.items()]
    orders = ["time x y z", "x y z time", "- time x y z", "time - x y z", "strip x y z", "x y z"]
    return [
        {role: [column] for role, column in zip(order.split(), columns)}
        for order in orders
        if len(order.split()) <= len(columns)
        and ("time" in order or len(order.split()) == len(columns))
    ]


def interpretations_of(
    roles: ColumnsByRole, crs_wkt: str | None, frame: Frame, cloud: Georeference
) -> Iterator[Interpretation]:
    """The positions as the table states them, then with each common export mistake undone."""
    heights, own = roles["z"], Georeference.of(crs_wkt)
    if own.crs_wkt and {"x", "y"} <= roles.keys():
        x, y = roles["x"][0], roles["y"][0]
        # A layer's heights have no unit of their own, and may follow the cloud's or the layer's.
        georef = cloud if own.same_place(cloud) and own.z_unit is None else own
        if frame.crs_wkt or not own.is_geographic:
            yield _interpretation(x, y, heights[0], georef)
        else:
            yield from _geographic(x, y, heights[0], frame)
        return
    if {"x", "y"} <= roles.keys():
        yield from _projected(roles["x"][0], roles["y"][0], heights[0], frame, cloud)
    if {"latitude", "longitude"} <= roles.keys():
        yield from _geographic(roles["longitude"][0], roles["latitude"][0], heights[0], frame)
    else:
        x, y = roles["x"][0], roles["y"][0]
        for east, north in ((x, y), (y, x)):
            assumption = (
                f"is taken to have longitude in column {east.heading}, latitude in {north.heading}."
            )
            for positions in _geographic(east, north, heights[0], frame):
                yield replace(positions, assumption=positions.assumption or assumption)


def _interpretation(x: Column, y: Column, z: Column, georef: Georeference) -> Interpretation:
    z_unit = z.unit if isinstance(z.unit, float) else georef.height_unit
    # Exports say "ft" for either foot, and the cloud knows which.
    z_unit = (
        georef.height_unit if math.isclose(z_unit, georef.height_unit, rel_tol=1e-4) else z_unit
    )
    return Interpretation(x.values, y.values, z.values, georef, 1.0, z_unit, z.is_ellipsoidal)


def _projected(
    x: Column, y: Column, z: Column, frame: Frame, cloud: Georeference
) -> Iterator[Interpretation]:
    plain = _interpretation(x, y, z, cloud)
    yield plain
    yield replace(
        plain, x=y.values, y=x.values, assumption="has x and y swapped. They are read as y, x."
    )
    metric = replace(plain, z_unit=z.unit if isinstance(z.unit, float) else 1.0)
    if not cloud.is_geographic and cloud.xy_unit not in (None, 1.0):
        assumption = "" if x.unit == 1.0 else "is taken to be in metres, unlike the cloud."
        yield replace(metric, xy_factor=1 / cloud.units[0], assumption=assumption)
    if not cloud.same_place(frame.georeference):
        assumption = "is taken to be in the CRS of the first input."
        yield replace(_interpretation(x, y, z, frame.georeference), assumption=assumption)
    if frame.crs_wkt:
        longitude, latitude = frame.to_world(np.zeros(2), Georeference.of(GNSS))
        if math.isfinite(longitude):
            name, zone = _utm_zone(longitude, latitude)
            yield replace(metric, georef=zone, assumption=f"is taken to be in {name}.")


def _geographic(east: Column, north: Column, z: Column, frame: Frame) -> Iterator[Interpretation]:
    plain = _interpretation(east, north, z, Georeference.of(GNSS))
    says_sea_level = any(word in z.heading.lower() for word in ("msl", "ortho", "elev"))
    for unit, factor in (("degrees", 1.0), ("radians", math.degrees(1))):
        longitude, latitude = (float(np.median(c.values)) * factor for c in (east, north))
        if north.unit not in (unit, None) or abs(latitude) > 90 or abs(longitude) > 360:
            continue
        positions = replace(plain, xy_factor=factor, ellipsoidal=not says_sea_level)
        if not frame.crs_wkt:
            name, zone = _utm_zone(longitude, latitude)
            assumption = f"is in latitude and longitude, and the cloud has no CRS. It fits {name}."
            positions = replace(positions, projected_as=zone, assumption=assumption)
        yield positions


def _utm_zone(longitude: float, latitude: float) -> tuple[str, Georeference]:
    zone, south = int((longitude + 180) % 360 // 6) % 60 + 1, latitude < 0
    code = (32700 if south else 32600) + zone
    return f"UTM zone {zone}{'S' if south else 'N'}", Georeference.of(f"EPSG:{code}")


def attitude_of(
    roles: ColumnsByRole, positions: Interpretation, frame: Frame, xyz: Array
) -> Array | None:
    """(n, 3) roll, pitch and heading from the frame's north, in radians."""
    if not {"roll", "pitch", "heading"} <= roles.keys():
        return None
    columns = [roles[name][0] for name in ("roll", "pitch", "heading")]
    angles = np.column_stack([column.values for column in columns])
    if "wander" in roles:
        angles[:, 2] -= roles["wander"][0].values
    if not np.isfinite(angles).all():
        return None
    stated = next((column.unit for column in columns if column.unit), None)
    if stated == "degrees" or (stated != "radians" and _in_degrees(angles, xyz)):
        angles = np.radians(angles)
    if positions.georef.is_geographic:
        step = 1e-5 / positions.xy_factor
        north = replace(positions, y=positions.y + step).local(
            frame, slice(None, None, _CONVERGENCE_STEP)
        )
        north -= xyz[::_CONVERGENCE_STEP]
        turn = np.arctan2(north[:, 0], north[:, 1])
        angles[:, 2] += np.interp(
            np.arange(len(xyz)), np.arange(len(xyz))[::_CONVERGENCE_STEP], turn
        )
    return angles


def _in_degrees(angles: Array, xyz: Array) -> bool:
    """By the angles' size, else by which unit makes the platform head the way it moves."""
    if (
        np.abs(angles[:, 2]).max() > 2 * math.pi + 0.01
        or np.abs(angles[:, :2]).max() > math.pi + 0.01
    ):
        return True
    east, north = np.diff(xyz[:, :2], axis=0).T
    in_degrees, in_radians = (
        np.sum(east * np.sin(heading) + north * np.cos(heading))
        for heading in (np.radians(angles[1:, 2]), angles[1:, 2])
    )
    return bool(in_degrees > in_radians)
