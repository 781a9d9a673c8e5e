"""What is measured of two surveys before they are compared: once, so that all tiles agree."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment, Stability
from ..alignment.rigid import Rigid
from ..alignment.warp import Warp
from ..evidence.hebel import PAPER_DEPTH, BeamModel
from ..evidence.thinning import MOST_DENSITY, followed_share
from ..points import Points
from ..progress import Progress
from ..surfaces.spacing import pulse_spacing
from ..survey import StripRays, Survey
from .crowns import CROWN_DEPTH, Transparency, measure_transparency, sample_squares
from .grouping import least_areas
from .scales import Scales
from .settings import METHOD_NAMES, Method, Settings

#: Ranging noise and roughness, in metres, which no alignment removes.
RANGE_ERROR = 0.03
#: A ray's direction may be off by this many times its expected error: for rays assumed vertical,
#: that is the scan angle near a swath's edge.
SLANT_ERRORS = 1.5
#: Surveys less than this many years apart are of one campaign, in whichever order.
SAME_CAMPAIGN = 0.1
#: The fields that have a JSON form of their own.
_PARTS: dict[str, Any] = {
    "transform": Rigid,
    "warp": Warp,
    "stability": Stability,
    "before_transparency": Transparency,
    "after_transparency": Transparency,
}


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
    before_transparency: Transparency = field(default_factory=Transparency)  #: to its pulses
    after_transparency: Transparency = field(default_factory=Transparency)
    years: float | None = None  #: from the earlier survey to the later, if their times tell

    @property
    def before_scales(self) -> Scales:
        """For judging the earlier survey's points."""
        judge = self.after_slant, self.after_transparency
        years = max(-(self.years or 0.0), 0.0)  # trees grow forward in time, whichever came first
        return Scales(self.before_spacing, self.after_spacing, self.error, *judge, years)

    @property
    def after_scales(self) -> Scales:
        judge = self.before_slant, self.before_transparency
        years = None if self._is_reversed else self.years and max(self.years, 0.0)
        return Scales(self.after_spacing, self.before_spacing, self.error, *judge, years)

    @property
    def _is_reversed(self) -> bool:
        """Whether the dates contradict the order. One may be wrong, so either may have grown."""
        return (self.years or 0.0) < -SAME_CAMPAIGN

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
            is_thinned = followed_share(scales.other) < 1
            followed = f"; about {MOST_DENSITY:g} per m² are followed" if is_thinned else ""
            facts[f"Pulses of the {name} survey"] = (
                f"{scales.other**-2:.1f} per m², {scales.other:.2f} m apart{followed}; lambda "
                f"{model.steepness:.3g}, c {model.depth:.3g}, kappa {model.falloff:.3g}"
            )
        facts["Height tolerance"] = f"{self.before_scales.tolerance:.2f} m"
        facts["Conflict threshold"] = f"{settings.threshold:g}"
        return {**facts, **self._limits()} if settings.method is Method.RECOMMENDED else facts

    def _limits(self) -> dict[str, str]:
        """What this pair can show."""
        lost, gained = least_areas(self.before_scales), least_areas(self.after_scales)
        facts = {
            "Smallest change": (
                f"{self.before_scales.tolerance:.2f} m in height; {lost[0]:.1f} m² for what "
                f"disappeared and {gained[0]:.1f} m² for what appeared; {lost[1]:.0f} m² for a "
                f"crown that was lost and {gained[1]:.0f} m² for a new one"
            )
        }
        both = ("earlier", self.before_transparency), ("later", self.after_transparency)
        for name, crowns in both:
            basis = f"in {crowns.crowns} crowns" if crowns.crowns else "assumed: too few stayed"
            facts[f"Crowns in the {name} survey"] = (
                f"{1 - crowns.echo_share():.0%} of its pulses cross the top {CROWN_DEPTH:g} m "
                f"with no echo ({basis})"
            )
        facts["Time for growth"] = (
            "unknown, so a tree is new only where none stood half as high"
            if self.years is None
            else f"{abs(self.years):.1f} years, by the GPS times"
        )
        if self._is_reversed:
            facts["Time for growth"] += ", which make the earlier survey the younger"
        return facts


def measure_pair(
    before: Points,
    after: Points,
    slants: tuple[float, float],
    settings: Settings,
    progress: Progress,
    found: Alignment | None = None,
    known_spacings: Sequence[float] = (),
) -> PairStatistics:
    """Measure the spacings, the crowns and, unless it is `found` or not wanted, the alignment.

    If the points are samples, give the `known_spacings` of the whole surveys.
    """

    def align() -> Alignment | None:
        if found or not settings.align:
            return found
        return register(after, before, progress, stable=settings.stable_area)

    def sample() -> tuple[tuple[float, float], tuple[Points, Points] | None]:
        earlier, later = known_spacings or map(pulse_spacing, (before, after))
        spacings = earlier, later
        needs_crowns = settings.method is Method.RECOMMENDED
        return spacings, sample_squares(before, after, spacings) if needs_crowns else None

    found, sampled = parallel.both(align, sample, progress.still())
    spacings, squares = sampled
    transform = found.transform if found and found.applied else None
    crowns = [Transparency(), Transparency()]
    if squares:
        earlier, later = squares
        later = transform.move_points(later) if transform else later
        ways = (later, spacings[1], earlier), (earlier, spacings[0], later)
        crowns = parallel.run(lambda way: measure_transparency(*way), ways, progress.still())
    return PairStatistics(
        *spacings,
        expected_error(found.residual if found else 0.0),
        transform,
        found.summary if found else PairStatistics.alignment,
        *slants,
        stability=found.stability if found else None,
        before_transparency=crowns[0],
        after_transparency=crowns[1],
        years=after.date - before.date if after.date and before.date else None,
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
    """The masses of the judging survey's rays.

    The paper makes a surface as thick as the pulses are far apart. For the recommended method it is
    no thicker than the tolerance, as heights are good to centimetres at any spacing.
    """
    model = BeamModel.for_half_width(
        scales.half_width, settings.steepness, settings.depth, settings.falloff
    )
    if settings.method is not Method.RECOMMENDED or settings.steepness:
        return model
    return replace(model, steepness=max(model.steepness, PAPER_DEPTH / scales.tolerance))
