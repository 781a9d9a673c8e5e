"""Writing findings onto a file that has been reviewed, with the same rules for every format."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ..codes import RETIRED, REVIEW_FIELDS, are_findings
from ..errors import InputError, OutputError
from ..io.outputs import check_outputs
from ..io.vector import FORMAT_KEYS, FeatureLayer, read_layer
from ..io.writers.geojson import write_geojson
from ..progress import Progress
from ..review.carry import Carried, carry_over

#: KML adds all of these columns by itself, so one alone is the operator's.
_KML_COLUMNS = frozenset({"tessellate", "extrude", "visibility"})
#: A shapefile cuts the names of fields to this many letters.
_SHAPEFILE_LETTERS = 10
#: Put before an operator's field whose name a tool needs. A shapefile keeps "my_shift_x" whole.
_OWN_PREFIX = "my_"


def retired_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}{RETIRED}{path.suffix}")


def format_columns(names: Iterable[str]) -> set[str]:
    """The columns that are the file format's own, in a layer with these fields."""
    is_kml = _KML_COLUMNS.issubset(map(str.lower, names))
    return {*FORMAT_KEYS, *(_KML_COLUMNS if is_kml else ())}


def inherit(
    new: FeatureLayer, old: FeatureLayer, retired: FeatureLayer, place: str, progress: Progress
) -> Carried:
    """`carry_over`, with its counts in the log. `place` names where `retired` is kept."""
    measures, spare = _measures(new, old, retired), spare_names(new, old, retired)
    for name, other in spare.items():
        progress.warn(f'Your field "{name}" is kept as "{other}", as the tool now uses that name.')
    rows = ((shape, {spare.get(k, k): v for k, v in values.items()}) for shape, values in old)
    columns = [spare.get(name, name) for name in old.field_names]
    old = FeatureLayer(rows, old.crs_wkt, columns=columns)
    carried = carry_over(
        new, old, retired, measures | format_columns([*columns, *retired.field_names])
    )
    if carried.count or carried.retired:
        progress.info(carried.summary(place))
    if carried.overruled:
        progress.warn(
            f"Objects that were reviewed differently in the input and in the output: "
            f"{carried.overruled:,}. The output keeps its own verdicts."
        )
    return carried


def spare_names(new: FeatureLayer, old: FeatureLayer, retired: FeatureLayer) -> dict[str, str]:
    """Another name for each of the operator's fields in `old` that would pass for a measure."""
    clashing = _measures(new, old, retired) - _with_cut_names(_written_by_tool(old))
    taken = {name.lower() for each in (new, old, retired) for name in each.field_names}
    spare = {}
    for name in old.field_names:
        if name.lower() in clashing:
            other = _OWN_PREFIX + name
            while other.lower() in taken:
                other = _OWN_PREFIX + other
            taken.add(other.lower())
            spare[name] = other
    return spare


def _measures(new: FeatureLayer, old: FeatureLayer, retired: FeatureLayer) -> set[str]:
    """The fields that tools fill, in any of the three."""
    names = {name.lower() for name in retired.field_names}
    # A table of retired objects can have all the fields of several tools.
    whole = (fields for fields, _ in _tools() if fields <= names) if names else ()
    measures = set(new.fields).union(*map(_written_by_tool, (new, old, retired)), *whole)
    return _with_cut_names(measures - set(REVIEW_FIELDS))


def _written_by_tool(layer: FeatureLayer) -> set[str]:
    """The fields of the tool that wrote `layer`, which need not be the one that is running.

    Those that release 0.1.0 lacked count only as this one writes them: all, and before `review`.
    """
    names = [name.lower()[:_SHAPEFILE_LETTERS] for name in layer.field_names]
    if not names:
        return set()
    fields, added = max(_tools(), key=lambda tool: len(_with_cut_names(tool[0]) & set(names)))
    leading = names[: names.index("review")] if "review" in names else []
    if all(name[:_SHAPEFILE_LETTERS] in leading for name in added):
        return fields
    # The review panel numbers the findings of a file that has no ids.
    is_numbered = layer.column("id") == list(range(1, len(layer) + 1))
    return fields - (added - {"id"} if is_numbered else added)


def _tools() -> list[tuple[set[str], set[str]]]:
    """The fields of each kind of findings, and those of them that release 0.1.0 lacked."""
    from ..change.objects import FIELDS as OBJECT_FIELDS
    from ..footprints.tables import CHANGE_FIELDS
    from ..heights.regions import FIELDS as REGION_FIELDS
    from .vehicles import VEHICLE_FIELDS

    return [
        (set(REGION_FIELDS), {"volume_error_m3"}),
        (set(OBJECT_FIELDS), set()),
        (set(CHANGE_FIELDS), {"id", "footprint_id", "shift_x", "shift_y"}),
        (set(VEHICLE_FIELDS), set()),
    ]


def _with_cut_names(names: set[str]) -> set[str]:
    return names | {name[:_SHAPEFILE_LETTERS] for name in names}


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
