"""Runs the benchmarks named on the command line, or all of them.

A benchmark is a module `bench_NAME.py` with any of `accuracy()`, `parts()` and `speed()`. `NAME`
runs them all, `NAME.speed` one, and `.speed` that of every benchmark. Speed needs an idle machine.
"""

import importlib
import sys
from pathlib import Path

from .data import DATA

PARTS = ("accuracy", "parts", "speed")


def main(wanted: list[str]) -> None:
    if not DATA.is_dir():
        sys.exit("The benchmarks need the real surveys in ../shared/data.")
    names = sorted(path.stem[len("bench_") :] for path in Path(__file__).parent.glob("bench_*.py"))
    for request in wanted or [""]:
        name, _, part = request.partition(".")
        if (name and name not in names) or (part and part not in PARTS):
            sys.exit(f"There is no benchmark {request}. Choose from: {', '.join(names)}.")
        for each in [name] if name else names:
            module = importlib.import_module(f".bench_{each}", __package__)
            for function in [part] if part else PARTS:
                if hasattr(module, function):
                    getattr(module, function)()


if __name__ == "__main__":
    main(sys.argv[1:])
