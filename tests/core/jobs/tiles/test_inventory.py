import numpy as np
import pytest

from lidarchange.core.change.settings import Settings
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import Cloud, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.tiles.job import TileOutputs, run_tiles
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress

#: UTM zone 32 with its eastings 300 km larger.
SHIFTED = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=800000 +datum=WGS84 +type=crs"


def write_field(folder, easting, crss, stray=False):
    """A row of flat 20 m tiles, one for each of `crss`."""
    for k, crs in enumerate(crss):
        xyz = np.random.default_rng(k).uniform(0, (20, 20, 0.02), (1500, 3))
        xyz[0, 0] += 1e5 * stray
        frame = Frame((easting + 20.0 * k, 5_400_000.0, 0.0), Georeference.of(crs))
        write_cloud(Cloud.from_points(Points.from_xyz(xyz), frame), folder / f"{k}.laz")


def announced(folder):
    events = []
    before, after = SurveyFiles(folder / "old"), SurveyFiles(folder / "new")
    run_tiles(before, after, TileOutputs(folder / "out"), Settings(), Progress(events.append))
    return [event.text for event in events if event.kind == "warning"]


def test_a_tile_with_no_crs_takes_that_of_its_own_survey(tmp_path):
    write_field(tmp_path / "old", 500_000, ["EPSG:32632"] * 3)
    write_field(tmp_path / "new", 800_000, [None, SHIFTED, None])
    about_crs = [text for text in announced(tmp_path) if "CRS" in text]

    assert [text.split(" has no CRS")[0] for text in about_crs] == ["0.laz (and 1 more) of new"]
    result = read_cloud(tmp_path / "out/after/0.copc.laz")
    assert set(result.attribute("change")) == {1}
    assert result.georeference.same_place(Georeference.of(SHIFTED))


@pytest.mark.parametrize(("words", "count"), [("no CRS", 2), ("stray", 3)])
def test_each_doubt_is_announced_once(tmp_path, words, count):
    write_field(tmp_path / "old", 500_000, [None] * 3, stray=True)
    write_field(tmp_path / "new", 500_000, [None] * 3)
    assert sum(words in text for text in announced(tmp_path)) == count


def test_a_missing_trajectory_is_refused_before_any_tile_is_read(tmp_path):
    write_field(tmp_path / "old", 500_000, ["EPSG:32632"])
    survey = SurveyFiles(tmp_path / "old", [tmp_path / "gone.csv"])
    with pytest.raises(InputError, match=r"gone\.csv does not exist"):
        run_tiles(survey, survey, TileOutputs(tmp_path / "out"), Settings(), Progress())
    assert not list(tmp_path.glob("out/**/*.points"))
