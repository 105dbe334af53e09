"""The passes over the pixels that measure regions and borders."""

import numpy as np
from numba import njit

_AREA, _PERIMETER, _X, _Y, _X0, _Y0, _X1, _Y1, _BANDS = range(9)


def measure(
    pixels: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The built-in features of `count` regions, as `RegionGraph` holds them.

    Returns `edge_index`, with the borders sorted and then reversed, and node and edge features.
    All large arrays come from numpy, which asks for huge pages where numba does not.
    """
    bands = pixels.shape[-1]
    sums = np.zeros((count, _BANDS + 3 * bands))
    shapes = dict(area=(), mean=(bands,), std=(bands,), perimeter=(), bbox=(4,), pos=(2,))
    nodes = {name: np.empty((count, *shape)) for name, shape in shapes.items()}
    start = np.zeros(count + 2, np.int64)
    _add_up(pixels, labels, sums, start)
    _finish(sums, *nodes.values())
    del sums

    # Pixel pairs go into one bucket for each lower node, then join within their bucket.
    np.cumsum(start, out=start)
    other, strength = np.empty(start[-1], np.int32), np.empty(start[-1])
    _bucket_pairs(pixels, labels, start, other, strength)
    length = np.empty(len(other), np.int32)
    borders = _join_pairs(start, other, strength, length, count)
    index = np.empty((2, 2 * borders), np.int64)
    edges = {"length": np.empty(2 * borders), "strength": np.empty(2 * borders)}
    _both_directions(start, other, strength, length, index, *edges.values())
    return index, nodes, edges


@njit(cache=True, nogil=True)
def _add_up(pixels: np.ndarray, labels: np.ndarray, sums: np.ndarray, pairs: np.ndarray) -> None:
    """Also counts in `pairs[node + 2]` the pixel pairs whose lower node is `node`."""
    height, width, bands = pixels.shape
    for y in range(height):
        above, below = labels[max(y - 1, 0)], labels[min(y + 1, height - 1)]
        for x in range(width):
            node = labels[y, x]
            if node < 0:
                continue
            row = sums[node]
            if row[_AREA] == 0:
                row[_X0], row[_Y0] = x, y
                for band in range(bands):
                    row[_BANDS + 3 * band] = pixels[y, x, band]
            left, right = labels[y, max(x - 1, 0)], labels[y, min(x + 1, width - 1)]
            pairs[node + 2] += (
                (left > node) + (right > node) + (above[x] > node) + (below[x] > node)
            )
            row[_AREA] += 1
            row[_PERIMETER] += (
                4 - 2 * ((x > 0) & (left == node)) - 2 * ((y > 0) & (above[x] == node))
            )
            row[_X] += x
            row[_Y] += y
            row[_X0], row[_X1], row[_Y1] = min(row[_X0], x), max(row[_X1], x), y
            for band in range(bands):
                # Offsets from the region's first pixel are small, so their squares do not cancel.
                offset = pixels[y, x, band] - row[_BANDS + 3 * band]
                row[_BANDS + 3 * band + 1] += offset
                row[_BANDS + 3 * band + 2] += offset * offset


@njit(cache=True, nogil=True, error_model="numpy")
def _finish(
    sums: np.ndarray,
    area: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    perimeter: np.ndarray,
    bbox: np.ndarray,
    pos: np.ndarray,
) -> None:
    for i in range(len(sums)):
        n = area[i] = sums[i, _AREA]
        perimeter[i] = sums[i, _PERIMETER]
        pos[i, 0], pos[i, 1] = sums[i, _X] / n + 0.5, sums[i, _Y] / n + 0.5
        bbox[i, 0], bbox[i, 1] = sums[i, _X0], sums[i, _Y0]
        bbox[i, 2], bbox[i, 3] = sums[i, _X1] + 1, sums[i, _Y1] + 1
        for band in range(mean.shape[1]):
            at = _BANDS + 3 * band
            shift = sums[i, at + 1] / n
            mean[i, band] = sums[i, at] + shift
            std[i, band] = np.sqrt(max(sums[i, at + 2] / n - shift * shift, 0.0))


@njit(cache=True, nogil=True)
def _bucket_pairs(
    pixels: np.ndarray, labels: np.ndarray, start: np.ndarray, other: np.ndarray, out: np.ndarray
) -> None:
    """Fills the bucket of `node` from `start[node + 1]`, which leaves its start in `start[node]`."""
    height, width, bands = pixels.shape
    columns = np.empty(width + 1, np.int64)
    for y in range(height):
        for dy, dx in ((0, 1), (1, 0)):
            if y + dy == height:
                continue
            found = 0
            for x in range(width - dx):  # listing first avoids a branch that cannot be predicted
                a, b = labels[y, x], labels[y + dy, x + dx]
                columns[found] = x
                found += (a != b) & (min(a, b) >= 0)
            for x in columns[:found]:
                a, b = labels[y, x], labels[y + dy, x + dx]
                total = 0.0
                for band in range(bands):
                    total += (np.float64(pixels[y, x, band]) - pixels[y + dy, x + dx, band]) ** 2
                slot = start[min(a, b) + 1]
                start[min(a, b) + 1] = slot + 1
                other[slot], out[slot] = max(a, b), np.sqrt(total)


@njit(cache=True, nogil=True)
def _join_pairs(
    start: np.ndarray, other: np.ndarray, strength: np.ndarray, length: np.ndarray, count: int
) -> int:
    """Turn buckets of pixel pairs into sorted buckets of borders, in place."""
    total, pairs = np.zeros(count), np.zeros(count, np.int32)
    seen = np.empty(count + 1, np.int32)
    borders = 0
    for node in range(count):
        found = 0
        for slot in range(start[node], start[node + 1]):
            neighbour = other[slot]
            seen[found] = neighbour
            found += pairs[neighbour] == 0
            pairs[neighbour] += 1
            total[neighbour] += strength[slot]
        if found > 32:
            seen[:found].sort()
        start[node] = borders
        for i in range(found):
            neighbour, rank = seen[i], i
            if found <= 32:  # counting the smaller ones sorts a few without branches
                rank = 0
                for j in range(found):
                    rank += seen[j] < neighbour
            at = borders + rank
            other[at], strength[at], length[at] = neighbour, total[neighbour], pairs[neighbour]
            total[neighbour], pairs[neighbour] = 0, 0
        borders += found
    start[count] = start[count + 1] = borders
    return borders


@njit(cache=True, nogil=True, error_model="numpy")
def _both_directions(
    start: np.ndarray,
    other: np.ndarray,
    total: np.ndarray,
    pairs: np.ndarray,
    index: np.ndarray,
    length: np.ndarray,
    strength: np.ndarray,
) -> None:
    half = len(length) // 2
    for node in range(len(start) - 2):
        for e in range(start[node], start[node + 1]):
            index[0, e] = index[1, half + e] = node
    for e in range(half):
        index[1, e] = index[0, half + e] = other[e]
        length[e] = length[half + e] = pairs[e]
        strength[e] = strength[half + e] = total[e] / pairs[e]
