"""A watershed in which every pixel decides by itself where it drains.

Flooding from a global queue, as scikit-image does, costs a sort and lets distant pixels decide
ties. Here a pixel looks at its four neighbours only, so a tile of a scene gets the same regions
as the whole scene.
"""

from itertools import compress
from pathlib import Path

import numpy as np
from numba import uint32

from ..image.image import Image, is_volume, origin_of
from ..image.types import GradientLike, ImageLike
from ..io.read import read
from ..utils.jit import plain_kernel, step
from ..utils.label_maps import check_size
from ..utils.memory import DEFAULT_SUPERPIXEL_SIZE
from ..utils.threads import in_strips
from ..utils.traits import traits
from . import gradients
from .gradients import max_angle, squared_sobel, sum_bands
from .integer_steps import as_integer_steps
from .volume_slopes import INVALID, UNDRAINED, drain_slopes


@traits(connected=True, local=True, superpixel_size=DEFAULT_SUPERPIXEL_SIZE)
def watershed(image: ImageLike, gradient: GradientLike = "sobel") -> np.ndarray:
    """Compute watershed superpixels: one for each regional minimum of the gradient image.

    In a photo they have about 7 pixels each. Each pixel is linked to a 4-neighbour with a lower
    gradient: the one that is nearest in colour, or in a tie the lowest. So a pixel on a ridge joins
    the side with the more similar colour. A pixel in a flat area is linked to the nearest pixel of
    that area that has a lower neighbour. A voxel of a volume has 6 neighbours. There, on a boundary
    map, it is linked to the lowest, since the nearest in colour would lead along a membrane.

    Args:
        image: any source that `rg.read` accepts.
        gradient: "sobel", the gradient magnitude over all bands; "angle", as in `angle_watershed`;
            or your own (H, W) gradient image as an array, a tensor, the path of a raster, or a
            function of the `Image`, such as a model's `boundaries`.

    Returns:
        (H, W) int32 ids from 0 in row-major order, and -1 where the image is invalid.

    Examples:
        >>> rg.superpixels.watershed(np.array([[1, 1, 1, 9, 9, 9]])).tolist()
        [[0, 0, 0, 1, 1, 1]]
    """
    image = read(image)
    check_size(image.valid.size)
    # Padding with NaN, which no comparison passes, spares the kernels all bounds checks.
    if isinstance(gradient, str) and gradient == "sobel":
        image = as_integer_steps(image)
        relief = squared_sobel(image)
    else:
        relief = np.pad(gradients.gradient_image(image, gradient), 1, constant_values=np.nan)
    check_size(relief.size if is_volume(image) else image.valid.size)
    strides, width = np.array(relief.strides) // relief.itemsize, image.valid.shape[-1]
    target, moves = np.zeros(relief.size, np.int32), np.r_[-strides, strides[::-1]]
    if is_volume(image):
        by_colour = isinstance(gradient, str) and gradient in gradients.NAMES
        drain_slopes(image, relief, moves, by_colour, target)
    else:
        _drain_rows(image, relief, target)
    flat = np.flatnonzero(target == UNDRAINED)
    lists = flat.copy(), np.empty_like(flat), np.empty_like(flat)
    _drain_flats(relief.ravel(), moves, target, flat, *lists, np.zeros(target.size, bool))
    _stop_at_cuts(target, width, origin_of(image).cut)
    labels = np.empty(image.valid.shape, np.int32)
    number = relief.ravel().view(np.int32)[: target.size]  # reuses the memory of `relief`
    number.fill(0)
    starts = strides[:-1] @ (np.indices(labels.shape[:-1]).reshape(labels.ndim - 1, -1) + 1) + 1
    _number_basins(target, starts, number, np.empty(width, np.uint32), labels.reshape(-1, width))
    return labels


@traits(connected=True, local=True, superpixel_size=12)
def angle_watershed(image: ImageLike, neighbours: int = 4) -> np.ndarray:
    """Compute superpixels by a `watershed` of the maximum spectral angle.

    This follows equations 1 and 2 of Zhang et al. 2019 (doi:10.3390/rs11121414). The paper takes
    "any pair of adjacent pixels" in a window. We take the pairs of the centre pixel with its 4 or 8
    `neighbours`. The angle ignores brightness, so shading gives no boundary, and the image needs at
    least two bands.

    Examples:
        >>> red_dark_red_green = [[[9, 0], [3, 0], [9, 0], [0, 9], [0, 9]]]
        >>> rg.superpixels.angle_watershed(red_dark_red_green).tolist()
        [[0, 0, 0, 1, 1]]
    """
    image = read(image)
    return watershed(image, "angle" if neighbours == 4 else max_angle(image, neighbours))


def _drain_rows(image: Image, relief: np.ndarray, target: np.ndarray) -> None:
    rows = image.pixels.reshape(len(image.pixels), -1)

    def drain(top: int, bottom: int) -> None:
        scratch = np.zeros((4, rows.shape[1] + 1))
        _drain_slopes(rows, relief, top, bottom, scratch, target.reshape(relief.shape))

    in_strips(drain, len(rows), image.valid.size)


def _stop_at_cuts(target: np.ndarray, width: int, cut: tuple[bool, ...]) -> None:
    """A tile's two outer pixels cannot know where they drain. A guess might join two basins."""
    grid = target.reshape(-1, width + 2)
    for side in compress((np.s_[:3, :], np.s_[-3:, :], np.s_[:, :3], np.s_[:, -3:]), cut):
        rows, columns = np.arange(len(grid))[side[0]], np.arange(width + 2)[side[1]]
        itself = rows[:, None] * (width + 2) + columns
        grid[side] = np.where(grid[side] == INVALID, INVALID, itself)


@plain_kernel(inlines=[Path(gradients.__file__)])
def _drain_slopes(
    rows: np.ndarray,
    relief: np.ndarray,
    top: int,
    bottom: int,
    scratch: np.ndarray,
    target: np.ndarray,
) -> None:
    """Each loop runs along a whole row without a branch, so that it is vectorised."""
    stride = relief.shape[1]
    width, bands = stride - 2, rows.shape[1] // (stride - 2)
    # Squared colour distances to the row above, to the row below, and to the left.
    left, squares = scratch[2], scratch[3]
    for y in range(max(top - 1, 0), bottom):
        above, below = scratch[y % 2][:width], scratch[1 - y % 2][:width]
        _distances(rows[y], rows[min(y + 1, len(rows) - 1)], bands, squares, below)
        if y < top:
            continue
        _distances(rows[y][bands:], rows[y], bands, squares, left[1:width])
        over, here, under, out = relief[y], relief[y + 1], relief[y + 2], target[y + 1]
        for x in range(width):
            level, p = here[x + 1], (y + 1) * stride + x + 1
            best = np.int64(UNDRAINED if level == level else INVALID), np.inf, np.inf
            best = _better(best, level, p - stride, above[x], over[x + 1])
            best = _better(best, level, p - 1, left[x], here[x])
            best = _better(best, level, p + 1, left[x + 1], here[x + 2])
            out[x + 1] = _better(best, level, p + stride, below[x], under[x + 1])[0]


@step
def _better(best: tuple, level: float, q: int, distance: float, height: float) -> tuple:
    """The neighbour `q` with its distance and height, if it is lower and beats the `best`."""
    wins = (height < level) & ((distance < best[1]) | ((distance == best[1]) & (height < best[2])))
    return q if wins else best[0], distance if wins else best[1], height if wins else best[2]


@step
def _distances(
    first: np.ndarray, second: np.ndarray, bands: int, squares: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(first)):
        gap = np.float64(first[i]) - np.float64(second[i])
        squares[i] = gap * gap
    sum_bands(squares, bands, out)


@plain_kernel
def _drain_flats(
    relief: np.ndarray,
    moves: np.ndarray,
    target: np.ndarray,
    flat: np.ndarray,
    ring: np.ndarray,
    outlet: np.ndarray,
    following: np.ndarray,
    queued: np.ndarray,
) -> None:
    """Drain flat areas from their exits inward, a ring at a time; what is left is a minimum."""
    count = len(flat)
    while count:
        # Choose for the whole ring before writing, so that its order does not matter.
        for i in range(count):
            outlet[i] = UNDRAINED
            for move in moves:
                if relief[ring[i] + move] == relief[ring[i]] and target[ring[i] + move] >= 0:
                    outlet[i] = ring[i] + move
        for i in range(count):
            target[ring[i]] = outlet[i]
        size = 0
        for i in range(count):
            if outlet[i] >= 0:
                for move in moves:
                    q = ring[i] + move
                    if target[q] == UNDRAINED and relief[q] == relief[ring[i]] and not queued[q]:
                        queued[q], following[size] = True, q
                        size += 1
        ring, following, count = following, ring, size
    for root in flat:
        if target[root] == UNDRAINED:
            target[root], ring[0], count = root, root, 1
            while count:
                count -= 1
                p = ring[count]
                for move in moves:
                    if target[p + move] == UNDRAINED:  # two undrained neighbours are level
                        target[p + move], ring[count] = root, p + move
                        count += 1


@plain_kernel
def _number_basins(
    target: np.ndarray, starts: np.ndarray, number: np.ndarray, new: np.ndarray, labels: np.ndarray
) -> None:
    """Follow each pixel to its minimum, and number the minima from 1 as they are first reached.

    A row takes several short loops. One loop that read what it has just written would stall.
    """
    height, width = labels.shape
    count = 0
    for y in range(height):
        row, root = target[starts[y] :], labels[y]
        for x in range(width):
            p = uint32(row[x])
            for _ in range(5):
                p = uint32(target[p])
            root[x] = p
        listed = 0
        for x in range(width):
            end = uint32(root[x])
            if target[end] != end:  # a long way down: shorten it for those who follow
                while target[end] != end:
                    end = uint32(target[end])
                p = uint32(row[x])
                while target[p] != end:
                    target[p], p = end, uint32(target[p])
                root[x] = row[x] = end
            new[uint32(listed)] = end
            listed += (number[end] == 0) & (end != INVALID)
        for i in range(listed):
            known = number[new[i]]
            count += known == 0
            number[new[i]] = known + count * (known == 0)
        for x in range(width):
            root[x] = number[uint32(root[x])] - 1
