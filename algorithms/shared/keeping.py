"""What a run keeps of the vector files that it writes onto: verdicts, and the tables of others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...core.codes import RETIRED
from ...core.errors import OutputError
from ...core.io import database
from ...core.io.outputs import check_outputs, scratch_folder, staged
from ...core.progress import Progress
from . import reviewed
from .compat import on_main_thread, tr
from .layers import CLOSE_SECONDS
from .targets import Kind, Target
from .vector_files import write_table
from .vectors import Table

#: Formats that can hold several tables but can only be written whole, and their word for those.
_WRITTEN_WHOLE = {
    **dict.fromkeys((".xlsx", ".ods"), tr("sheets")),
    **dict.fromkeys((".kml", ".gml"), tr("layers")),
}


class Keeper:
    """Made in the main thread, like its `Run`."""

    def __init__(self, targets: Iterable[Target], project: Any, progress: Progress) -> None:
        targets = list(targets)
        self._targets = [t for t in targets if t.kind is Kind.VECTOR and t.file]
        self._rasters = [t.path for t in targets if t.kind is Kind.RASTER and t.path]
        self._project, self._progress = project, progress
        #: For each database, the tables to put into it; None drops one.
        self._tables: dict[Path, dict[str, Table | None]] = {}
        #: The outputs that are tables of a database which was there, or is named as one.
        self.in_place: list[Target] = []
        self._has_layers = bool(self._layers())
        for layer in self._edited_layers():
            text = tr("{} has unsaved edits, and would be replaced. Save or discard them first.")
            raise OutputError(text.format(layer.name()))

    def check(self) -> None:
        """Refuse, before the work, a file whose contents could not be kept."""
        from ...core.jobs.reviews import unreadable

        for path in filter(database.is_database, self._rasters):
            if (tables := database.list_tables(path)) is None:
                raise unreadable(path)
            if tables or set(database.list_rasters(path)) - {path.stem}:
                text = tr("{} has other tables, which a raster would replace. Choose another name.")
                raise OutputError(text.format(path))
        seen = set()
        for target in self._targets:
            path = Path(target.file or "")
            if (key := (path, target.table_name.lower().removesuffix(RETIRED))) in seen:
                text = tr("The table {} of {} is given for two outputs. Give each its own name.")
                raise OutputError(text.format(key[1], path))
            seen.add(key)
            if database.is_database(path):
                if database.list_tables(path) is None:
                    raise unreadable(path)
                if target.table_name.lower() in map(str.lower, database.list_rasters(path)):
                    text = tr("{} has a raster named {}. Choose another name.")
                    raise OutputError(text.format(path, target.table_name))
            elif path.is_file():
                reviewed.read_findings(path)
                parts = _WRITTEN_WHOLE.get(path.suffix.lower())
                if parts and reviewed.count_layers(path) > 1:
                    text = tr("{} has several {}, which would be lost. Choose another name.")
                    raise OutputError(text.format(path, parts))

    def save_edits(self) -> None:
        """Save what the operator has entered during the run in layers that are to be closed."""
        failed: list[str] = []

        def commit() -> None:
            failed.extend(each.name() for each in self._edited_layers() if not each.commitChanges())

        if self._has_layers:
            on_main_thread(commit).wait(CLOSE_SECONDS)
        if failed:
            text = tr("The edits to {} could not be saved, so it is not replaced.")
            raise OutputError(text.format(failed[0]))

    def carry(self, tables: dict[str, Table], paths: Mapping[Path, Path], context: Any) -> None:
        """Give the new `tables` the old files' verdicts. `paths` are the staged files."""
        for target in self._targets:
            path = Path(target.file or "")
            if target.name not in tables:
                continue
            if database.is_database(path) or (target.database and _may_be_database(path)):
                tables[target.name] = self._into_database(target, path, tables[target.name])
            elif target.path:
                tables[target.name] = self._onto_file(
                    tables[target.name], paths[path], path, context
                )

    def replace_tables(self, paths: Mapping[Path, Path], pending: ExitStack, context: Any) -> None:
        """Begin each database's transaction. It is committed when `pending` closes well."""
        for path, tables in self._tables.items():
            if path in paths:
                paths[path].unlink()
            with scratch_folder() as scratch:
                sources: dict[str, Path | None] = dict.fromkeys(tables)
                for number, (name, table) in enumerate(tables.items()):
                    if table is not None:
                        sources[name] = file = scratch / f"table{number}.gpkg"
                        write_table(table, file, context.transformContext())
                home = (
                    path if database.is_database(path) else pending.enter_context(staged(path))[0]
                )
                pending.enter_context(database.replacing_tables(home, sources))

    def _into_database(self, target: Target, path: Path, new: Table) -> Table:
        name, aside = target.table_name, target.table_name + RETIRED
        there = (database.list_tables(path) or []) if database.is_database(path) else []
        named = {each.lower(): each for each in there}
        old, retired = (
            reviewed.read_findings(path, named[each]) if each in named else None
            for each in (name.lower(), aside.lower())
        )
        place = tr("the table {} of {}").format(aside, path.name)
        if target.path and name.lower() not in named and retired is None:
            new = self._from_renamed(path, there, new)
        kept = reviewed.inherit(new, old, retired, place, self._progress)
        tables = self._tables.setdefault(path, {})
        tables[name] = kept.table
        if kept.retired is not None:
            if retired is None and aside.lower() in named:
                raise _in_the_way(place)
            tables[aside] = kept.retired if kept.retired.features else None
        is_first = there and there[0].lower() == name.lower()
        target.source = str(path) if target.path and is_first else f"{path}|layername={name}"
        target.database, target.table = str(path), None
        self.in_place.append(target)
        return kept.table

    def _from_renamed(self, path: Path, names: list[str], new: Table) -> Table:
        """A file that was renamed has the findings under its old name. They stay, but are read."""
        wanted = {name.lower() for name in new.fields.names()}
        found = {
            name: table
            for name in names
            if not name.endswith(RETIRED) and (table := reviewed.read_findings(path, name))
            if 2 * len(wanted.intersection(table.fields.names())) > len(wanted)
        }
        if len(found) != 1:
            return new
        ((name, table),) = found.items()
        place = tr("the table {} of {}").format(name, path.name)
        self._progress.info(tr("Verdicts are taken from {}, which is not changed.").format(place))
        return reviewed.inherit(new, table, None, place, self._progress).table

    def _onto_file(self, new: Table, written: Path, final: Path, context: Any) -> Table:
        from ...core.jobs.reviews import retired_file

        if final.suffix.lower() in database.DRIVERS:  # a new one
            return new
        aside, route = retired_file(final), context.transformContext()
        old, retired = map(reviewed.read_findings, (final, aside))
        kept = reviewed.inherit(new, old, retired, aside.name, self._progress)
        if kept.table is not new:
            write_table(kept.table, written, route)
        if kept.retired is not None:
            if retired is None and aside.exists() and reviewed.count_features(aside):
                raise _in_the_way(str(aside))
            check_outputs([aside])
            write_table(kept.retired, retired_file(written), route)
        if kept.at_risk is not None:  # at once, since a kill could come between two renamings
            with staged(aside) as (early,):
                write_table(kept.at_risk, early, route)
        return kept.table

    def _layers(self) -> list[Any]:
        layers = self._project.mapLayers().values() if self._project else ()
        return [each for each in layers if any(t.replaces(each) for t in self._targets)]

    def _edited_layers(self) -> list[Any]:
        return [each for each in self._layers() if each.isModified()]


def _may_be_database(path: Path) -> bool:
    return path.suffix.lower() in database.DRIVERS


def _in_the_way(place: str) -> OutputError:
    text = tr("Reviewed objects have to be kept in {}, which holds something else. Rename that.")
    return OutputError(text.format(place))
