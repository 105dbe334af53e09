"""Reading all of a scene of any size, in fewer pixels."""

from dataclasses import replace
from typing import Any

import numpy as np
from affine import Affine

from ..image.georeference import Georeference, Window
from ..image.image import Image
from ..image.types import ImageLike
from .readers.open import opened
from .readers.raster import Raster, Reader, ScalingReader
from .scene import Scene
from .windowed import bounded_cache
from .writers.preview import shown_bands

_STRIP = 16_000_000  # pixels that are read at once, where a reader cannot scale


def read_overview(source: ImageLike, side: int, **reading: Any) -> Image:
    """The three bands that a preview shows, on at most `side` pixels each way.

    `reading` has the arguments of `open_scene`, other than `window`.
    """
    options = None, reading.get("nodata"), bool(reading.get("mask_clouds"))
    with opened(source, reading.get("channel_axis")) as rasters, bounded_cache(256e6):
        small = [_reduced(raster, side) for raster in rasters]
        scene = Scene(small, reading.get("bands"), *options)
        return scene.only(shown_bands(np.empty((0, len(scene.bands))), scene.rgb)[0]).read(
            hint=True
        )


def _reduced(raster: Raster, side: int) -> Raster:
    georef = raster.georef
    (height, width), step = georef.shape, -(-max(georef.shape) // side)
    shape = -(-height // step), -(-width // step)

    def reduced(read: Reader) -> Reader:
        def read_reduced(indexes: list[int], window: Window) -> np.ndarray:
            if isinstance(read, ScalingReader):
                return read.scaled(indexes, georef.whole, shape)[window.slices]
            rows, columns = (
                ((np.arange(few) + 0.5) * many / few).astype(int)
                for few, many in zip(shape, georef.shape, strict=True)
            )
            parts, tall = [], max(_STRIP // width, 1)
            for top in range(0, height, tall):
                strip = read(indexes, Window(0, top, width, min(tall, height - top)))
                parts.append(strip[rows[(rows >= top) & (rows < top + tall)] - top][:, columns])
            return np.concatenate(parts)[window.slices]

        return read_reduced

    small = Georeference(shape)
    if georef.is_georeferenced:
        scale = Affine.scale(width / shape[1], height / shape[0])
        small = Georeference(shape, georef.crs, georef.transform @ scale)
    mask = raster.mask and reduced(raster.mask)
    return replace(raster, georef=small, read=reduced(raster.read), mask=mask)
