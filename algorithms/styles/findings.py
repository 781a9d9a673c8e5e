"""The style of findings that any tool may have made."""

from __future__ import annotations

from typing import Any

from . import changes, footprints, heights


def style_findings(layer: Any) -> None:
    """As the tool that made them does."""
    fields = layer.fields()
    if fields.lookupField("to_map") >= 0:
        footprints.style_changes(layer)
    elif _holds_regions(layer):
        heights.style_regions(layer)
    elif fields.lookupField("kind") >= 0:
        changes.style_objects(layer)


def _holds_regions(layer: Any) -> bool:
    """By its values, or if it has none by its fields: objects have a confidence, regions none."""
    index = layer.fields().lookupField
    if values := layer.uniqueValues(index("change")):
        return bool(values & {"higher", "lower"})
    return index("volume_m3") >= 0 and index("confidence") < 0
