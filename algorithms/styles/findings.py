"""The style of findings that any tool may have made."""

from __future__ import annotations

from typing import Any

from . import changes, footprints, heights


def style_findings(layer: Any) -> None:
    """As the tool that made them does."""
    fields = layer.fields()
    if fields.lookupField("to_map") >= 0:
        footprints.style_changes(layer)
    elif layer.uniqueValues(fields.lookupField("change")) & {"higher", "lower"}:
        heights.style_regions(layer)
    elif fields.lookupField("kind") >= 0:
        changes.style_objects(layer)
