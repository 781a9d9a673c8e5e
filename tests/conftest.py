import pytest
from hypothesis import settings

from lidarchange.benchmarks.data import DATA

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real surveys; a test that asks for it is skipped where it is absent."""
    if not DATA.is_dir():
        pytest.skip("needs the real surveys in ../shared/data")
    return DATA
