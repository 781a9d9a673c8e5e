"""Which finding is under review, which come next, and how to take a verdict back."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from .findings import Finding, Findings


@dataclass(frozen=True)
class Filter:
    kinds: frozenset[str]
    least_area: float = 0.0  #: m²
    verdict: str | None = None  #: for a second look at those that have it

    def covers(self, finding: Finding) -> bool:
        """By kind and size alone."""
        return finding.kind in self.kinds and finding.area >= self.least_area

    def passes(self, finding: Finding) -> bool:
        return self.covers(finding) and self.verdict in (None, finding.verdict)


class Worklist:
    def __init__(self, findings: Findings, chosen: Filter) -> None:
        self.findings, self.filter = findings, chosen
        self.current: Finding | None = None
        #: A copy of the finding from before each change.
        self._history: list[Finding] = []
        self.restart(chosen)

    @property
    def last_changed(self) -> int | None:
        """The number of the finding that `undo` would return to."""
        return self._history[-1].number if self._history else None

    def restart(self, chosen: Filter) -> None:
        """Go to the first finding that waits for a verdict, or else the first that is listed."""
        self.filter, self.current = chosen, None
        self.current = next(iter(self.waiting() or self._others()), None)

    def reread(self, findings: Findings) -> None:
        """Take the rows anew after the layer was edited, and stay in place if possible."""
        self.findings, current = findings, self.current
        if current is None or not self.go_to(current.fid):
            self.restart(self.filter)

    def counts(self) -> Counter[str | None]:
        """The verdicts of the findings of the chosen kinds and size; None for those left."""
        return Counter(each.verdict for each in self.findings.rows if self.filter.covers(each))

    def waiting(self) -> list[Finding]:
        """The findings that verdicts will lead to, in that order."""
        return [each for each in self._others() if each.verdict == self.filter.verdict]

    def neighbour(self, step: int) -> Finding | None:
        """The next (1) or the previous (-1) finding that is listed, whatever its verdict."""
        others = self._others()
        return others[0 if step > 0 else -1] if others else None

    def step(self, step: int) -> None:
        self.current = self.neighbour(step) or self.current

    def go_to(self, fid: int) -> bool:
        found = next((each for each in self.findings.rows if each.fid == fid), None)
        self.current = found or self.current
        return found is not None

    def judge(self, verdict: str) -> None:
        """Save the verdict and go on. With nothing left, stay."""
        if self.current is not None:
            self._save(self.current, verdict, self.current.note)
            self.current = next(iter(self.waiting()), self.current)

    def annotate(self, note: str) -> None:
        if self.current is not None and note != self.current.note:
            self._save(self.current, self.current.review, note)

    def undo(self) -> None:
        """Take the last verdict or note back, and return to its finding."""
        if self._history:
            before = self._history[-1]
            # By its id first: a shapefile gives its features new fids when one is deleted.
            same = [each for each in self.findings.rows if each.number == before.number]
            same = [each for each in same if len(same) == 1 or each.fid == before.fid]
            if same:
                self.findings.save(same[0], before.review, before.note)
                self.current = same[0]
            self._history.pop()

    def _save(self, finding: Finding, review: str | None, note: str) -> None:
        before = replace(finding)
        self.findings.save(finding, review, note)
        self._history.append(before)

    def _others(self) -> list[Finding]:
        """Those listed after the current one, and then those before it."""
        rows = self.findings.rows
        if self.current is not None:
            place = rows.index(self.current)
            rows = rows[place + 1 :] + rows[:place]
        return [each for each in rows if self.filter.passes(each)]
