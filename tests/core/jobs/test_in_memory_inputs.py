"""The main job on laspy.LasData."""

import laspy
import numpy as np
import pytest

from lidarchange.core.change.settings import Settings
from lidarchange.core.jobs import detect
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.progress import Progress


@pytest.mark.parametrize("most_bytes", [1e9, 0], ids=["in memory", "in blocks"])
def test_two_unnamed_clouds_give_the_verdicts_of_their_files(
    town, tmp_path, monkeypatch, most_bytes
):
    monkeypatch.setattr("lidarchange.core.jobs.runner.opening.MOST_BYTES", most_bytes)

    def verdicts(before, after):
        outputs = Outputs(after=tmp_path / "after.las")
        surveys = SurveyFiles(before), SurveyFiles(after)
        detect.run_detection(*surveys, outputs, Settings(), Progress())
        return np.array(laspy.read(outputs.after).change)

    expected = verdicts(town.before, town.after)
    assert (expected >= 3).any()
    assert np.array_equal(verdicts(laspy.read(town.before), laspy.read(town.after)), expected)
