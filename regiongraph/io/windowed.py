"""`WindowedReader`: an image that is read a window at a time."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from rasterio.env import get_gdal_config, set_gdal_config

from ..image.canvas import Canvas, canvas_of
from ..image.georeference import Georeference, Window
from ..image.image import Image, georeference_of, origin_of
from ..image.types import ImageLike, LabelsLike
from .annotations.polygons import NoOverlap, files_of, is_polygons, read_polygons
from .read import masked
from .scene import Scene, open_scene

_SMALL = 16e6  # bytes of an image that is read in one go
_ROWS = 1024  # that GDAL's cache holds, as a file in strips decodes whole rows


@dataclass(frozen=True)
class WindowedReader:
    """`read` takes a window from the corner of `georef`."""

    georef: Georeference
    files: tuple[str, ...]
    read: Callable[[Window], Image]
    canvas: Canvas

    @staticmethod
    def of(image: Image) -> "WindowedReader":
        def part(window: Window) -> Image:
            pixels, valid = image.pixels[window.slices], image.valid[window.slices]
            return replace(image, pixels=pixels, valid=valid)

        return WindowedReader(
            georeference_of(image), origin_of(image).files, part, canvas_of(image)
        )

    def samples(self, side: int = 128, most: int = 6) -> Iterator[Image]:
        """Square windows spread evenly over the image."""
        height, width = (min(side, size) for size in self.georef.shape)
        starts = (
            np.linspace(0, max(size - side, 0), min(math.ceil(size / side), most), dtype=int)
            for size in self.georef.shape
        )
        return (self.read(Window(int(x), int(y), width, height)) for y, x in product(*starts))


@contextmanager
def open_windowed(
    source: ImageLike, mask: LabelsLike | None = None, **reading: Any
) -> Iterator[WindowedReader]:
    """Takes what `rg.read` does."""
    if isinstance(source, Image) and not reading:
        yield WindowedReader.of(masked(source, mask))
        return
    with open_scene(source, **reading) as scene:
        if math.prod(scene.shape) * scene.dtype.itemsize <= _SMALL:
            yield WindowedReader.of(masked(scene.read(hint=True), mask))
            return
        scene.announce()
        with windowed_reader(scene, mask) as reader:
            yield reader


@contextmanager
def windowed_reader(scene: Scene, mask: LabelsLike | None) -> Iterator[WindowedReader]:
    """Reads nothing but the windows that are asked for."""
    files, row = scene.files + files_of(mask), math.prod(scene.shape[1:]) * scene.dtype.itemsize
    mask = read_polygons(mask, on=scene.canvas) if is_polygons(mask) else mask

    def part(window: Window) -> Image:
        image = scene.within(window.moved(scene.window.column, scene.window.row)).read()
        try:
            with warnings.catch_warnings():  # many a window lies outside the mask
                warnings.filterwarnings("ignore", ".*leaves no valid pixel")
                return masked(image, mask)
        except NoOverlap:
            return replace(image, valid=np.zeros_like(image.valid))

    with bounded_cache(min(_SMALL + _ROWS * row, 256e6)):
        yield WindowedReader(scene.georef, files, part, scene.canvas)


@contextmanager
def bounded_cache(size: float) -> Iterator[None]:
    """In bytes. By default GDAL keeps what passes through it, up to a twentieth of all memory."""
    before = get_gdal_config("GDAL_CACHEMAX")  # a nested `rasterio.Env` would not bring it back
    set_gdal_config("GDAL_CACHEMAX", int(size))
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)
