"""`heightdifference` looks for rays only if it follows them."""

import laspy
import pytest

from lidarchange.core.heights.settings import HeightModel, HeightSettings
from lidarchange.core.jobs.heights.job import run_height_difference
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.progress import Progress


@pytest.mark.parametrize("surface", HeightModel)
def test_only_the_top_surface_warns_of_vertical_rays(town, tmp_path, surface):
    surveys = [laspy.read(path) for path in (town.before, town.after)]
    for las in surveys:
        las.gps_time[:] = las.scan_angle[:] = 0
        las.return_number[:] = las.number_of_returns[:] = 1
    progress, page = Progress(), tmp_path / "report.html"
    settings = HeightSettings(align=False, surface=surface)
    run_height_difference(*map(SurveyFiles, surveys), settings, progress, page=page)
    is_top = surface is HeightModel.TOP
    assert any("assumed vertical" in each for each in progress.warnings) == is_top
    assert ("Source of the rays" in page.read_text("utf-8")) == is_top
