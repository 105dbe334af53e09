"""The two steps of the watershed that look at a voxel's neighbours.

Those for images run along whole rows, which three axes would slow down.
"""

import numpy as np

from ..image.image import Image
from ..utils.jit import plain_kernel
from ..utils.threads import in_strips
from ..utils.volumes import relative_spacing

INVALID, UNDRAINED = 0, -1  # invalid pixels drain to a corner of the padding


def squared_sobel(volume: Image) -> np.ndarray:
    """(D + 2, H + 2, W + 2), padded with NaN. Each derivative is per unit of the finest spacing."""
    out = np.full(np.add(volume.valid.shape, 2), np.nan)
    gains = 1 / np.array(relative_spacing(volume.spacing, 3))

    def run(first: int, last: int) -> None:
        _sobel(volume.pixels, volume.valid, gains, first, last, out)

    in_strips(run, len(volume.valid), volume.valid.size)
    return out


def drain_slopes(
    volume: Image, relief: np.ndarray, moves: np.ndarray, by_colour: bool, target: np.ndarray
) -> None:
    """Point each voxel of the flat, padded `target` to its lowest or its most similar lower one."""
    (_, height, width), pixels = volume.valid.shape, volume.pixels.reshape(volume.valid.size, -1)
    steps = np.array([-height * width, -width, -1, 1, width, height * width])

    def run(first: int, last: int) -> None:
        _drain(
            pixels,
            pixels.shape[1] * by_colour,
            relief.ravel(),
            moves,
            steps,
            height,
            width,
            first,
            last,
            target,
        )

    in_strips(run, len(volume.valid), volume.valid.size)


@plain_kernel
def _sobel(
    pixels: np.ndarray, valid: np.ndarray, gains: np.ndarray, first: int, last: int, out: np.ndarray
) -> None:
    """Summed over bands. A missing neighbour counts as the voxel itself."""
    depth, height, width, bands = pixels.shape
    for z in range(first, last):
        for y in range(height):
            for x in range(width):
                total = 0.0 if valid[z, y, x] else np.nan
                for band in range(bands):
                    own, deep, down, across = np.float64(pixels[z, y, x, band]), 0.0, 0.0, 0.0
                    for k in range(max(z - 1, 0), min(z + 2, depth)):
                        for j in range(max(y - 1, 0), min(y + 2, height)):
                            left = middle = right = 0.0
                            if x > 0 and valid[k, j, x - 1]:
                                left = pixels[k, j, x - 1, band] - own
                            if valid[k, j, x]:
                                middle = pixels[k, j, x, band] - own
                            if x + 1 < width and valid[k, j, x + 1]:
                                right = pixels[k, j, x + 1, band] - own
                            row = left + 2 * middle + right
                            deep += (k - z) * (1 + (j == y)) * row
                            down += (j - y) * (1 + (k == z)) * row
                            across += (1 + (k == z)) * (1 + (j == y)) * (right - left)
                    total += (gains[0] * deep) ** 2 + (gains[1] * down) ** 2
                    total += (gains[2] * across) ** 2
                out[z + 1, y + 1, x + 1] = total


@plain_kernel
def _drain(
    pixels: np.ndarray,
    bands: int,
    relief: np.ndarray,
    moves: np.ndarray,
    steps: np.ndarray,
    height: int,
    width: int,
    first: int,
    last: int,
    target: np.ndarray,
) -> None:
    """`moves` lead to the six neighbours in `relief`, and `steps` in `pixels`."""
    for row in range(first * height, last * height):
        start = (row // height + 1) * moves[5] + (row % height + 1) * moves[4] + 1
        for x in range(width):
            p, voxel, nearest, lowest = start + x, row * width + x, np.inf, np.inf
            target[p] = UNDRAINED if relief[p] == relief[p] else INVALID
            for i in range(6):
                level = relief[p + moves[i]]
                if level < relief[p]:
                    distance = 0.0
                    for band in range(bands):
                        here, there = pixels[voxel, band], pixels[voxel + steps[i], band]
                        distance += (np.float64(here) - np.float64(there)) ** 2
                    if distance < nearest or (distance == nearest and level < lowest):
                        target[p], nearest, lowest = p + moves[i], distance, level
