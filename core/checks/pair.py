"""The checks of a pair of surveys: what they decide, and what they tell the operator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from .. import parallel
from ..errors import InputError
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..points import Points
from ..progress import Progress
from ..report.page import Page
from ..surfaces.spacing import pulse_spacing
from ..survey import StripRays
from . import ground_only
from .coordinates import check_steps, check_transformation, height_step
from .correction import Correction, scale_heights
from .heights import FOOT, find_normalised, find_unit_mismatch
from .sample import PLANE_RETURNS, Cells, common_cells, draw_samples
from .summary import ray_sources, side_by_side, summarise

#: With fewer cells in common, the surveys are not checked against each other.
FEWEST_CELLS = 16
#: Less noise than this many returns is only logged: a bird, or a few reflections.
NOTABLE_NOISE = 20


@dataclass(frozen=True)
class Delivery:
    """A survey as it came."""

    points: Points  #: all of them, or a sample
    place: Georeference
    scales: Sequence[float] = (0.0, 0.0, 0.0)  #: the steps that x, y and z are stored in
    spacing: float | None = None  #: metres between pulses, if `points` are thinned


@dataclass(frozen=True)
class Checked:
    """What the checks found, for the earlier survey and the later."""

    corrections: Sequence[Correction] = (Correction(), Correction())
    facts: Sequence[Mapping[str, str]] = field(default_factory=lambda: ({}, {}))
    is_conclusive: bool = False  #: the surveys share enough ground to be checked against each other

    def with_noise(
        self, counts: Sequence[int | None], names: Sequence[str], progress: Progress
    ) -> Checked:
        """Announce and note how many returns of each survey were taken for noise, where known."""
        facts = [dict(own) for own in self.facts]
        for own, count, name in zip(facts, counts, names):
            if count is not None:
                announce_noise(name, count, progress)
                own["Unclassed noise"] = f"{count:,} points"
        return replace(self, facts=facts)

    def add_to(
        self, page: Page, names: Sequence[str], strips: Sequence[Mapping[int, StripRays]] = ()
    ) -> Page:
        """Add the table of the two surveys to a report."""
        facts = [dict(own) for own in self.facts]
        for own, its_strips in zip(facts, strips):
            own["Source of the rays"] = ray_sources(its_strips)
        return page.heading("The surveys").table(["", *names], side_by_side(facts))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_json(saved: Mapping[str, Any] | None) -> Checked:
        """None stands for a job that was started without checks."""
        if not saved:
            return Checked()
        corrections = [Correction(**each) for each in saved["corrections"]]
        return Checked(corrections, saved["facts"], saved["is_conclusive"])


def check_pair(
    deliveries: Sequence[Delivery],
    frame: Frame,
    progress: Progress,
    *,
    ground_based: bool = False,
    normalised_ok: bool = False,
    finds_ground: bool = False,
) -> Checked:
    """Look at the earlier and the later survey. Raises `InputError` if they cannot be compared.

    Of scans from the ground, only the coordinates are checked. `normalised_ok` is for a job that
    measures heights above the ground. One that `finds_ground` itself, and compares
    nothing else, gets both surveys whole.
    """
    surveys = [each.points for each in deliveries]
    samples, spacings = parallel.both(
        lambda: draw_samples(surveys, progress),
        lambda: [each.spacing or pulse_spacing(each.points) for each in deliveries],
        progress.still(),
    )
    scales, reduced, is_conclusive = [1.0, 1.0], None, False
    if not ground_based and min(map(len, samples)):
        cells, size = common_cells(samples)
        if is_conclusive := len(cells[0]) >= FEWEST_CELLS:
            if not normalised_ok:
                _check_normalised(surveys, cells, progress)
            scales = _height_scales(deliveries, cells, progress)
            if scales != [1, 1]:
                samples = [scale_heights(*each) for each in zip(samples, scales)]
                cells, size = common_cells(samples)
            reduced = _survey_to_reduce(samples, cells, size, finds_ground, progress)

    corrections, facts = [], []
    for side, (each, sample, scale) in enumerate(zip(deliveries, samples, scales)):
        spacing = spacings[side]
        by_class = side == reduced and ground_only.has_ground_class(sample, progress)
        is_cut = side == reduced and not finds_ground
        is_aligned_on_ground = side == reduced and finds_ground
        corrections.append(Correction(scale, is_cut, by_class, spacing, is_aligned_on_ground))
        own = summarise(each.points, sample, spacing, each.place)
        own.update(_check_coordinates(each, frame, progress))
        if scale != 1:
            own["Heights converted"] = "from feet" if scale < 1 else "read as metres, not feet"
        if reduced is not None:
            own["Compared"] = "the ground alone"
        facts.append(own)
    return Checked(corrections, facts, is_conclusive)


def announce_noise(name: str, count: int, progress: Progress) -> None:
    if count:
        (progress.warn if count >= NOTABLE_NOISE else progress.info)(
            f"{name} has {count:,} point(s) of unclassed noise: specks in the air or under the "
            "ground, or a weather cloud. They are kept in results, and not compared."
        )


def _check_coordinates(delivery: Delivery, frame: Frame, progress: Progress) -> dict[str, str]:
    points = delivery.points
    x, y, z = (0.0, 0.0, 0.0) if points.raster_cell else delivery.scales
    z = max(z, height_step(points) / delivery.place.height_unit)
    check_steps(points.name, (x, y, z), delivery.place, progress)
    at = points.xyz[np.argmax(points.usable), :2]
    text = check_transformation(points.name, delivery.place, frame, at, progress)
    return {"Transformation": text} if text else {}


def _check_normalised(
    surveys: Sequence[Points], cells: Sequence[Cells], progress: Progress
) -> None:
    if (found := find_normalised(cells)) is None:
        return
    side, is_certain = found
    own, other = surveys[side].name, surveys[1 - side].name
    level = np.quantile(cells[1 - side].low, 0.25)
    message = (
        f"{own} {'has' if is_certain else 'seems to have'} normalised heights: its ground is at "
        f"zero everywhere, while that of {other} has relief, around {level:,.1f} m. "
        f"Use the version of {own} with elevations, or normalise both."
    )
    if is_certain:
        raise InputError(message)
    progress.warn(message)


def _height_scales(
    deliveries: Sequence[Delivery], cells: Sequence[Cells], progress: Progress
) -> list[float]:
    scales = [1.0, 1.0]
    if (found := find_unit_mismatch(cells)) is None:
        return scales
    tall, short = deliveries[found.taller], deliveries[1 - found.taller]
    names = tall.points.name, short.points.name
    sign = f"The heights of {names[0]} are {found.ratio:.2f} times those of {names[1]}"
    if not found.is_certain:
        progress.warn(
            f"{sign}, as if they were feet. That is not certain, so they "
            "are compared as they are. Check the height units and datums of both."
        )
    elif _is_in_feet(short) and (_is_in_feet(tall) or not short.place.height_datum):
        scales[1 - found.taller] = 1 / short.place.height_unit
        progress.warn(
            f"{sign}. So those of {names[1]} are taken to be metres, although its CRS implies "
            "feet. Result clouds keep their heights as they came."
        )
    else:
        scales[found.taller] = FOOT
        progress.warn(
            f"{sign}, so they are taken to be feet, and converted to metres. Result clouds keep "
            "their heights as they came."
        )
    return scales


def _is_in_feet(delivery: Delivery) -> bool:
    return math.isclose(delivery.place.height_unit, FOOT, rel_tol=1e-4)


def _survey_to_reduce(
    samples: Sequence[Points],
    cells: Sequence[Cells],
    size: float,
    finds_ground: bool,
    progress: Progress,
) -> int | None:
    """The full survey, if the other holds only its ground."""
    if any(np.quantile(each.count, 0.75) < PLANE_RETURNS for each in cells):
        return None  # too sparse to show what stands anywhere
    for side, (sample, own, other) in enumerate(zip(samples, cells, cells[::-1])):
        if not ground_only.lacks_objects(sample, own, other):
            continue
        if ground_only.is_all_ground(samples[1 - side]):
            continue
        name, other_name = sample.name, samples[1 - side].name
        # A surface model of a bare site is a terrain model, so nothing tells between two rasters.
        are_rasters = all(each.raster_cell for each in samples)
        sign = "" if are_rasters else _sign_of_filtering(sample, samples[1 - side], own, size)
        if sign and finds_ground:
            progress.warn(
                f"{name} holds only the ground: {sign}. A heap that was filtered out of it, and "
                f"still stands in {other_name}, is reported as changed."
            )
            return 1 - side
        if sign:
            progress.warn(
                f"{name} holds only the ground: {sign}. Ground is compared with ground, and what "
                f"stands on it in {other_name} is not compared. For buildings and trees, use the "
                "full survey."
            )
            return 1 - side
        is_doubtful = are_rasters or other.is_rough.mean() >= ground_only.DOUBTFUL_SHARE
        if is_doubtful and not finds_ground:
            progress.warn(
                f"{name} shows bare ground where {other_name} has buildings or trees. They are "
                f"reported as changed, which is wrong if {name} is a terrain model or holds only "
                "the ground."
            )
    return None


def _sign_of_filtering(bare: Points, full: Points, covered: Cells, size: float) -> str:
    left = ground_only.share_left_under_objects(bare, full, covered, size)
    if left < ground_only.HOLES_SHARE:
        return f"it has holes where things stand in {full.name}"
    if math.isnan(left) and ground_only.is_all_ground(bare):
        return "all its points are classed as ground"
    return ground_only.sign_of_filtering(bare)
