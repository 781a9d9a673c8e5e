import os
from contextlib import ExitStack
from types import SimpleNamespace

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


@pytest.fixture
def project():
    """Real QGIS with the plugin loaded, and its empty project."""
    from qgis.core import QgsProject

    from lidarchange.scripts.headless import start

    start()
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def run(project):
    """`run("classify", INPUT=path, OUTPUT=path)`: the `Outcome` of a run that must succeed.

    With `show=True` the outputs are loaded into the project, and are in `Outcome.layers`.
    """
    from lidarchange.scripts.headless import Job

    def succeed(algorithm, show=False, **parameters):
        outcome = Job(algorithm, parameters, show=show).wait()
        assert outcome.ok and not outcome.error, outcome.error
        return outcome

    return succeed


@pytest.fixture
def refusal(project):
    """`refusal("classify", INPUT=path)`: the one message of a run that must fail cleanly."""
    from lidarchange.scripts.headless import Job

    def fail(algorithm, **parameters):
        outcome = Job(algorithm, parameters).wait()
        assert not outcome.ok
        assert len(outcome.log.errors) == 1 and "Traceback" not in outcome.error, outcome.error
        return outcome.error

    return fail


@pytest.fixture
def draw(project):
    """`draw(layers, extent=None)`: a `Picture`, whose `where(colour)` gives map positions."""
    from lidarchange.scripts.headless import Picture

    return Picture


@pytest.fixture
def serve(monkeypatch):
    """`serve(folder)`: a `WebServer` on the loopback address, reached with no proxy or pauses."""
    from lidarchange.benchmarks.web_server import WebServer
    from lidarchange.core.io.remote import cache, fetch, request

    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)  # which Qt and child processes would follow
    monkeypatch.setattr("urllib.request.getproxies", dict)
    monkeypatch.setattr("urllib.request.proxy_bypass", lambda host: False)
    monkeypatch.setattr(request.network, "proxy", None)
    monkeypatch.setattr(request, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(fetch, "cache", cache.ByteCache())
    with ExitStack() as servers:
        yield lambda *given: servers.enter_context(WebServer(*given))


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A small simulated town as two LAZ files with `truth`: .before .after .frame .simulation."""
    from lidarchange.core.io.cloud import Cloud
    from lidarchange.core.io.crs.frame import Frame
    from lidarchange.core.io.crs.georeference import Georeference
    from lidarchange.core.io.writers.cloud import write_cloud
    from lidarchange.core.progress import Progress
    from lidarchange.core.simulation import Flight, SimulationSettings, TownPlan, simulate

    settings = SimulationSettings(seed=1, town=TownPlan(size=(80, 80)), flight=Flight(density=8))
    simulation = simulate(settings, Progress())
    frame = Frame(origin=(500_000, 5_400_000, 0), georeference=Georeference.of("EPSG:32632"))
    folder = tmp_path_factory.mktemp("town")
    paths = {name: folder / f"{name}.laz" for name in ("before", "after")}
    for name, path in paths.items():
        epoch = getattr(simulation, name)
        write_cloud(
            Cloud.from_points(epoch.points, frame), path, {"truth": epoch.truth}, Progress()
        )
    return SimpleNamespace(simulation=simulation, frame=frame, **paths)
