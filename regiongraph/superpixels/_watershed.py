"""A watershed in which every pixel decides by itself where it drains.

Flooding from a global queue, as scikit-image does, costs a sort and lets distant pixels decide
ties. Here a pixel looks at its four neighbours only, so a tile of a scene gets the same regions
as the whole scene.
"""

from typing import Any

import numpy as np
from numba import njit

from ..io.image import Image, to_numpy
from ..io.read import read
from ._pieces import check_size

_INVALID, _UNDRAINED = -1, -2


def watershed(image: Any, gradient: Any = None) -> np.ndarray:
    """One superpixel for each regional minimum of the gradient; about 7 pixels each in a photo.

    A pixel drains to the lower 4-neighbour nearest to it in colour (of equals, the lowest), so a
    pixel on a ridge joins the side that it looks like. A flat area drains to its nearest way down.

    Args:
        image: anything that `rg.read` takes.
        gradient: (H, W) relief to use in place of the Sobel magnitude over all bands.

    Returns:
        (H, W) int32 ids from 0 in reading order, and -1 where the image is invalid.

    Example:
        >>> rg.superpixels.watershed(np.array([[1, 1, 1, 9, 9, 9]])).tolist()
        [[0, 0, 0, 1, 1, 1]]
    """
    image = read(image)
    check_size(image.valid.size)
    height, width, bands = image.pixels.shape
    # A rim of NaN, which no comparison passes, spares the kernels all tests for the frame.
    relief = np.full((height + 2, width + 2), np.nan)
    if gradient is None:
        _sobel(
            image.pixels.reshape(height, -1), image.valid, image.valid.all(axis=1), bands, relief
        )
    else:
        relief[1:-1, 1:-1] = _checked(gradient, image)
    target = np.full(relief.size, _INVALID, np.int32)
    _drain_slopes(image.pixels.reshape(-1, bands), relief.ravel(), width, target)
    flat = np.flatnonzero(target == _UNDRAINED)
    _drain_flats(relief.ravel(), width + 2, target, flat, flat.copy(), np.zeros(target.size, bool))
    number = relief.ravel().view(np.int32)[: target.size]  # the relief has served
    number.fill(-1)
    labels = np.empty((height, width), np.int32)
    _number_basins(target, number, labels)
    return labels


def _checked(gradient: Any, image: Image) -> np.ndarray:
    gradient = to_numpy(gradient)
    if gradient.shape != image.valid.shape:
        raise ValueError(f"the gradient has shape {gradient.shape}, not {image.valid.shape}")
    if np.isnan(gradient[image.valid]).any():
        raise ValueError("the gradient is NaN at valid pixels; fill it there, or mask those pixels")
    return np.where(image.valid, gradient, np.nan)


@njit(cache=True, nogil=True)
def _sobel(
    rows: np.ndarray, valid: np.ndarray, full: np.ndarray, bands: int, relief: np.ndarray
) -> None:
    """The squared magnitude, summed over bands. A missing neighbour counts as the pixel itself."""
    height, width = valid.shape
    squares = np.zeros(width * bands)
    for y in range(height):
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
        for x in range(width):
            if not valid[y, x]:
                continue
            if not (whole and 0 < x < width - 1):
                _sobel_near_gaps(rows, valid, bands, y, x, squares)
            total = 0.0
            for band in range(bands):
                total += squares[x * bands + band]
            relief[y + 1, x + 1] = total


@njit(cache=True, nogil=True)
def _sobel_near_gaps(
    rows: np.ndarray, valid: np.ndarray, bands: int, y: int, x: int, squares: np.ndarray
) -> None:
    height, width = valid.shape

    def at(dy: int, dx: int, band: int) -> float:
        if 0 <= y + dy < height and 0 <= x + dx < width and valid[y + dy, x + dx]:
            return np.float64(rows[y + dy, (x + dx) * bands + band])
        return np.float64(rows[y, x * bands + band])

    for band in range(bands):  # in the order of `_sobel`, so that both round alike
        falling, rising = at(1, 1, band) - at(-1, -1, band), at(-1, 1, band) - at(1, -1, band)
        across = falling + rising + 2 * (at(0, 1, band) - at(0, -1, band))
        along = falling - rising + 2 * (at(1, 0, band) - at(-1, 0, band))
        squares[x * bands + band] = across * across + along * along


@njit(cache=True, nogil=True)
def _drain_slopes(pixels: np.ndarray, relief: np.ndarray, width: int, target: np.ndarray) -> None:
    count, bands = pixels.shape
    stride = width + 2
    above = np.zeros(width)  # colour distances to the row above, left by that row
    for y in range(count // width):
        left = 0.0
        for x in range(width):
            i, p = y * width + x, (y + 1) * stride + x + 1
            right = below = 0.0
            for band in range(bands):
                value = np.float64(pixels[i, band])
                right += (value - pixels[min(i + 1, count - 1), band]) ** 2
                below += (value - pixels[min(i + width, count - 1), band]) ** 2
            level = relief[p]
            best, nearest, lowest = _UNDRAINED, np.inf, np.inf
            for q, distance in (
                (p - stride, above[x]),
                (p - 1, left),
                (p + 1, right),
                (p + stride, below),
            ):
                better = (relief[q] < level) & (
                    (distance < nearest) | ((distance == nearest) & (relief[q] < lowest))
                )
                best = q if better else best
                nearest = distance if better else nearest
                lowest = relief[q] if better else lowest
            target[p] = best if level == level else _INVALID
            left, above[x] = right, below


@njit(cache=True, nogil=True)
def _drain_flats(
    relief: np.ndarray,
    stride: int,
    target: np.ndarray,
    flat: np.ndarray,
    ring: np.ndarray,
    queued: np.ndarray,
) -> None:
    """Drain flat areas from their exits inward, a ring at a time; what is left is a minimum."""
    steps = (-stride, -1, 1, stride)
    count = len(flat)
    found, following = np.empty(count, np.int64), np.empty(count, np.int64)
    while count:
        # Choose for the whole ring before writing, so that its order does not matter.
        for i in range(count):
            found[i] = _UNDRAINED
            for step in steps:
                if relief[ring[i] + step] == relief[ring[i]] and target[ring[i] + step] >= 0:
                    found[i] = ring[i] + step
        for i in range(count):
            target[ring[i]] = found[i]
        size = 0
        for i in range(count):
            if found[i] >= 0:
                for step in steps:
                    q = ring[i] + step
                    if target[q] == _UNDRAINED and relief[q] == relief[ring[i]] and not queued[q]:
                        queued[q], following[size] = True, q
                        size += 1
        ring, following, count = following, ring, size
    for root in flat:
        if target[root] == _UNDRAINED:
            target[root], ring[0], count = root, root, 1
            while count:
                count -= 1
                p = ring[count]
                for step in steps:
                    if target[p + step] == _UNDRAINED:  # two undrained neighbours are level
                        target[p + step], ring[count] = root, p + step
                        count += 1


@njit(cache=True, nogil=True)
def _number_basins(target: np.ndarray, number: np.ndarray, labels: np.ndarray) -> None:
    """Follow each pixel to its minimum, and number the minima as they are first reached."""
    height, width = labels.shape
    count = 0
    for y in range(height):
        for x in range(width):
            p = (y + 1) * (width + 2) + x + 1
            if target[p] == _INVALID:
                labels[y, x] = -1
                continue
            root = target[target[target[p]]]
            if target[root] != root:  # a long way down: shorten it for those who follow
                while target[root] != root:
                    root = target[root]
                while target[p] != root:
                    target[p], p = root, target[p]
            if number[root] < 0:
                number[root] = count
                count += 1
            labels[y, x] = number[root]
