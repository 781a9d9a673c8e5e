import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lidarchange.core.alignment.rigid import Rigid
from lidarchange.core.alignment.yao import best_rigid, ground_count

XYZ = np.random.default_rng(0).uniform(-100, 100, (20, 3)).astype(np.float32)
vectors = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array)


@given(vectors, vectors, vectors)
def test_a_transform_turns_about_its_centre_and_can_be_undone_saved_and_fitted(centre, shift, turn):
    rigid = Rigid.about(50 * centre, shift, turn)

    plain = Rotation.from_rotvec(turn).apply(XYZ - 50 * centre) + 50 * centre + shift
    assert np.allclose(rigid.apply(XYZ), plain, atol=1e-4)
    assert np.allclose(rigid.turn, turn)
    assert np.allclose(rigid.inverse().after(rigid).apply(XYZ), XYZ, atol=1e-4)
    assert np.allclose(best_rigid(XYZ.astype(float), plain).apply(XYZ), plain, atol=1e-4)
    saved = Rigid.from_json(json.loads(json.dumps(rigid.to_json())))
    assert np.array_equal(saved.apply(XYZ), rigid.apply(XYZ))


def test_rays_move_with_their_points(town):
    survey = town.simulation.before.survey.take(slice(500))
    rigid = Rigid.about(np.zeros(3), np.array([3.0, 2, 1]), np.array([0.02, 0, 0.3]))

    def sensors(each):
        return each.points.xyz - each.rays.length[:, None] * each.rays.direction

    assert np.allclose(sensors(rigid.move(survey)), rigid.apply(sensors(survey)), atol=1e-3)


def test_skewness_balancing_keeps_the_ground():
    random = np.random.default_rng(0)
    heights = np.sort(np.r_[random.normal(0, 0.2, 1000), random.uniform(4, 12, 300)])
    assert 950 <= ground_count(heights) <= 1000
