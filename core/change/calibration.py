"""What is measured once for a whole job, so that all its parts are judged alike."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..alignment.register import register
from ..alignment.rigid import Rigid
from ..evidence.hebel import BeamModel
from ..progress import Progress
from ..surfaces.spacing import pulse_spacing
from ..survey import Rays, RaySource, Survey
from .findings import Scales
from .settings import METHOD_NAMES, Settings

#: Ranging noise and roughness, in metres, which no alignment removes.
RANGE_ERROR = 0.03
#: Added where rays are assumed vertical, since the real ones passed under eaves and crowns.
VERTICAL_RAY_ERROR = 0.06


@dataclass(frozen=True)
class Calibration:
    before_spacing: float  #: metres between pulses
    after_spacing: float
    error: float  #: metres, one sigma, by which an unchanged surface differs between the surveys
    transform: Rigid | None = None  #: takes the later survey onto the earlier
    alignment: str = "Not asked for."

    @property
    def before_scales(self) -> Scales:
        """For judging the earlier survey's points."""
        return Scales(self.before_spacing, self.after_spacing, self.error)

    @property
    def after_scales(self) -> Scales:
        return Scales(self.after_spacing, self.before_spacing, self.error)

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


def calibrate(before: Survey, after: Survey, settings: Settings, progress: Progress) -> Calibration:
    """Measure the surveys' spacings and, if the settings ask for it, their misalignment."""
    spacings = pulse_spacing(before.points), pulse_spacing(after.points)
    if not settings.align:
        return Calibration(*spacings, expected_error(0.0, before.rays, after.rays))
    found = register(after.points, before.points, progress)
    error = expected_error(found.residual, before.rays, after.rays)
    return Calibration(*spacings, error, found.transform if found.applied else None, found.summary)


def expected_error(residual: float, *rays: Rays) -> float:
    """The `Scales.error` of surveys with these rays that are left misaligned by `residual`."""
    strips = [strip for each in rays for strip in each.strips.values()]
    guessed = sum(strip.points for strip in strips if strip.source is RaySource.VERTICAL)
    share = guessed / max(sum(strip.points for strip in strips), 1)
    return math.hypot(residual, RANGE_ERROR, VERTICAL_RAY_ERROR * math.sqrt(share))


def beam_model(scales: Scales, settings: Settings) -> BeamModel:
    """The masses of the judging survey's rays."""
    return BeamModel.for_blur(scales.blur, settings.steepness, settings.depth, settings.falloff)
