"""Reading images."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from .image import Image, channels_last, to_numpy


def read(source: Any, *, valid: Any = None, channel_axis: int | None = None) -> Image:
    """Read an image with any number of bands, keeping its dtype and its units.

    Args:
        source: the path of a raster that GDAL opens, an array (H, W) or (H, W, C), a tensor
            (H, W) or (C, H, W), or an `Image`.
        valid: (H, W) booleans, False where pixels are to be left out. Nodata, transparent,
            masked, NaN and infinite pixels are left out in any case.
        channel_axis: the band axis of an array or a tensor, if it is not the usual one.

    Example:
        >>> rg.read(torch.zeros(4, 20, 30))
        Image(30x20, bands=4, float32, crs=None)
    """
    if isinstance(source, Image):
        image = source
    elif isinstance(source, str | os.PathLike):
        image = _read_file(source)
    else:
        pixels = channels_last(source, channel_axis)
        inside: Any = np.ones(pixels.shape[:2], bool)
        if np.ma.is_masked(source):
            inside = ~channels_last(source.mask, channel_axis).any(axis=-1)
        image = Image(pixels, inside)
    if valid is None:
        return image
    limited = replace(image, valid=to_numpy(valid))
    return replace(image, valid=limited.valid & image.valid)


@contextmanager
def opened(path: str | os.PathLike) -> Iterator[DatasetReader]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)  # photos are welcome
            warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
            with rasterio.open(path) as file:
                yield file
    except RasterioError as error:
        if not os.path.exists(path):
            raise FileNotFoundError(f"{path} does not exist; check the path") from None
        raise ValueError(
            f"cannot read {path} as an image ({error.__cause__ or error}); "
            "check that it is a whole raster file, such as a GeoTIFF, PNG or JPEG"
        ) from error


def _read_file(path: str | os.PathLike) -> Image:
    with opened(path) as file:
        if file.count == 0:
            raise ValueError(f"{path} has no bands of its own; name one of {file.subdatasets}")
        if file.dtypes[0].startswith("complex"):
            raise ValueError(f"{path} holds complex values; convert it to amplitude first")
        if file.transform.is_identity and (file.gcps[0] or file.rpcs):
            warnings.warn(
                f"{path} is placed by control points or RPCs, which are not used, so results are "
                "in pixel coordinates; warp it first, for example with gdalwarp",
                stacklevel=3,
            )
        bands = np.stack([file.read(index) for index in file.indexes], axis=-1)
        valid = np.ones(file.shape, bool)
        if file.count > 1 and file.colorinterp[-1] == ColorInterp.alpha and _is_alpha(file, bands):
            valid, bands = bands[..., -1] > 0, bands[..., :-1]
        valid &= ~_nodata(bands, file.nodatavals)
        if file.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            valid &= file.read_masks(1) > 0
        if file.count == 1 and file.colorinterp[0] == ColorInterp.palette:
            # Palette indices have no order; their colours do.
            palette = file.colormap(1)
            table = np.array([palette[i] for i in range(len(palette))], np.uint8)
            colours = table.take(bands[..., 0], axis=0, mode="clip")
            valid, bands = valid & (colours[..., 3] > 0), colours[..., :3]
        return Image(bands, valid, file.crs, file.transform)


def _is_alpha(file: DatasetReader, bands: np.ndarray) -> bool:
    """GDAL tags the fourth band of a byte TIFF as alpha by default, be it near-infrared.

    There, true transparency shows by being nearly all clear or opaque.
    """
    last = bands[..., -1]
    return file.driver != "GTiff" or bool(((last == 0) | (last == last.max())).mean() > 0.9)


def _nodata(bands: np.ndarray, values: tuple[float | None, ...]) -> np.ndarray:
    """0 and 255 are also true colours, so they must fill every band; other values spoil any."""
    hits = [
        np.zeros(bands.shape[:2], bool) if value is None else band == value
        for band, value in zip(np.moveaxis(bands, -1, 0), values, strict=False)
    ]
    return np.all(hits, axis=0) if values[0] in (0, 255) else np.any(hits, axis=0)
