"""What the panel says about a finding."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from ...algorithms.shared.compat import tr
from ...algorithms.styles.changes import OBJECT_LEGEND
from ...algorithms.styles.review import VERDICTS
from ...core.codes import CHANGE_LEGEND, Change
from ...core.footprints.legends import KIND_LEGEND
from .findings import EXCLUDED, Finding

_KINDS = {
    "building": tr("Buildings"),
    "vegetation": tr("Vegetation"),
    "vehicle": tr("Vehicles"),
    "terrain": tr("Terrain"),
    "other": tr("Other objects"),
    "solid": tr("Solid"),
    **{key: tr(label) for key, (label, _) in KIND_LEGEND.items()},
}
_HEIGHTS = {
    "higher": (tr("Higher"), Change.APPEARED, Change.VEGETATION_GAINED),
    "lower": (tr("Lower"), Change.DISAPPEARED, Change.VEGETATION_LOST),
}


def heading(finding: Finding) -> tuple[str, str]:
    """Its name and its colour, as in the legend."""
    if entry := OBJECT_LEGEND.get(f"{finding.kind} {finding.change}"):
        return tr(entry[0]), entry[1]
    if finding.change in KIND_LEGEND:
        name, colour = KIND_LEGEND[finding.change]
        return tr(name), colour
    if finding.change in _HEIGHTS:
        name, solid, leafy = _HEIGHTS[finding.change]
        if finding.kind == "vegetation":
            return tr("{}: vegetation").format(name), CHANGE_LEGEND[leafy][1]
        return name, CHANGE_LEGEND[solid][1]
    return " ".join(dict.fromkeys((finding.kind, finding.change))).capitalize(), "#222222"


def facts(values: Mapping[str, Any]) -> str:
    """Those of a finding's measures that its layer has."""
    forms = {
        "area_m2": "{} m²",
        "height_m": tr("height {} m"),
        "volume_m3": "{} m³",
        "confidence": tr("confidence {}"),
    }
    said = [
        form.format(f"{value:.0%}" if name == "confidence" else _rounded(value))
        for name, form in forms.items()
        if isinstance(value := values.get(name), (int, float))
    ]
    if values.get("relation") and values.get("related_id"):
        said.append(tr("{}, see {}").format(values["relation"], values["related_id"]))
    if values.get("rule"):
        said.append(tr("excluded: {}").format(values["rule"]))
    return " · ".join(said)


def kind_choices(kinds: Counter[str]) -> list[tuple[str, frozenset[str]]]:
    """The entries of the filter, each with the kinds that it lets through."""
    usual = frozenset(kinds) - {EXCLUDED}
    choices = [(tr("All kinds"), usual)]
    if "vehicle" in kinds and len(usual) > 2:
        choices.append((tr("All but vehicles"), usual - {"vehicle"}))
    choices += [(_KINDS.get(kind, kind.capitalize()), frozenset([kind])) for kind in sorted(kinds)]
    return [(f"{name} ({sum(kinds[k] for k in kept)})", kept) for name, kept in choices]


def tally(counts: Counter[str | None]) -> str:
    total, left = sum(counts.values()), counts[None]
    given = [f"{counts[key]} {name.lower()}" for key, name in VERDICTS.items() if counts[key]]
    start = tr("{} of {} left").format(left, total) if left else tr("All {} done").format(total)
    return f"{start}: {', '.join(given)}" if given else start if total else tr("Nothing to review")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 20 else f"{value:.1f}"
