import numpy as np

from lidarchange.benchmarks.surface_difference import best_difference, differences


def test_the_best_setting_finds_a_shed_and_ignores_a_bird_and_uncovered_ground():
    after = np.c_[np.mgrid[:30:0.25, :20:0.25].reshape(2, -1).T, np.zeros(9600)]
    before = after[after[:, 0] < 20]
    shed = (np.abs(after[:, :2] - 10) < 2).all(axis=1)
    after[shed | (after[:, 0] > 25), 2] = 2.5
    before[0, 2] = 30
    truth = np.r_[np.zeros(len(before), bool), shed]

    best = best_difference(before, after, truth)
    assert np.array_equal(best.flagged, truth)
    tried = dict(differences(before, after))
    assert len(tried) == 24
    assert all((patch[0] > 0) == (setting.least_area == 0) for setting, patch in tried.items())
