"""`Source`: an image in a form that any worker can open."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from rasterio.io import DatasetReaderBase

from ..image.types import ImageLike, LabelsLike
from ..io.scene import Scene, open_scene
from ..io.windowed import WindowedReader, windowed_reader
from ..utils import paths
from ..utils.deferred import SchedulerLike
from ..utils.extras import has_dask
from ..utils.memory import available_memory

READING = ("bands", "window", "nodata", "channel_axis")
_LIBRARIES = 1e9  # bytes that a worker takes before it has read a pixel


@dataclass(frozen=True)
class Source:
    """The arguments of `rg.read`."""

    image: Any
    mask: Any
    reading: dict[str, Any]

    @staticmethod
    def of(image: ImageLike, mask: LabelsLike | None = None, **reading: Any) -> "Source":
        return Source(with_absolute_paths(image), with_absolute_paths(mask), reading)

    @property
    def header(self) -> Scene:
        """Closed, and without the warnings that opening it has given before."""
        with (
            warnings.catch_warnings(action="ignore"),
            open_scene(self.image, **self.reading) as scene,
        ):
            return scene

    @contextmanager
    def opened(self) -> Iterator[tuple[Scene, WindowedReader]]:
        with (
            open_scene(self.image, **self.reading) as scene,
            windowed_reader(scene, self.mask) as reader,
        ):
            yield scene, reader


def with_absolute_paths(value: Any) -> Any:
    """With paths that hold in a worker's directory too."""
    if isinstance(value, DatasetReaderBase):
        value = _name_of(value)
    if isinstance(value, list | tuple) and value and all(map(paths.is_path, value)):
        return list(map(with_absolute_paths, value))
    if paths.is_path(value) and os.path.exists(paths.split(value)[0]):
        return os.path.join(os.getcwd(), value)
    return value


def _name_of(dataset: DatasetReaderBase) -> str:
    """Workers open it again, without the options or the warp that it may have been given."""
    with (
        suppress(OSError, ValueError),
        warnings.catch_warnings(action="ignore"),
        open_scene(dataset) as given,
        open_scene(dataset.name) as again,
    ):
        if given.whole == again.whole:
            return dataset.name
    raise ValueError(
        f"workers cannot reopen {dataset.name} with the options that you opened it with; save it "
        "as a .vrt file, and pass that file"
    )


def check_count(name: str, value: object, least: int) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"`{name}` must be a whole number of at least {least}, got {value!r}")


def local_workers(
    wanted: int | None, scheduler: SchedulerLike | None, tiles: int, each: float, device: str
) -> int:
    """One for each core, as far as there are tiles and memory for `each` tile; one for a GPU."""
    check_count("workers", wanted, 0)
    if scheduler is not None and wanted is not None:
        raise ValueError("an existing `scheduler` has its own workers; leave out `workers`")
    if wanted is not None or not has_dask():
        return wanted or 0
    from dask.system import CPU_COUNT

    cores = CPU_COUNT if device == "cpu" else 1
    return max(min(cores, tiles, math.floor(0.8 * available_memory() / (_LIBRARIES + each))), 1)
