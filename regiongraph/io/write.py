"""Writing rasters, vectors and pictures, each atomically."""

import os
import warnings
from typing import TYPE_CHECKING

import numpy as np
import PIL.Image
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning

from .atomic import atomic
from .formats import VECTOR_DRIVERS, output_suffix

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def write_raster(
    path: str | os.PathLike,
    pixels: np.ndarray,
    crs: CRS | None,
    transform: Affine,
    nodata: float | None = None,
) -> None:
    """Write (H, W, C) pixels as a tiled, compressed GeoTIFF."""
    height, width, count = pixels.shape
    profile = dict(height=height, width=width, count=count, dtype=pixels.dtype, nodata=nodata)
    layout = dict(driver="GTiff", tiled=True, compress="deflate", bigtiff="if_safer")
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        # Through memory, because GDAL only logs a write that fails as it closes a file.
        with rasterio.MemoryFile() as memory:
            with memory.open(crs=crs, transform=transform, **profile, **layout) as file:
                file.write(np.moveaxis(pixels, -1, 0))
            scratch.write_bytes(memory.getbuffer())


def write_vector(path: str | os.PathLike, frame: "GeoDataFrame") -> None:
    """Write polygons as one layer, in the format that the suffix names."""
    driver = VECTOR_DRIVERS[output_suffix(path)]
    if driver == "GeoJSON" and frame.crs is not None:
        frame = frame.to_crs(4326)  # the only system that RFC 7946 allows
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        frame.to_file(scratch, driver=driver, engine="pyogrio", geometry_type="Polygon")


def write_picture(path: str | os.PathLike, rgba: np.ndarray) -> None:
    """Write (H, W, 4) bytes as a PNG."""
    with atomic(path) as scratch:
        PIL.Image.fromarray(rgba).save(scratch, format="PNG", compress_level=3)
