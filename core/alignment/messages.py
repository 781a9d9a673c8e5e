"""What the operator is told of a registration. `moving` and `target` are the surveys' names."""

from __future__ import annotations

from ..progress import Progress
from .levels import Level
from .result import Alignment, describe_motion

#: A larger height correction (metres) points to different vertical datums.
DATUM_METRES = 2.0
#: A position that is known to this many metres was fixed by planes, and not by the relief alone.
PLANES_METRES = 0.05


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


def warn_of_position(found: Alignment, moving: str, target: str, progress: Progress) -> None:
    """For reliefs that match at several shifts. Nothing is said if planes settled it."""
    if found.position_error > PLANES_METRES:
        choice = "It is left as it is." if found.left_alone else "The best of them is used."
        progress.warn(
            f"The position of {moving} against {target} is uncertain in "
            f"{', '.join(found.left_alone or ('x', 'y'))}: several shifts fit about as well. "
            f"{choice}"
        )
