"""The first trials of the benchmark `damage`."""

import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_damaged_files_give_right_points_or_a_message():
    from lidarchange.benchmarks.damage.samples import FORMATS
    from lidarchange.benchmarks.damage.trials import REFUSED, RIGHT, SAME, run_trials

    trials = list(run_trials(list(FORMATS), 200))

    assert len(trials) == 8 * 200
    assert [trial for trial in trials if trial.outcome not in RIGHT] == []
    seen = {(trial.format, trial.outcome) for trial in trials}
    assert seen >= {(name, outcome) for name in FORMATS for outcome in (SAME, REFUSED)}
