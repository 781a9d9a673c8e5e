import numpy as np
from scipy.optimize import least_squares

from lidarchange.core.rays.path import SensorPlanes, fit_path


def test_the_fit_agrees_with_a_general_solver_of_the_same_angles():
    random = np.random.default_rng(0)
    key, xyz = np.linspace(0, 0.5, 400), random.uniform(-150, 150, (400, 3)) * [1, 1, 0.05]
    true = np.array([[-15.0, 20, 500], [15, 22, 500]])

    def rays(ends):
        ray = ends[:3] + np.outer(2 * key, ends[3:] - ends[:3]) - xyz
        return ray / np.linalg.norm(ray, axis=1, keepdims=True)

    normal = np.cross(rays(true.ravel()), random.normal(size=(400, 3)))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    normal += random.normal(0, 2e-4, normal.shape)
    plain = least_squares(lambda ends: (rays(ends) * normal).sum(axis=1), true.ravel()).x

    fit = fit_path(SensorPlanes(key, xyz, normal, np.ones(400)), least_sigma=2e-3)

    assert np.allclose(fit.path.xyz.ravel(), plain, atol=0.15)
    assert abs(fit.speed - 60) < 1 and abs(fit.height - 500) < 1
