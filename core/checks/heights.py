"""Heights that are not what the file says: in another unit, or measured from the ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .sample import Cells

#: Metres in a foot. The US survey foot differs by 2 mm in 1,000 m.
FOOT = 0.3048
#: A relief is these quantiles of the cells' tops over this quantile of their lowest points. They
#: do not care about a shift in plan, or about a few changes.
TOP_QUANTILES, BASE_QUANTILE, LEAST_RELIEF = (0.6, 0.7, 0.8, 0.9, 0.95), 0.1, 1.0
#: Two reliefs are in a ratio if it is met to this share, which leaves room for some years' growth,
#: and if the tops correlate this well.
RATIO_TOLERANCE, LEAST_CORRELATION = 0.2, 0.4
#: Young trees may treble in height, but not those of this many metres, nor all to this share.
GROWN_METRES, EVEN_TOLERANCE = 12.0, 0.05
#: Without relief, the ground's levels tell: in the ratio to this share, and so many metres apart.
LEVEL_TOLERANCE, LEAST_LEVEL_GAP = 0.015, 10.0
#: But the geoid, up to so many metres from the ellipsoid, gives that ratio too. It leaves reliefs
#: within this factor, which is nearer 1 than 3.28.
HIGHEST_GEOID, AS_TALL = 110.0, FOOT**-0.5
#: In a normalised survey this share of the cells' lowest points are within so many metres of zero,
#: and their median is at zero to so many.
NEAR_ZERO_SHARE, NEAR_ZERO, AT_ZERO = 0.4, 1.0, 0.15
#: Zero is the sea's level if this share of the cells lie away from it, most alike in both surveys.
LAND_SHARE = 0.1
_PAIRS, _FEWEST_CELLS = 4000, 16


@dataclass(frozen=True)
class UnitMismatch:
    taller: int  #: the survey whose heights are 3.28 times the other's
    ratio: float  #: as measured
    is_certain: bool  #: it is not growth, and converting does not part the ground's levels


def find_unit_mismatch(cells: Sequence[Cells]) -> UnitMismatch | None:
    """Whether one survey's heights are the other's in feet."""
    for taller in (0, 1):
        tall, short = cells[taller], cells[1 - taller]
        gap, converted_gap = (abs(np.median(k * tall.low - short.low)) for k in (1, FOOT))
        level, lows = float(np.median(short.low)), _pair_ratios(tall.low, short.low)
        if _share_near(lows, 1) > max(_share_near(lows, 1 / FOOT), 0.1):
            continue  # the terrain is the same in both
        relief = _relief(short)
        has_relief = relief[-1] >= LEAST_RELIEF
        is_as_tall = has_relief and 1 / AS_TALL < _relief(tall)[-1] / relief[-1] < AS_TALL
        levels_agree = converted_gap < LEVEL_TOLERANCE * abs(level) + 0.5
        if gap > LEAST_LEVEL_GAP and levels_agree:
            may_be_geoid = bool(is_as_tall and gap < HIGHEST_GEOID)
            return UnitMismatch(taller, float(np.median(tall.low)) / level, not may_be_geoid)
        solid = _pair_ratios(tall.low[~short.is_rough], short.low[~short.is_rough])
        if len(solid) >= _PAIRS / 10 and _share_near(solid, 1 / FOOT, 2 * EVEN_TOLERANCE) > 0.5:
            return UnitMismatch(taller, float(np.median(solid)), bool(converted_gap < gap + 1))
        if not has_relief or np.ptp(tall.high) == 0 or np.ptp(short.high) == 0:
            continue
        ratios = _relief(tall)[relief >= LEAST_RELIEF] / relief[relief >= LEAST_RELIEF]
        is_alike = np.corrcoef(tall.high, short.high)[0, 1] >= LEAST_CORRELATION
        if is_alike and _share_near(ratios, 1 / FOOT, RATIO_TOLERANCE) > 0.75:
            is_even = _share_near(_pair_ratios(tall.high, short.high), 1 / FOOT) > 0.5
            is_bare = short.is_rough.mean() < 0.05
            is_no_growth = taller == 0 or relief[-1] >= GROWN_METRES or is_even or is_bare
            is_certain = bool(is_no_growth and converted_gap < gap + 1)
            return UnitMismatch(taller, float(np.median(ratios)), is_certain)
    return None


def find_normalised(cells: Sequence[Cells]) -> tuple[int, bool] | None:
    """The survey whose ground is at zero everywhere while the other's has relief, and whether
    that is certain. It is not if the other lies near zero too, and may have been reshaped."""
    for side in (0, 1):
        own, other = cells[side].low, cells[1 - side].low
        near = abs(own) < NEAR_ZERO
        if near.mean() < NEAR_ZERO_SHARE or np.mean(own < -NEAR_ZERO) > 0.15:
            continue
        is_land = ~near & (abs(own - other) < 2 * AT_ZERO)
        if is_land.mean() > max(LAND_SHARE, np.mean(~near) / 2):
            continue
        own, other = own[near], other[near]
        flatness, relief = _deviation(own), _deviation(other)
        # A cell's lowest point is its worst error, which on steep ground is decimetres.
        if not -4 * AT_ZERO < np.median(own) < AT_ZERO:
            continue
        # Level ground that was shifted, dug or filled keeps its shape for the most part.
        if relief > 3 * flatness + 0.03 and np.mean(abs(other) < NEAR_ZERO) < 0.25:
            return side, True
        is_elsewhere = abs(np.median(other)) > 2 * AT_ZERO and relief > 2 * flatness + 0.01
        if (is_elsewhere or relief > 4 * flatness + AT_ZERO) and cells[side].is_rough.mean() > 0.1:
            return side, False
    return None


def _relief(cells: Cells) -> Array:
    return np.quantile(cells.high, TOP_QUANTILES) - np.quantile(cells.low, BASE_QUANTILE)


def _share_near(ratios: Array, expected: float, tolerance: float = EVEN_TOLERANCE) -> float:
    return np.count_nonzero(abs(ratios / expected - 1) < tolerance) / max(len(ratios), 1)


def _pair_ratios(tall: Array, short: Array) -> Array:
    """Between random pairs of places, the one survey's height difference over the other's."""
    if len(tall) < _FEWEST_CELLS:
        return np.empty(0)
    first, second = np.random.default_rng(0).integers(0, len(tall), (2, _PAIRS))
    rise, other_rise = tall[first] - tall[second], short[first] - short[second]
    telling = (abs(rise) > LEAST_RELIEF) & (abs(other_rise) > LEAST_RELIEF)
    return rise[telling] / other_rise[telling]


def _deviation(values: Array) -> float:
    return float(np.median(abs(values - np.median(values))))
