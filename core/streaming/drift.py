"""Drift correction by terrain-referenced navigation (Hebel 2013, section 1.2, task ii)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..alignment.facets import Facets
from ..alignment.messages import PLANES_METRES
from ..alignment.register import register
from ..alignment.result import Alignment
from ..alignment.rigid import Rigid
from ..alignment.significance import DEMANDED_SIGMAS
from ..alignment.stable_area import inside, off_the_survey
from ..alignment.track import FIRST_GATES, NEXT_GATES, track
from ..arrays import Array
from ..io.reference.reader import Reference
from ..points import Points
from ..progress import Progress
from ..spatial.sampling import draw_pulses
from . import stored
from .buffer import Buffer
from .windows import CONTEXT_SECONDS, Window

#: A search needs this many m² of ground: a narrower band of a town fits several places.
SEARCH_AREA = 1200.0
#: It uses this many pulses per m², of no more than the last so many seconds.
SEARCH_DENSITY, SEARCH_SECONDS = 12.0, 15.0
#: Drift is gradual. Only after this many seconds without a match may a search move far.
LOST_SECONDS = 3.0
#: Edges may be off by `DEMANDED_SIGMAS`. A lost position follows them at once from twice that.
PLAIN_SIGMAS = 2 * DEMANDED_SIGMAS
#: The steep and the level planes that a window is matched to. More are no more exact.
MOST_FACETS = (1100, 400)
#: One point in this many tells where a window lies, to within this many metres.
_BOX_STRIDE, _NEAR_METRES = 16, 3.0


@dataclass(frozen=True)
class _TrailSample:
    """A sample of a window, where the corrections so far have put it."""

    end: float
    area: float  #: m²
    points: Points


class DriftCorrector:
    """Matches each window to the reference's planes, starting from the last correction.

    With a `stable` area only its planes are used, and other windows keep the last correction.
    """

    def __init__(self, reference: Reference, stable: shapely.Geometry | None = None) -> None:
        self._reference, self._stable = reference, stable
        if stable is not None and not stable.intersects(shapely.box(*reference.extent.ravel())):
            raise off_the_survey(reference.name)
        self._last: Alignment | None = None
        self._trail: list[_TrailSample] = []
        #: The survey time at which the position was last known, and last searched for.
        self._known_at = self._searched_at = -math.inf
        #: What the last search would have moved on the map besides, by edges alone.
        self._unconfirmed = np.zeros(2)
        self._windows = self._matched = 0
        self._largest = 0.0
        #: Metres by which the last window that was matched was moved in height.
        self.rise = 0.0

    @property
    def residual(self) -> float:
        """Metres of misalignment left in the last window that was matched."""
        return self._last.residual if self._last else 0.0

    @property
    def is_lost(self) -> bool:
        """Whether most windows over the reference did not match it."""
        return 2 * self._matched < self._windows

    @property
    def summary(self) -> str:
        return (
            f"{self._matched:,} of the {self._windows:,} windows over the reference were matched "
            f"to it, and moved by up to {self._largest:.2f} m."
        )

    def correction(self, recent: Points, spacing: float, window: Window) -> Rigid:
        """What takes `window` onto the reference, found on the `recent` points that end with it."""
        xyz = recent.xyz if recent.usable.all() else recent.xyz[recent.usable]
        some = self._transform.apply(xyz[::_BOX_STRIDE])
        is_stable = self._stable is None or inside(self._stable, some).any()
        if is_stable and len(blocks := self._blocks_under(some)):
            facets = self._facets_under(blocks, some)
            found = track(xyz, spacing, facets, self._last)
            self._extend_trail(window, spacing, found.transform)
            if found.reliable and not {"x", "y"} & set(found.left_alone):
                self._known_at, self._unconfirmed = window.end, np.zeros(2)
            elif shift := self._search(window.end):
                start = replace(found, transform=shift.after(found.transform), reliable=True)
                found = track(xyz, spacing, facets, start)
            self._accept(found)
        if self._last and window.horizon > window.end + LOST_SECONDS:
            self._last = replace(self._last, reliable=False)  # after a turn, look widely again
        return self._transform

    @property
    def _transform(self) -> Rigid:
        return self._last.transform if self._last else Rigid()

    def _extend_trail(self, window: Window, spacing: float, transform: Rigid) -> None:
        """Keep the fewest of the latest windows that cover the `SEARCH_AREA`."""
        points, now = window.points, window.end
        if (
            self._trail
            and not 0 <= window.time[0] - self._trail[-1].end + CONTEXT_SECONDS < LOST_SECONDS
        ):
            self._trail = []
        area = np.count_nonzero(points.usable & points.is_last) * spacing**2
        if (share := SEARCH_DENSITY * spacing**2) < 1:
            points = points.take(draw_pulses(points, share))
        self._trail.append(_TrailSample(now, area, transform.move_points(points)))
        while (
            sum(each.area for each in self._trail[1:]) >= SEARCH_AREA
            or now - self._trail[0].end > SEARCH_SECONDS
        ):
            del self._trail[0]

    def _search(self, now: float) -> Rigid | None:
        """The shift that a full registration finds, which also uses edges and looks farther.

        Along a street whose ridges all run one way, planes say nothing for seconds on end.
        """
        is_due = abs(now - self._searched_at) >= CONTEXT_SECONDS
        if not is_due or sum(each.area for each in self._trail) < SEARCH_AREA:
            return None
        self._searched_at = now
        trail = Points.concatenate([each.points for each in self._trail])
        blocks = self._blocks_under(trail.xyz[::_BOX_STRIDE])
        earlier = stored.points_of(blocks, self._reference)[0]
        if self._stable is not None:
            earlier = earlier.take(inside(self._stable, earlier.xyz))
        found = register(trail, earlier, Progress())
        move = found.transform.shift_at(found.centre)
        is_lost = abs(now - self._known_at) >= LOST_SECONDS
        if not found.reliable or (np.linalg.norm(move) > NEXT_GATES[0] and not is_lost):
            return None
        suggested, doubt = move[:2].copy(), min(PLAIN_SIGMAS * found.position_error, NEXT_GATES[0])
        is_plain = is_lost and np.linalg.norm(suggested) > doubt
        if found.position_error > PLANES_METRES and not is_plain:
            move[:2] = _agreed(suggested, self._unconfirmed)
        self._unconfirmed = suggested - move[:2]
        if not {"x", "y"} & set(found.left_alone):
            self._known_at = now
        shift = Rigid(translation=move)
        self._trail = [replace(e, points=shift.move_points(e.points)) for e in self._trail]
        return shift if found.applied else None

    def _accept(self, found: Alignment) -> None:
        self._last = found
        self._windows += 1
        if found.reliable:
            self._matched += 1
            shift = found.transform.shift_at(found.centre)
            self._largest = max(self._largest, float(np.linalg.norm(shift)))
            self.rise = float(shift[2])

    def _facets_under(self, blocks: Array, xyz: Array) -> Facets:
        facets = stored.facets_of(blocks, self._reference)
        near, steep = Buffer(xyz, _NEAR_METRES).contains(facets.centre), facets.steep
        if self._stable is not None:
            near &= inside(self._stable, facets.centre)
        kinds = np.flatnonzero(near & steep), np.flatnonzero(near & ~steep)
        return facets.take(
            np.concatenate([k[:: len(k) // n + 1] for k, n in zip(kinds, MOST_FACETS)])
        )

    def _blocks_under(self, xyz: Array) -> Array:
        if not len(xyz):
            return np.empty(0, np.int64)
        boxes = stored.merged_boxes(xyz, xyz, self._reference.about.block_size)
        return stored.blocks_beside(self._reference, boxes, FIRST_GATES[0])


def _agreed(shift: Array, earlier: Array) -> Array:
    """As much of `shift` as the search before it found too.

    One changed house among the few in a window can make their edges suggest a shift. Drift is
    still there in the next window.
    """
    return shift * np.clip(shift @ earlier / (shift @ shift + 1e-9), 0, 1)
