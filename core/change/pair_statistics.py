"""The spacings and the misalignment of two surveys, measured once so that all tiles agree."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ..alignment.register import register
from ..alignment.result import Alignment, Stability
from ..alignment.rigid import Rigid
from ..alignment.warp import Warp
from ..evidence.hebel import BeamModel
from ..points import Points
from ..progress import Progress
from ..surfaces.spacing import pulse_spacing
from ..survey import StripRays, Survey
from .point_evidence import Scales
from .settings import METHOD_NAMES, Settings

#: Ranging noise and roughness, in metres, which no alignment removes.
RANGE_ERROR = 0.03
#: A ray's direction may be off by this many times its expected error: for rays assumed vertical,
#: that is the scan angle near a swath's edge.
SLANT_ERRORS = 1.5
#: The fields that have a JSON form of their own. Older jobs stored only the first.
_PARTS: dict[str, Any] = {"transform": Rigid, "warp": Warp, "stability": Stability}


@dataclass(frozen=True)
class PairStatistics:
    before_spacing: float  #: metres between pulses
    after_spacing: float
    error: float  #: metres, one sigma, by which an unchanged surface differs between the surveys
    transform: Rigid | None = None  #: takes the later survey onto the earlier
    alignment: str = "Not asked for."
    before_slant: float = 0.0  #: see `slant_of`
    after_slant: float = 0.0
    warp: Warp | None = None  #: follows `transform`, in large jobs
    stability: Stability | None = None

    @property
    def before_scales(self) -> Scales:
        """For judging the earlier survey's points."""
        return Scales(self.before_spacing, self.after_spacing, self.error, self.after_slant)

    @property
    def after_scales(self) -> Scales:
        return Scales(self.after_spacing, self.before_spacing, self.error, self.before_slant)

    def to_json(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in _PARTS}
        return {**vars(self), **{name: part and part.to_json() for name, part in parts.items()}}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> PairStatistics:
        parts = {k: kind.from_json(saved[k]) for k, kind in _PARTS.items() if saved.get(k)}
        return PairStatistics(**{**saved, **parts})

    def aligned(self, after: Survey) -> Survey:
        """The later survey, put onto the earlier."""
        if self.transform is not None:
            after = self.transform.move(after)
        return Survey(self.warp.move_points(after.points), after.rays) if self.warp else after

    def facts(self, settings: Settings) -> dict[str, str]:
        """The parameters chosen, in words."""
        facts = {"Method": METHOD_NAMES[settings.method], "Alignment": self.alignment}
        for name, scales in (("earlier", self.after_scales), ("later", self.before_scales)):
            model = beam_model(scales, settings)
            facts[f"Pulses of the {name} survey"] = (
                f"{scales.other**-2:.1f} per m², {scales.other:.2f} m apart; lambda "
                f"{model.steepness:.3g}, c {model.depth:.3g}, kappa {model.falloff:.3g}"
            )
        facts["Height tolerance"] = f"{self.before_scales.tolerance:.2f} m"
        facts["Conflict threshold"] = f"{settings.threshold:g}"
        return facts


def measure_pair(
    before: Points,
    after: Points,
    slants: tuple[float, float],
    settings: Settings,
    progress: Progress,
    found: Alignment | None = None,
) -> PairStatistics:
    """Measure the surveys' spacings and, unless it is `found` or not asked for, their alignment."""
    if settings.align and not found:
        found = register(after, before, progress, stable=settings.stable_area)
    return PairStatistics(
        pulse_spacing(before),
        pulse_spacing(after),
        expected_error(found.residual if found else 0.0),
        found.transform if found and found.applied else None,
        found.summary if found else PairStatistics.alignment,
        *slants,
        stability=found.stability if found else None,
    )


def expected_error(residual: float) -> float:
    """The `Scales.error` of surveys that are left misaligned by `residual`."""
    return math.hypot(residual, RANGE_ERROR)


def slant_of(strips: Collection[StripRays]) -> float:
    """How far a survey's rays may be off sideways, per metre above their ends."""
    total = sum(strip.points for strip in strips)
    degrees = sum(strip.points * strip.error_degrees for strip in strips) / max(total, 1)
    return math.tan(math.radians(SLANT_ERRORS * degrees))


def beam_model(scales: Scales, settings: Settings) -> BeamModel:
    """The masses of the judging survey's rays."""
    return BeamModel.for_half_width(
        scales.half_width, settings.steepness, settings.depth, settings.falloff
    )
