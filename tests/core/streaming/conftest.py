from types import SimpleNamespace

import pytest

from lidarchange.benchmarks.stream_cases import reference_of
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.progress import Progress


@pytest.fixture(scope="session")
def arrays(town, tmp_path_factory):
    """The town's epochs with their true rays, and the earlier as a reference at `.path`."""
    before, after = town.simulation.before, town.simulation.after
    path = reference_of(before.survey, tmp_path_factory.mktemp("arrays") / "town.lcref")
    return SimpleNamespace(path=path, before=before, after=after, truth=(before.truth, after.truth))


@pytest.fixture(scope="session")
def reference(town, tmp_path_factory):
    """The reference of the file `town.before`."""
    path = tmp_path_factory.mktemp("files") / "town.lcref"
    build_reference(SurveyFiles(town.before), path, Progress())
    return path
