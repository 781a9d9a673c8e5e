"""The street plan: a grid of roads, lined with plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

#: From a road's centre line (m): the middle of a lane, of a parked car, and the gardens' edge.
LANE, PARKING, FRONTAGE = 1.3, 3.7, 5.5
#: The least distance between west-east streets (m): the road and a plot on either side.
STREET_PITCH = 48.0
#: The usual distance between south-north streets (m).
BLOCK_LENGTH = 100.0
#: The least width of a plot (m).
PLOT_WIDTH = 14.0


@dataclass(frozen=True)
class Plot:
    """A strip of land beside a west-east street."""

    x: float  #: of its middle
    street_y: float
    side: int  #: 1 north of its street, -1 south
    width: float
    depth: float
    corner: bool  #: it also borders a south-north street

    def at(self, across: float, back: float) -> tuple[float, float]:
        """The place `across` east of the plot's middle and `back` from its front edge."""
        return self.x + across, self.street_y + self.side * (FRONTAGE + back)


@dataclass(frozen=True)
class Streets:
    size: tuple[float, float]
    xs: tuple[float, ...]  #: the centre lines of the south-north streets
    ys: tuple[float, ...]  #: and of the west-east streets

    @staticmethod
    def across(size: tuple[float, float]) -> Streets:
        columns, rows = max(round(size[0] / BLOCK_LENGTH), 1), int(size[1] // STREET_PITCH)
        return Streets(size, _spread(size[0], columns), _spread(size[1], rows))

    def centre_lines(self) -> list[shapely.LineString]:
        east, north = self.size[0] / 2, self.size[1] / 2
        lines = [shapely.LineString([(-east, y), (east, y)]) for y in self.ys]
        return lines + [shapely.LineString([(x, -north), (x, north)]) for x in self.xs]

    def blocks(self) -> list[tuple[float, float]]:
        """The west and east ends of the stretches between south-north streets."""
        east = self.size[0] / 2
        edges = [-east, *(x + side * FRONTAGE for x in self.xs for side in (-1, 1)), east]
        return list(zip(edges[::2], edges[1::2]))

    def plots(self) -> Iterator[Plot]:
        depth = self.size[1] / len(self.ys) / 2 - FRONTAGE
        blocks = self.blocks()
        for number, (west, east) in enumerate(blocks):
            count = math.floor((east - west) / PLOT_WIDTH)
            width = (east - west) / count
            for k in range(count):
                corner = (k == 0 and number > 0) or (k == count - 1 and number < len(blocks) - 1)
                for y in self.ys:
                    for side in (-1, 1):
                        yield Plot(west + (k + 0.5) * width, y, side, width, depth, corner)


def _spread(length: float, count: int) -> tuple[float, ...]:
    return tuple(((np.arange(count) + 0.5) * length / count - length / 2).tolist())
