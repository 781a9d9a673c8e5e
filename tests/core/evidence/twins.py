"""Hebel's equations in plain numpy, over every ray, to check the kernels against."""

import numpy as np

from lidarchange.core.points import Points
from lidarchange.core.survey import Rays, Survey


def sigmoid(x):
    return 0.5 * (1 + np.tanh(x / 2))


def masses(offset, axis, lam, c, kappa, weight=1.0):
    """Equations 3.2 to 3.4, or 3.11 with a weight."""
    dx = offset @ axis
    dy = np.linalg.norm(np.cross(offset, axis), axis=1)
    beam = weight * np.exp(-kappa * dy**2)
    entered = sigmoid(lam * dx + c)
    return (1 - entered) * beam, (entered - sigmoid(lam * dx - c)) * beam


def combine(mass_sets, count):
    """Equations 3.5 and 3.6, one ray after another, starting from eq. 3.9."""
    e1, o1, u1 = np.zeros(count), np.zeros(count), np.ones(count)
    for e2, o2 in mass_sets:
        u2 = 1 - e2 - o2
        e1, o1, u1 = e1 * e2 + e1 * u2 + u1 * e2, o1 * o2 + o1 * u2 + u1 * o2, u1 * u2
        agreement = e1 + o1 + u1  # 1 - C, without its cancellation
        e1, o1, u1 = e1 / agreement, o1 / agreement, u1 / agreement
    return e1, o1


def beam_masses(xyz, survey, lam, c, kappa):
    for end, direction in zip(survey.points.xyz, survey.rays.direction):
        yield masses(xyz - end.astype(float), direction.astype(float), lam, c, kappa)


def surface_masses(xyz, survey, is_vegetation, normals):
    """Section 3.5 with the paper's own numbers."""
    for end, ray, foliage, normal in zip(
        survey.points.xyz, survey.rays.direction, is_vegetation, normals
    ):
        offset = xyz - end.astype(float)
        if foliage:
            yield masses(offset, ray, 5, 7, 2, weight=0.6)
        elif normal.any():
            unit = normal / np.linalg.norm(normal) * (1 if normal @ ray >= 0 else -1)
            near = np.linalg.norm(offset, axis=1) < 3
            yield np.where(near, masses(offset, unit, 12, 5, 1), masses(offset, ray, 12, 5, 8))
        else:
            yield masses(offset, ray, 12, 5, 8)


def survey_of(ends, directions, length=500.0, **recorded):
    directions = np.broadcast_to(np.asarray(directions, float), np.shape(ends))
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    count = len(unit)
    rays = Rays(
        np.ascontiguousarray(unit, np.float32),
        np.full(count, length, np.float32),
        np.zeros(count, np.int32),
        {},
    )
    return Survey(Points.from_xyz(np.asarray(ends), **recorded), rays)
