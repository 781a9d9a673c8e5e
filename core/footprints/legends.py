"""The words and colours of the layers and the report. Importable without numpy or shapely."""

from ..codes import CHANGE_LEGEND, Change

_BLUE, _RED, _GREY = (
    CHANGE_LEGEND[code][1] for code in (Change.APPEARED, Change.DISAPPEARED, Change.UNOBSERVED)
)

#: By `status`.
STATUS_LEGEND = {
    "unchanged": ("Unchanged", "#009e73"),
    "changed": ("Changed", "#e69f00"),
    "demolished": ("Demolished", _RED),
    "unobserved": ("Unobserved", _GREY),
}
#: By `change`, and for what a mapping rule excludes.
KIND_LEGEND = {
    "new": ("New", _BLUE),
    "extension": ("Extension", "#56b4e9"),
    "demolished": ("Demolished", _RED),
    "reduction": ("Reduction", "#cc79a7"),
    "excluded": ("Excluded by a mapping rule", _GREY),
}
