import numpy as np
import pytest

from lidarchange.core.change.report import Overview, change_report
from lidarchange.core.codes import Change
from lidarchange.core.io.crs.frame import Frame


def report(tmp_path, xyz, change):
    survey = Overview.of("tile.laz", xyz, np.array(change, np.uint8), {})
    change_report([survey, survey], [], {}, Frame(), []).write(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("near", "in_kilometres"), [(Change.UNCHANGED, False), (Change.UNOBSERVED, True)]
)
def test_the_map_shows_what_was_compared_if_anything_was(tmp_path, near, in_kilometres):
    xyz = np.array([(0, 0, 0), (100, 100, 0), (90_000, 0, 0)], np.float32)
    assert (" km<" in report(tmp_path, xyz, [near, near, Change.UNOBSERVED])) == in_kilometres


def test_surveys_of_one_name_are_told_apart(tmp_path):
    text = report(tmp_path, np.zeros((1, 3), np.float32), [Change.NOT_COMPARED])
    assert "From tile.laz (earlier) to tile.laz (later)" in text
