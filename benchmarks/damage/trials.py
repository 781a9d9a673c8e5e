"""Read damaged copies in a child process, whose death by a cap or a crash is a result too."""

from __future__ import annotations

import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from ...core import memory
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import Progress
from .mutations import Mutation
from .samples import FORMATS, Sample

#: The right outcomes: the intact points, an `InputError`, other points with a new warning, and
#: other points because the damage wrote other values.
SAME, REFUSED, WARNED, REWRITTEN = RIGHT = ("same", "refused", "warned", "rewritten")
#: What reading one file of a few kilobytes may take.
MOST_CPU_SECONDS, MOST_SECONDS, MOST_BYTES = 5, 120, 256 << 20
#: The share of the damage that is aimed at a sample's structure.
_AIMED = 0.6


class Trial(NamedTuple):
    format: str
    number: int  #: seeds the damage
    outcome: str  #: one of `RIGHT`, or what went wrong


def run_trials(formats: Sequence[str], count: int) -> Iterator[Trial]:
    """Trials 0 to `count` of each of the `formats`."""
    planned, done = [(name, number) for name in formats for number in range(count)], 0
    while done < len(planned):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", __name__, folder, str(done), str(count), *formats]
            environment = {**os.environ, "RAYON_NUM_THREADS": "2", "RUST_BACKTRACE": "0"}
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, text=True, env=environment
            ) as child:
                for line in child.stdout or ():
                    yield Trial(*planned[done], line.strip())
                    done += 1
        if child.returncode > 0:
            raise RuntimeError(f"The trials stopped at {planned[done]}.")
        if child.returncode:
            yield Trial(*planned[done], f"killed by {signal.Signals(-child.returncode).name}")
            done += 1


def _child(folder: Path, done: int, count: int, formats: Sequence[str]) -> None:
    intact = {}
    for name in formats[done // count :]:
        (folder / name).mkdir()
        samples = list(FORMATS[name](folder / name))
        intact[name] = [(each, each.path.read_bytes(), _read(each)) for each in samples]
    used = int(re.findall(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + MOST_BYTES,) * 2)
    memory.available_bytes = lambda: MOST_BYTES  # asking the system takes longer than a trial
    warnings.simplefilter("error", RuntimeWarning)
    for place in range(done, len(formats) * count):
        name, number = formats[place // count], place % count
        sample, data, expected = intact[name][number % len(intact[name])]
        random = Random(f"{name} {number}")
        is_aimed = sample.structure and random.random() < _AIMED
        change = sample.mutate(
            data, random.choice(sample.structure if is_aimed else range(len(data))), random
        )
        signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
        signal.alarm(MOST_SECONDS)
        _overwrite(sample.path, change.data)
        print(_outcome(sample, change, *expected), flush=True)
        _overwrite(sample.path, data)


def _overwrite(path: Path, data: bytes) -> None:
    """In place: a file that is emptied first is flushed to disk, which takes ten times as long."""
    with path.open("r+b") as file:
        file.write(data)
        file.truncate()


def _read(sample: Sample) -> tuple[Array, set[str]]:
    progress = Progress()
    return sample.read(progress), set(progress.warnings)


def _outcome(sample: Sample, change: Mutation, intact: Array, usual_warnings: set[str]) -> str:
    place = f"{sample.path.name}, bytes {change.start} to {change.stop}"
    try:
        found, warned = _read(sample)
    except InputError as error:
        return f"huge allocation ({place})" if "of memory" in str(error) else REFUSED
    except BaseException as error:  # a panic in lazrs is not an Exception
        return f"{error!a:.200} ({place})"
    if np.array_equal(found, intact):
        return SAME
    if sample.excuses(change, intact, found):
        return REWRITTEN
    return WARNED if warned - usual_warnings else f"silent misread ({place})"


if __name__ == "__main__":
    _child(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:])
