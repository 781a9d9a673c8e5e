"""The footprint comparison: edits found in Delft and in simulated towns, and how its time grows."""

from __future__ import annotations

import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from ..core.footprints.compare import compare_footprints
from ..core.footprints.model import Rule, Settings
from ..core.io.source import CloudSource
from ..core.io.vector import FeatureLayer, read_layer
from ..core.jobs.footprints import MapLayers, run_map_comparison
from ..core.progress import Progress
from .data import DATA
from .footprint_cases import PAPER_SPACING, Case, Delft, count_houses, judge, simulated
from .footprint_scenes import suburb
from .harness import table, timed

COLUMNS = (
    "Map and survey",
    "Edits found",
    "Unchanged footprints flagged",
    "Unobserved",
    "Other changes",
    "Excluded by a rule",
    "Median shift error (m)",
)
SEEDS = (11, 12, 13)


def accuracy() -> None:
    delft = Delft(DATA)
    displaced = delft.case("footprints_displaced")
    cases = {
        "As edited": delft.case(),
        "Generalised and displaced": displaced,
        "As edited, classes wiped": delft.case().wiped(),
        "Displaced, classes wiped": displaced.wiped(),
        f"Displaced, thinned to {PAPER_SPACING} m": displaced.thinned(PAPER_SPACING),
        "Other edits": delft.scripted(SEEDS[0], "none"),
        "Other edits, another field of shifts": delft.scripted(SEEDS[1], "smooth"),
        "Other edits, each block shifted its own way": delft.scripted(SEEDS[2], "blocks"),
    }
    table("Footprints: Delft", COLUMNS, (_row(*each) for each in cases.items()))
    table(
        f"Footprints: simulated towns at {PAPER_SPACING} m spacing, the map displaced by 2 to 4 m",
        (
            "Classes",
            "New houses found",
            "Demolished houses found",
            "Unchanged footprints flagged",
            "Sheds",
            "Excluded by the street rule",
            "By another rule",
            "Not detected",
            "On the worklist",
        ),
        (_town_row(classified) for classified in (True, False)),
    )


def speed(sizes: tuple[tuple[int, int], ...] = ((2, 2), (8, 5), (20, 20))) -> None:
    rows: list[list[object]] = []
    previous = 0.0
    for columns, lines in sizes:
        points, plan = suburb(columns, lines, PAPER_SPACING)
        work = partial(compare_footprints, points, plan, Settings(), Progress())
        if not rows:
            work()  # loads the kernels
        result, seconds = timed(work)
        changes = sum(each.to_map for each in result.differences)
        growth = f"{seconds / previous:.1f}" if previous else ""
        rows.append([len(plan.footprints), len(points), changes, f"{seconds:.2f}", growth])
        previous = seconds
    columns_of_table = ("Footprints", "Points", "Changes", "Seconds", "Times the row above")
    table("Footprints: time against size", columns_of_table, rows)
    _rough_outlines()


def _rough_outlines(rounds: int = 3) -> None:
    """The whole job on Delft, with one footprint a circle of 20,000 noisy vertices."""
    site = DATA / "map" / "delft"
    plain = read_layer(site / "footprints.geojson")
    angle = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    maps = {"None": plain}
    for noise in (0.02, 0.1):
        radius = 15 + noise * np.random.default_rng(0).normal(size=len(angle))
        ring = np.column_stack([84940 + radius * np.cos(angle), 447530 + radius * np.sin(angle)])
        rows = [(shapely.Polygon(ring), plain[0].properties), *plain[1:]]
        maps[f"{100 * noise:g} cm of noise"] = FeatureLayer(rows, plain.crs_wkt)

    def seconds(plan: FeatureLayer) -> float:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            survey, page = CloudSource(site / "cloud.laz"), Path(folder, "report.html")
            run_map_comparison(survey, MapLayers(plan), Settings(), page, Progress())
        return time.process_time() - start

    seconds(plain)  # loads the kernels
    times = np.median([[seconds(plan) for plan in maps.values()] for _ in range(rounds)], axis=0)
    ratios = ([name, f"{each / times[0]:.2f}"] for name, each in zip(maps, times))
    table("Footprints: a traced outline", ("Rough footprint", "CPU time against none"), ratios)


def _row(name: str, case: Case) -> list[object]:
    result = judge(case, case.compare())
    shares = (f"{share:.1%}" for share in (result.flagged, result.unobserved))
    found, error = f"{result.found} of {result.edits}", f"{result.shift_error:.2f}"
    return [name, found, *shares, result.others, result.excluded, error]


def _town_row(classified: bool) -> list[object]:
    counts: Counter[str] = Counter()
    flagged = 0.0
    for seed in SEEDS:
        simulation, case = simulated(seed, classified=classified)
        result = case.compare()
        counts += count_houses(simulation, result)
        flagged += judge(case, result).flagged / len(SEEDS)
    street, size, height, listed = (
        counts[f"sheds: {end}"]
        for end in (Rule.STREET.value, Rule.SIZE.value, Rule.HEIGHT.value, "to map")
    )
    return [
        "True" if classified else "None",
        *(f"{counts[f'{kind} found']} of {counts[kind]}" for kind in ("new", "demolished")),
        f"{flagged:.1%}",
        counts["sheds"],
        street,
        size + height,
        counts["sheds"] - street - size - height - listed,
        listed,
    ]
