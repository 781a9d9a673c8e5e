import pytest

from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.progress import Progress


@pytest.fixture(scope="session")
def reference(town, tmp_path_factory):
    """The reference of the file `town.before`."""
    path = tmp_path_factory.mktemp("files") / "town.lcref"
    build_reference(SurveyFiles(town.before), path, Progress())
    return path
