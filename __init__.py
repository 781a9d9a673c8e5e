"""Lidar Change: what changed between two laser surveys, judged along each pulse's ray."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = [
    "LidarChangeError",
    "Result",
    "align",
    "assess",
    "build_reference",
    "calibrate_strips",
    "classify",
    "compare",
    "compare_footprints",
    "compare_on_the_fly",
    "compare_street",
    "compare_tiles",
    "height_difference",
    "moving_vehicles",
    "options",
    "recover_trajectory",
    "simulate",
    "surface_distance",
    "update_map",
    "worklist",
]

if TYPE_CHECKING:
    from .core.api.comparisons import (
        compare,
        compare_footprints,
        compare_on_the_fly,
        compare_street,
        compare_tiles,
        height_difference,
        surface_distance,
        update_map,
        worklist,
    )
    from .core.api.results import Result
    from .core.api.surveys import (
        align,
        assess,
        build_reference,
        calibrate_strips,
        classify,
        moving_vehicles,
        recover_trajectory,
        simulate,
    )
    from .core.api.tool import options
    from .core.errors import LidarChangeError
else:

    def __getattr__(name: str) -> Any:
        """The API is imported on first use: QGIS loads this module at start-up."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .core import api, errors

        homes = api.comparisons, api.surveys, api.tool, errors
        return next(getattr(home, name) for home in homes if hasattr(home, name))

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. QGIS is imported here, so the package also works without it."""
    from .provider.translation import install_translation

    install_translation()  # before the algorithms' texts are read

    from .provider.plugin import LidarChangePlugin

    return LidarChangePlugin(iface)
