"""Surveys on a web server, through QGIS and the command."""

import base64

import pytest

from lidarchange.core.cli import main
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.vector import read_layer
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.ept import write_ept
from lidarchange.core.io.writers.vpc import write_vpc
from lidarchange.core.progress import Progress

SECRETS = (b"s3cret", b"t0ken", base64.b64encode(b"ann:s3cret"))


@pytest.fixture(scope="module")
def site(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for side in ("before", "after"):
        write_cloud(read_cloud(getattr(town, side)), folder / f"{side}.copc.laz")
        write_vpc(folder / f"{side}.vpc", [folder / f"{side}.copc.laz"], Progress())
    write_ept(read_cloud(town.before), folder / "ept")
    return folder


def signed(web, name):
    return f"{web.url.replace('://', '://ann:s3cret@')}/{name}?sig=t0ken"


def assert_no_secrets(folder, *texts):
    files = [file.read_bytes() for file in folder.rglob("*") if file.is_file()]
    assert files
    for content in [*files, *(text.encode() for text in texts)]:
        assert not any(secret in content for secret in SECRETS)


def test_the_result_is_the_local_one_and_holds_no_credentials(run, serve, site, tmp_path):
    web, found = serve(site), []
    for kind, place in {"local": lambda n: str(site / n), "web": lambda n: signed(web, n)}.items():
        out = tmp_path / kind
        outcome = run(
            "detectchanges",
            show=True,
            BEFORE=place("before.copc.laz"),
            AFTER=place("after.vpc"),
            EXTENT="499900,500000,5399900,5400100 [EPSG:32632]",
            OUTPUT_AFTER=str(out / "after.laz"),
            OUTPUT_OBJECTS=str(out / "objects.geojson"),
            OUTPUT_REPORT=str(out / "report.html"),
        )
        shapes = [each.geometry.wkb for each in read_layer(out / "objects.geojson")]
        found.append((shapes, read_cloud(out / "after.laz").records.tobytes()))
    assert found[0][0] and found[0] == found[1]
    assert_no_secrets(out, str(vars(outcome.log)))


def test_a_tile_job_resumes_and_stores_no_credentials(run, serve, site, tmp_path):
    web = serve(site)
    given = {f"{side.upper()}_FOLDER": signed(web, f"{side}.vpc") for side in ("before", "after")}
    given.update(OUTPUT_FOLDER=str(tmp_path / "out"), OUTPUT_OBJECTS=str(tmp_path / "a.gpkg"))
    outcome = run("detecttiles", **given)
    assert outcome.results["OBJECT_COUNT"]
    assert_no_secrets(tmp_path, str(vars(outcome.log)))
    written = (tmp_path / "out/after/after.copc.laz").stat().st_mtime_ns
    run("detecttiles", **{name: text.replace("t0ken", "renewed") for name, text in given.items()})
    assert (tmp_path / "out/after/after.copc.laz").stat().st_mtime_ns == written


def test_a_layer_with_a_web_source(project, run, serve, site, town, tmp_path):
    from qgis.core import Qgis

    from lidarchange.scripts.headless import cloud_layer

    provider, name = (
        ("copc", "before.copc.laz") if Qgis.QGIS_VERSION_INT >= 32600 else ("ept", "ept/ept.json")
    )
    layer = cloud_layer(f"{serve(site).url}/{name}", provider)
    project.addMapLayer(layer)
    run("classify", INPUT=layer.id(), OUTPUT=str(tmp_path / "out.laz"))
    assert len(read_cloud(tmp_path / "out.laz")) == len(read_cloud(town.before))


def test_qgis_proxy_settings_apply(project, run, refusal, serve, site, tmp_path):
    from qgis.core import QgsSettings

    origin, proxy, settings = serve(tmp_path), serve(site), QgsSettings()
    chosen = {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1", "Port": proxy.server_port}
    given = {"INPUT": f"{origin.url}/before.copc.laz", "OUTPUT": str(tmp_path / "out.laz")}
    try:
        for key, value in {**chosen, "User": "bob", "Password": "p@ss"}.items():
            settings.setValue(f"proxy/proxy{key}", value)
        run("classify", **given)
        assert proxy.exchanges and not origin.exchanges
        login = proxy.exchanges[0].asked["Proxy-Authorization"]
        assert base64.b64decode(login.split()[1]) == b"bob:p@ss"
        settings.setValue("proxy/proxyType", "Socks5Proxy")
        assert "Choose an HTTP proxy" in refusal("classify", **given)
        settings.setValue("proxy/noProxyUrls", [origin.url])
        assert "404" in refusal("classify", **given)
    finally:
        settings.remove("proxy")


def test_the_command(serve, site, tmp_path, capsys):
    web = serve(site)
    surveys = signed(web, "ept/ept.json"), signed(web, "after.copc.laz")
    assert main([*surveys, str(tmp_path)]) == 0
    assert len(read_layer(tmp_path / "objects.geojson"))
    assert main([signed(web, "a.lcref"), surveys[1], str(tmp_path)]) == 1
    assert_no_secrets(tmp_path, *capsys.readouterr())
