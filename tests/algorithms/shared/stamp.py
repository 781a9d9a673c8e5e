"""A small algorithm that has one of each kind of input and output, to test the shared parts."""

import numpy as np
import shapely
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsVectorLayer,
)

from lidarchange.algorithms.shared import Algorithm, Group, destinations, parameters
from lidarchange.algorithms.styles import build
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.cloud import write_cloud

RED, BLUE = "#ff0000", "#0000ff"
LEGEND = {1: ("One", RED), 2: ("Two", BLUE)}


class Stamp(Algorithm):
    """Writes VALUE to every output, then calls `afterwards`."""

    ID, TITLE, GROUP, TAGS, HELP = "stamp", "Stamp", Group.TEST, "", "Stamps."

    def afterwards(self, run):
        return None

    def define(self):
        return [
            parameters.cloud("INPUT", "Survey", "."),
            parameters.vector("MAP", "Map", ".", "polygon", optional=True),
            parameters.trajectory("TRAJECTORY", "Trajectory"),
            parameters.number("VALUE", "Value", ".", default=1, minimum=1, maximum=2),
            destinations.cloud("CLOUD", "Cloud", "."),
            destinations.vector("VECTOR", "Vector", ".", "polygon"),
            destinations.vector("COPY", "Copy", ".", "polygon"),
            destinations.raster("RASTER", "Raster", "."),
            destinations.report("."),
        ]

    def work(self, run):
        value, cloud = run.integer("VALUE"), read_cloud(run.cloud("INPUT"), run.progress)
        (left, bottom, _), (right, top, _) = cloud.bounds
        wkt = cloud.georeference.wkt
        if path := run.path("CLOUD", lambda layer: build.classify_cloud(layer, "stamp", LEGEND)):
            write_cloud(cloud, path, {"stamp": np.full(len(cloud), value, np.uint16)})
        rows = [(shapely.box(left, bottom, right, top), {"stamp": value, "size": np.nan})]
        fields = {"stamp": int, "size": float}
        style = lambda layer: build.categorise(layer, "stamp", LEGEND)  # noqa: E731
        run.write_vector("VECTOR", "MultiPolygon", fields, rows, wkt, style)
        grid = (left, (right - left) / 2, 0, top, 0, (bottom - top) / 2)
        style = lambda layer: build.classify_raster(layer, LEGEND)  # noqa: E731
        run.write_raster("RASTER", np.full((2, 2), value, np.uint8), grid, wkt, 0, style)
        if run.given("MAP"):
            source = run.vector("MAP")
            areas = [{"area": shape.area} for shape in source.geometries]
            run.write_annotated("COPY", source, {"area": float}, areas)
        if path := run.path("OUTPUT_REPORT"):
            path.write_text(str(value))
        return self.afterwards(run)


def stamp(afterwards=Stamp.afterwards):
    return type("Stamp", (Stamp,), {"afterwards": afterwards})().create()


def polygons(*rows, fields="field=name:string&field=AREA:string"):
    layer = QgsVectorLayer(f"CurvePolygonZ?crs=EPSG:28992&{fields}", "map", "memory")
    for wkt, *values in rows:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes(values)
        layer.dataProvider().addFeature(feature)
    return layer
