"""Xiao 2015's equations as they are printed, one point and one ray at a time."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import Delaunay, cKDTree

from lidarchange.core.evidence.beams import Beams
from lidarchange.core.evidence.dempster import weigh
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.street import masses
from lidarchange.core.street.masses import PrismModel, Uncertainty
from lidarchange.core.street.pattern import Prisms
from lidarchange.core.street.triangles import NEIGHBOURS, triangle_distances
from lidarchange.core.survey import Rays, RaySource, StripRays, Survey

STEPS = np.linspace(-6, 6, 601)


def survey_of(origins, ends):
    lines = np.asarray(ends, float) - origins
    length = np.linalg.norm(lines, axis=1)
    strips = {0: StripRays(RaySource.TRAJECTORY, len(lines), 0.0)}
    rays = (lines / length[:, None]).astype(np.float32), length.astype(np.float32)
    return Survey(Points.from_xyz(ends), Rays(*rays, np.zeros(len(lines), np.int32), strips))


def unit(vectors):
    return (vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)).astype(np.float32)


def convolved(function, at, sigma, low=-np.inf, high=np.inf):
    """`function`, which is zero outside `low` to `high`, convolved numerically with a Gaussian."""
    x = np.clip(at + sigma * STEPS, low, high)
    values = function(x) * np.exp(-0.5 * ((x - at) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return np.sum((values[1:] + values[:-1]) / 2 * np.diff(x))


def bell(width):
    return lambda x: np.exp(-0.5 * (x / width) ** 2)


def ray_masses(point, survey, model, ray):
    """Eq. 2 to 4: empty, occupied and unknown."""
    offset, direction = point - survey.points.xyz[ray], survey.rays.direction[ray]
    beyond, across = offset @ direction, model.prisms.across[ray]
    r = survey.rays.length[ray] + min(beyond, 0)
    cos = max(model.inward[ray] @ direction, masses.LEAST_COSINE)
    n, s, t = (
        -offset @ model.inward[ray],
        offset @ np.cross(direction, across) / cos,
        offset @ across,
    )

    step, step_angle, gap, gap_angle = model.prisms.sizes[ray]
    lambda_s = max(max(step, r * step_angle) / cos, model.finest) / 2
    lambda_t = max(gap, r * gap_angle / 2, model.finest / 2)
    sigma_m, sigma_r = model.uncertainty.ranging, model.uncertainty.registration
    sigma_n, sigma_s = np.hypot(sigma_r, sigma_m * np.sqrt([cos**2, max(1 - cos**2, 0)]))
    away = np.hypot(s / np.hypot(lambda_s, sigma_s), t / np.hypot(lambda_t, sigma_r))
    if r <= 0 or beyond >= masses.FARTHEST_BEYOND or away > masses.VICINITY:
        return 0, 0, 1

    fade = convolved(bell(lambda_s), s, sigma_s) * convolved(bell(lambda_t), t, sigma_r)
    empty = fade * convolved(np.ones_like, n, sigma_n, low=0)
    occupied = fade * convolved(bell(masses.THICKNESS), n, sigma_n, high=0)
    return empty, occupied, 1 - empty - occupied


def fused(one, other):
    """Eq. 7."""
    (e1, o1, u1), (e2, o2, u2) = one, other
    joint = [e1 * e2 + e1 * u2 + u1 * e2, o1 * o2 + o1 * u2 + u1 * o2, u1 * u2]
    return np.array(joint) / (1 - o1 * e2 - e1 * o2)


def occupancy(point, survey, model):
    """Eq. 8."""
    offset = point - survey.points.xyz
    aside = np.linalg.norm(np.cross(offset, survey.rays.direction), axis=1)
    mass = 0, 0, 1
    for ray in np.flatnonzero(aside < 1.0):  # no prism here is half as wide
        mass = fused(mass, ray_masses(point, survey, model, ray))
    return mass


def tangle(seed, rays=150, points=60):
    """Rays of two patterns in every direction, on leaning surfaces, and points near their ends."""
    random = np.random.default_rng(seed)
    ends = random.uniform(0, 2.5, (rays, 3))
    survey = survey_of(
        ends - unit(random.normal(size=(rays, 3))) * random.uniform(1, 12, (rays, 1)), ends
    )
    direction = survey.rays.direction
    sizes = np.array([[0, 0.005, 0.1, 0], [0.03, 0.01, 0, 0.02]], np.float32)[np.arange(rays) % 2]
    prisms = Prisms(unit(np.cross(direction, random.normal(size=(rays, 3)))), sizes)
    inward = unit(direction + 0.99 * unit(random.normal(size=(rays, 3))))
    model = PrismModel(prisms, inward, Uncertainty(0.03, 0.08), finest=0.05)
    return (ends[:points] + random.normal(0, 0.12, (points, 3))).astype(np.float32), survey, model


def mass_difference(seed):
    """The largest difference between the kernel's masses and the twin's."""
    xyz, survey, model = tangle(seed)
    found = np.column_stack(weigh(xyz, Beams.of(survey, 0.1), model, Progress()).masses())
    expected = np.array([occupancy(point, survey, model)[:2] for point in xyz])
    assert (expected.max(axis=0) > 0.3).all()
    return np.abs(found - expected).max()


def to_triangle(point, a, b, c):
    """The nearest of the triangle's points, found by searching it."""
    sides = np.column_stack([b - a, c - a])
    found = minimize(
        lambda w: np.sum((a + sides @ w - point) ** 2),
        [0.3, 0.3],
        jac=lambda w: 2 * (a + sides @ w - point) @ sides,
        bounds=[(0, 1)] * 2,
        constraints={"type": "ineq", "fun": lambda w: 1 - w.sum()},
        tol=1e-12,
    )
    return np.sqrt(found.fun)


def triangle_distance(point, reference):
    """Section 4."""
    near = reference[np.argsort(np.linalg.norm(reference - point, axis=1))[:NEIGHBOURS]]
    plane = np.linalg.svd(near - near.mean(axis=0))[2][:2]
    return min(to_triangle(point, *near[corners]) for corners in Delaunay(near @ plane.T).simplices)


def triangle_difference(seed):
    """The same for the distances to a wavy, leaning sheet, from over it and from beside it."""
    random = np.random.default_rng(seed)
    x, z = random.uniform(0, 4, (2, 120))
    reference = np.column_stack([x, 0.2 * np.sin(2 * x) + 0.3 * z, z]).astype(np.float32)
    xyz = random.uniform([-1, 0, -1], [5, 1.2, 5], (30, 3)).astype(np.float32)
    found = triangle_distances(xyz, reference, cKDTree(reference), Progress())
    expected = [triangle_distance(point, reference.astype(float)) for point in xyz.astype(float)]
    return np.abs(found - expected).max()
