"""Measuring and printing, shared by the benchmarks."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from statistics import median
from typing import TypeVar

Result = TypeVar("Result")
Key = TypeVar("Key")

# A child forked from a large process inherits its peak memory, so a small one starts the command.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float  #: peak resident memory


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """The result of `work` and its shortest time in seconds over `repeats` runs."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return result, best


def process_cost(*command: str | os.PathLike[str]) -> Cost:
    """Run `command` as a process of its own, start-up included."""
    start = time.perf_counter()
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    cpu_seconds, kibibytes = map(float, done.stdout.split())
    return Cost(time.perf_counter() - start, cpu_seconds, kibibytes * 1024 / 1e9)


def costs_in_turn(jobs: Mapping[Key, Callable[[], Cost]], rounds: int) -> dict[Key, list[Cost]]:
    """Run each job once in every round, so that a slow spell of the machine falls on all alike."""
    costs: dict[Key, list[Cost]] = {key: [] for key in jobs}
    for number in range(1, rounds + 1):
        for key, job in jobs.items():
            costs[key].append(cost := job())
            print(f"Round {number} of {rounds}, {key}: {cost.seconds:.1f} s", file=sys.stderr)
    return costs


def median_cost(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(median, zip(*map(astuple, costs))))


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, ready for the docs."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
