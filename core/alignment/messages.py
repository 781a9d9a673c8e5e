"""What the operator is told of a registration. `moving` and `target` are the surveys' names."""

from __future__ import annotations

import numpy as np

from ..progress import Progress
from .coarse import CoarseAlignment
from .levels import Level
from .result import Alignment, describe_motion
from .rigid import Rigid
from .significance import DEMANDED_SIGMAS

#: A larger height correction (metres) points to different vertical datums.
DATUM_METRES = 2.0
#: A position that is known to this many metres was fixed by planes, and not by the relief alone.
PLANES_METRES = 0.05
#: Two surveys that are each placed to the usual 0.3 m may lie this many metres apart on the map.
NOTABLE_SHIFT = 0.4


def summary(found: Alignment, moving: str, target: str, in_stable_area: bool) -> str:
    if found.applied:
        text = (
            f"{moving} was aligned to {target}: moved by "
            f"{describe_motion(found.transform, found.centre)}. Stable surfaces were "
            f"{found.before.sigma:.3f} m apart and are now {found.after.sigma:.3f} m apart."
        )
    else:
        text = (
            f"{moving} was not moved: its stable surfaces are {found.after.sigma:.3f} m from "
            f"those of {target}, and no correction improves on that."
        )
    if found.residual > found.after.sigma + 0.001:
        text += f" Other surfaces are {found.residual:.3f} m apart."
    if PLANES_METRES < found.position_error < np.inf:
        text += f" The position on the map is known to {_doubt(found):.1f} m."
    if in_stable_area:
        text += " Only the stable area was used."
    if found.left_alone:
        text += f" Left alone, as the scene cannot fix them: {', '.join(found.left_alone)}."
    return text


def warn_of_failure(reason: str, disagreement: float, progress: Progress) -> None:
    text = f"{reason} They are used as they are."
    if disagreement >= 0.01:
        text += (
            f" They disagree by {disagreement:.2f} m, so the tolerances are widened and changes "
            "of up to three times that are missed."
        )
    progress.warn(text)


def warn_of_datum(rise: float, moving: str, target: str, progress: Progress) -> None:
    if abs(rise) > DATUM_METRES:
        progress.warn(
            f"{moving} was moved by {rise:+.2f} m in height to meet {target}. "
            "Their vertical datums probably differ."
        )


def warn_of_readings(
    found: Alignment, chosen: Level, rival: Level, moving: str, target: str, progress: Progress
) -> None:
    rise, step = found.transform.shift_at(found.centre)[2], chosen.height - rival.height
    moves = ("rose", "sank") if step > 0 else ("sank", "rose")
    progress.warn(
        f"An offset between {moving} and {target} cannot be told from a wide change. Either "
        f"{moving} needs {round(rise, 2) + 0:+.2f} m in height, and {rival.share:.0%} of the area "
        f"{moves[0]} by {abs(step):.2f} m; or it needs {rival.height:+.2f} m, and "
        f"{chosen.share:.0%} {moves[1]} by that much. The results follow the first reading. To "
        "settle it, give polygons of what did not move as the stable area (STABLE_AREA)."
    )


def warn_of_bend(found: Alignment, moving: str, target: str, progress: Progress) -> None:
    progress.warn(
        f"No one shift and turn makes {moving} fit {target} everywhere: they still differ by "
        f"{found.residual:.2f} m. Their strips may disagree among themselves: try 'Calibrate "
        "strips' (calibratestrips) on each. If most of the area changed, give what did not as the "
        "stable area (STABLE_AREA)."
    )


def warn_of_position(
    found: Alignment, guess: CoarseAlignment, moving: str, target: str, progress: Progress
) -> None:
    """If planes did not settle the position, and the relief is ambiguous or calls for a shift.

    Surveys whose reliefs match best where they lie get no warning: their producers bear that out.
    """
    if found.position_error <= PLANES_METRES:
        return
    used, suggested = (_slide(each, found) for each in (found.transform, guess.transform))
    doubt = _doubt(found)
    if guess.has_relief and not guess.distinct:
        cause = "several shifts fit about as well"
    elif doubt > NOTABLE_SHIFT and max(used, suggested if guess.has_relief else 0) > NOTABLE_SHIFT:
        cause = "they share too few pitched roofs and walls to fix it"
    else:
        return
    choice = f"It was moved by {used:.2f} m" if used > PLANES_METRES else "It is left as it is"
    error = f", and may be {doubt:.1f} m off" if np.isfinite(doubt) else ""
    progress.warn(
        f"The position of {moving} against {target} is uncertain on the map: {cause}. "
        f"{choice}{error}. Narrow changes along walls, banks and crowns may be false. If both are "
        "known to be well placed, do without alignment; a larger area may also settle it."
    )


def _doubt(found: Alignment) -> float:
    """Metres by which the position on the map may be off."""
    return DEMANDED_SIGMAS * found.position_error


def _slide(transform: Rigid, found: Alignment) -> float:
    """Metres by which `transform` moves the centre of the overlap on the map."""
    return float(np.hypot(*transform.shift_at(found.centre)[:2]))
