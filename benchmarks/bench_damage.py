"""Every format that we parse ourselves, damaged at random: `[COUNT [FORMAT ...]]`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Sequence

from .damage.samples import FORMATS
from .damage.trials import RIGHT, run_trials
from .harness import table


def accuracy(count: int = 20_000, formats: Sequence[str] = ()) -> None:
    faults = []

    def rows() -> Iterator[list[str]]:
        for name in formats or FORMATS:
            trials = list(run_trials([name], count))
            wrong = [trial for trial in trials if trial.outcome not in RIGHT]
            faults.extend(wrong)
            found = Counter(trial.outcome for trial in trials)
            yield [name, *(f"{found[outcome]:,}" for outcome in RIGHT), f"{len(wrong):,}"]

    columns = ("Format", *(outcome.title() for outcome in RIGHT), "Faults")
    table(f"{count:,} damaged copies of each format", columns, rows())
    if faults:
        table("Faults", ("Format", "Trial", "Outcome"), faults)


if __name__ == "__main__":
    accuracy(int(sys.argv[1]) if sys.argv[1:] else 20_000, sys.argv[2:])
