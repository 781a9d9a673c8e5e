"""A house of known size, on a slope, in the shaded heights and in the section."""

import numpy as np
import pytest
import shapely
from shapely import affinity

from lidarchange.core.codes import CHANGE_LEGEND, Change
from lidarchange.core.review.records import NO_VERDICT
from lidarchange.core.review.scene import scene_of
from lidarchange.core.review.section import Cut, draw_section
from lidarchange.core.review.shading import rgb, shaded
from lidarchange.core.review.windows import Window

HOUSE = affinity.rotate(shapely.box(24, 37, 36, 43), 30)
POND = shapely.Point(21, 49).buffer(3)


def survey(seed, height, verdicts=True):
    xy = np.random.default_rng(seed).random((60_000, 2)) * 80
    xy = xy[~shapely.contains_xy(POND, *xy.T)]
    on_house = shapely.contains_xy(HOUSE, *xy.T) & (height > 0)
    z = np.where(on_house, 200 + height, 200 + 0.005 * (xy[:, 0] - 30))
    change = np.where(on_house, Change.APPEARED, Change.UNCHANGED) if verdicts else NO_VERDICT
    codes = np.broadcast_to(change, len(xy)).astype(np.uint8)
    return Window("a.laz", np.column_stack([xy, z]).astype(np.float32), codes)


def appeared(section):
    """The distance and the height of each pixel in the colour of what appeared."""
    is_blue = (section.picture == (*rgb(CHANGE_LEGEND[Change.APPEARED][1]), 255)).all(axis=2)
    (row, column), (rows, columns) = np.nonzero(is_blue), is_blue.shape
    distance = np.interp(column + 0.5, (0, columns), section.distances)
    return distance, np.interp(row + 0.5, (0, rows), section.heights[::-1])


def test_the_house_stands_in_the_later_picture_alone_and_north_is_up():
    scene = scene_of(HOUSE, survey(1, 0), survey(2, 6))

    steps = (np.arange(256) + 0.5) / 128 * scene.half - scene.half
    x, y = np.meshgrid(30 + steps, 40 - steps)
    inside, near = (shapely.contains_xy(HOUSE.buffer(metres), x, y) for metres in (-0.6, 0.6))
    earlier, later = (shaded(each, scene.half, *scene.height_range) for each in scene.surfaces)
    assert (scene.surfaces[1][inside] == 206).all() and np.nanmax(scene.surfaces[1][~near]) < 201
    assert later[inside, :3].max() < 150 < earlier[inside, :3].min()
    far = ~shapely.contains_xy(HOUSE.buffer(2).union(POND.buffer(1)), x, y)
    assert np.abs(earlier[far].astype(np.int64) - later[far]).mean() < 1  # one scale
    assert not later[shapely.contains_xy(POND.buffer(-1), x, y), 3].any() and later[far, 3].all()


@pytest.mark.parametrize("verdicts", [True, False])
def test_the_section_runs_across_the_house_and_can_be_turned_and_moved(verdicts):
    scene = scene_of(HOUSE, survey(1, 0, verdicts), survey(2, 6, verdicts))
    cut = Cut.through(scene)

    assert cut.angle == pytest.approx(-60) and scene.has_verdicts == verdicts
    for slab, half_length in ((cut, 3), (cut.turned(90), 6), (cut.moved(4, scene.half), 3)):
        section = draw_section(scene, slab, 500, 250)
        distance, height = appeared(section)
        assert (distance.min(), distance.max()) == pytest.approx(
            (-half_length, half_length), abs=0.4
        )
        assert height == pytest.approx(206, abs=0.2)
        assert section.spans == [pytest.approx((-half_length, half_length))]
        assert section.changes == [Change.APPEARED] and section.exaggeration == 1
    assert not draw_section(scene, cut.moved(8, scene.half), 500, 250).changes


def test_a_shallow_change_is_stretched_and_its_axis_with_it():
    scene = scene_of(HOUSE, survey(1, 0), survey(2, 0.5))

    section = draw_section(scene, Cut.through(scene), 400, 250)

    assert section.exaggeration > 1
    assert appeared(section)[1] == pytest.approx(200.5, abs=0.1)


@pytest.mark.parametrize(("verdicts", "raised"), [(True, -31.0), (False, 0.0)])
def test_a_height_offset_is_taken_out_only_by_what_is_known_to_be_unchanged(verdicts, raised):
    later = survey(2, 6, verdicts)
    later.xyz[:, 2] += 31

    scene = scene_of(HOUSE, survey(1, 0, verdicts), later)

    assert scene.raised == pytest.approx(raised, abs=0.01)
    assert scene.later.xyz[:, 2].max() == pytest.approx(237 + raised, abs=0.01)


def test_a_place_with_no_points_gives_clear_pictures():
    scene = scene_of(affinity.translate(HOUSE, 500), None, survey(2, 6))

    assert not shaded(scene.surfaces[1], scene.half, *scene.height_range).any()
    assert not draw_section(scene, Cut.through(scene), 50, 20).picture.any()
