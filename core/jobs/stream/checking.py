"""The survey checks of a stream against a reference, neither of which is held whole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...checks.correction import Correction, without_rows
from ...checks.noise import NoiseSearch, count_voxels, find_noise
from ...checks.occupancy import Occupancy
from ...checks.pair import Checked, Delivery, check_pair
from ...errors import InputError
from ...io.crs.frame import Frame
from ...io.reference.reader import Reference
from ...points import Points
from ...progress import Progress
from ...streaming import stored
from .time_sort import TimeSorter

#: The reference is sampled at this many places of the stream, this many blocks at each.
PLACES, BLOCKS_AT_PLACE = 4, 9
#: A live stream is checked at this many points, and at each doubling until it meets the reference.
#: Only the latest so many are held for that.
FIRST_CHECK, MOST_HELD = 2000, 250_000
#: The voxels of this many parts are kept apart before they are added up.
_PARTS = 16


class StreamChecks:
    """Checks a stream, and corrects its batches."""

    def __init__(self, reference: Reference, frame: Frame, progress: Progress) -> None:
        self._reference, self._frame, self._progress = reference, frame, progress
        self._checked = Checked()
        self._held: list[Points] = []
        self._noise: Array = np.empty(0, np.int64)
        self._noise_count = self._seen = 0
        self._next_check = FIRST_CHECK

    @property
    def correction(self) -> Correction:
        return self._checked.corrections[1]

    def concluded(self, name: str, progress: Progress) -> Checked:
        return self._checked.with_noise([None, self._noise_count], ["", name], progress)

    def check(self, later: Delivery) -> None:
        """Decide the stream's correction. A stored reference cannot be corrected."""
        about = self._reference.about
        earlier = self._sample_near(later.points)
        if not len(earlier) or not later.points.usable.any():
            return
        stored_survey = Delivery(earlier, about.frame.georeference, spacing=about.spacing)
        self._checked = check_pair([stored_survey, later], self._frame, self._progress)
        needed = self._checked.corrections[0]
        if needed.height_scale != 1 or needed.ground_only:
            cause = (
                "has its heights in another unit than"
                if needed.height_scale != 1
                else "holds more than the ground, unlike"
            )
            raise InputError(
                f"{earlier.name} {cause} {later.points.name}, and a reference cannot be corrected "
                "on the fly. Use 'Detect changes' (detectchanges), which takes the reference too."
            )

    def find_recorded_noise(self, sorter: TimeSorter) -> None:
        """Find the noise of a whole recording, as if it were in memory."""
        parts: list[Occupancy] = []
        for _, points in sorter.parts():
            parts.append(count_voxels(self.correction.converted(points), self._progress))
            parts = parts if len(parts) < _PARTS else [Occupancy.joined(parts)]
        voxels = Occupancy.joined(parts)
        if (
            not len(voxels)
            or points.raster_cell
            or not (search := NoiseSearch(voxels)).has_suspects
        ):
            return
        suspects = []
        for rows, points in sorter.parts():
            points = self.correction.converted(points)
            own = search.suspects(points)
            suspects.append((rows[own], points.xyz[own], points.classification[own]))
        rows, xyz, classes = map(np.concatenate, zip(*suspects))
        self._noise = np.sort(rows[search.is_noise(xyz, classes)])

    def recorded(self, rows: Array, points: Points) -> Points:
        """A batch of the recording, corrected."""
        after = np.searchsorted(self._noise, rows, "right")
        noise = np.flatnonzero(after > np.searchsorted(self._noise, rows))
        return self._without(self.correction.converted(points), noise)

    def live(self, batch: Delivery) -> Points:
        """The next points of a survey that is being written, corrected as far as is known."""
        if not self._checked.is_conclusive:
            self._check_so_far(batch)
        points = self.correction.converted(batch.points)
        return self._without(points, find_noise(points, self._progress))

    def _without(self, points: Points, noise: Array) -> Points:
        self._noise_count += len(noise)
        return self.correction.on_ground(without_rows(points, noise), self._progress)

    def _check_so_far(self, batch: Delivery) -> None:
        earlier, self._seen = self._seen, self._seen + len(batch.points)
        self._held.append(batch.points.without_ray_data())
        if self._seen < self._next_check:
            return
        held = Points.concatenate(self._held)
        self._held = [held] if len(held) < MOST_HELD else []
        self._next_check = self._seen + min(len(held), MOST_HELD)
        self.check(replace(batch, points=held))
        if earlier and (self.correction.height_scale != 1 or self.correction.ground_only):
            self._progress.warn(
                f"The first {earlier:,} points of {held.name} were compared before that was "
                "known. Run again when the survey is complete."
            )

    def _sample_near(self, points: Points) -> Points:
        reference = self._reference
        boxes, xy = stored.boxes_of(reference)[:, :, :2], points.xyz[points.usable, :2]
        xy = xy[:: len(xy) // 200 + 1]
        places = [at for at in xy if ((boxes[:, 0] <= at) & (at <= boxes[:, 1])).all(1).any()]
        blocks = {
            int(block)
            for at in places[:: len(places) // PLACES + 1]
            for block in np.argsort(np.hypot(*(boxes.mean(axis=1) - at).T))[:BLOCKS_AT_PLACE]
        }
        if not blocks:
            return Points.from_xyz(np.empty((0, 3)), reference.name)
        sample = stored.points_of(sorted(blocks), reference)[0]
        first = next(reference.source(1000))
        date = first.points(replace(reference.about.frame, progress=Progress())).date
        return replace(sample, known_date=date)
