"""The review of one layer: it carries out the form's commands, and keeps form and map current."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.PyQt.QtCore import QObject, QTimer

from ...algorithms.shared import linking
from ...algorithms.shared.compat import tr, wkt_of
from ...algorithms.styles.review import VERDICTS
from ...core.errors import OutputError
from . import wording
from .findings import Finding, Findings
from .form import Form
from .loader import Loader
from .map_follower import MapFollower
from .plan_view import TURN
from .worklist import Filter, Worklist

if TYPE_CHECKING:
    from ...core.review.section import Cut
    from .evidence import Evidence

#: Findings that are read ahead, which outlasts a burst of quick verdicts.
AHEAD = 6
#: Milliseconds after the last verdict at which the legend's counts and open tables are renewed.
_RECOUNT_DELAY = 1500


class Session(QObject):
    def __init__(self, layer: Any, form: Form, follower: MapFollower) -> None:
        super().__init__()
        self.layer, self._form, self._follower = layer, form, follower
        self.links = linking.links_of(layer)
        self.loader = Loader(self.links, wkt_of(layer.crs()))
        self.evidence: Evidence | None = None
        self.cut: Cut | None = None
        #: The feature and the WKB of the finding in view, and whether its loading is over.
        self._shown: tuple[int | None, bytes] = None, b""
        self._is_loaded = False
        self._kinds: list[frozenset[str]] = []
        self._rereading = QTimer(self, singleShot=True, timeout=self._reread)
        self._recounting = QTimer(self, singleShot=True, interval=_RECOUNT_DELAY)
        findings = Findings(layer)
        self._list_kinds(findings)
        self.worklist = Worklist(findings, self._filter())

        edits = layer.attributeValueChanged, layer.geometryChanged, layer.featureDeleted
        renewals = layer.editingStopped, layer.subsetStringChanged, layer.afterCommitChanges
        self._connections = [
            *((signal, self._reread_soon) for signal in (*edits, *renewals)),
            (layer.selectionChanged, self._go_to_selection),
            (self._recounting.timeout, self._recount),
            (self.loader.loaded, self._show_evidence),
            (self.loader.reading, form.plans.show_message),
            (form.command, self.obey),
            (form.note.editingFinished, self._save_note),
            (form.kinds.activated, self._refilter),
            (form.verdicts.activated, self._refilter),
            (form.least_area.valueChanged, self._refilter),
            (form.plans.cut_changed, self._show_cut),
            (form.section.stepped, self._move_cut),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        self._refresh()

    def close(self) -> None:
        self._save_note()
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._rereading.stop()
        self.loader.close()
        self._follower.clear()

    def obey(self, command: str) -> None:
        """`command` is one of the values of `form.KEYS`."""
        if command == "note":
            self._form.note.setFocus()
        elif command in ("farther", "nearer"):
            self._move_cut(1 if command == "farther" else -1)
        elif command in ("anticlockwise", "clockwise"):
            if self.cut is not None:
                self._show_cut(self.cut.turned(TURN if command == "anticlockwise" else -TURN))
        elif command in VERDICTS:
            self._change(partial(self.worklist.judge, command), saves=True)
        elif command == "undo":
            self._change(self.worklist.undo, saves=True)
        else:
            self._change(partial(self.worklist.step, 1 if command == "next" else -1))

    def show_on_map(self) -> None:
        if (current := self.worklist.current) is None:
            self._follower.clear()
        else:
            self._follower.go_to(self.worklist.findings.geometry(current), self.layer)
            self._show_cut(self.cut)

    def _change(self, action: Any, *, saves: bool = False) -> None:
        """Do something to the worklist, but first save the note that belongs to this finding."""
        with self.loader.paused():
            try:
                saves = saves or self._form.note.isModified()
                if self._form.note.isModified():
                    self.worklist.annotate(self._form.note.text().strip())
                    self._form.note.setModified(False)
                action()
            except OutputError as error:
                self._form.failure.setText(str(error))
                self._form.failure.show()
                return
            self._form.failure.hide()
            if saves:
                self.layer.triggerRepaint()
                self._recounting.start()
            self._refresh()

    def _save_note(self) -> None:
        if self._form.note.isModified():
            self._change(lambda: None)

    def _refilter(self, *_: object) -> None:
        self._change(lambda: self.worklist.restart(self._filter()))

    def _go_to_selection(self, *_: object) -> None:
        if self.layer.selectedFeatureCount() == 1:
            self._change(partial(self.worklist.go_to, self.layer.selectedFeatureIds()[0]))

    def _recount(self) -> None:
        self.layer.dataChanged.emit()
        if self.layer.renderer() is not None:  # nothing else makes the legend count again
            self.layer.setRenderer(self.layer.renderer().clone())

    def _reread_soon(self, *_: object) -> None:
        self._rereading.start()

    def _reread(self) -> None:
        def reread() -> None:
            findings = Findings(self.layer)
            self._list_kinds(findings)
            self.worklist.filter = self._filter()
            self.worklist.reread(findings)

        self._change(reread)

    def _list_kinds(self, findings: Findings) -> None:
        combo = self._form.kinds
        chosen = self._kinds[combo.currentIndex()] if self._kinds else None
        choices = wording.kind_choices(Counter(each.kind for each in findings.rows))
        self._kinds = [kinds for _, kinds in choices]
        combo.clear()
        combo.addItems([name for name, _ in choices])
        combo.setCurrentIndex(self._kinds.index(chosen) if chosen in self._kinds else 0)

    def _filter(self) -> Filter:
        form = self._form
        kinds = self._kinds[form.kinds.currentIndex()]
        return Filter(kinds, form.least_area.value(), form.verdicts.currentData() or None)

    def _refresh(self) -> None:
        form, worklist, current = self._form, self.worklist, self.worklist.current
        counts = worklist.counts()
        form.progress.setRange(0, max(sum(counts.values()), 1))
        form.progress.setValue(sum(counts.values()) - counts[None])
        form.tally.setText(wording.tally(counts))
        last = worklist.last_changed
        form.buttons["undo"].setText(tr("Undo no. {} (Z)").format(last) if last else tr("Undo (Z)"))
        for name, button in form.buttons.items():
            button.setEnabled((last if name == "undo" else current) is not None)
        form.note.setEnabled(current is not None)
        form.note.setText(current.note if current else "")
        if current is None:
            form.show_heading(tr("No finding passes the filter"), "", "", None)
        else:
            name, colour = wording.heading(current)
            facts = wording.facts(worklist.findings.values(current))
            form.show_heading(f"{current.number}. {name}", colour, facts, current.verdict)

        shown = (current.fid, self._outline(current)) if current else (None, b"")
        likely = [current, *worklist.waiting()[:AHEAD], *map(worklist.neighbour, (1, -1))]
        outlines = (self._outline(each) for each in dict.fromkeys(likely) if each and self.links)
        self.loader.want([each for each in outlines if each])
        if shown != self._shown or current is None:
            self._shown, self._is_loaded, self.evidence = shown, False, None
            self.show_on_map()
            self._show_evidence()

    def _outline(self, finding: Finding) -> bytes:
        geometry = self.worklist.findings.geometry(finding)
        return b"" if geometry.isEmpty() else bytes(geometry.constGet().segmentize().asWkb())

    def _show_evidence(self) -> None:
        """Or blank the pictures, so that the last finding's are never taken for this one's."""
        if self._is_loaded:
            return
        form, current, outline = self._form, self.worklist.current, self._shown[1]
        found = self.loader.get(outline) if outline and self.links else ""
        self._is_loaded = found is not None
        self.evidence = None if isinstance(found, str) else found
        colour = wording.heading(current)[1] if current else ""
        form.plans.show_evidence(self.evidence, colour, self.links.footprints is not None)
        form.plans.show_message("" if self._is_loaded else tr("Reading…"))
        self._show_cut(self.evidence.cut if self.evidence else None)
        if found is not None:
            self._show_notices([found] if isinstance(found, str) else list(found.scene.notices))

    def _show_notices(self, notices: list[str]) -> None:
        if not self.links:
            notices = [
                tr("This layer does not name its surveys. Choose them with the button above.")
            ]
        if self.layer.providerType() == "memory":
            notices.append(
                tr(
                    "This layer ends with QGIS, and its verdicts with it. To keep them, "
                    "right-click the layer and choose Make Permanent."
                )
            )
        text = "\n".join(filter(None, dict.fromkeys(notices)))
        self._form.notice.setText(text)
        self._form.notice.setVisible(bool(text))

    def _move_cut(self, slabs: float) -> None:
        if self.evidence is not None and self.cut is not None:
            self._show_cut(self.cut.moved(slabs * self.cut.width, self.evidence.scene.half))

    def _show_cut(self, cut: Cut | None) -> None:
        self.cut = cut
        self._form.section.show_cut(self.evidence, cut)
        if self.evidence is not None and cut is not None:
            self._form.plans.show_cut(cut)
            ends = self.evidence.frame.to_world(cut.ends(self.evidence.scene.half))
            self._follower.show_line(ends.tolist(), self.layer)
