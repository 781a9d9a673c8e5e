"""However often a job describes and reads an input, text is parsed and PDAL is run once."""

import tempfile
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from lidarchange.core.change.settings import Settings
from lidarchange.core.errors import InputError
from lidarchange.core.footprints.model import Settings as MapSettings
from lidarchange.core.io.cloud import describe_cloud, open_source, read_chunks, read_cloud
from lidarchange.core.io.readers import pdal, text
from lidarchange.core.io.source import CloudSource
from lidarchange.core.jobs import detect
from lidarchange.core.jobs.assess import TruthSource, assess
from lidarchange.core.jobs.footprints import MapLayers, run_map_comparison
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.results import Outputs
from lidarchange.core.jobs.stream.build import build_reference
from lidarchange.core.jobs.stream.job import Streaming, run_stream
from lidarchange.core.jobs.street.job import run_street_detection
from lidarchange.core.progress import Progress
from lidarchange.core.street.settings import Settings as StreetSettings
from lidarchange.tests.core.io.support import make_las

MAP = SimpleNamespace(
    name="map", crs_wkt="", geometries=[shapely.box(5, 5, 15, 15)], field_names=[]
)


@pytest.fixture
def parsed(monkeypatch):
    """How often each text file has been parsed."""
    counts, read_text = Counter(), text.read_text

    def counting(path, *arguments):
        counts[path.name] += 1
        return read_text(path, *arguments)

    monkeypatch.setattr(text, "read_text", counting)
    return counts


def survey(path, east=0):
    rows = np.random.default_rng(0).random((2000, 4)) * (30, 30, 0.05, 0) + (east, 0, 0, 1)
    np.savetxt(path, rows, "%.3f", ",", header="x,y,z,change", comments="")
    return SurveyFiles(path)


@pytest.mark.parametrize("most_bytes", [1e9, 0], ids=["in memory", "in blocks"])
def test_detection(tmp_path, parsed, monkeypatch, most_bytes):
    monkeypatch.setattr("lidarchange.core.jobs.runner.opening.MOST_BYTES", most_bytes)
    pair, outputs = (survey(tmp_path / n) for n in ("a.csv", "b.csv")), Outputs(tmp_path / "a.las")
    detect.run_detection(*pair, outputs, Settings(), Progress())
    assert len(read_cloud(outputs.before)) == 2000
    assert parsed == {"a.csv": 1, "b.csv": 1}


def test_street(tmp_path, parsed):
    """The surveys are far apart, so the job ends once it has read both."""
    pair = survey(tmp_path / "a.csv"), survey(tmp_path / "b.csv", east=900)
    with pytest.raises(InputError, match=r"do not overlap|position"):
        run_street_detection(*pair, Outputs(), StreetSettings(), Progress())
    assert parsed == {"a.csv": 1, "b.csv": 1}


def test_footprints(tmp_path, parsed):
    source = CloudSource(survey(tmp_path / "a.csv", east=900).cloud)
    with pytest.raises(InputError, match="do not overlap"):
        run_map_comparison(source, MapLayers(MAP), MapSettings(), None, Progress())
    assert parsed == {"a.csv": 1}


def test_assessment(tmp_path, parsed):
    assess([CloudSource(survey(tmp_path / "a.csv").cloud)], TruthSource(polygons=MAP), Progress())
    assert parsed == {"a.csv": 1}


def test_pdal_runs_once_and_its_copy_is_removed(tmp_path, monkeypatch):
    program, scratch = tmp_path / "pdal", tmp_path / "scratch"
    copy = f'cp \'{make_las(tmp_path / "a.las")}\' "$(dirname "$2")/converted.las"'
    program.write_text(f"#!/bin/sh\necho run >> '{tmp_path}/runs'\n{copy}\n")
    program.chmod(0o755)
    scratch.mkdir()
    monkeypatch.setattr(pdal, "find_pdal", lambda: str(program))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    (tmp_path / "a.ply").write_text("ply")
    with open_source(tmp_path / "a.ply", Progress()) as source:
        assert describe_cloud(source).count == len(read_cloud(source)) == 500
        assert sum(map(len, read_chunks(source, 200))) == 500
    assert (tmp_path / "runs").read_text() == "run\n"
    assert not list(scratch.iterdir())


def test_building_a_reference_and_streaming(tmp_path, parsed):
    reference, outputs = tmp_path / "a.lcref", Outputs(after=tmp_path / "b.las")
    build_reference(survey(tmp_path / "a.csv"), reference, Progress())
    run_stream(reference, survey(tmp_path / "b.csv"), outputs, Settings(), Streaming(), Progress())
    assert parsed == {"a.csv": 1, "b.csv": 1}
