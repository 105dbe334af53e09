"""Arrays, tensors, Pillow's images and `Image` itself as a `Raster`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...image.georeference import Georeference, Window
from ...image.image import Image, band_axis, bands_last, georeference_of, is_a, origin_of, to_numpy
from ...utils.report import notice
from ...utils.volumes import AS_VOLUME, check_flat
from .orientation import EXIF_ORIENTATION, upright
from .raster import Band, Raster

RGB = ("red", "green", "blue")


def from_array(value: Any, channel_axis: int | None, name: str = "the array") -> Raster:
    array, axis = to_numpy(value), band_axis(value, channel_axis)
    if array.dtype.kind not in "biufc":
        kind = array.dtype if array.ndim else type(value).__name__
        raise TypeError(
            f"{name} must hold numbers, got {kind}; see rg.read for the accepted inputs"
        )
    batch = array.ndim == 4 and len(array) == 1  # of one image, as a network gives it
    if batch and channel_axis is not None:
        axis -= axis > 0
    pixels = bands_last(array[0] if batch else array, axis)
    if channel_axis is None and array.ndim > 2:
        check_axis(pixels, axis, name, array.shape)
    raster = in_memory(pixels, name)
    if not np.ma.is_masked(value):
        return raster
    hidden = in_memory(bands_last(value.mask[0] if batch else value.mask, axis), name)
    return replace(raster, mask=lambda *part: np.logical_not(hidden.read(*part).any(axis=-1)))


def small_image(value: Any) -> Image | None:
    """A small array or tensor of real numbers, which has nothing to decode; None for the rest."""
    tensor = is_a(value, "torch", "Tensor")
    if not (tensor or type(value) is np.ndarray) or value.ndim not in (2, 3):
        return None
    if not 0 < math.prod(value.shape) <= 50_000:  # a larger one needs the memory check
        return None
    if (pixels := to_numpy(value)).dtype.kind not in "biuf":
        return None
    if pixels.ndim == 3:
        pixels = pixels.transpose(1, 2, 0) if tensor else pixels
        check_axis(pixels, band_axis(value, None), "the array", tuple(value.shape))
    return Image(pixels, np.ones(pixels.shape[:2], bool))


def from_image(image: Image) -> Raster:
    check_flat(image.valid.shape, "this call")
    colours = {i: role for i, role in enumerate(origin_of(image).roles) if role != "alpha"}
    colours |= dict(zip(origin_of(image).rgb or (), RGB, strict=False))
    return replace(
        in_memory(image.pixels, "the image"),
        georef=georeference_of(image),
        bands=tuple(Band(name, colours.get(i, "")) for i, name in enumerate(image.names)),
        mask=lambda _, window: image.valid[window.slices],
        files=origin_of(image).files,
    )


def from_pillow(picture: Any) -> Raster:
    orientation, file = picture.getexif().get(EXIF_ORIENTATION), getattr(picture, "filename", "")
    picture.load()
    if EXIF_ORIENTATION not in picture.getexif():  # Pillow turns a TIFF as it loads it
        orientation = None
    palette = None
    if picture.mode == "P":
        entries = picture.crop((0, 0, 256, 1))
        entries.putdata(range(256))
        palette = np.asarray(entries.convert("RGBA"))[0]
    elif picture.mode in ("CMYK", "YCbCr", "HSV", "PA", "RGBa", "RGBX"):
        picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
    elif "transparency" in picture.info and picture.mode in ("L", "RGB"):
        picture = picture.convert(picture.mode + "A")
    roles = dict(zip("RGBA", (*RGB, "alpha"), strict=True)) if picture.mode != "LAB" else {}
    raster = replace(
        in_memory(bands_last(np.asarray(picture), -1), "the picture"),
        bands=tuple(Band(colour=roles.get(letter, "")) for letter in picture.getbands()),
        palette=palette,
        picture=True,
        files=(str(file),) if file else (),
    )
    return upright(raster, orientation)


def in_memory(pixels: np.ndarray, name: str) -> Raster:
    """Of (H, W, C) values, which reading copies only if it must."""
    count = pixels.shape[-1]

    def read(indexes: list[int], window: Window) -> np.ndarray:
        part = pixels[window.slices]
        return part if indexes == list(range(count)) else part[..., indexes]

    return Raster(name, Georeference(pixels.shape[:2]), pixels.dtype, (Band(),) * count, read)


def check_axis(pixels: np.ndarray, axis: int, name: str, shape: tuple[int, ...]) -> None:
    """Refuse (H, W, C) `pixels` whose bands seem to have been at the other end of the array."""
    other = 0 if axis == -1 else 1  # where that end is now
    size, rest = pixels.shape[other], min(pixels.shape[1 - other], pixels.shape[2])
    wrong = size <= 16 < rest or max(2 * size, 8) <= rest
    if not wrong and min(pixels.shape) > 16:  # a spectrometer's cube, which only its values tell
        middle = pixels[tuple(slice(max(n // 2 - 24, 0), n // 2 + 24) for n in pixels.shape)]
        middle = np.nan_to_num(middle.real.astype(np.float64), posinf=0, neginf=0)
        wrong = _in_step(middle, other) > max(0.5, 2 * (spectral := _in_step(middle, 2)))
        if not wrong and spectral < 0.25:
            notice(f"{name} has shape {shape}, and is read as {pixels.shape[2]} bands; {AS_VOLUME}")
    if wrong:
        end, right = ("first", 0) if axis == -1 else ("last", -1)
        hint = f"; {AS_VOLUME}" if size > 4 else ""
        raise ValueError(
            f"{name} has shape {shape}, which would be {pixels.shape[-1]} bands, but its bands "
            f"seem to come {end}; when reading it, pass `channel_axis={right}`, or "
            f"`channel_axis={axis}` if it does have {pixels.shape[-1]} bands{hint}"
        )


def _in_step(cube: np.ndarray, axis: int) -> float:
    """0 to 1. From band to band most pixels rise or fall together; from row to row they do not."""
    steps = np.sign(np.diff(np.moveaxis(cube, axis, 0), axis=0)).reshape(cube.shape[axis] - 1, -1)
    moving = np.abs(steps).sum(axis=1)
    return float(np.median(np.abs(steps.sum(axis=1) + (moving == 0)) / np.maximum(moving, 1)))
