"""A map of classes as a GeoTIFF and as a picture, both made a block at a time."""

import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from .atomic import atomic
from .image import Image
from .legend import Legend
from .picture import border_pixels, shown_bands, stretch
from .place import Place, Window

_SIDE = 2560  # of a preview, at most
_TINT = 0.45


@contextmanager
def class_raster(
    path: str | os.PathLike, place: Place, legend: Legend
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Yields what writes a window of places in the legend, which are -1 where there is no data."""
    values, checks = np.array([*legend.values, legend.nodata], legend.dtype), {}
    profile = dict(place.profile(), count=1, dtype=legend.dtype, nodata=legend.nodata)
    layout: dict[str, object] = dict(driver="GTiff", compress="deflate", bigtiff="if_safer")
    # A tile that two windows share may be stored twice, so tiles are small.
    layout |= dict(tiled=True, blockxsize=128, blockysize=128)

    def write(window: Window, classes: np.ndarray) -> None:
        checks[window] = zlib.crc32(block := values[classes])
        file.write(block, 1, window=rasterio.windows.Window(*window))

    with atomic(path) as scratch:
        with _opened(scratch, "w", **profile, **layout) as file:
            table = zip(legend.values, legend.rgb.tolist(), strict=True)
            file.write_colormap(1, {value: (*colour, 255) for value, colour in table})
            names = zip(legend.values, legend.names, strict=True)
            file.update_tags(1, **{f"CLASS_{value}": name for value, name in names})
            yield write
        with _opened(scratch) as file:  # GDAL only logs a write that fails as it closes a file
            for window, check in checks.items():
                if zlib.crc32(file.read(1, window=rasterio.windows.Window(*window))) != check:
                    raise OSError("it came out incomplete")


def _opened(*arguments: object, **options: object) -> rasterio.io.DatasetWriter:
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return rasterio.open(*arguments, **options)


class Preview:
    """The image tinted by its classes; of a large scene, every so many pixels."""

    def __init__(self, shape: tuple[int, ...], legend: Legend):
        self.step, self.legend, self.balanced = -(-max(shape) // _SIDE), legend, False
        height, width = (-(-side // self.step) for side in shape)
        self.pixels = np.zeros((height, width, 3), np.float32)
        self.classes = np.zeros((height, width), np.int16)

    def add(self, window: Window, classes: np.ndarray, image: Image) -> None:
        corner, step = (window.row, window.column), self.step
        taken = tuple(slice(-first % step, None, step) for first in corner)
        (top, left), (height, width) = (-(-first // step) for first in corner), classes[taken].shape
        bands, self.balanced = shown_bands(image.pixels, image._origin.rgb)
        pixels = image.pixels[taken][..., bands]
        pixels = np.where(image.valid[taken][..., None], pixels, 0)
        self.pixels[top : top + height, left : left + width] = pixels
        self.classes[top : top + height, left : left + width] = classes[taken]

    def rgba(self) -> np.ndarray:
        valid, rgba = self.classes >= 0, np.zeros((*self.classes.shape, 4), np.uint8)
        if valid.any():
            tint = np.where(border_pixels(self.classes)[valid], 1, _TINT)[:, None].astype("f4")
            under = stretch(self.pixels[valid], self.balanced)
            rgba[valid, :3] = (1 - tint) * under + tint * self.legend.rgb[self.classes[valid]]
            rgba[valid, 3] = 255
        return rgba
