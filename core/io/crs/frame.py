"""The job's local frame: metres from one origin, whatever the inputs' CRSs and units."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion
from pyproj.exceptions import ProjError

from ...arrays import Array
from ...errors import InputError
from ...progress import Progress
from .georeference import Georeference, parse_crs

#: A projection that stretches lengths by more than this share, as Web Mercator does, is replaced
#: by a local one. National grids and UTM stay well below it.
MOST_DISTORTION = 0.005


class Georeferenced(Protocol):
    """A cloud, or the description of one."""

    @property
    def name(self) -> str: ...
    @property
    def georeference(self) -> Georeference: ...
    @property
    def centre(self) -> Array: ...


@dataclass(frozen=True)
class Frame:
    """Local x and y are metres from `origin`; local z is the height in metres.

    "World" coordinates are those of the first cloud, in its CRS and units.
    """

    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  #: metres, in the working projection
    georeference: Georeference = field(default_factory=Georeference)
    projection: str = ""  #: WKT of a local projection, where the world's CRS is not true to scale
    #: Receives the warnings about clouds that are brought into this frame.
    progress: Progress = field(default_factory=Progress, compare=False, repr=False)

    @staticmethod
    def around(
        cloud: Georeferenced, progress: Progress | None = None, others: Sequence[Georeferenced] = ()
    ) -> Frame:
        """The frame centred on `cloud`. If that has no CRS, it borrows one from the `others`."""
        world = cloud.georeference
        lender = next((other for other in others if other.georeference.crs_wkt), None)
        if not world.crs_wkt and lender is not None:
            world = lender.georeference
        x, y = (float(value) for value in cloud.centre[:2])
        projection = _local_projection(world, x, y, cloud.name)
        unit = 0.0 if projection else world.xy_unit or 1.0
        origin = (float(round(x * unit)), float(round(y * unit)), 0.0)
        frame = Frame(origin, world, projection, (progress or Progress()).still())
        for each in (cloud, *others):
            frame.admit(each.name, each.georeference)
        return frame

    @property
    def crs_wkt(self) -> str:
        """The horizontal CRS of world coordinates and vector outputs; "" if there is none."""
        return self.georeference.crs_wkt

    @property
    def described(self) -> str:
        """A sentence for reports, on what their coordinates are in."""
        crs = self.georeference.crs
        if crs is None:
            return "Coordinates are those of the files, which name no CRS."
        code = crs.to_authority(min_confidence=90)
        return f"Coordinates are in {crs.name}{f' ({code[0]}:{code[1]})' if code else ''}."

    def admit(self, name: str, georef: Georeference) -> None:
        """Warn of what has to be assumed to bring the cloud `name` into this frame."""
        world, warn = self.georeference, self.progress.warn
        for doubt in georef.doubts:
            warn(f"{name} {doubt}")
        if not georef.crs_wkt and world.crs is not None:
            warn(f"{name} has no CRS. It is taken to be in {world.crs.name}, like the other input.")
        elif georef.crs_wkt and world.crs is None:
            warn(f"{name} has a CRS and the first input has none. Both are taken to be the same.")
        elif georef.xy_unit is None:
            warn(
                f"{name} has no CRS, so its unit is a guess: metres. If it is in feet or degrees, "
                "load it as a layer and set the layer's CRS."
            )
        elif georef.z_unit is None and georef.xy_unit != 1:
            unit = "metres" if georef.is_geographic else "the unit of its x and y"
            warn(f"{name} does not state the unit of its heights. The guess is {unit}.")
        datums = georef.height_datum, world.height_datum
        spellings = {re.sub(r"[\W_]", "", datum.lower()) for datum in datums}
        if all(datums) and "unknown" not in datums and len(spellings) > 1:
            warn(
                f"The vertical datums differ: {name} has heights above {datums[0]}, the first "
                f"input above {datums[1]}. Heights are not converted; alignment removes "
                "the offset."
            )

    def to_local(self, xyz: Array, georeference: Georeference | None = None) -> Array:
        """(n, 3) or (n, 2) coordinates in `georeference` (default: the world's), as float32."""
        return self.to_local64(xyz, georeference).astype(np.float32)

    def to_local64(self, xyz: Array, georeference: Georeference | None = None) -> Array:
        """`to_local` in float64. Places that the projection cannot reach are infinite."""
        local = np.array(xyz, np.float64)
        transformer, units = self.route(georeference)
        if transformer is not None:
            local[..., 0], local[..., 1] = transformer.transform(local[..., 0], local[..., 1])
        axes = local.shape[-1]
        local *= units[:axes]
        local -= self.origin[:axes]
        return local

    def to_world(self, xyz: Array, georeference: Georeference | None = None) -> Array:
        """(n, 3) or (n, 2) local coordinates in `georeference` (default: the world's), float64."""
        world = np.array(xyz, np.float64)
        transformer, units = self.route(georeference)
        axes = world.shape[-1]
        world += self.origin[:axes]
        world /= units[:axes]
        if transformer is not None:
            world[..., 0], world[..., 1] = transformer.transform(
                world[..., 0], world[..., 1], direction="INVERSE"
            )
        return world

    def geometry_to_world(self, geometry: Any) -> Any:
        """A local shapely geometry, or an array of them, in `crs_wkt`."""
        return _transformed(geometry, self.to_world)

    def geometry_to_local(self, geometry: Any, crs_wkt: str | None = None) -> Any:
        """A shapely geometry, or an array of them, from `crs_wkt` (default: the world's)."""
        georef = Georeference.of(crs_wkt)
        return _transformed(geometry, lambda xyz: self.to_local64(xyz, georef))

    def route(self, georef: Georeference | None) -> tuple[Transformer | None, tuple[float, ...]]:
        """The transformer from `georef` to the working projection, and metres per unit by axis."""
        world = self.georeference
        if georef is None or not (georef.crs_wkt and world.crs_wkt):
            z_unit = georef.z_unit if georef and world.xy_unit else None
            georef = replace(world, z_unit=z_unit or world.z_unit)
        unit = 1.0 if self.projection else world.xy_unit or 1.0
        same = not self.projection and georef.same_place(world)
        transformer = (
            None if same else _transformer(georef.crs_wkt, self.projection or self.crs_wkt)
        )
        return transformer, (unit, unit, georef.height_unit)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        world = {**asdict(self.georeference), "doubts": []}
        return {"origin": list(self.origin), "georeference": world, "projection": self.projection}

    @staticmethod
    def from_dict(values: Mapping[str, Any], progress: Progress | None = None) -> Frame:
        x, y, z = (float(value) for value in values["origin"])
        world = Georeference(**{**values["georeference"], "doubts": ()})
        return Frame((x, y, z), world, values["projection"], (progress or Progress()).still())


def _transformed(geometry: Any, change: Callable[[Array], Array]) -> Any:
    return shapely.transform(geometry, change, include_z=bool(np.any(shapely.has_z(geometry))))


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        names = [getattr(parse_crs(wkt), "name", "an unknown CRS") for wkt in (source, target)]
        raise InputError(
            f"Coordinates in {names[0]} cannot be converted to {names[1]}. "
            "Check the layers' CRSs, or reproject one input first."
        ) from error


def _local_projection(world: Georeference, x: float, y: float, name: str) -> str:
    """A projection true to scale at (x, y); "" if the world's own is."""
    crs = world.crs
    if crs is None:
        return ""
    if crs.is_geocentric:
        raise InputError(
            f"{name} is in earth-centred coordinates, where z is not up. "
            "Reproject it to a projected CRS first."
        )
    base = crs.geodetic_crs or crs
    step = 1 / (world.xy_unit or 1.0)
    lon, lat = _transformer(world.crs_wkt, base.to_wkt()).transform(
        np.array([x, x + step, x]), np.array([y, y, y + step])
    )
    degrees = math.degrees(base.axis_info[0].unit_conversion_factor)
    lon, lat = lon * degrees, lat * degrees
    if crs.is_geographic and not (abs(lon[0]) <= 360 and abs(lat[0]) <= 90):
        raise InputError(
            f"{name} is said to be in degrees ({crs.name}), but lies at {x:,.0f}, {y:,.0f}. "
            "Load it as a layer and set the layer's CRS to the right one."
        )
    if not crs.is_geographic and not _is_distorted(crs, lon, lat):
        return ""
    conversion = TransverseMercatorConversion(round(lat[0], 5), round(lon[0], 5))
    return ProjectedCRS(conversion, "Local", geodetic_crs=base).to_wkt()


def _is_distorted(crs: CRS, lon: Array, lat: Array) -> bool:
    """Whether a metre's step on the map, from the first place to the others, is not a metre."""
    earth = crs.get_geod()
    if earth is None or not np.isfinite([lon, lat]).all():
        return False
    metres = earth.inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
    return bool(np.abs(metres - 1).max() > MOST_DISTORTION)
