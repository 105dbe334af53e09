"""SLIC in which each pixel chooses among the centres of the nine cells around it.

That is the form of gSLIC (Ren and Reid 2011). It is vectorised along whole rows, and `on_device`
does the same in torch.
"""

import math
from functools import partial

import numpy as np
from numba import float32, uint64

from ..image.types import ImageLike
from ..io.read import read_flat
from ..utils.jit import plain_kernel
from ..utils.label_maps import connected_components, crossing_pairs, relabel
from ..utils.threads import in_strips
from ..utils.traits import traits
from ..utils.volumes import IN_3D
from ._levels import RANGE, check_parameters, levels_of

COMPACTNESS = 0.2
ABSENT = 1e9  # the position of a centre without pixels
NO_CHOICE = 2**63 - 1
_CHUNK = 256  # columns whose centres stay in the fastest cache


@traits(connected=True, grid_seeds=True, pixel_bytes=20, value_bytes=3)
def fast_slic(image: ImageLike, size: float = 100, compactness: float = COMPACTNESS) -> np.ndarray:
    """Compute SLIC superpixels, for any bands and mask, many times faster than `slic`.

    The superpixels follow edges more closely than those of `slic`, and speckle does not reduce
    their number. `rg.build` computes them on the device of a tensor.

    The method is k-means on band values and position, from a grid of square cells (Achanta et al.
    2012, doi:10.1109/TPAMI.2012.120). Each of its four rounds reads a quarter of the rows. Then
    a fragment under a quarter of a cell joins the larger neighbour that is nearest in colour.

    Args:
        image: any source that `rg.read` accepts.
        size: the target area, in pixels. Its square root is rounded to the width of a cell.
        compactness: the colour difference that has the same weight as a distance of one cell, as a
            fraction of the image's range from the 1st to the 99th percentile.

    Returns:
        (H, W) int32 ids from 0, and -1 where the image is invalid.

    Examples:
        >>> rg.superpixels.fast_slic(np.repeat([[0, 9]] * 4, [3, 5], axis=1), size=16)[0].tolist()
        [0, 0, 0, 1, 1, 1, 1, 1]
    """
    image = read_flat(image, "fast_slic", IN_3D)
    valid, bands = image.valid, image.pixels.shape[-1]
    side, cells, weight = layout(valid.shape, bands, size, compactness)
    if not valid.any():
        return np.full(valid.shape, -1, np.int32)
    levels = levels_of(image)
    # The cells have a margin of empty ones, two wide where a remainder of the image may lie.
    row, column = (
        np.minimum(np.arange(length, dtype=np.int32) // side, count - 1) + 1
        for length, count in zip(valid.shape, cells, strict=True)
    )
    centres = np.full((cells[0] + 3, cells[1] + 3, 2 + bands), ABSENT, np.float32)
    ids = row[:, None] * centres.shape[1] + column

    def assign(first: int, every: int, top: int, bottom: int) -> None:
        scratch = (
            np.empty((3, 2 + bands, _CHUNK + 2 * side), np.float32),
            *np.empty((2, _CHUNK), np.float32),
        )
        _assign(levels, centres, side, np.float32(weight), top, bottom, first, every, *scratch, ids)

    for turn, (first, every) in enumerate(rounds(side)):
        if turn:
            in_strips(partial(assign, first, every), -(-len(valid) // side), valid.size)
        sums = np.zeros((centres[..., 0].size, 3 + bands), np.int64)
        _add_up(levels, valid, ids, rows_of(len(valid), side, first, every), sums)
        sums32, flat = sums.astype(np.float32), centres.reshape(len(sums), -1)
        np.divide(sums32[:, 1:], sums32[:, :1], out=flat, where=sums[:, :1] > 0)
    in_strips(partial(assign, 0, 1), -(-len(valid) // side), valid.size)
    return _without_fragments(levels, valid, connected_components(ids, valid)[0], side)


def layout(
    shape: tuple[int, ...], bands: int, size: float, compactness: float
) -> tuple[int, list[int], float]:
    """The width of a cell, their number down and across, and the weight of a squared pixel."""
    check_parameters(size, compactness)
    side = min(round(math.sqrt(size)), max(shape))
    cells = [max((length + side // 2) // side, 1) for length in shape]
    return side, cells, min(max(bands * (RANGE * min(compactness, 1e6) / side) ** 2, 1e-3), 1e15)


def rounds(side: int) -> list[tuple[int, int]]:
    """For the cells' own means and then each round: the first row that it reads, and its step.

    Rows count from the top of their cell, so that a tile reads the same ones as the whole scene.
    """
    every = min(4, max(side // 2, 1))
    return [(0, 1), *((turn % every, every) for turn in (2, 0, 3, 1))]


def rows_of(height: int, side: int, first: int, every: int) -> np.ndarray:
    return np.arange(height)[np.arange(height) % side % every == first]


def _without_fragments(
    levels: np.ndarray, valid: np.ndarray, parts: np.ndarray, side: int
) -> np.ndarray:
    sums = np.zeros((parts.max() + 1, 3 + levels.shape[1]), np.int64)
    _add_up(levels, valid, parts, np.arange(len(valid)), sums)
    area = sums[:, 0].copy()
    colour = sums[:, 3:] // area[:, None]
    choice, listed = np.full(len(area), NO_CHOICE), np.empty(parts.shape[1] + 1, np.uint64)
    _choose_hosts(parts.ravel(), area, colour, side * side / 4, listed, choice)
    stays = choice == NO_CHOICE
    host = np.where(stays, np.arange(len(area)), choice & 0xFFFFFFFF)
    while not stays[host].all():
        host = host[host]
    return relabel((stays.cumsum() - 1).astype(np.int32)[host], parts)


@plain_kernel
def _assign(
    levels: np.ndarray,
    centres: np.ndarray,
    side: int,
    weight: float,
    top: int,
    bottom: int,
    first: int,
    every: int,
    spread: np.ndarray,
    distance: np.ndarray,
    best: np.ndarray,
    ids: np.ndarray,
) -> None:
    """Give the nearest centre to some rows in the cells from `top` to `bottom`.

    `spread` repeats each centre for the columns of its cell, so that the centre of a neighbouring
    cell is a fixed number of places away for all pixels.
    """
    height, bands, width = levels.shape
    across = centres.shape[1]
    for row in range(top, bottom):
        for left in range(0, width, len(best)):
            count = min(len(best), width - left)
            for cell in range(left // side, (left + count - 1) // side + 3):
                start = cell * side - left
                for dy in range(3):
                    for feature in range(2 + bands):
                        value, out = centres[row + dy, cell, feature], spread[dy, feature]
                        for x in range(uint64(max(start, 0)), uint64(min(start + side, len(out)))):
                            out[x] = value
            for y in range(row * side, min(row * side + side, height)):
                if y % side % every != first:
                    continue
                chosen = ids[y][left:]
                for x in range(count):
                    best[x] = np.inf
                for near in range(9):
                    own, shift = spread[near // 3], near % 3 * side
                    ys, xs = own[0][shift:], own[1][shift:]
                    for x in range(count):
                        down, along = float32(y) - ys[x], float32(np.int32(left + x)) - xs[x]
                        distance[x] = (down * down + along * along) * weight
                    for band in range(bands):
                        values, colours = levels[y, band][left:], own[2 + band][shift:]
                        for x in range(count):
                            gap = float32(values[x]) - colours[x]
                            distance[x] += gap * gap
                    number = np.int32((row + near // 3) * across + near % 3)
                    for x in range(count):
                        chosen[x] = number if distance[x] < best[x] else chosen[x]
                        best[x] = distance[x] if distance[x] < best[x] else best[x]
                for cell in range(left // side, (left + count - 1) // side + 1):
                    start = cell * side - left
                    for x in range(uint64(max(start, 0)), uint64(min(start + side, count))):
                        chosen[x] += cell


@plain_kernel
def _add_up(
    levels: np.ndarray, valid: np.ndarray, ids: np.ndarray, rows: np.ndarray, sums: np.ndarray
) -> None:
    """For each id: the number of its pixels, and the sums of their rows, columns and levels."""
    for y in rows:
        inside, row = valid[y], ids[y]
        for band in range(0, levels.shape[1], 3):  # a loop inside that of the pixels would be slow
            values = levels[y][band : band + 3]
            for x in range(len(row)):
                if not inside[x]:
                    continue
                own = sums[uint64(row[x])]
                if band == 0:
                    own[0], own[1], own[2] = own[0] + 1, own[1] + y, own[2] + x
                for k in range(3):
                    if k < len(values):
                        own[uint64(3 + band + k)] += values[k, x]


@plain_kernel
def _choose_hosts(
    part: np.ndarray,
    area: np.ndarray,
    colour: np.ndarray,
    least: float,
    listed: np.ndarray,
    choice: np.ndarray,
) -> None:
    """A choice is a squared colour distance in the high bits, and the neighbour in the low ones."""
    width = len(listed) - 1
    for row in range(0, len(part), width):
        for axis in range(2):
            count, stride = crossing_pairs(part, row, axis, len(part) // width, width, listed)
            for i in range(count):
                p, q = part[listed[i]], part[listed[i] + uint64(stride)]
                a, b = uint64(min(p, q)), uint64(max(p, q))
                small = b if area[b] <= area[a] else a
                large, distance = a + b - small, 0
                if area[small] < least:
                    for band in range(colour.shape[1]):
                        distance += (colour[a, band] - colour[b, band]) ** 2
                    key = min(distance, 2**30) << 32 | np.int64(large)
                    choice[small] = min(choice[small], key)
