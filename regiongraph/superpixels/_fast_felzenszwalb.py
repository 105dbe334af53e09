"""Felzenszwalb and Huttenlocher's segmentation on four neighbours, with a counting sort."""

import numpy as np
from numba import uint32, uint64

from ..image.types import ImageLike
from ..io.read import read_flat
from ..utils.jit import plain_kernel
from ..utils.jit.native import address, prefetch
from ..utils.label_maps import check_size
from ..utils.traits import traits
from ..utils.union_find import find
from ..utils.volumes import IN_3D
from ._levels import RANGE, check_parameters, levels_of

# A pair's key is the first 16 bits of its squared distance, which orders weights to within 0.4%.
_NO_PAIR = 0x7F80  # infinity
_AHEAD = 24  # pairs whose pixels are prefetched


@traits(connected=True, pixel_bytes=40, value_bytes=3)
def fast_felzenszwalb(image: ImageLike, size: float = 100, sigma: float = 0.8) -> np.ndarray:
    """Compute superpixels of any shape, many times faster than `felzenszwalb`.

    The source is Felzenszwalb and Huttenlocher 2004 (doi:10.1023/B:VISI.0000022288.19776.77). Pairs
    of 4-neighbours are taken in the order of their colour distance. A pair joins its two regions
    unless it exceeds, in either one, the last distance that joined it plus `scale / area`. Then
    regions under a third of `size` join a neighbour, in the same order.

    Args:
        image: any source that `rg.read` accepts.
        size: the target mean area, in pixels. The scale is its square root, in 255ths of the
            image's range. The result is usually within a factor of two of it, but flat areas are
            not split.
        sigma: the width of the Gaussian smoothing that is applied first, in pixels.

    Returns:
        (H, W) int32 ids from 0 in row-major order, and -1 where the image is invalid.

    Examples:
        >>> halves = np.repeat([[0, 9]] * 8, 4, axis=1)
        >>> rg.superpixels.fast_felzenszwalb(halves, size=16, sigma=0)[0].tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
    """
    check_parameters(size)
    if not 0 <= sigma < np.inf:
        raise ValueError(f"`sigma` must be 0 or more pixels, got {sigma}")
    image = read_flat(image, "fast_felzenszwalb", IN_3D)
    valid, bands = image.valid, image.pixels.shape[-1]
    check_size(valid.size)
    if not valid.any():
        return np.full(valid.shape, -1, np.int32)
    keys = _keys(levels_of(image), valid, sigma).ravel()
    ends, pairs = np.zeros(_NO_PAIR + 2, np.int64), np.empty(keys.size, np.uint32)
    _sort(keys, ends, pairs)
    weights = np.sqrt((np.arange(_NO_PAIR, dtype=np.uint32) << 16).view(np.float32))
    scale = np.sqrt(size * bands) * RANGE / 255
    # For each pixel: its parent; and for a root its area, and the highest weight that may join it.
    forest, labels = np.empty((valid.size, 3), np.int32), np.empty(valid.shape, np.int32)
    columns = forest[:, 0], forest[:, 1], forest.view(np.float32)[:, 2]
    _join(pairs, ends, weights, valid.shape[1], scale, min(round(size / 3), valid.size), *columns)
    _number(*columns[:2], valid.ravel(), labels.ravel())
    return labels


def _keys(levels: np.ndarray, valid: np.ndarray, sigma: float) -> np.ndarray:
    """(H, W, 2) of each pixel's pairs with the next on its right, and the next below."""
    from scipy.ndimage import gaussian_filter

    def smoothed(values: np.ndarray) -> np.ndarray:
        return gaussian_filter(values, min(sigma, max(valid.shape)), output=np.float32)

    share = None if valid.all() else smoothed(valid.view(np.uint8)).clip(1e-30)
    squares = np.zeros((*valid.shape, 2), np.float32)
    for band in range(levels.shape[1]):
        values = smoothed(levels[:, band])
        _add_squares(values if share is None else values / share, valid, squares)
    squares[:, -1, 0] = squares[-1, :, 1] = np.inf
    return (squares.view(np.uint32) >> 16).astype(np.uint16)


@plain_kernel
def _add_squares(values: np.ndarray, valid: np.ndarray, squares: np.ndarray) -> None:
    for y in range(len(values)):
        for down in range(2 if y + 1 < len(values) else 1):
            there, inside = values[y + down][1 - down :], valid[y + down][1 - down :]
            for x in range(len(there)):
                gap = values[y, x] - there[x]
                squares[y, x, down] += gap * gap if valid[y, x] & inside[x] else np.float32(np.inf)


@plain_kernel
def _sort(keys: np.ndarray, ends: np.ndarray, pairs: np.ndarray) -> None:
    """Leaves in `ends[key]` where the pairs of that key end."""
    for key in keys:
        ends[key + 1] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    for pair in range(len(keys)):
        pairs[uint64(ends[keys[pair]])] = pair
        ends[keys[pair]] += 1


@plain_kernel
def _join(
    pairs: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    width: int,
    scale: float,
    least: int,
    parent: np.ndarray,
    area: np.ndarray,
    limit: np.ndarray,
) -> None:
    for p in range(len(parent)):
        parent[p], area[p], limit[p] = p, 1, scale
    count, key = ends[len(weights) - 1], 0
    for by_area in range(2):
        kept = 0
        for i in range(count):
            soon = pairs[min(i + _AHEAD, count - 1)] >> 1
            prefetch(address(parent, soon))
            prefetch(address(parent, soon + width))
            pair = pairs[kept] = pairs[i]
            while not by_area and i >= ends[key]:
                key += 1
            first = np.int64(pair >> 1)
            u = uint32(find(parent, first))
            v = uint32(find(parent, first + (width if pair & 1 else 1)))
            if u == v:
                continue
            small = min(area[u], area[v]) < least
            if small if by_area else weights[key] <= min(limit[u], limit[v]):
                u, v = (u, v) if area[u] >= area[v] else (v, u)
                parent[v], area[u] = u, area[u] + area[v]
                limit[u] = weights[key] + scale / area[u]
            else:
                kept += small  # only those can join in the second pass
        count = kept


@plain_kernel
def _number(parent: np.ndarray, number: np.ndarray, valid: np.ndarray, labels: np.ndarray) -> None:
    """`number` comes in positive, and gets the complement of each root's label."""
    count = 0
    for p in range(len(labels)):
        root = find(parent, p)
        if valid[p] and number[root] > 0:
            number[root] = ~count
            count += 1
        labels[p] = ~number[root] if valid[p] else -1
