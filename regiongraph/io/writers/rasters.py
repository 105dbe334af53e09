"""Writing rasters and pictures, each atomically."""

import os
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import PIL.Image
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from ...image.georeference import Georeference, Window
from ...image.legend import Legend
from ...utils.atomic import atomic
from .volumes import write_volume

BLOCK = 128  # pixels a side. A block that two windows share may be stored twice, so it is small


class Bands(NamedTuple):
    """What a GeoTIFF holds. A `legend` gives its colour table and the names of its classes."""

    dtype: Any
    nodata: float | None
    number: int = 1
    names: Sequence[str] = ()
    legend: Legend | None = None


def write_raster(
    path: str | os.PathLike,
    pixels: np.ndarray,
    georef: Georeference,
    nodata: float | None = None,
    names: Sequence[str] = (),
) -> None:
    """Write (H, W, C) pixels as a tiled, compressed GeoTIFF, or a volume as an OME-TIFF."""
    if georef.is_volume:
        return write_volume(path, pixels, georef.spacing, nodata, names)
    with in_blocks(path, georef, Bands(pixels.dtype, nodata, pixels.shape[-1], names)) as write:
        write(georef.whole, np.ascontiguousarray(np.moveaxis(pixels, -1, 0)))


def add_mask(path: Path, valid: np.ndarray) -> None:
    """Store (H, W) `valid` inside a GeoTIFF that no user has yet; this is not atomic."""
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(path, "r+") as file,
    ):
        file.write_mask(valid)


@contextmanager
def in_blocks(
    path: str | os.PathLike, georef: Georeference, bands: Bands
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """A GeoTIFF of any size. Yields a function that writes (C, h, w) into a window."""
    checks = {}

    def write(window: Window, block: np.ndarray) -> None:
        checks[window] = zlib.crc32(block.data)
        file.write(block, window=rasterio.windows.Window(*window))

    with atomic(path) as scratch:
        with _created(scratch, georef, bands, num_threads="all_cpus") as file:
            yield write
        with _opened(scratch) as file:  # GDAL only logs a write that fails as it closes a file
            for window, check in checks.items():
                if zlib.crc32(file.read(window=rasterio.windows.Window(*window))) != check:
                    raise OSError("the written file is incomplete")


def compress(window: Window, pixels: np.ndarray) -> dict[str, np.ndarray]:
    """The TIFF blocks of (h, w, C) pixels, whose `window` starts at multiples of `BLOCK`."""
    places, blocks = [], []
    for top, left in product(range(0, window.height, BLOCK), range(0, window.width, BLOCK)):
        part = pixels[top : top + BLOCK, left : left + BLOCK]
        block = np.zeros((BLOCK, BLOCK, pixels.shape[-1]), pixels.dtype.newbyteorder("<"))
        block[: len(part), : part.shape[1]] = part
        blocks.append(zlib.compress(block.data))
        places.append([(window.row + top) // BLOCK, (window.column + left) // BLOCK])
    return dict(
        places=np.array(places, np.int64).reshape(-1, 2),
        sizes=np.array(list(map(len, blocks)), np.int64),
        data=np.frombuffer(b"".join(blocks), np.uint8),
    )


def write_compressed(
    path: str | os.PathLike,
    georef: Georeference,
    bands: Bands,
    parts: Iterable[Mapping[str, np.ndarray]],
) -> None:
    """Join results of `compress` into one GeoTIFF, at the speed of a copy.

    GDAL cannot take blocks that are compressed already. It writes a file without any, and they
    are appended and entered in that file's index.
    """
    import tifffile

    offsets, sizes = np.zeros((2, *(-(-side // BLOCK) for side in georef.shape)), np.int64)
    with atomic(path) as scratch:
        _created(scratch, georef, bands, sparse_ok=True, endianness="little").close()
        with open(scratch, "ab") as stream:
            for part in parts:
                at = tuple(part["places"].T)
                sizes[at] = part["sizes"]
                offsets[at] = stream.tell() + part["sizes"].cumsum() - part["sizes"]
                stream.write(part["data"].data)
        with open(scratch, "r+b") as written, tifffile.TiffFile(written) as file:
            tags, dtype = file.pages.first.tags, "Q" if file.is_bigtiff else "I"
            tags["TileOffsets"].overwrite(offsets.ravel().tolist(), dtype=dtype)
            tags["TileByteCounts"].overwrite(sizes.ravel().tolist(), dtype=dtype)


def _created(path: Path, georef: Georeference, bands: Bands, **more: object) -> Any:
    profile = dict(georef.profile(), count=bands.number, dtype=bands.dtype, nodata=bands.nodata)
    layout = dict(tiled=True, blockxsize=BLOCK, blockysize=BLOCK, interleave="pixel")
    options = dict(driver="GTiff", compress="deflate", bigtiff="if_safer")
    file = _opened(path, "w", **profile, **layout, **options, **more)
    for band, name in enumerate(bands.names, 1):
        file.set_band_description(band, name)
    if legend := bands.legend:
        table = zip(legend.values, legend.rgb.tolist(), strict=True)
        file.write_colormap(1, {value: (*colour, 255) for value, colour in table})
        names = zip(legend.values, legend.names, strict=True)
        file.update_tags(1, **{f"CLASS_{value}": name for value, name in names})
    return file


def _opened(*arguments: object, **options: object) -> rasterio.io.DatasetWriter:
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return rasterio.open(*arguments, **options)


def write_picture(path: str | os.PathLike, values: np.ndarray) -> None:
    """Write (H, W, 4) or (H, W, 3) bytes, or (H, W) numbers, as a PNG."""
    with atomic(path) as scratch:
        PIL.Image.fromarray(values).save(scratch, format="PNG", compress_level=3)
