"""Writing rasters and pictures, each atomically."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
import PIL.Image
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from .atomic import atomic
from .place import Place


def write_raster(
    path: str | os.PathLike,
    pixels: np.ndarray,
    place: Place,
    nodata: float | None = None,
    names: Sequence[str] = (),
) -> None:
    """Write (H, W, C) pixels as a tiled, compressed GeoTIFF."""
    profile = dict(place.profile(), count=pixels.shape[-1], dtype=pixels.dtype, nodata=nodata)
    layout = dict(driver="GTiff", tiled=True, compress="deflate", bigtiff="if_safer")
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        # Through memory, because GDAL only logs a write that fails as it closes a file.
        with rasterio.MemoryFile() as memory:
            with memory.open(**profile, **layout) as file:
                file.write(np.moveaxis(pixels, -1, 0))
                for band, name in enumerate(names, 1):
                    file.set_band_description(band, name)
            scratch.write_bytes(memory.getbuffer())


def write_picture(path: str | os.PathLike, rgba: np.ndarray) -> None:
    """Write (H, W, 4) bytes as a PNG."""
    with atomic(path) as scratch:
        PIL.Image.fromarray(rgba).save(scratch, format="PNG", compress_level=3)
