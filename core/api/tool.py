"""What surrounds every function: checked arguments, a place for its files, and its result."""

import inspect
import logging
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Optional, Union, get_args, get_origin

from .. import parallel
from ..errors import InputError
from ..io.outputs import PathLike, check_outputs, staged, work_folder, write_errors
from ..io.source import CloudSource, Extent, Source, file_and_layer
from ..io.vector import LAYER_ENDINGS, Annotations, FeatureLayer, VectorSource, read_layer
from ..jobs import Products
from ..progress import Event, Listener, Progress
from .results import File, PointFile, Result, save, stem, warn_of_leftovers

if TYPE_CHECKING:
    from typing_extensions import Concatenate, ParamSpec

    from ..jobs.inputs import SurveyFiles

    P = ParamSpec("P")

Trajectories = Union[VectorSource, Sequence[VectorSource]]
#: West, south, east and north, which a CRS may follow.
Bounds = Optional[Sequence[Union[float, str]]]
#: By the ids of the QGIS algorithms.
TOOLS: dict[str, "Tool"] = {}


def _log(event: Event) -> None:
    if event.text:
        level = logging.WARNING if event.kind == "warning" else logging.INFO
        logging.getLogger("lidarchange").log(level, "%s", event.text)


_listener: ContextVar[Listener] = ContextVar("listener", default=_log)


@contextmanager
def options(*, threads: int = 0, progress: Listener = _log) -> Iterator[None]:
    """Limit the enclosed calls' threads, and pass each `Event` to `progress`: True cancels."""
    token = _listener.set(progress)
    try:
        with parallel.threads(threads):
            yield
    finally:
        _listener.reset(token)


@dataclass(frozen=True)
class Job:
    progress: Progress
    paths: dict[str, Path]  #: where to write each output, by its name in the result


@dataclass(frozen=True)
class Tool:
    work: Callable[..., Products]
    signature: inspect.Signature  #: without the job
    files: Sequence[str]

    def run(self, arguments: dict[str, Any], folder: Optional[PathLike] = None) -> Result:
        """Write straight to `folder`, or else keep the files, with points as LAS in their order."""
        from ..jobs.reviews import check_reviewed
        from ..kernels import announce_compiling

        kinds = {name: each.annotation for name, each in self.signature.parameters.items()}
        arguments = {name: _checked(name, value, kinds[name]) for name, value in arguments.items()}
        inputs = [value for name, value in arguments.items() if _is_input(kinds[name])]
        folder = arguments.get("folder", folder)
        with ExitStack() as stack:
            if folder is None:
                kept = [name.replace(".copc.laz", ".las") for name in self.files]
                keepalive, scratch = _scratch()
                finals = paths = [scratch / name for name in kept]
            else:
                keepalive, finals = None, [Path(folder, name) for name in self.files]
                check_outputs(finals, inputs)
                check_reviewed(finals)
                paths = stack.enter_context(staged(*finals))
            job = Job(Progress(_listener.get()), dict(zip(map(stem, self.files), paths)))
            with announce_compiling(job.progress):
                made = self.work(job, **arguments)
            made = {k: v.joined() if isinstance(v, Annotations) else v for k, v in made.items()}
            for (name, path), final in zip(job.paths.items(), finals):
                if path.exists():
                    made[name] = (PointFile if path.suffix == ".las" else File)(final, keepalive)
                elif folder is not None and name in made:
                    made[name] = save(made[name], path, final, job.progress)
            warn_of_leftovers(
                [f for name, f in zip(job.paths, finals) if name not in made], job.progress
            )
        return Result(made, self.files, inputs, job.progress)


def tool(
    name: str, files: str
) -> "Callable[[Callable[Concatenate[Job, P], Products]], Callable[P, Result]]":
    """Make a public function, and a subcommand `name`, of one that takes a `Job` first.

    `files` are what it writes. `Annotated[float, least, most]` limits a number, and each line
    "keyword: text" of the docstring, or else of the package's, is a keyword's help.
    """

    def publish(work: Any) -> Any:
        own = list(inspect.signature(work).parameters.values())[1:]
        signature = inspect.Signature(own, return_annotation=Result)
        TOOLS[name] = Tool(work, signature, files.split())

        @wraps(work)
        def call(*values: Any, **named: Any) -> Result:
            return TOOLS[name].run(signature.bind(*values, **named).arguments)

        vars(call)["__signature__"] = signature
        return call

    return publish


def _is_input(kind: Any) -> bool:
    """Whether an annotation is that of a cloud, a layer or a file that is read."""
    return set(get_args(PathLike)) <= set(get_args(kind))


def _checked(name: str, value: Any, kind: Any) -> Any:
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise InputError(f"{name} must be one of {list(get_args(kind))}, not {value!r}.")
    if get_origin(kind) is Annotated:
        number, least, most = get_args(kind)
        required, noun = (Integral, "whole number") if number is int else (Real, "number")
        is_unset = value is None and type(None) in get_args(number)
        if not (is_unset or (isinstance(value, required) and least <= value <= most)):
            raise InputError(f"{name} must be a {noun} from {least:g} to {most:g}, not {value!r}.")
    if kind == PathLike and not isinstance(value, (str, os.PathLike)):
        raise InputError(f"{name} must be a path, not a {type(value).__name__}. Save it first.")
    is_cloud = CloudSource in get_args(kind) and value is not None
    return CloudSource.of(value, name) if is_cloud else value


def _scratch() -> tuple[object, Path]:
    """A temporary folder, and the object whose end removes it."""
    keepalive, stack, parent = ExitStack(), ExitStack(), Path(tempfile.gettempdir())
    weakref.finalize(keepalive, stack.close)
    with write_errors(parent):
        return keepalive, stack.enter_context(work_folder(parent, private=True))


def limited(cloud: Source, extent: Bounds) -> CloudSource:
    return CloudSource.of(cloud).within(None if extent is None else Extent.of(extent))


def survey_files(cloud: Source, trajectory: Trajectories, extent: Bounds = None) -> "SurveyFiles":
    from ..io.text.table import TrajectoryTable
    from ..jobs.inputs import SurveyFiles

    def table(source: Any) -> Any:
        if not isinstance(source, FeatureLayer):
            if file_and_layer(source)[0].suffix.lower() not in LAYER_ENDINGS:
                return Path(source)
            source = read_layer(source)
        drawn = [each for each in source if each.geometry and each.geometry.geom_type == "Point"]
        places = [(*each.geometry.coords[0], None)[:3] for each in drawn]
        fields = list(drawn[0].properties) if drawn else []
        rows = [[each.properties.get(name) for name in fields] for each in drawn]
        return TrajectoryTable.of_points(source.name, places, fields, rows, source.crs_wkt)

    several = isinstance(trajectory, (list, tuple)) and not isinstance(trajectory, FeatureLayer)
    sources: Any = trajectory if several else [trajectory]
    return SurveyFiles(
        limited(cloud, extent), [table(each) for each in sources if each is not None]
    )


def optional_layer(source: Optional[VectorSource]) -> Optional[FeatureLayer]:
    return None if source is None else read_layer(source)
