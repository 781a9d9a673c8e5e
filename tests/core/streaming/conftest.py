from types import SimpleNamespace

import pytest

from lidarchange.benchmarks.stream_cases import reference_of


@pytest.fixture(scope="session")
def arrays(town, tmp_path_factory):
    """The town's epochs with their true rays, and the earlier as a reference at `.path`."""
    before, after = town.simulation.before, town.simulation.after
    path = reference_of(before.survey, tmp_path_factory.mktemp("arrays") / "town.lcref")
    return SimpleNamespace(path=path, before=before, after=after, truth=(before.truth, after.truth))
