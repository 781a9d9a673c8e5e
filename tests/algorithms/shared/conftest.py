import pytest


@pytest.fixture
def outputs(tmp_path):
    folder = tmp_path / "résultats d'été"
    names = {
        "CLOUD": "a.copc.laz",
        "VECTOR": "b.gpkg",
        "RASTER": "c.tif",
        "OUTPUT_REPORT": "d.html",
    }
    return {key: folder / name for key, name in names.items()}
