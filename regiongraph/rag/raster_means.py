"""The mean of a raster over each region or boundary, in one compiled pass.

`raster_samples` gives the same to rounding, on any device and with gradients. Both sum the offsets
from one member, so that equal values give exactly that value.
"""

import numpy as np
from numba import uint64

from ..utils.jit import plain_kernel
from ..utils.jit.native import address, first_equal
from ..utils.label_maps import crossing_pairs


def region_means(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """(count, K) from (H * W, K) `values`."""
    origin, total = np.zeros((2, count, values.shape[1]))
    _sum_regions(values, labels.ravel(), origin, total, area := np.zeros(count, np.uint32))
    return origin + total / area[:, None]


def border_means(
    values: np.ndarray, labels: np.ndarray, faces: np.ndarray, ends: np.ndarray, count: int
) -> np.ndarray | None:
    """(2E, K) for sorted (2, E) `ends` and their reverse. None if those are not the boundaries.

    `faces` are the weights of the pixel pairs along x, y and z.
    """
    size = ends.shape[1]
    start, other = np.zeros(count + 2, np.uint32), np.full(size + 8, -1, np.int32)
    other[:size] = ends[1]
    _bucket_starts(np.ascontiguousarray(ends[0]), start)
    out, pairs = np.zeros((2 * size, values.shape[1])), np.zeros(size)
    listed = np.empty((3, labels.shape[-1] + 1), np.uint64)
    grid = labels.ravel(), labels.shape[-2], faces
    sound = _sum_borders(values, *grid, start, other, listed, out[:size], out[size:], pairs)
    return out if sound and pairs.all() else None


@plain_kernel
def _sum_regions(
    values: np.ndarray, labels: np.ndarray, origin: np.ndarray, total: np.ndarray, area: np.ndarray
) -> None:
    for p in range(len(labels)):
        if labels[p] >= 0:
            i = uint64(labels[p])
            for k in range(values.shape[1]):
                first = origin[i, k] = origin[i, k] + values[p, k] * (area[i] == 0)
                total[i, k] += values[p, k] - first
            area[i] += 1


@plain_kernel
def _bucket_starts(lower: np.ndarray, start: np.ndarray) -> None:
    for e in range(len(lower)):
        start[uint64(lower[e] + 1)] = e + 1
    for node in range(1, len(start)):
        start[node] = max(start[node], start[node - 1])


@plain_kernel
def _sum_borders(
    values: np.ndarray,
    label: np.ndarray,
    height: int,
    faces: np.ndarray,
    start: np.ndarray,
    other: np.ndarray,
    listed: np.ndarray,
    origin: np.ndarray,
    total: np.ndarray,
    pairs: np.ndarray,
) -> bool:
    """Leaves the means in both `origin` and `total`. False if a boundary has no edge."""
    width, pixel, border, seen = listed.shape[1] - 1, listed[0], listed[1], listed[2]
    for row in range(0, len(label), width):
        for axis in range(len(faces)):
            count, step = crossing_pairs(label, row, axis, height, width, pixel)
            face = faces[axis]
            for i in range(count):
                p, q = pixel[i], pixel[i] + uint64(step)
                a, b = uint64(min(label[p], label[q])), max(label[p], label[q])
                low, high = np.int64(start[a]), np.int64(start[a + uint64(1)])
                while high - low > 8:
                    middle = (low + high) >> 1
                    low, high = (middle, high) if other[middle] <= b else (low, middle)
                low += first_equal(address(other, low), b)
                if low >= high:
                    return False
                border[i], seen[i] = low, pairs[uint64(low)] > 0
                pairs[uint64(low)] += face
            for k in range(values.shape[1]):
                for i in range(count):
                    e, here, there = (
                        border[i],
                        values[pixel[i], k],
                        values[pixel[i] + uint64(step), k],
                    )
                    first = origin[e, k] = origin[e, k] + here * (seen[i] == 0)  # without a branch
                    total[e, k] += face * ((here - first) + (there - first))
    for k in range(values.shape[1]):
        for e in range(len(pairs)):
            origin[e, k] = total[e, k] = origin[e, k] + total[e, k] / (2.0 * pairs[e])
    return True
