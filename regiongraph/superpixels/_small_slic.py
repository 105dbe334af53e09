"""SLIC on small images: the labels of scikit-image, in a fraction of its time.

Datasets of tiny images call SLIC millions of times. The k-means here rounds as scikit-image's does.
It is used only after a check that the two agree, which also covers the private function it needs.
"""

import platform
from functools import cache, lru_cache

import numpy as np
from numba import float32, uint64

from ..utils.jit import kernel

_MOST_PIXELS, _MOST_BANDS = 64 * 64, 3
_ROUNDS = 10
# On other processors, compilers fuse a product and a sum, which rounds differently.
_SAME_ROUNDING = platform.machine().lower() in ("x86_64", "amd64")


def slic_ids(values: np.ndarray, count: int, compactness: float) -> np.ndarray:
    """(H, W) ids from 1, for (H, W, C) float32 `values` and about `count` seeds."""
    small = values.shape[0] * values.shape[1] <= _MOST_PIXELS and values.shape[2] <= _MOST_BANDS
    if small and _agrees() and (ids := _compiled(values, count, compactness)) is not None:
        return ids
    return _scikit_image(values, count, compactness)


def _scikit_image(values: np.ndarray, count: int, compactness: float) -> np.ndarray:
    from skimage.segmentation import slic

    return slic(values, count, compactness, convert2lab=False, channel_axis=-1)


def _compiled(values: np.ndarray, count: int, compactness: float) -> np.ndarray | None:
    """None if a pixel joins no cluster, as when its distances overflow."""
    from skimage.segmentation._slic import _enforce_label_connectivity_cython as connected

    seeds, weight, reach = _layout(values.shape[:2], count)
    colours = values - values.min()
    if not (span := colours.max()) < np.inf:
        return None
    colours = (colours / (span or 1) * (1.0 / compactness)).astype(np.float32, copy=False)
    bands = np.ascontiguousarray(colours.transpose(2, 0, 1))
    ids = np.zeros(values.shape[:2], np.int32)
    if not _cluster(bands, seeds.copy(), weight, reach, ids):
        return None
    area = ids.size / len(seeds)
    return connected(ids[None].astype(np.intp), int(area / 2), int(3 * area), start_label=1)[0]


@lru_cache(64)
def _layout(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, np.float32, np.ndarray]:
    """(K, 5) first centres, the weight of a squared pixel, and how far a centre searches."""
    from skimage.util import regular_grid

    chosen = np.zeros((1, *shape), bool)
    chosen[grid := regular_grid(chosen.shape, count)] = True
    seeds = np.pad(np.argwhere(chosen[0]), ((0, 0), (0, _MOST_BANDS))).astype(np.float32, order="C")
    reach = [2 * (side.step or 1) for side in regular_grid(chosen.shape, len(seeds))[1:]]
    return seeds, np.float32(1 / max(side.step or 1 for side in grid) ** 2), np.array(reach, "f4")


@kernel(error_model="numpy")
def _cluster(
    bands: np.ndarray, centres: np.ndarray, weight: float, reach: np.ndarray, ids: np.ndarray
) -> bool:
    """Local k-means of (C, H, W) `bands` into `ids`. Returns whether it has reached every pixel."""
    best, members = np.empty(ids.shape, np.float32), np.empty(len(centres), np.float32)
    across = np.empty(ids.shape[1], np.float32)
    members[:] = 1
    for _ in range(_ROUNDS):
        best[:] = np.inf
        for k in range(len(centres)):
            if members[k]:
                _claim(bands, centres, k, weight, reach, best, ids, across)
        centres[:], members[:] = 0, 0
        for y in range(ids.shape[0]):
            for x in range(ids.shape[1]):
                if ids[y, x] == 0:
                    return False
                own = uint64(ids[y, x] - 1)
                members[own] += float32(1)
                centres[own, 0] += float32(y)
                centres[own, 1] += float32(x)
                for band in range(len(bands)):
                    centres[own, 2 + band] += bands[band, y, x]
        for k in range(len(centres)):
            for column in range(centres.shape[1]):
                centres[k, column] /= members[k]
    return True


@kernel(inline="always")
def _claim(
    bands: np.ndarray,
    centres: np.ndarray,
    k: int,
    weight: float,
    reach: np.ndarray,
    best: np.ndarray,
    ids: np.ndarray,
    across: np.ndarray,
) -> None:
    """Gives centre `k` the pixels around it that are nearer to it than their `best` so far."""
    row, column, one = centres[k, 0], centres[k, 1], float32(1)
    first, second, third = centres[k, 2], centres[k, 3], centres[k, 4]
    top, bottom = max(int(row - reach[0]), 0), min(int(row + reach[0] + one), ids.shape[0])
    left, right = max(int(column - reach[1]), 0), min(int(column + reach[1] + one), ids.shape[1])
    for x in range(uint64(left), uint64(right)):
        across[x] = (column - float32(x)) * (column - float32(x))
    for y in range(uint64(top), uint64(bottom)):
        down = (row - float32(y)) * (row - float32(y))
        for x in range(uint64(left), uint64(right)):
            colour = (bands[0, y, x] - first) ** 2  # a loop over the bands takes twice as long
            if len(bands) > 1:
                colour += (bands[1, y, x] - second) ** 2
            if len(bands) > 2:
                colour += (bands[2, y, x] - third) ** 2
            distance = (down + across[x]) * weight + colour
            ids[y, x] += (k + 1 - ids[y, x]) * (distance < best[y, x])  # a branch would mispredict
            best[y, x] = min(distance, best[y, x])


@cache
def _agrees() -> bool:
    if not _SAME_ROUNDING:
        return False
    values = np.random.default_rng(0).integers(0, 4, (17, 23, 3)).astype(np.float32)
    try:
        ids = _compiled(values, 40, 0.5)
    except (ImportError, TypeError, ValueError):
        return False
    return ids is not None and np.array_equal(ids, _scikit_image(values, 40, 0.5))
