"""The mass models of Hebel, Arens and Stilla 2013: equation 3.4, and section 3.5's extension."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..codes import Surface
from ..kernels import inlined, kernel
from .beams import Reach
from .dempster import Evidence
from .traversal import Leaves

#: Masses below exp(-CUT), a thousandth, are dropped. That bounds a ray's reach.
CUT = 7.0
#: The paper's setting. Every other length of its models is scaled along with these.
PAPER_STEEPNESS, PAPER_DEPTH, PAPER_FALLOFF = 12.0, 5.0, 8.0
#: The largest c for which the kernel's exponential keeps its accuracy.
MAX_DEPTH = 25.0

# Section 3.5 relative to the paper's setting: vegetation has (5, 7, 2) and weights of 0.6
# (eq. 3.11), and a plane has kappa 1 within 3 m of the return (eq. 3.12).
_FOLIAGE_STEEPNESS, _FOLIAGE_DEPTH, _FOLIAGE_FALLOFF, _FOLIAGE_WEIGHT = 5 / 12, 7 / 5, 2 / 8, 0.6
_PLANE_FALLOFF, _PLANE_METRES = 1 / 8, 3.0

# No single ray is taken as certain, which rules out total conflict and the logarithm of zero.
_LEAST_DOUBT = np.float32(1e-6)
# A float32 product below this may have lost digits, and is redone a few rays at a time.
_SAFE_PRODUCT = np.float32(1e-30)
# Not a power of two, which would put the block's rows in the same cache lines.
_BLOCK_RAYS, _SAFE_BLOCK_RAYS, _LANES = 400, 4, 8
_ZERO, _ONE, _CUT, _FAR = np.float32(0), np.float32(1), np.float32(CUT), np.float32(1e9)


@dataclass(frozen=True)
class BeamModel:
    """Equation 3.4: empty before a return, occupied at it, unknown behind and beside it."""

    steepness: float  #: lambda, per metre: how sharply the states give way along the ray
    depth: float  #: c: space is occupied for c / lambda metres either side of the return
    falloff: float  #: kappa, per square metre: how fast the masses fade across the ray

    @staticmethod
    def for_half_width(
        half_width: float,
        steepness: float | None = None,
        depth: float | None = None,
        falloff: float | None = None,
    ) -> BeamModel:
        """Fill in what is not given by the paper's rule of thumb (section 3.2).

        The masses halve `half_width` metres from the ray, and keep the paper's near-circular shape.
        """
        falloff = falloff or math.log(2) / half_width**2
        steepness = steepness or PAPER_STEEPNESS * math.sqrt(falloff / PAPER_FALLOFF)
        return BeamModel(steepness, depth or PAPER_DEPTH, falloff)

    @property
    def reach(self) -> Reach:
        radius = math.sqrt(CUT / self.falloff)
        return Reach(radius, beyond=max((self.depth + CUT) / self.steepness, radius))

    @property
    def constants(self) -> list[float]:
        """What `_masses` needs."""
        return [self.steepness, math.exp(-self.depth), self.depth + CUT, self.falloff, 1.0]

    def accumulate(self, leaves: Leaves, evidence: Evidence) -> None:
        constants = np.array([*self.constants, self.reach.radius], np.float32)
        _accumulate(leaves, None, constants, evidence.logs, evidence.nearest)


@dataclass(frozen=True)
class SurfaceModel:
    """Section 3.5: vaguer masses for vegetation, and masses spread along planes near a return."""

    base: BeamModel
    surface: Array  #: the `Surface` of each ray's return
    normal: Array  #: (n, 3), of any length and sign; zero where there is no plane

    @property
    def foliage(self) -> BeamModel:
        base = self.base
        depth = min(base.depth * _FOLIAGE_DEPTH, MAX_DEPTH)
        return BeamModel(
            base.steepness * _FOLIAGE_STEEPNESS, depth, base.falloff * _FOLIAGE_FALLOFF
        )

    @property
    def plane_metres(self) -> float:
        return _PLANE_METRES * math.sqrt(PAPER_FALLOFF / self.base.falloff)

    @property
    def reach(self) -> Reach:
        return Reach(self.plane_metres, max(self.plane_metres, self.foliage.reach.beyond))

    def accumulate(self, leaves: Leaves, evidence: Evidence) -> None:
        is_foliage = self.surface[leaves.ray_rows] == Surface.VEGETATION
        normal = self.normal[leaves.ray_rows].astype(np.float32)
        size = np.linalg.norm(normal, axis=1)
        is_plane = ~is_foliage & (size > 0)
        facing = np.where(np.einsum("ij,ij->i", normal, leaves.rays[:, 3:6]) < 0, -1, 1)

        own = np.empty((len(normal), 9), np.float32)
        own[:, :5] = self.base.constants
        own[is_foliage, :5] = [*self.foliage.constants[:4], _FOLIAGE_WEIGHT]
        own[:, 5:8] = normal * (facing / np.where(is_plane, size, 1))[:, None]
        own[:, 8] = is_plane * self.plane_metres**2
        constants = np.array([*self.base.constants, self.reach.radius], np.float32)
        _accumulate(leaves, own, constants, evidence.logs, evidence.nearest)


@inlined
def _exp_near_zero(x: Any) -> Any:
    """Taylor's series, which unlike the library's exp can be vectorised. Squaring extends it."""
    tail = np.float32(1 / 6) + x * (np.float32(1 / 24) + x * np.float32(1 / 120))
    return _ONE + x * (_ONE + x * (np.float32(0.5) + x * tail))


@inlined
def _eighth_power(x: Any) -> Any:
    x = x * x
    x = x * x
    return x * x


@inlined
def _distances(x: Any, y: Any, z: Any, u: Any, v: Any, w: Any) -> tuple[Any, Any]:
    """Eq. 3.2 and the square of eq. 3.3, for the offset (x, y, z) and the unit vector (u, v, w)."""
    along = x * u + y * v + z * w
    x, y, z = x - along * u, y - along * v, z - along * w
    return along, x * x + y * y + z * z


@inlined
def _masses(
    along: Any, across2: Any, steepness: Any, shift: Any, limit: Any, falloff: Any, weight: Any
) -> tuple[Any, Any]:
    """The masses for empty and occupied of eq. 3.4 and 3.11; `shift` is exp(-c)."""
    fade, rise = falloff * across2, steepness * along
    weight = weight if (fade < _CUT) & (rise < limit) else _ZERO
    fade = fade if fade < _CUT else _CUT
    rise = rise if rise < limit else limit
    rise = rise if rise > -limit - _CUT else -limit - _CUT
    beam = weight * _eighth_power(_exp_near_zero(fade * np.float32(-1 / 8)))
    power = _eighth_power(_eighth_power(_exp_near_zero(rise * np.float32(1 / 64))))
    # One minus each sigmoid is shift / before and 1 / behind.
    before, behind = shift + power, _ONE + power * shift
    scale = beam / (before * behind)
    return scale * shift * behind, scale * power * (_ONE - shift * shift)


@kernel
def _multiply(
    block: Array, first: int, last: int, point: Any, constants: Array, own: Array | None
) -> tuple[Any, Any, Any, Any]:
    """The three commonalities of some rays at `point`, and the least squared distance to one."""
    qx, qy, qz = point
    steepness, shift, limit = constants[0], constants[1], constants[2]
    falloff, weight = constants[3], constants[4]
    not_occupied = not_empty = neither = _ONE
    nearest = np.int32(0x7F000000)
    for ray in range(np.uint64(first), np.uint64(last)):
        x, y, z = qx - block[0, ray], qy - block[1, ray], qz - block[2, ray]
        along, across2 = _distances(x, y, z, block[3, ray], block[4, ray], block[5, ray])
        distance2 = along * along + across2
        across2 = across2 if along + block[6, ray] > _ZERO else _FAR  # behind the sensor
        if own is not None:
            steepness, shift, limit = block[7, ray], block[8, ray], block[9, ray]
            falloff, weight = block[10, ray], block[11, ray]
            on_plane = distance2 < block[15, ray]
            above, aside2 = _distances(x, y, z, block[12, ray], block[13, ray], block[14, ray])
            along = above if on_plane else along
            across2 = aside2 * np.float32(_PLANE_FALLOFF) if on_plane else across2
        empty, occupied = _masses(along, across2, steepness, shift, limit, falloff, weight)
        not_occupied *= _ONE + _LEAST_DOUBT * occupied - occupied
        not_empty *= _ONE + _LEAST_DOUBT * empty - empty
        neither *= _ONE + _LEAST_DOUBT * (empty + occupied) - (empty + occupied)
        # Positive floats order like their bits, and only an integer minimum is vectorised.
        nearest = min(nearest, np.float32(distance2).view(np.int32))
    return not_occupied, not_empty, neither, np.int32(nearest).view(np.float32)


@kernel
def _accumulate(
    leaves: Leaves, own: Array | None, constants: Array, logs: Array, nearest: Array
) -> None:
    """`own` gives each ray its constants, its plane's normal and that plane's squared reach."""
    xyz, rows, starts, ray_starts, ray_ids, rays, _ = leaves
    block = np.zeros((16, _BLOCK_RAYS), np.float32)
    for leaf in range(len(starts) - 1):
        for start in range(ray_starts[leaf], ray_starts[leaf + 1], _BLOCK_RAYS):
            count = min(_BLOCK_RAYS, ray_starts[leaf + 1] - start)
            padded = (count + _LANES - 1) // _LANES * _LANES
            for slot in range(np.uint64(count)):
                ray = ray_ids[np.uint64(start) + slot]
                for column in range(7):
                    block[column, slot] = rays[ray, column]
                if own is not None:
                    for column in range(9):
                        block[7 + column, slot] = own[ray, column]
            for filler in range(count, padded):  # a copy that starts beyond every point
                for column in range(15):
                    block[column, filler] = block[column, 0]
                block[6, filler], block[15, filler] = -_FAR, _ZERO

            for point in range(starts[leaf], starts[leaf + 1]):
                row, place = rows[point], (xyz[point, 0], xyz[point, 1], xyz[point, 2])
                first, step = 0, padded
                while first < padded:
                    a, b, c, near2 = _multiply(block, first, first + step, place, constants, own)
                    if c < _SAFE_PRODUCT and step > _SAFE_BLOCK_RAYS:
                        step = _SAFE_BLOCK_RAYS
                        continue
                    logs[row, 0] += np.log(a)
                    logs[row, 1] += np.log(b)
                    logs[row, 2] += np.log(c)
                    if near2 <= constants[5] * constants[5]:
                        nearest[row] = min(nearest[row], np.sqrt(near2))
                    first += step
