"""What forms and tables call the fields of results, with their units."""

from __future__ import annotations

from typing import Any

from ..shared.compat import tr
from ..shared.vectors import SHAPEFILE_LETTERS

ALIASES = {
    "id": tr("Id"),
    "review": tr("Verdict"),
    "note": tr("Note"),
    "change": tr("Change"),
    "kind": tr("Kind"),
    "relation": tr("Relation"),
    "related_id": tr("Related object"),
    "points": tr("Points"),
    "area_m2": tr("Area (m²)"),
    "height_m": tr("Height (m)"),
    "length_m": tr("Length (m)"),
    "width_m": tr("Width (m)"),
    "volume_m3": tr("Volume (m³)"),
    "volume_error_m3": tr("Volume error (± m³)"),
    "confidence": tr("Confidence (0 to 1)"),
    # Zones
    "gained_m3": tr("Gained (m³)"),
    "lost_m3": tr("Lost (m³)"),
    "net_m3": tr("Net (m³)"),
    "net_error_m3": tr("Net error (± m³)"),
    "observed": tr("Observed (share)"),
    "set_apart": tr("Crowns and edges (share)"),
    "growth_m": tr("Growth (m)"),
    "growth_error_m": tr("Growth error (± m)"),
    "gap_m2": tr("New gaps (m²)"),
    "seen_by": tr("Seen by"),
    # Building maps
    "rank": tr("Rank"),
    "to_map": tr("To be mapped"),
    "rule": tr("Excluded by rule"),
    "joins": tr("Footprints joined"),
    "footprints": tr("Footprints"),
    "footprint_id": tr("Footprint's id"),
    "status": tr("Status"),
    "shift_x": tr("Shift in x (m)"),
    "shift_y": tr("Shift in y (m)"),
    "covered": tr("Under a roof (share)"),
    "seen": tr("Seen (share)"),
    # Vehicles and flight lines
    "state": tr("State"),
    "speed_ms": tr("Speed (m/s)"),
    "speed_error_ms": tr("Speed error (± m/s)"),
    "scan_ms": tr("Scan speed (m/s)"),
    "heading": tr("Heading (°)"),
    "p_moving": tr("Probability of moving"),
    "strip": tr("Strip"),
    "time": tr("Time (s)"),
}
ALIASES.update({name[:SHAPEFILE_LETTERS]: alias for name, alias in ALIASES.items()})


def name_in(layer: Any, name: str) -> str:
    """A field's name in `layer`, which has it cut short if it is or was a shapefile."""
    index, cut = layer.fields().lookupField, name[:SHAPEFILE_LETTERS]
    return cut if index(name) < 0 <= index(cut) else name


def name_fields(layer: Any, theirs: frozenset[str] = frozenset()) -> None:
    """Give each field its alias, except `theirs`, which came from the operator's own layer."""
    for index, name in enumerate(layer.fields().names()):
        if name in ALIASES and name not in theirs:
            layer.setFieldAlias(index, ALIASES[name])
