"""What an operator may choose about a comparison. The rest is derived from the data."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from ..errors import InputError

#: Accepted values. Below the first a ray would reach across a street block, and take as long.
LIMITS = {
    "steepness": ("LAMBDA", 0.1, 1000.0),
    "depth": ("C", 0.1, 25.0),
    "falloff": ("KAPPA", 0.02, 10_000.0),
    "threshold": ("THRESHOLD", 0.001, 1.0),
}


class Method(IntEnum):
    RECOMMENDED = 0
    HEBEL = 1  #: Hebel 2013, equations 3.4 to 3.10 alone
    HEBEL_SURFACES = 2  #: with the vegetation and plane masses of its section 3.5


METHOD_NAMES = {
    Method.RECOMMENDED: "Recommended",
    Method.HEBEL: "Hebel 2013, ray evidence alone",
    Method.HEBEL_SURFACES: "Hebel 2013, with vegetation and planes",
}


@dataclass(frozen=True)
class Settings:
    """None means derived from the pulse spacing and the misalignment."""

    method: Method = Method.RECOMMENDED
    align: bool = True
    steepness: float | None = None  #: lambda, per metre
    depth: float | None = None  #: c
    falloff: float | None = None  #: kappa, per square metre
    threshold: float = 0.5  #: the conflict from which a point may be flagged
    #: polygons known not to have moved: a layer, which a job turns into a shape in its frame
    stable_area: Any = None

    def __post_init__(self) -> None:
        for field, (name, least, most) in LIMITS.items():
            value = getattr(self, field)
            if value is not None and not least <= value <= most:
                raise InputError(
                    f"{name} is {value:g}, but must be between {least:g} and {most:g}. "
                    "Leave it at its default unless you are studying the method."
                )
