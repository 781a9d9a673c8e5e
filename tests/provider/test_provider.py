import importlib
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
IDS = sorted(path.stem for path in (CHECKOUT / "algorithms").glob("[a-z]*.py"))


@pytest.mark.parametrize("name", IDS)
def test_every_algorithm_is_ready_for_the_toolbox(project, name):
    from qgis.core import QgsApplication

    module = importlib.import_module(f"lidarchange.algorithms.{name}")
    assert [kind().define() for kind in vars(module).values() if getattr(kind, "ID", "") == name]
    algorithm = QgsApplication.processingRegistry().algorithmById(f"lidarchange:{name}")

    assert algorithm.displayName() and algorithm.group()
    assert Path(algorithm.svgIconPath()).stem == name
    assert not algorithm.icon().pixmap(16).isNull()
    assert len(algorithm.tags()) >= 5
    assert len(algorithm.paragraphs()) >= 2
    for parameter in algorithm.parameterDefinitions():
        assert parameter.help(), parameter.name()
        if parameter.isDestination():
            assert parameter.flags() & parameter.Flag.FlagOptional
    plain = [
        each
        for each in algorithm.parameterDefinitions()
        if not each.isDestination() and not each.flags() & each.Flag.FlagAdvanced
    ]
    assert len(plain) <= 7


def test_the_parameter_reference_matches_the_code(project):
    from lidarchange.scripts import parameters

    assert parameters.PAGE.read_text(encoding="utf-8") == parameters.page(), "Run: make parameters"
