import numpy as np

from lidarchange.core.codes import is_ground, is_water


def test_water_is_its_surface_and_column_and_the_bottom_is_ground():
    classes = np.arange(256, dtype=np.uint8)
    assert classes[is_water(classes)].tolist() == [9, 41, 42, 45]
    assert classes[is_ground(classes)].tolist() == [2, 40]
