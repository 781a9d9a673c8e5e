"""Clouds from a real web server on the loopback address, which misbehaves on request."""

import base64
import json
import shutil
import ssl
import struct
import subprocess
import threading
import traceback
from pathlib import Path

import pytest

from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.remote import fetch, request
from lidarchange.core.io.remote.cache import ByteCache
from lidarchange.core.io.remote.url import Url
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.progress import Progress
from lidarchange.tests.published import EXTENT, publish

COPC, KINDS = "cloud.copc.laz", ["cloud.copc.laz", "ept/ept.json", "tiles.vpc", "plain.laz"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("site")).folder


@pytest.fixture
def web(serve, site):
    return serve(site)


def assert_same(url, path, extent=EXTENT):
    remote, local = (read_cloud(CloudSource(each, extent=extent)) for each in (url, path))
    assert remote.records.tobytes() == local.records.tobytes()
    assert (remote.name, remote.georeference) == (local.name, local.georeference)


def signed(web, name):
    return f"{web.url.replace('://', '://ann:s3cret%2F@')}/{name}?sig=t0ken"


def index(*links):
    return json.dumps({"features": [{"assets": {"data": {"href": each}}} for each in links]})


@pytest.mark.parametrize("extent", [None, EXTENT])
@pytest.mark.parametrize("kind", KINDS)
def test_the_records_are_those_of_the_local_file(web, site, kind, extent):
    assert_same(f"{web.url}/{kind}", site / kind, extent)


@pytest.mark.parametrize(
    ("kind", "data"), [(COPC, COPC), ("ept/ept.json", "ept/ept-data/*"), ("tiles.vpc", "tiles/*")]
)
def test_an_extent_fetches_a_part(web, site, kind, data):
    read_cloud(CloudSource(f"{web.url}/{kind}", extent=EXTENT))
    assert web.sent < sum(file.stat().st_size for file in site.glob(data)) / 2


def test_several_requests_are_under_way_at_once(web, site, monkeypatch):
    monkeypatch.setattr(fetch, "REQUEST_BYTES", 100_000)
    three, met = threading.Barrier(3), []

    def wait_for_two_more(answer):
        if len(answer.body) > 50_000 and not met:
            met.append(three.wait(20))

    web.alter = wait_for_two_more
    assert_same(f"{web.url}/plain.laz", site / "plain.laz")
    assert met and not three.broken


def test_a_second_job_uses_the_cache_unless_the_file_is_new(serve, site, tmp_path):
    web, file = serve(tmp_path), Path(shutil.copy(site / "tiles" / "0-0.copc.laz", tmp_path / COPC))
    assert_same(f"{web.url}/{COPC}", file)
    web.exchanges.clear()
    assert_same(f"{web.url}/{COPC}", file)
    assert web.sent == fetch.HEAD_BYTES
    shutil.copy(site / "tiles" / "0-1.copc.laz", file)
    assert_same(f"{web.url}/{COPC}", file)


def test_the_cache_tells_files_of_one_date_and_size_by_their_start(serve, tmp_path):
    def date_only(answer):
        del answer.headers["ETag"]
        answer.headers["Last-Modified"] = "Thu, 01 Jan 1970 00:00:00 GMT"

    web = serve(tmp_path)
    web.alter = date_only
    for byte in (b"a", b"b"):
        (tmp_path / "file").write_bytes(data := byte * 2 * fetch.HEAD_BYTES)
        assert b"".join(fetch.fetch_in_parts(Url.parse(f"{web.url}/file"), Progress())) == data


@pytest.mark.parametrize("name", ["ept.json", "0-0-0-0.json", "0-0-0-0.bin"])
def test_a_dropped_answer_of_no_stated_length_is_refused(web, name):
    def drop(answer):
        if answer.file.name == name:
            del answer.headers["Content-Length"]
            answer.body = answer.body[: len(answer.body) // 2]

    web.alter = drop
    with pytest.raises(InputError):
        read_cloud(CloudSource(f"{web.url}/ept/ept.json", extent=EXTENT))


def test_the_cache_keeps_to_its_limit():
    cache = ByteCache(10)
    for key in "abac":
        cache.put(key, b"1234")
    assert (cache.size, cache.get("b"), cache.get("a")) == (8, None, b"1234")


FAULTS = {
    "bytes": lambda answer: setattr(answer, "body", answer.body[: len(answer.body) // 2]),
    "503": lambda answer: answer.refuse(503),
    "other bytes": lambda answer: answer.headers.update({"Content-Range": "bytes 1-9/99"}),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_retried_a_few_times(web, site, cause):
    seen = set()

    def spoil_the_first_attempt(answer):
        if (what := (answer.target, answer.asked.get("Range"))) not in seen:
            seen.add(what)
            FAULTS[cause](answer)

    web.alter = spoil_the_first_attempt
    for kind in KINDS:
        assert_same(f"{web.url}/{kind}", site / kind)
    web.alter, web.exchanges = FAULTS[cause], []
    with pytest.raises(InputError, match=f"in 4 attempts: .*{cause}"):
        read_cloud(f"{web.url}/{COPC}")
    assert len(web.exchanges) == 4


def test_a_silent_server_times_out_and_cancel_does_not_wait_for_it(web, monkeypatch):
    release = threading.Event()
    web.alter = lambda answer: release.wait(20)
    try:
        with pytest.raises(Cancelled):
            read_cloud(f"{web.url}/{COPC}", Progress(lambda event: bool(web.exchanges)))
        monkeypatch.setattr(request, "TIMEOUT", 0.05)
        with pytest.raises(InputError, match="no answer within"):
            read_cloud(f"{web.url}/{COPC}")
    finally:
        release.set()


def test_a_server_without_ranges_is_refused_for_copc_but_serves_ept(web, site):
    web.has_ranges = False
    with pytest.raises(InputError, match="ignores range requests"):
        read_cloud(f"{web.url}/{COPC}")
    assert_same(f"{web.url}/ept/ept.json", site / "ept/ept.json")


@pytest.mark.parametrize("has_etag", [True, False])
@pytest.mark.parametrize("kind", [COPC, "ept/ept.json", "plain.laz"])
def test_a_file_that_changes_midway_is_refused(serve, site, tmp_path, kind, has_etag):
    web = serve(Path(shutil.copytree(site, tmp_path / "site")))
    file = web.folder / kind

    def rewrite(answer):
        if not has_etag:
            answer.headers.pop("ETag", None)
        if len(web.exchanges) == 1:  # of the same size, unless it is an index
            old = file.read_bytes()
            file.write_bytes(old + b" " if kind.endswith("json") else old[:90] + b"??" + old[92:])

    web.alter = rewrite
    with pytest.raises(InputError, match="changed on the server"):
        read_cloud(f"{web.url}/{kind}")


def test_damage_is_found_as_in_a_local_file(serve, site, tmp_path):
    data = bytearray((site / COPC).read_bytes())
    (tmp_path / "short.copc.laz").write_bytes(data[:-5000])
    data[50_000:54_096] = bytes(4096)
    (tmp_path / "blank.copc.laz").write_bytes(data)
    (tmp_path / "login.copc.laz").write_text("<html>Sign in</html>")
    web = serve(tmp_path)
    for name, cause in {
        "short": "damaged",
        "blank": "damaged",
        "login": "login",
        "x": "404",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_cloud(f"{web.url}/{name}.copc.laz")


@pytest.mark.parametrize("link", ["{uri}", "file:{path}", "C:/data/a.laz", "\\a.laz", "/vsizip/a"])
def test_a_remote_index_or_a_redirect_may_not_point_at_local_files(serve, site, tmp_path, link):
    link, web = link.format(uri=(site / COPC).as_uri(), path=site / COPC), serve(tmp_path)
    (tmp_path / "a.vpc").write_text(index(link))
    with pytest.raises(InputError, match="may not point at local files"):
        read_cloud(f"{web.url}/a.vpc")
    web.alter = lambda answer: answer.refuse(302, Location=link)
    with pytest.raises(InputError, match="may not point at local files"):
        read_cloud(f"{web.url}/{COPC}")


def test_an_absolute_path_in_a_remote_index_is_on_its_server(serve, site, tmp_path):
    (tmp_path / "a.vpc").write_text(index("/" + (site / COPC).as_posix().lstrip("/")))
    with pytest.raises(InputError, match="404"):
        read_cloud(f"{serve(tmp_path).url}/a.vpc")


def test_a_local_index_may_list_remote_tiles(web, site, tmp_path):
    (tmp_path / "a.vpc").write_text(
        index(f"{web.url}/tiles/0-0.copc.laz", str(site / "tiles/0-1.copc.laz"))
    )
    whole = CloudSource(site / "tiles", extent=EXTENT)
    assert len(read_cloud(CloudSource(tmp_path / "a.vpc", extent=EXTENT))) == len(read_cloud(whole))


@pytest.mark.parametrize("kind", KINDS)
def test_credentials_reach_their_server_and_no_message(web, site, kind):
    assert_same(address := signed(web, kind), site / kind)
    login = "Basic " + base64.b64encode(b"ann:s3cret/").decode()
    assert all(
        e.asked["Authorization"] == login and e.target.endswith("?sig=t0ken") for e in web.exchanges
    )
    web.alter = lambda answer: answer.refuse(403)
    for given in (address, Path(address), address.replace("@127.0.0.1:", "@127.0.0.1:x")):
        with pytest.raises(InputError, match=r"403|not valid") as caught:
            read_cloud(given)
        told = "".join(traceback.format_exception(caught.type, caught.value, caught.tb))
        assert "s3cret" not in told and "t0ken" not in told
    assert "s3cret" not in repr(CloudSource(address)) and "t0ken" not in repr(CloudSource(address))


def test_credentials_do_not_reach_another_server(serve, web, site, tmp_path):
    first = serve(tmp_path)
    (tmp_path / "a.vpc").write_text(index(f"{web.url}/{COPC}"))
    read_cloud(signed(first, "a.vpc"))
    first.alter = lambda answer: answer.refuse(307, Location=f"{web.url}/{COPC}")
    assert_same(signed(first, COPC), site / COPC)
    assert not any("Authorization" in e.asked or "t0ken" in e.target for e in web.exchanges)


def test_redirects_in_a_circle_end(web):
    web.alter = lambda answer: answer.refuse(302, Location=answer.target)
    with pytest.raises(InputError, match="redirects more than"):
        read_cloud(f"{web.url}/{COPC}")
    assert len(web.exchanges) == 6


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_survey_needs_an_extent(web, site, kind, monkeypatch):
    monkeypatch.setattr(fetch, "MOST_POINTS", 100_000)
    with pytest.raises(InputError, match=r"has 120,000 points.*Give an extent"):
        read_cloud(f"{web.url}/{kind}")
    assert web.sent < 50_000
    assert_same(f"{web.url}/{kind}", site / kind)


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes its certificate with openssl")
def test_https_checks_the_certificate(serve, web, site, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
    ]
    rest = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command, *rest], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    secure = serve(site, tls)
    with pytest.raises(InputError, match="is not trusted"):
        read_cloud(f"{secure.url}/{COPC}")
    trusting = ssl.create_default_context(cafile=certificate)
    monkeypatch.setattr(request, "_trusted", lambda: trusting)
    assert_same(f"{secure.url}/{COPC}", site / COPC)
    secure.alter = lambda answer: answer.refuse(302, Location=f"{web.url}/{COPC}")
    with pytest.raises(InputError, match="from https to http"):
        read_cloud(f"{secure.url}/{COPC}")


@pytest.mark.parametrize(
    "login", ["ann:12/s3cret", "ann:12?s3cret", "ann:12#s3cret", "ann:/s3cret", "ann:a@b/s3cret"]
)
def test_an_unescaped_password_is_not_taken_for_a_port_and_a_path(login):
    address = f"https://{login}@127.0.0.1/{COPC}"
    for given in (address, Path(address)):
        with pytest.raises(InputError, match="%2F") as caught:
            CloudSource(given)  # which opens nothing
        told = "".join(traceback.format_exception(caught.type, caught.value, caught.tb))
        assert "s3cret" not in told and "ann:" not in told


def test_an_at_sign_that_cannot_end_a_password_is_accepted():
    for origin in ("http://127.0.0.1", "http://[::1]"):
        assert str(Url.parse(f"{origin}/a:b@2.laz")) == f"{origin}/a:b@2.laz"
    assert Url.parse("http://127.0.0.1:81/a%402.vpc").linked("b@2.laz").name == "b@2.laz"


@pytest.mark.parametrize("extent", [None, EXTENT])
@pytest.mark.parametrize(
    ("kind", "count"), [(COPC, 0), (COPC, 30), ("plain.laz", 0), ("plain.las", 30)]
)
def test_a_stale_count_loses_no_point(serve, site, tmp_path, kind, count, extent):
    write_cloud(read_cloud(site / "plain.laz"), tmp_path / kind)
    expected = read_cloud(CloudSource(tmp_path / kind, extent=extent)).records.tobytes()
    data = bytearray((tmp_path / kind).read_bytes())
    struct.pack_into("<I", data, 107, 0 if data[25] >= 4 else count)
    if data[25] >= 4:
        struct.pack_into("<Q", data, 247, count)
    (tmp_path / kind).write_bytes(data)

    for place in (tmp_path / kind, f"{serve(tmp_path).url}/{kind}"):
        progress = Progress()
        assert read_cloud(CloudSource(place, extent=extent), progress).records.tobytes() == expected
        assert "All are read" in " ".join(progress.warnings)


@pytest.mark.parametrize(("kind", "count"), [(COPC, 1000), ("plain.laz", 0)])
def test_a_file_that_is_recounted_is_fetched_once(serve, site, tmp_path, monkeypatch, kind, count):
    monkeypatch.setattr(fetch, "cache", ByteCache(0))  # as for a file that is larger than it
    data = bytearray((site / kind).read_bytes())
    struct.pack_into("<I", data, 107, 0 if data[25] >= 4 else count)
    if data[25] >= 4:
        struct.pack_into("<Q", data, 247, count)
    (tmp_path / kind).write_bytes(data)
    web = serve(tmp_path)

    assert_same(f"{web.url}/{kind}", tmp_path / kind)
    assert len(data) <= web.sent < 1.1 * len(data)
