import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from lidarchange.core.spatial.polygons import groups, trace, trace_labels, wide_parts


@given(arrays(bool, (7, 6)))
def test_traced_polygons_are_the_union_of_the_cells(mask):
    i, j = np.nonzero(mask)
    faces = trace(mask)
    assert shapely.is_valid(faces).all()
    assert shapely.area(faces).sum() == mask.sum()
    cells = shapely.union_all(shapely.box(i, j, i + 1, j + 1))
    assert shapely.union_all(faces).symmetric_difference(cells).area == 0


@given(arrays(bool, (7, 6)))
def test_traced_polygons_carry_the_label_of_their_cells(mask):
    group, count = ndimage.label(mask, np.ones((3, 3)))
    faces, label = trace_labels(group)
    areas = np.bincount(label, shapely.area(faces), count + 1)
    assert np.array_equal(areas, np.bincount(group[mask], minlength=count + 1))


def test_opening_cuts_strips_and_keeps_corners():
    room, strip = shapely.box(0, 0, 5, 4), shapely.box(5, 0, 20, 1)
    (left,) = wide_parts(room | strip, 1.5)
    assert left.symmetric_difference(room).area == pytest.approx(0, abs=0.5)


def test_groups_link_across_slivers():
    shapes = np.array([shapely.box(x, 0, x + 5, 5) for x in (0, 5.2, 10.2, 17)])
    assert groups(shapes, 0.5).tolist() == [0, 0, 0, 1]
