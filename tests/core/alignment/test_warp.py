import json

import numpy as np
import pytest

from lidarchange.core.alignment.result import Alignment
from lidarchange.core.alignment.rigid import Rigid
from lidarchange.core.alignment.warp import Warp, fit_warp
from lidarchange.core.points import Points

NODES = 200.0 * np.mgrid[-5:6, -2:3, 0:1].reshape(3, -1).T


def field(xyz):
    return np.sin(xyz[:, :1] / 320 + xyz[:, 1:2] / 900 + [0, 1, 2]) * [0.3, 0, 0.5]


def local(shifts):
    shifts = shifts + np.random.default_rng(0).normal(0, 0.015, shifts.shape)
    return [
        Alignment(Rigid(translation=shift), True, 0.01, "", centre=node, position_error=0.01)
        for node, shift in zip(NODES, shifts)
    ]


def test_a_smooth_shift_is_followed_and_a_fill_under_one_node_is_not():
    shifts = field(NODES)
    shifts[27, 2] -= 1.0

    warp = fit_warp(local(shifts), 200)

    between = np.random.default_rng(1).uniform([-1000, -400, 0], [1000, 400, 0], (500, 3))
    assert np.abs(warp.shift_at(between) - field(between)).max() < 0.05
    assert not warp.weights[:, 1].any()


@pytest.mark.parametrize("fill", [0.0, 0.3, 1.0])
def test_noise_and_a_lone_change_demand_no_warp(fill):
    shifts = np.zeros_like(NODES)
    shifts[27, 2] = fill
    assert fit_warp(local(shifts), 200) is None


def test_points_move_by_the_stored_field_in_whatever_company():
    warp = Warp.from_json(json.loads(json.dumps(fit_warp(local(field(NODES)), 200).to_json())))
    points = Points.from_xyz(np.random.default_rng(2).uniform(-1100, 1100, (2000, 3)))

    moved = warp.move_points(points).xyz

    assert np.abs(moved - points.xyz - warp.shift_at(points.xyz)).max() < 0.005
    east = points.xyz[:, 0] > 700
    assert np.array_equal(warp.move_points(points.take(east)).xyz, moved[east])
