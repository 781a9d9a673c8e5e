import numpy as np
import shapely

from lidarchange.benchmarks.alignment_cases import long_town, tile_job_f1, wave
from lidarchange.core.alignment.result import Alignment
from lidarchange.core.alignment.rigid import Rigid
from lidarchange.core.alignment.warp import Warp
from lidarchange.core.change.settings import Settings
from lidarchange.core.io.vector import FeatureLayer
from lidarchange.core.jobs.runner.aligning import _align_node, _announced
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress


def test_a_smoothly_warped_job_scores_as_the_unwarped_one(tmp_path):
    town, progress = long_town(width=50, density=3), Progress()

    plain = tile_job_f1(town, wave((0, 0, 0)), tmp_path / "plain", progress)
    assert not progress.warnings
    warped = tile_job_f1(town, wave((0.5, 0.5, 0.5)), tmp_path / "warped", progress)

    assert warped > plain - 0.01 > 0.9
    (warning,) = progress.warnings
    assert "varies by" in warning and "STABLE_AREA" in warning


def test_another_stable_area_starts_the_job_anew(site, tmp_path):
    def run(east):
        area = shapely.box(499_800, 5_399_900, east, 5_400_100)
        settings = Settings(stable_area=FeatureLayer([(area, {})], "EPSG:32632", {}))
        return site.run(tmp_path, settings=settings).stability.xy[:, 0].max()

    assert run(500_060) - run(499_940) > 100


def test_a_warp_on_the_map_does_not_silence_a_second_height_reading():
    first = Alignment(Rigid(), True, 0.05, "", other_height=-1.0)
    sideways = Warp(np.zeros((1, 2)), np.array([[0.5, 0, 0]]), np.full(3, 500.0))
    rest, progress = Alignment(Rigid(), False, 0.01, ""), Progress()
    assert _announced(first, rest, sideways, [], ("a", "b"), progress).other_height == -1
    (warning,) = progress.warnings
    assert "-1.00 m" in warning and "STABLE_AREA" in warning


def test_a_square_with_no_points_is_no_node():
    nothing = Points.from_xyz(np.empty((0, 3)))
    assert not _align_node((nothing, nothing), Rigid(), None, Progress()).reliable
