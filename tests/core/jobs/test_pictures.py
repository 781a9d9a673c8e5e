import base64
import re
import struct
import zlib

import numpy as np
import pytest
import shapely

import lidarchange
from lidarchange.core.change.report import Overview
from lidarchange.core.codes import CHANGE_LEGEND, Change
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.jobs.pictures import PICTURED_OBJECTS, pictures
from lidarchange.core.review.shading import rgb
from lidarchange.core.review.windows import Window

HOUSE = shapely.box(-306, 195, -294, 205)


def images(markup):
    for text in re.findall(r"base64,([^\"]+)", markup):
        file = base64.b64decode(text)
        width, height = struct.unpack(">II", file[16:24])
        rows = np.frombuffer(zlib.decompress(file[41:-16]), np.uint8).reshape(height, -1)
        yield rows[:, 1:].reshape(height, width, 3).astype(np.int64)


def surveys(count):
    for seed, height in enumerate((0, 6)):
        xyz = np.random.default_rng(seed).uniform((-330, 170, 0), (-270, 230, 0.02), (count, 3))
        on_roof = shapely.contains_xy(HOUSE, xyz[:, 0], xyz[:, 1]) & (height > 0)
        xyz[on_roof, 2] += height
        change = np.where(on_roof, Change.APPEARED, Change.UNCHANGED).astype(np.uint8)
        yield Window("survey", xyz.astype(np.float32), change)


@pytest.mark.parametrize("whole", [True, False])
def test_a_new_house_is_in_the_later_picture_and_above_the_ground_in_the_section(whole):
    windows = list(surveys(30_000))
    overviews = [Overview.of("", each.xyz, each.change, {}) for each in windows]

    (figure,) = pictures([HOUSE], Frame(), overviews, windows if whole else ())

    before, after, section = images(figure)
    assert abs(before[128, 128] - before[20, 20]).max() < 30
    assert (after[20, 20] - after[128, 128]).min() > 60
    appeared = (section == np.array(rgb(CHANGE_LEGEND[Change.APPEARED][1])) | 7).all(axis=2)
    others = (section < 255).any(axis=2) & ~appeared
    assert np.nonzero(appeared)[0].max() + 30 < np.median(np.nonzero(others)[0])


def test_a_thin_sample_makes_no_picture():
    overviews = [Overview.of("", each.xyz, each.change, {}) for each in surveys(300)]
    assert pictures([HOUSE], Frame(), overviews, ()) == [None]


def test_reports_name_the_crs_and_picture_the_leading_objects(town, tmp_path):
    whole = lidarchange.compare(town.before, town.after)
    tiled = lidarchange.compare_tiles(town.before, town.after, tmp_path / "tiles")
    for result in (whole, tiled):
        page = result.report.path.read_text("utf-8")
        assert "UTM zone 32N (EPSG:32632)" in page
        assert page.count(">Before<") == page.count(">Section") == PICTURED_OBJECTS
        leading = page.partition("The leading objects")[2].partition("<h2>")[0]
        assert sum((each < 255).any() for each in images(leading)) == 3 * PICTURED_OBJECTS
