"""Writing findings onto a file that has been reviewed, with the same rules for every format."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ..codes import RETIRED, REVIEW_FIELDS, are_findings
from ..errors import InputError, OutputError
from ..io.outputs import check_outputs
from ..io.vector import FeatureLayer, read_layer
from ..io.writers.geojson import write_geojson
from ..progress import Progress
from ..review.carry import Carried, carry_over

#: Columns that a format adds by itself.
KEYS = {"fid", "row_id", "ogc_fid", "gml_id", "tessellate", "extrude", "visibility"}
#: A shapefile cuts the names of fields to this many letters.
_SHAPEFILE_LETTERS = 10


def retired_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}{RETIRED}{path.suffix}")


def inherit(
    new: FeatureLayer, old: FeatureLayer, retired: FeatureLayer, place: str, progress: Progress
) -> Carried:
    """`carry_over`, with its counts in the log. `place` names where `retired` is kept."""
    measures = {*new.fields, *_measures(old), *_measures(retired)} - set(REVIEW_FIELDS)
    measures |= {name[:_SHAPEFILE_LETTERS] for name in measures} | KEYS
    carried = carry_over(new, old, retired, measures)
    if carried.count or carried.retired:
        progress.info(carried.summary(place))
    if carried.overruled:
        progress.warn(
            f"Objects that were reviewed differently in the input and in the output: "
            f"{carried.overruled:,}. The output keeps its own verdicts."
        )
    return carried


def _measures(layer: FeatureLayer) -> set[str]:
    """The fields of the tool that wrote `layer`, which need not be the one that is running."""
    if not layer.field_names:
        return set()
    from ..change.objects import FIELDS as OBJECT_FIELDS
    from ..footprints.tables import CHANGE_FIELDS
    from ..heights.regions import FIELDS as REGION_FIELDS
    from .vehicles import VEHICLE_FIELDS

    names = {name.lower() for name in layer.field_names}
    tools = [set(each) for each in (REGION_FIELDS, OBJECT_FIELDS, CHANGE_FIELDS, VEHICLE_FIELDS)]
    # A table of retired objects can have all the fields of several.
    whole = (fields for fields in tools if fields <= names)
    return max(tools, key=lambda fields: len(fields & names)).union(*whole)


def unreadable(path: Path) -> OutputError:
    return OutputError(
        f"{path} cannot be read, so the verdicts or tables in it could not be kept. "
        "Close other programs that have it open, repair or remove it, or choose another name."
    )


def mentions_verdicts(path: Path) -> bool:
    """Whether a file that cannot be opened as a layer may still hold an operator's work."""
    return path.is_file() and b"review" in path.read_bytes()


def read_reviewed(path: Path) -> tuple[FeatureLayer, FeatureLayer]:
    """The findings in a GeoJSON file, and the retired ones beside it. Either may be empty."""

    def findings(file: Path) -> FeatureLayer:
        try:
            layer = read_layer(file)
        except InputError:
            if mentions_verdicts(file):
                raise unreadable(file) from None
            return FeatureLayer((), "")
        return layer if are_findings(layer.field_names) else FeatureLayer((), "")

    return findings(path), findings(retired_file(path))


def check_reviewed(outputs: Iterable[Path]) -> None:
    """Refuse, before the work, a GeoJSON output whose verdicts could not be read."""
    for path in outputs:
        if path.suffix == ".geojson" and mentions_verdicts(path):
            read_reviewed(path)


def write_findings(
    new: FeatureLayer, staged: Path, final: Path, progress: Progress
) -> FeatureLayer:
    """Write the GeoJSON that is about to replace `final`, and return it with the verdicts."""
    old, retired = read_reviewed(final)
    aside = retired_file(final)
    carried = inherit(new, old, retired, aside.name, progress)
    rows = (
        (shape, {**values, **{k: None for k in carried.fields if k not in values}, **given})
        for (shape, values), given in zip(new, carried.values)
    )
    layer = FeatureLayer(rows, new.crs_wkt, new.fields, new.geometry_type, new.name)
    write_geojson(staged, layer, layer.crs_wkt)
    if carried.retired or retired:
        check_outputs([aside])
        write_geojson(retired_file(staged), carried.retired, layer.crs_wkt)
    if carried.newly_retired:  # at once, since a kill could come between the two renamings
        write_geojson(aside, carried.at_risk, layer.crs_wkt)
    return layer
