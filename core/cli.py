"""The `lidarchange` command: the main job without QGIS."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from . import parallel
from .change.settings import Method, Settings
from .errors import LidarChangeError
from .progress import Event, Progress

OUTPUTS = ("before.copc.laz", "after.copc.laz", "report.html", "objects.geojson")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, or 1 after an error message, or 130 after Ctrl+C."""
    options = _parser().parse_args(arguments)
    try:
        _run(options, Progress(_show))
    except LidarChangeError as error:
        print(f"lidarchange: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lidarchange: cancelled. Nothing was written.", file=sys.stderr)
        return 130
    print(f"The results are in {options.folder}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lidarchange",
        description="Find what appeared and disappeared between two airborne laser surveys.",
        epilog=f"Writes {', '.join(OUTPUTS)}.",
    )
    add = parser.add_argument
    add("before", type=Path, help="the earlier survey: a LAS, LAZ or COPC file, or a tile folder")
    add("after", type=Path, help="the later survey")
    add("folder", type=Path, help="where the results go")
    for name in ("before", "after"):
        text = "optional; repeat it for several files"
        add(f"--{name}-trajectory", action="append", default=[], metavar="FILE", help=text)
    add("--no-align", action="store_true", help="compare the surveys where they lie")
    text = "0 recommended (default); 1 and 2 as published by Hebel 2013"
    add("--method", type=int, choices=[int(m) for m in Method], default=0, help=text)
    add("--threads", type=int, default=0, metavar="N", help="default: one for each core")
    return parser


def _run(options: argparse.Namespace, progress: Progress) -> None:
    # Imported here so that --help answers at once.
    from .io.outputs import check_outputs, staged
    from .io.writers.geojson import write_geojson
    from .jobs.detect import Outputs, run_detection
    from .jobs.inputs import SurveyFiles
    from .kernels import announce_compiling

    before = SurveyFiles(options.before, options.before_trajectory)
    after = SurveyFiles(options.after, options.after_trajectory)
    settings = Settings(Method(options.method), align=not options.no_align)
    finals = [options.folder / name for name in OUTPUTS]
    check_outputs(finals, [before.cloud, after.cloud, *before.trajectory, *after.trajectory])
    with parallel.threads(options.threads), announce_compiling(progress), staged(*finals) as paths:
        outcome = run_detection(before, after, Outputs(*paths[:3]), settings, progress)
        write_geojson(paths[3] or finals[3], outcome.features, outcome.frame.crs_wkt)


def _show(event: Event) -> None:
    if event.text and sys.stderr:
        print(f"Warning: {event.text}" if event.kind == "warning" else event.text, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
