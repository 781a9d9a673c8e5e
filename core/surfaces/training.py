"""The k-nearest-neighbour classification of segments (Vosselman 2004, section 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..codes import Asprs, is_vegetation
from ..errors import InputError
from ..points import PerPoint
from ..spatial.sampling import in_hash_order, position_hash
from .attributes import Attributes, Segmented
from .buildings import SegmentScores, score_segments

NEIGHBOURS = 15
#: More examples than this add time and no accuracy.
MOST_EXAMPLES = 50_000
#: Scores run over this range, so that a third of the votes lets a face join a roof that it touches.
SCORE_RANGE = 6.0

_OTHER, _VEGETATION, _BUILDING = range(3)


@dataclass(frozen=True)
class Examples(PerPoint):
    """Segments of known class."""

    features: Array
    label: Array


def examples_of(patch: Segmented, classes: Array, own: Array) -> Examples:
    """The segments that lie mostly among the `own` points, each with its commonest class."""
    plant = is_vegetation(classes)
    building = classes == Asprs.BUILDING
    label = np.argmax([patch.mean(m) for m in (~plant & ~building, plant, building)], axis=0)
    return Examples(_features(patch.attributes), label).take(patch.mean(own) > 0.5)


class NearestNeighbours:
    """Scores a segment by the examples whose attributes are most like its own."""

    def __init__(self, parts: list[Examples], name: str) -> None:
        labels = np.concatenate([np.empty(0, int), *(part.label for part in parts)])
        buildings = np.count_nonzero(labels == _BUILDING)
        if min(buildings, len(labels) - buildings) < NEIGHBOURS:
            raise InputError(
                f"{name} cannot train the classifier: it has {buildings:,} segments of class 6 "
                f"(building) and {len(labels) - buildings:,} of other classes above the ground, "
                f"and needs {NEIGHBOURS} of each. Choose a classified cloud with buildings and "
                "trees, or leave the training cloud empty."
            )
        examples = Examples.concatenate(parts)
        # Drawn by their features, so that the order of the parts does not matter.
        hashes = position_hash(examples.features[:, 1:4])
        examples = examples.take(in_hash_order(np.arange(len(labels)), hashes)[:MOST_EXAMPLES])
        self._label = examples.label
        self._scale = np.maximum(examples.features.std(axis=0), 1e-3)
        self._tree = cKDTree(examples.features / self._scale)
        self.has_vegetation = bool((self._label == _VEGETATION).any())

    def score_segments(self, attributes: Attributes) -> SegmentScores:
        _, nearest = self._tree.query(_features(attributes) / self._scale, NEIGHBOURS)
        other, plant, building = ((self._label[nearest] == k).mean(axis=1) for k in range(3))
        score = SCORE_RANGE * (building - 0.5)
        # A cluster may join a building, but cannot be one by itself.
        roof = np.where(attributes.planar, score, np.minimum(score, 0))
        return SegmentScores(
            roof, other > 2 * plant if self.has_vegetation else score_segments(attributes).hard
        )


def _features(attributes: Attributes) -> Array:
    columns = [
        attributes.planar,
        np.log(attributes.area),
        np.log1p(np.clip(attributes.height, 0, 6)),  # above two storeys, height says no more
        attributes.residual,
        np.minimum(attributes.roughness, 2),
        attributes.depth,
        attributes.tilt * attributes.planar,
        np.zeros_like(attributes.tilt) if attributes.green is None else attributes.green,
    ]
    return np.column_stack(columns)
