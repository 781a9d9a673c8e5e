import json

import laspy
import numpy as np
import pytest

from lidarchange.core.cli import OUTPUTS, main
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.tests.core.change.test_detect import HOUSE, field


def saved(survey, path, east=500_000.0):
    write_cloud(Cloud.from_points(survey.points, Frame((east, 5_000_000.0, 0.0))), path)
    return str(path)


@pytest.fixture
def before(tmp_path):
    return saved(field(), tmp_path / "a <b>&é.laz")


def test_the_command_writes_its_four_outputs(before, tmp_path):
    out = tmp_path / "new folder"
    assert main([before, saved(field(HOUSE, seed=1), tmp_path / "after.las"), str(out)]) == 0
    assert {path.name for path in out.iterdir()} == set(OUTPUTS)

    (house,) = json.loads((out / "objects.geojson").read_text())["features"]
    assert house["properties"]["kind"] == "building"
    corners = np.array(house["geometry"]["coordinates"]).reshape(-1, 2)
    assert corners.min(axis=0) == pytest.approx([500_010, 5_000_010], abs=0.3)
    after = laspy.read(out / "after.copc.laz")
    assert np.array_equal(after.change == 3, after.z > 3)

    report = (out / "report.html").read_text(encoding="utf-8")
    assert "a &lt;b&gt;&amp;é.laz" in report
    for expected in ("Totals by kind", "unobserved", "assumed vertical", "kappa", "Warnings"):
        assert expected in report


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: str(path), "does not exist"),
        (lambda path: saved(field(), path, east=503_000.0), "do not overlap: they are 2,960 m"),
        (lambda path: saved(field().take(slice(5)), path), "too few points"),
    ],
)
def test_bad_input_gives_one_message_and_no_output(before, tmp_path, capsys, make, message):
    assert main([before, make(tmp_path / "after.laz"), str(tmp_path / "out")]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert "after.laz" in last
    assert message in last
    assert not list(tmp_path.glob("out/*"))
