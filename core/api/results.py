"""What every function returns."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np

from ..arrays import Array
from ..io.outputs import PathLike, check_outputs, staged
from ..io.vector import FeatureLayer
from ..io.writers.geojson import write_geojson
from ..io.writers.geotiff import Raster, write_geotiff
from ..progress import Progress

_CHUNK_POINTS = 1_000_000


class File(os.PathLike):
    """An output on disk, usable as a path. A temporary one lasts as long as this object."""

    def __init__(self, path: Path, keepalive: object) -> None:
        self.path, self._keepalive = path, keepalive

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if self._keepalive is not None:
            raise TypeError(
                "A result's temporary files end with the process that made them. Call its `write` "
                "there, and pass on the paths."
            )
        return super().__reduce_ex__(protocol)


class PointFile(File):
    """Points in their input's order. Each attribute, and `xyz`, is an array read on first use."""

    def __getattr__(self, name: str) -> Array:
        from ..io.cloud import read_chunks

        parts = []
        for chunk in () if name.startswith("_") else read_chunks(self.path, _CHUNK_POINTS):
            if (part := chunk.xyz() if name == "xyz" else chunk.attribute(name)) is None:
                break
            parts.append(part)
        if not parts:
            raise AttributeError(f"The points have no attribute {name!r}.")
        return vars(self).setdefault(name, np.concatenate(parts))


class Result:
    """A tool's outputs and figures as attributes, named as in docs/python.md."""

    before: PointFile
    after: PointFile
    objects: FeatureLayer

    def __init__(
        self, products: Mapping[str, Any], files: Sequence[str], inputs: Any, progress: Progress
    ) -> None:
        vars(self).update(products)
        self.warnings, self._inputs, self._listener = progress.warnings, inputs, progress.listener
        self._outputs = {name: products[stem(name)] for name in files if stem(name) in products}
        self._unmade = [name for name in files if name not in self._outputs]
        #: The tool's numbers, by name.
        self.figures = {k: v for k, v in products.items() if k not in map(stem, files)}

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This result has no {name!r}.")

    def __repr__(self) -> str:
        return f"<Result: {', '.join([*map(stem, self._outputs), *self.figures])}>"

    @property
    def crs(self) -> Any:
        """The `pyproj.CRS` of the new layers and rasters, or else of the points; None if none."""
        from ..io.cloud import describe_cloud
        from ..io.crs.georeference import parse_crs

        for each in self._outputs.values():
            if isinstance(each, (FeatureLayer, Raster)):
                return parse_crs(each.crs_wkt)
        clouds = [each for each in self._outputs.values() if isinstance(each, PointFile)]
        return parse_crs(describe_cloud(clouds[0]).georeference.crs_wkt) if clouds else None

    def write(self, folder: PathLike) -> list[Path]:
        """Write what the command writes, all of it or none, and return the files."""
        finals = [Path(folder, name) for name in self._outputs]
        check_outputs(finals, self._inputs)
        with staged(*finals) as paths:
            for output, path, final in zip(self._outputs.values(), paths, finals):
                save(output, path, final, Progress(self._listener))
        warn_of_leftovers([Path(folder, name) for name in self._unmade], Progress(self._listener))
        return finals


def warn_of_leftovers(unwritten: Sequence[Path], progress: Progress) -> None:
    """A tool's optional files that it did not write this time could pass for new results."""
    for path in filter(Path.exists, unwritten):
        progress.warn(f"{path} is not a result of this run, and was left as it was.")


def stem(file_name: str) -> str:
    return file_name.partition(".")[0]


def save(output: File | FeatureLayer | Raster, path: Path, final: Path, progress: Progress) -> Any:
    """Write the file that is about to replace `final`. Findings come back with its verdicts."""
    from ..io.cloud import read_chunks
    from ..io.writers.cloud import write_parts
    from ..jobs.reviews import write_findings

    if isinstance(output, FeatureLayer) and "review" in output.fields:
        return write_findings(output, path, final, progress)
    if isinstance(output, FeatureLayer):
        write_geojson(path, output, output.crs_wkt)
    elif isinstance(output, Raster):
        write_geotiff(path, output, progress.still())
    elif isinstance(output, PointFile):
        write_parts(((part, {}) for part in read_chunks(output, _CHUNK_POINTS)), path, Progress())
    else:
        shutil.copyfile(output, path)
    return output
