import struct
import zlib
from html.parser import HTMLParser

import numpy as np
import pytest
import shapely

from lidarchange.core.report.charts import Axis, Series, line_chart
from lidarchange.core.report.maps import Map, png
from lidarchange.core.report.markup import show
from lidarchange.core.report.page import Page

AWKWARD = '<script>"R&D"</script>'


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def test_text_stays_text_everywhere_and_nothing_is_fetched():
    t, xy = AWKWARD, np.zeros((1, 2))
    page = Page(t, t).heading(t).text(t).highlights({t: t}).facts({t: t}).warnings([t])
    page.table([t], [[t]])
    page.figure(line_chart([Series(t, [0, 1], [0, 1])], Axis(t), Axis(t)), t)
    page.figure(Map.around(xy).points(xy, "#000000", t).labels(xy, [t]).figure())
    parsed = Parsed(page.html())
    assert not parsed.all("script")
    assert parsed.texts.count(t) == 19
    links = [v for _, a in parsed.tags for k, v in a.items() if k.endswith(("href", "src"))]
    assert [link[:5] for link in links] == ["data:"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(np.int64(12345), "12,345"), (np.float32(0.01234), "0.0123"), (1234.5, "1,234"),
     (None, "–"), (np.nan, "–"), ("caf\udce9.laz", "caf?.laz")],
)  # fmt: skip
def test_values_are_written_for_a_reader(value, text):
    assert show(value) == text


def test_a_long_curve_makes_a_small_chart():
    x = np.linspace(0, 1, 200_000)
    chart = line_chart([Series("", x, x)], Axis("x", (1e-4, 1), log=True, percent=True), Axis("y"))
    assert len(chart) < 40_000
    assert {"0.01%", "100%"} <= set(Parsed(chart).texts)


def test_figures_of_nothing_are_still_drawn():
    none = np.empty((0, 3))
    drawing = Map.around(none).relief(none).polygons([], "#000000", "absent").arrows(none, none, "")
    for figure in (drawing.figure(), line_chart([], Axis("x"), Axis("y"))):
        assert Parsed(figure).all("svg")
        assert "nan" not in figure.split("base64")[0]
        assert "absent" not in figure


def test_map_is_north_up_and_its_scale_bar_true():
    parsed = Parsed(Map((0, 0, 100, 100)).polygons([shapely.box(0, 80, 20, 100)], "#000").figure())
    square, bar = (path["d"] for path in parsed.all("path"))
    corners = np.array([pair.split(",") for pair in square.strip("MZ").split()], float)
    assert corners.max() < 200
    assert "20 m" in parsed.texts
    assert float(bar.split("h")[1].split("v")[0]) == pytest.approx(np.ptp(corners[:, 0]), abs=0.2)


def test_png_holds_the_picture():
    picture = np.arange(18, dtype=np.uint8).reshape(2, 3, 3)
    data = png(picture)
    assert struct.unpack(">II", data[16:24]) == (3, 2)
    assert zlib.decompress(data[41:-16]) == bytes([0, *range(9), 0, *range(9, 18)])
