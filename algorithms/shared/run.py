"""One execution of an algorithm: its inputs in core's terms, and its outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureSink, QgsProcessingParameters

from ...core.errors import InputError
from ...core.io.outputs import check_outputs, staged, write_failure
from ...core.io.remote.url import Location, located
from ...core.io.source import CloudSource
from ...core.progress import Event, Progress
from . import inputs, layers, rasters, vector_files, vectors
from .compat import tr
from .held_tiles import HeldTiles
from .keeping import Keeper
from .parameters import (
    CloudParameter,
    SurveyParameter,
    TilesParameter,
    TrajectoryParameter,
    WorkFolderParameter,
)
from .presenter import Presenter
from .proxy import hand_down_proxy
from .targets import Kind, Style, Target, find_target
from .vectors import Fields, Table, Values, VectorInput


class Run:
    """Made in the main thread; `Algorithm.work` then uses it in a background one.

    Every file is written to a staged path. They all move into place when `work` returns, and
    none does if it raises.
    """

    def __init__(
        self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> None:
        self.progress = Progress(partial(_relay, feedback))
        #: The outputs written, by name, once the work is over.
        self.results: dict[str, str] = {}
        self._definitions = {each.name(): each for each in algorithm.parameterDefinitions()}
        self._figures = {each.name() for each in algorithm.outputDefinitions()}
        self._parameters, self._context, self._feedback = parameters, context, feedback
        self._inputs: dict[str, Any] = {}
        self._unselected: dict[str, Iterable[Any]] = {}
        self._input_files: list[Path] = []
        self._targets: dict[str, Target] = {}
        self._staged: dict[Path, Path] = {}
        hand_down_proxy()
        for name, definition in self._definitions.items():
            if not definition.isDestination():
                self._inputs[name] = self._take_input(name, definition)
            elif target := find_target(definition, parameters.get(name), context):
                self._targets[name] = target
        self._presenter = Presenter(algorithm.displayName(), self._inputs, parameters, context)
        self._keeper = Keeper(self._targets.values(), context.project(), self.progress)
        self._old_layers = layers.OldLayers(self._targets.values(), context.project())
        self._held_tiles = HeldTiles(self._targets.values(), context.project())

    # Inputs

    def cloud(self, name: str) -> CloudSource:
        """Limited to EXTENT, if the tool has that."""
        return CloudSource.of(self._required(name)).within(self._inputs.get("EXTENT"))

    def file(self, name: str) -> Path:
        return self._required(name)

    def vector(self, name: str, copied_to: str = "") -> VectorInput:
        """An output that it will be `copied_to` is refused now if that cannot hold its features."""
        source = vectors.read_vector(self._required(name), self.progress)
        if (target := self._targets.get(copied_to)) and target.path:
            vector_files.check_holds(target.path, target.geometry, source)
        return source

    def unselected(self, name: str) -> list[Any]:
        """The geometries that "Selected features only" leaves out of a vector input, if any."""
        return vectors.read_geometries(self._unselected.get(name, ()), self.progress)

    def trajectory(self, name: str) -> list[Any]:
        """The files, folders and tables for `read_trajectory`; empty if there are none."""
        return [
            each if isinstance(each, Path) else each.table(self.progress)
            for each in self._inputs[name]
        ]

    def given(self, name: str) -> bool:
        """Whether an optional cloud, file or vector input has a value."""
        return self._inputs[name] is not None

    def number(self, name: str) -> float:
        return self._inputs[name]

    def number_or_none(self, name: str) -> float | None:
        """A number that has no default: None where it is left unset."""
        return self._inputs[name]

    def integer(self, name: str) -> int:
        return round(self._inputs[name])

    def flag(self, name: str) -> bool:
        return self._read(name, "Boolean")

    def choice(self, name: str) -> int:
        return self._read(name, "Enum")

    def text(self, name: str) -> str:
        return self._read(name, "String")

    # Outputs. Writing one that is skipped does nothing.

    def wanted(self, name: str) -> bool:
        return name in self._targets

    def project(self, name: str) -> Any:
        """The project that an output will be added to, or None."""
        return self._targets[name].project if self.wanted(name) else None

    def path(self, name: str, style: Style | None = None) -> Path | None:
        """Where to write a cloud, file or folder, or None if it is skipped."""
        target = self._targets.get(name)
        if target is None or target.path is None:
            return None
        target.style = style
        return self._staged.get(target.path, target.path)

    def any_path(self) -> Path | None:
        """Where some file is to be written: a disk that has room for scratch files too."""
        return next(iter(self._staged.values()), None)

    def show_again(self, name: str, label: str, style: Style) -> None:
        """Wherever an output is shown, show it a second time, in another style, beneath itself."""
        if self.wanted(name):
            self._targets[name].beneath = label, style

    def write(self, name: str, product: Any, style: Style | None = None) -> None:
        """Write one of a job's layers or rasters, unless it is None."""
        from ...core.io.vector import Annotations, Edits, FeatureLayer

        self.progress.check()
        if isinstance(product, FeatureLayer):
            kind = product.geometry_type
            self.write_vector(name, kind, product.fields, product, product.crs_wkt, style)
        elif isinstance(product, Annotations):
            self.write_annotated(name, *product, style)
        elif isinstance(product, Edits):
            if self.wanted(name):
                self._write_table(name, vectors.edited_table(*product), style)
        elif product is not None:
            values, transform, crs_wkt, nodata = product
            self.write_raster(name, values, transform, crs_wkt, nodata, style)

    def figures(self, products: Mapping[str, Any]) -> dict[str, Any]:
        """A job's numbers, under the names of the algorithm's outputs."""
        return {k.upper(): v for k, v in products.items() if k.upper() in self._figures}

    def write_vector(
        self,
        name: str,
        geometry: str,
        fields: Fields,
        rows: Iterable[tuple[Any, Values]],
        crs_wkt: str,
        style: Style | None = None,
    ) -> None:
        """Write (shapely geometry, values) rows. `geometry` is "MultiPolygon", "PointZ"..."""
        if self.wanted(name):
            self._write_table(name, vectors.new_table(geometry, fields, rows, crs_wkt), style)

    def write_annotated(
        self,
        name: str,
        source: VectorInput,
        fields: Fields,
        rows: Sequence[Values],
        style: Style | None = None,
    ) -> None:
        """Write `source`'s own geometry and fields, with one row of added values per feature."""
        if self.wanted(name):
            self._write_table(name, vectors.annotated_table(source, fields, rows), style)

    def write_chosen(
        self, name: str, source: VectorInput, rows: Sequence[int], fields: Fields, style: Style
    ) -> None:
        """Write some of `source`'s features, adding those of `fields` that it lacks, empty."""
        if self.wanted(name):
            self._write_table(name, vectors.chosen_table(source, rows, fields), style)

    def write_raster(
        self,
        name: str,
        values: Any,
        transform: Sequence[float],
        crs_wkt: str,
        nodata: float,
        style: Style | None = None,
    ) -> None:
        """Write a (rows, columns) array. `transform` is GDAL's: (left, dx, 0, top, 0, -dy)."""
        if path := self.path(name, style):
            rasters.write_raster(path, values, transform, crs_wkt, nodata, self.progress.still())

    # For the base algorithm

    @contextmanager
    def working(self, context: Any) -> Iterator[None]:
        """Check the outputs, let the work write them, and put them in place."""
        self._context = context
        targets = self._targets.values()
        if not targets:
            self.progress.info(tr("No output was chosen, so nothing will be saved."))
        files = [target.path for target in targets if target.path and target.kind != Kind.FOLDER]
        for target in targets:
            target.check_format()
        databases = {target.file for target in targets if target.database}
        check_outputs([*files, *databases], self._input_files)
        self._keeper.check()
        with self._held_tiles.released(), ExitStack() as transactions, staged(*files) as paths:
            self._staged = dict(zip(files, paths))
            yield
            for target in targets:
                self._finish(target)
            self._keeper.save_edits()
            self._old_layers.close()  # first, so that no verdict comes after they are read
            self._keeper.carry(self._presenter.tables, self._staged, context)
            self._presenter.dress(targets, self._staged)
            self._keeper.replace_tables(self._staged, transactions, context)
        for target in self._keeper.in_place:
            self.results[target.name] = target.source
            self._presenter.store_in_database(target)

    def fill_sinks(self, open_sink: Callable[..., tuple[Any, str]]) -> None:
        """Write the memory layers and database tables, in the thread that owns the context."""
        for name, target in self._targets.items():
            if table := target.table:
                sink, address = open_sink(
                    name, self._context, table.fields, table.wkb_type, table.crs
                )
                if not sink.addFeatures(table.features, QgsFeatureSink.Flag.FastInsert):
                    raise write_failure(Path(address), sink.lastError())
                self.results[name] = target.source = address
                del sink  # which closes a GeoPackage
                self._presenter.store_in_database(target)
                self._presenter.link_scratch_layer(target, self._context)

    def show_layers(self, context: Any) -> None:
        """Load the results, once, however often this is called."""
        written = [target for name, target in self._targets.items() if name in self.results]
        title, now = self._presenter.title, self._feedback.isCanceled()
        layers.show(written, self._old_layers, context, title, now=now)
        self._targets.clear()

    def _take_input(self, name: str, definition: Any) -> Any:
        value = inputs.evaluate(
            self._parameters.get(name, definition.defaultValue()), self._context
        )
        if isinstance(definition, TrajectoryParameter):
            found = inputs.trajectory_inputs(value, self._context)
            self._reads(*(each if isinstance(each, Path) else each.path for each in found))
            return found
        if definition.type() == "number":
            return inputs.number_input(definition, value)
        if value in (None, ""):
            return None
        if isinstance(definition, (CloudParameter, SurveyParameter, TilesParameter)):
            source = inputs.cloud_input(value, self._context)
            self._reads(source.location)
            return source
        if definition.type() == "extent":
            return inputs.extent_input(
                value, self._read(name, "Extent"), self._read(name, "ExtentCrs")
            )
        if definition.type() == "file":
            if not isinstance(definition, WorkFolderParameter):
                self._reads(located(value))
            return located(value)
        if definition.type() == "source":
            features = self._read(name, "Source")
            if features is None:
                raise InputError(tr("{} cannot be opened as a vector layer.").format(value))
            self._reads(inputs.vector_file(value, self._context))
            self._unselected[name] = inputs.unselected(self._parameters.get(name), self._context)
            return features
        return value

    def _reads(self, *files: Location | None) -> None:
        self._input_files += [file for file in files if isinstance(file, Path)]

    def _read(self, name: str, kind: str) -> Any:
        read = getattr(QgsProcessingParameters, f"parameterAs{kind}")
        return read(self._definitions[name], self._parameters, self._context)

    def _required(self, name: str) -> Any:
        if not self.given(name):
            raise InputError(
                tr('Choose a value for "{}".').format(self._definitions[name].description())
            )
        return self._inputs[name]

    def _write_table(self, name: str, table: Table, style: Style | None) -> None:
        self._presenter.tables[name] = table
        if path := self.path(name, style):
            vector_files.write_table(table, path, self._context.transformContext())
        else:
            self._targets[name].table, self._targets[name].style = table, style

    def _finish(self, target: Target) -> None:
        """Note where a written output will be, and make what QGIS needs to draw it."""
        from ...core.kernels import compiling_despite_cancel

        if target.path and (written := self._staged.get(target.path, target.path)).exists():
            self.results[target.name] = target.source = str(target.path)
            is_drawn = target.project or self._old_layers.had(target)
            if target.kind is Kind.CLOUD and (
                is_drawn or inputs.drawing_copy(target.path).exists()
            ):
                # A tool that keeps its results when it is stopped must get past this step too.
                stopped = self._feedback.isCanceled()
                progress = Progress() if stopped else self.progress.still()
                with compiling_despite_cancel():
                    drawable = layers.drawable_cloud(written, progress)
                target.source = drawable and str(target.path.parent / drawable)


def _relay(feedback: Any, event: Event) -> bool:
    """No method of `Run`: in a cycle, its QGIS objects would be deleted later, by any thread."""
    if event.kind == "progress":
        feedback.setProgress(100 * event.fraction)
    elif event.kind == "stage":
        feedback.setProgressText(event.text)
    elif event.kind == "info":
        feedback.pushInfo(event.text)
    elif event.kind == "warning":
        feedback.pushWarning(event.text)
    return feedback.isCanceled()
