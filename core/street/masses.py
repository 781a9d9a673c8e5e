"""The mass model of Xiao 2015 (section 3.1), and the relations between two scans (section 3.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..evidence.beams import Reach
from ..evidence.dempster import Evidence
from ..evidence.traversal import Leaves
from ..kernels import inlined, kernel
from .pattern import Prisms

#: lambda_n, the thickness of a street's objects in metres (table 1).
THICKNESS = 0.3
#: A ray's vicinity ends this many standard deviations from it (section 3.1.2).
VICINITY = 3.0
#: At grazing incidence lambda_s = r lambda_theta / cos(beta) has no bound, so cos(beta) gets one.
LEAST_COSINE = 0.1
#: A ray says nothing this many metres past its return, where a grazed plane may have ended.
FARTHEST_BEYOND = 1.5

# No single ray is taken as certain, which rules out total conflict.
_TRUST = 1 - 1e-6
_SAFE_PRODUCT = 1e-200


@dataclass(frozen=True)
class Uncertainty:
    """Standard deviations in metres (section 3.1.3)."""

    ranging: float  #: sigma_m
    registration: float  #: sigma_r

    @property
    def head_on(self) -> float:
        """sigma_n of a surface that faces the ray."""
        return math.hypot(self.ranging, self.registration)

    def peak(self) -> tuple[float, tuple[float, float]]:
        """How far behind its return a ray's "occupied" is greatest, which is the paper's P_s, and
        its masses for empty and occupied there."""
        depths = np.linspace(0, THICKNESS + self.head_on, 200).tolist()
        masses = [along_normal(-depth, self.head_on) for depth in depths]
        return max(zip(depths, masses), key=lambda each: each[1][1])


@dataclass(frozen=True)
class PrismModel:
    """Equations 2 to 4: empty before a return's surface and occupied just behind it, fading along
    the scan line and across the lines."""

    prisms: Prisms
    inward: Array  #: (n, 3) float32, each return's unit normal, pointing away from the scanner
    uncertainty: Uncertainty
    finest: float  #: metres, the spacing to which the rays were thinned

    @property
    def reach(self) -> Reach:
        step, step_angle, gap, gap_angle = self.prisms.sizes.max(axis=0, initial=0).tolist()
        widest = math.hypot(max(step / 2, gap, self.finest / 2), self.uncertainty.head_on)
        return Reach(VICINITY * widest, FARTHEST_BEYOND, VICINITY * max(step_angle, gap_angle) / 2)

    def accumulate(self, leaves: Leaves, evidence: Evidence) -> None:
        constants = self.uncertainty.ranging**2, self.uncertainty.registration**2, self.finest
        own = self.prisms.across, self.prisms.sizes, self.inward
        _accumulate(leaves, *own, np.array(constants, np.float32), evidence.logs)


def relations(
    own: tuple[float, float], empty: Array, occupied: Array
) -> tuple[Array, Array, Array]:
    """Conflicting, consistent and uncertain (eq. 9 and 10), from a point's `own` masses for empty
    and occupied and the other scan's."""
    unknown, own_unknown = 1 - empty - occupied, 1 - own[0] - own[1]
    conflicting = own[0] * occupied + own[1] * empty
    consistent = own[0] * empty + own[1] * occupied + own_unknown * unknown
    return conflicting, consistent, 1 - conflicting - consistent


@kernel
def along_normal(height: float, sigma: float) -> tuple[float, float]:
    """Eq. 2: empty and occupied at a `height` in front of a surface that is known to `sigma`.

    A step and half a Gaussian, each convolved with a Gaussian, have these closed forms.
    """
    if height > 5 * sigma:
        return 1.0, 0.0
    ratio = THICKNESS / math.sqrt(THICKNESS**2 + sigma**2)
    scaled = height / (sigma * math.sqrt(2))
    bell = ratio * math.exp(-0.5 * (height * ratio / THICKNESS) ** 2)
    return 0.5 * math.erfc(-scaled), bell * 0.5 * math.erfc(scaled * ratio)


@inlined
def _unpack(
    rays: Array, ray: int, row: int, own: tuple[Array, ...], block: Array, slot: int
) -> None:
    """A column of `block`: end, direction, length, across, along, sizes, normal and cos(beta)."""
    across, sizes, inward = own
    cosine = np.float32(0)
    for axis in range(3):
        one, other = (axis + 1) % 3, (axis + 2) % 3
        block[axis, slot], block[3 + axis, slot] = rays[ray, axis], rays[ray, 3 + axis]
        block[7 + axis, slot] = across[row, axis]
        side = rays[ray, 3 + one] * across[row, other] - rays[ray, 3 + other] * across[row, one]
        block[10 + axis, slot] = side
        block[17 + axis, slot] = -inward[row, axis]
        cosine += inward[row, axis] * rays[ray, 3 + axis]
    for column in range(4):
        block[13 + column, slot] = sizes[row, column]
    block[6, slot], block[20, slot] = rays[ray, 6], max(cosine, LEAST_COSINE)


@inlined
def _fade(block: Array, count: int, place: Array, constants: Array, out: Array) -> None:
    """Eq. 3 for all rays at once: f'_s f'_t is sqrt(out[1]) exp(-out[0] / 2).

    The paper's s lies on the surface. Times cos(beta), it is the offset from the ray.
    """
    one, half, far = np.float32(1), np.float32(0.5), np.float32(1e9)
    ranging, registration, finest = constants[0], constants[1], constants[2]
    for k in range(np.uint64(count)):
        x, y, z = place[0] - block[0, k], place[1] - block[1, k], place[2] - block[2, k]
        beyond = x * block[3, k] + y * block[4, k] + z * block[5, k]
        t = x * block[7, k] + y * block[8, k] + z * block[9, k]
        s = x * block[10, k] + y * block[11, k] + z * block[12, k]
        reach, cosine2 = block[6, k] + min(beyond, np.float32(0)), block[20, k] * block[20, k]
        width_s = half * max(block[13, k], block[14, k] * reach, finest * block[20, k])
        width_t = max(block[15, k], half * block[16, k] * reach, half * finest)
        width_s, width_t = width_s * width_s, width_t * width_t
        total_s = width_s + cosine2 * (registration + ranging * (one - cosine2))
        total_t = width_t + registration
        scale = one / (total_s * total_t)
        inside = (reach > 0) & (beyond < np.float32(FARTHEST_BEYOND))
        out[0, k] = (s * s * total_t + t * t * total_s) * scale if inside else far
        out[1, k] = width_s * width_t * scale


@kernel
def _accumulate(
    leaves: Leaves, across: Array, sizes: Array, inward: Array, constants: Array, logs: Array
) -> None:
    xyz, rows, starts, ray_starts, ray_ids, rays, ray_rows = leaves
    block, fades = np.empty((21, 200), np.float32), np.empty((2, 200), np.float32)
    for leaf in range(len(starts) - 1):
        for start in range(ray_starts[leaf], ray_starts[leaf + 1], block.shape[1]):
            count = min(block.shape[1], ray_starts[leaf + 1] - start)
            for slot in range(count):
                ray = ray_ids[start + slot]
                _unpack(rays, ray, ray_rows[ray], (across, sizes, inward), block, slot)
            for point in range(starts[leaf], starts[leaf + 1]):
                _fade(block, count, xyz[point], constants, fades)
                not_occupied = not_empty = neither = 1.0
                for k in range(count):
                    if fades[0, k] <= VICINITY**2:
                        height = 0.0
                        for axis in range(3):
                            height += (xyz[point, axis] - block[axis, k]) * block[17 + axis, k]
                        sigma = math.sqrt(constants[1] + constants[0] * block[20, k] ** 2.0)
                        empty, occupied = along_normal(height, sigma)
                        weight = _TRUST * math.sqrt(fades[1, k]) * math.exp(-0.5 * fades[0, k])
                        not_occupied *= 1 - weight * occupied
                        not_empty *= 1 - weight * empty
                        neither *= 1 - weight * (empty + occupied)
                    if neither < _SAFE_PRODUCT or (k == count - 1 and neither < 1):
                        logs[rows[point], 0] += math.log(not_occupied)
                        logs[rows[point], 1] += math.log(not_empty)
                        logs[rows[point], 2] += math.log(neither)
                        not_occupied = not_empty = neither = 1.0
