"""The gradient images that watersheds flood."""

from typing import Any

import numpy as np
from numba import uint64

from ..image.image import Image, is_volume, to_numpy
from ..image.types import GradientLike
from ..io.read import read_beside
from ..utils import label_maps, paths
from ..utils.jit import plain_kernel, step
from ..utils.threads import in_strips
from ..utils.volumes import check_flat
from . import volume_slopes

NAMES = ("sobel", "angle")


def gradient_image(image: Image, gradient: GradientLike) -> np.ndarray:
    """(H, W) float64, NaN where invalid: "sobel", "angle", or a user's own map or function."""
    if callable(gradient):
        return _own(gradient(image), image)
    if not isinstance(gradient, str) or gradient not in NAMES:
        return _own(gradient, image)
    if gradient == "angle":
        return max_angle(image, 4)
    return np.sqrt(squared_sobel(image)[(slice(1, -1),) * image.valid.ndim])


def squared_sobel(image: Image) -> np.ndarray:
    """(H + 2, W + 2), padded with NaN."""
    if is_volume(image):
        return volume_slopes.squared_sobel(image)
    height, width, bands = image.pixels.shape
    out = np.empty((height + 2, width + 2))
    out[[0, -1]] = out[:, [0, -1]] = np.nan
    rows, full = image.pixels.reshape(height, -1), image.valid.all(axis=1)

    def run(top: int, bottom: int) -> None:
        _sobel(rows, image.valid, full, top, bottom, np.zeros(width * bands), out)

    in_strips(run, height, image.valid.size)
    return out


def max_angle(image: Image, neighbours: int) -> np.ndarray:
    """The widest spectral angle from each pixel to a valid neighbour, in degrees."""
    if neighbours not in (4, 8):
        raise ValueError(f"`neighbours` must be 4 or 8, got {neighbours!r}")
    if image.pixels.shape[-1] < 2:
        raise ValueError("a spectral angle needs two bands or more; use the Sobel gradient")
    unit = np.where(image.valid[..., None], image.pixels, 0).astype(np.float64)
    unit /= np.maximum(np.linalg.norm(unit, axis=-1, keepdims=True), 1e-300)
    steps, early, late = label_maps.neighbours(image.valid.ndim), slice(-1), slice(1, None)
    if neighbours == 8:
        check_flat(
            image.valid.shape, "`neighbours=8`", "leave it out, for the 6 at a voxel's faces"
        )
        steps += [((early, early), (late, late)), ((early, late), (late, early))]
    out = np.where(image.valid, 0.0, np.nan)
    for here, there in steps:
        chords = (np.linalg.norm(unit[here] + sign * unit[there], axis=-1) for sign in (-1, 1))
        angle = np.degrees(2 * np.arctan2(*chords)) * (image.valid[here] & image.valid[there])
        out[here] = np.maximum(out[here], angle)
        out[there] = np.maximum(out[there], angle)
    return out.round(9)  # or rounding errors would break up areas of one hue


def _own(gradient: Any, image: Image) -> np.ndarray:
    if paths.is_path(gradient):
        if paths.is_model(gradient) or (gradient == "learned" and not paths.exists(gradient)):
            raise ValueError(
                "only `rg.segment`, rg.build and rg.merge load a model by its name; here, give "
                f"rg.models.load({str(gradient)!r}).boundaries as `gradient`"
            )
        if not paths.exists(gradient):
            raise ValueError(
                f"`gradient` must be 'sobel', 'angle' or the path of a raster, but {gradient} does "
                "not exist"
            )
        gradient = read_beside(gradient, image)
    if isinstance(gradient, Image):  # a file's nodata is often 0, and means no edge
        gradient = np.where(gradient.valid[..., None], gradient.pixels, 0)
    gradient = to_numpy(gradient)
    if gradient.squeeze().shape != image.valid.squeeze().shape:  # a network gives (1, 1, H, W)
        raise ValueError(f"`gradient` has shape {gradient.shape}, not {image.valid.shape}")
    gradient = gradient.reshape(image.valid.shape)
    if not np.isfinite(gradient[image.valid]).all():
        raise ValueError(
            "`gradient` is NaN or infinite at valid pixels; fill it there, or mask those pixels"
        )
    return np.where(image.valid, gradient.astype(np.float64), np.nan)


@step
def sum_bands(values: np.ndarray, bands: int, out: np.ndarray) -> None:
    """Of each pixel in a row. Only a number of bands that the compiler knows is vectorised."""
    if bands == 3:
        for x in range(len(out)):
            out[x] = values[3 * x] + values[3 * x + 1] + values[3 * x + 2]
    elif bands == 1:
        for x in range(len(out)):
            out[x] = values[x]
    else:
        for x in range(len(out)):
            total = 0.0
            for i in range(uint64(x * bands), uint64(x * bands + bands)):
                total += values[i]
            out[x] = total


@plain_kernel
def _sobel(
    rows: np.ndarray,
    valid: np.ndarray,
    full: np.ndarray,
    top: int,
    bottom: int,
    squares: np.ndarray,
    gradient_image: np.ndarray,
) -> None:
    """The squared magnitude, summed over bands. A missing neighbour counts as the pixel itself."""
    height, width = valid.shape
    bands = len(squares) // width
    for y in range(top, bottom):
        inner = 0 < y < height - 1 and width > 2
        if inner:  # whole rows at once, which vectorises
            up, here, down, out = rows[y - 1], rows[y], rows[y + 1], squares[bands:]
            up1, down1 = up[bands:], down[bands:]
            up2, here2, down2 = up[2 * bands :], here[2 * bands :], down[2 * bands :]
            for i in range((width - 2) * bands):
                falling = np.float64(down2[i]) - np.float64(up[i])
                rising = np.float64(up2[i]) - np.float64(down[i])
                across = falling + rising + 2 * (np.float64(here2[i]) - np.float64(here[i]))
                along = falling - rising + 2 * (np.float64(down1[i]) - np.float64(up1[i]))
                out[i] = across * across + along * along
        whole = inner and full[y - 1] and full[y] and full[y + 1]
        for x in range(0, width, width - 1 if whole else 1):
            if valid[y, x]:
                _sobel_near_gaps(rows, valid, bands, y, x, squares)
            else:
                squares[x * bands] = np.nan
        sum_bands(squares, bands, gradient_image[y + 1][1:-1])


@step
def _sobel_near_gaps(
    rows: np.ndarray, valid: np.ndarray, bands: int, y: int, x: int, squares: np.ndarray
) -> None:
    def at(dy: int, dx: int, band: int) -> float:
        return _neighbour(rows, valid, bands, y, x, np.int64(dy), np.int64(dx), band)

    for band in range(bands):  # in the order of `_sobel`, so that both round alike
        falling, rising = at(1, 1, band) - at(-1, -1, band), at(-1, 1, band) - at(1, -1, band)
        across = falling + rising + 2 * (at(0, 1, band) - at(0, -1, band))
        along = falling - rising + 2 * (at(1, 0, band) - at(-1, 0, band))
        squares[x * bands + band] = across * across + along * along


@step
def _neighbour(
    rows: np.ndarray, valid: np.ndarray, bands: int, y: int, x: int, dy: int, dx: int, band: int
) -> float:
    height, width = valid.shape
    if 0 <= y + dy < height and 0 <= x + dx < width and valid[y + dy, x + dx]:
        return np.float64(rows[y + dy, (x + dx) * bands + band])
    return np.float64(rows[y, x * bands + band])
