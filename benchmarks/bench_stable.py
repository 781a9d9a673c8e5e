"""Alignment on what stayed: wide fills, noise, woods, small cuts and warped regions."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.alignment.register import register
from ..core.progress import Progress
from . import alignment_cases as cases
from .bench_alignment import misplacements, rms_between
from .cases import real_case
from .data import PLANTED_SITES
from .harness import table

#: The share that is raised, its depth in metres, and its side in degrees from the west.
FILLS = [
    (0.45, 1, 0),
    (0.45, 0.5, 90),
    (0.45, 2, 200),
    (0.3, 0.5, 310),
    (0.2, 0.5, 140),
    (0.2, 2, 250),
]


def accuracy() -> None:
    table(
        f"20 to 45% raised by 0.5 to 2 m: the worst of {len(FILLS)} fills",
        ["Ground", "Error in the fill's volume", "Tilt (°)", "Warned of two readings"],
        [
            ("Rolling, bare", *_fills(cases.rolling_ground())),
            ("Wooded hills", *_fills(cases.wooded_hills(bare=False))),
            ("Their ground points alone", *_fills(cases.wooded_hills(bare=True))),
        ],
    )
    town = real_case("planted/ign-77050")
    noisy = {
        f"{share:.1%} noise in the air": cases.with_air_noise(town, share)
        for share in (0.005, 0.02)
    }
    moved = {"offset": real_case("offset"), **noisy}
    table("Out of place", ["Case", "F1"], [(k, c.score(c.detect()).f1) for k, c in moved.items()])
    table(
        "Woods: the median gap between the lowest points of 2 m cells, metres",
        ["Pair", "Raised further by", "Before", "After"],
        _woods(),
    )
    table(
        "Cut to 50 m, and moved by 3 m, 1 m in height and 0.3°",
        ["Site", "Cuts", "Refused", "Median RMS to the whole site's result (m)", "Worst"],
        [(site, *_cuts(site)) for site in (*(f"planted/{s}" for s in PLANTED_SITES), "aged/delft")],
    )
    table(
        "A simulated town of 2 km in tiles, its later survey warped by one sine wave",
        ["Amplitude in x, y and height (m)", "F1"],
        _warps(),
    )


def _fills(pair: cases.Pair) -> tuple[str, float, int]:
    """The error is what the correction adds to the net volume, beyond the unfilled pair's."""
    target, moving = pair
    xyz, errors, tilts, warned = moving.xyz[::20].astype(float), [], [], 0
    plain = register(moving, target, Progress()).transform.shift_at(xyz)[:, 2].mean()
    for share, depth, degrees in FILLS:
        found = register(cases.filled(moving, share, depth, degrees), target, Progress())
        errors.append(abs(found.transform.shift_at(xyz)[:, 2].mean() - plain) / (share * depth))
        tilts.append(float(np.degrees(np.hypot(*found.transform.turn[:2]))))
        warned += found.other_height is not None
    return f"{max(errors):.1%}", max(tilts), warned


def _woods() -> Iterator[tuple[object, ...]]:
    for name in ("forest-plot", "forest-strip"):
        target, later = real_case(f"repeat/{name}").points
        for rise in (0.0, 0.5):
            moving = cases.shifted(later, 0, 0, rise)
            aligned = register(moving, target, Progress()).transform.apply(moving.xyz)
            yield name, rise, *(cases.ground_gap(target.xyz, xyz) for xyz in (moving.xyz, aligned))


def _cuts(site: str) -> tuple[int, int, float, float]:
    pair = real_case(site).points
    whole, errors, refused = register(pair[1], pair[0], Progress()).transform, [], 0
    for k, (target, moving) in enumerate(cases.cuts(pair)):
        move = list(misplacements(moving, k + 1))[k]
        found = register(move.move_points(moving), target, Progress())
        errors.append(rms_between(found.transform.after(move), whole, moving))
        refused += not found.reliable
    return len(errors), refused, float(np.median(errors)), max(errors)


def _warps() -> Iterator[tuple[object, float]]:
    town = cases.long_town()
    for metres in ((0.0, 0.0, 0.0), (0.0, 0.0, 0.5), (0.5, 0.5, 0.0), (0.5, 0.5, 0.5)):
        with tempfile.TemporaryDirectory() as folder:
            yield metres, cases.tile_job_f1(town, cases.wave(metres), Path(folder), Progress())
