"""The passes over the pixels that measure regions and boundaries.

They import no torch, so they can run while it is imported. Superpixels are so small that branches
cannot be predicted, so the loops avoid them. Indices are unsigned to spare numba's test for
negative ones, and large arrays come from numpy, which asks for huge pages.
"""

from functools import partial

import numpy as np
from numba import uint32, uint64

from ..utils.jit import plain_kernel
from ..utils.label_maps import crossing_pairs
from ..utils.threads import side_by_side


def measure_arrays(pixels: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    """The attributes of the graph, by their names there."""
    count = int(labels.max()) + 1
    borders, regions = (
        partial(one, pixels, labels, count) for one in (measure_borders, measure_regions)
    )
    (index, edges), nodes = side_by_side(borders, regions, pixels.size)
    return {"edge_index": index, **nodes} | {f"edge_{name}": one for name, one in edges.items()}


def measure_regions(pixels: np.ndarray, labels: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """The built-in node features of `count` regions, and the default `x`."""
    bands, shapes = pixels.shape[-1], measure_shapes(labels, count)
    area, mean, std = shapes.pop("area"), np.zeros((count, bands)), np.zeros((count, bands))
    member = np.empty(count + 1, np.int64)
    _any_pixel(labels.ravel(), member)
    flat = pixels.reshape(-1, bands)
    _moments(flat, labels.ravel(), flat.take(member[1:], axis=0), area, mean, std)
    with np.errstate(over="ignore"):
        x = mean.astype(np.float32)  # here, while another thread measures the edges
    return {"x": x, "area": area, "mean": mean, "std": std, **shapes}


def measure_shapes(labels: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Those that need no pixel values."""
    rows = dict(area=(), perimeter=(), bbox=(4,), pos=(2,))
    shapes = {name: np.zeros((count, *row)) for name, row in rows.items()}
    shapes["bbox"][:, :2] = np.inf
    _shapes(labels, *shapes.values())
    return shapes


def measure_borders(
    pixels: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """`edge_index`, with the edges sorted and then all reversed, and the built-in features."""
    # Pixel pairs go into one bucket for each lower node, then join within their bucket.
    start = np.zeros(count + 2, np.int64)
    _count_pairs(labels, start)
    np.cumsum(start, out=start)
    other, strength = np.empty(start[-1], np.uint32), np.empty(start[-1])
    listed = np.empty(labels.shape[1] + 1, np.uint64)
    _bucket_pairs(
        pixels.reshape(-1, pixels.shape[-1]), labels.ravel(), listed, start, other, strength
    )
    length = np.empty(len(other), np.uint32)
    scratch = np.zeros(count), np.zeros(count, np.uint32), np.empty(count + 1, np.uint32)
    borders = _join_pairs(start, other, strength, length, *scratch)
    index = np.empty((2, 2 * borders), np.int64)
    edges = {"length": np.empty(2 * borders), "strength": np.empty(2 * borders)}
    _both_directions(start, other, strength, length, index, *edges.values())
    return index, edges


@plain_kernel
def _shapes(
    labels: np.ndarray, area: np.ndarray, perimeter: np.ndarray, bbox: np.ndarray, pos: np.ndarray
) -> None:
    height, width = labels.shape
    for y in range(height):
        left, above = -1, max(y - 1, 0)
        for x in range(width):
            label = labels[y, x]
            if label >= 0:
                i = uint32(label)
                area[i] += 1
                perimeter[i] += 4 - 2 * ((left == label) + ((y > 0) & (labels[above, x] == label)))
                pos[i, 0] += x + 0.5
                pos[i, 1] += y + 0.5
                bbox[i, 0], bbox[i, 1] = min(bbox[i, 0], x), min(bbox[i, 1], y)
                bbox[i, 2], bbox[i, 3] = max(bbox[i, 2], x + 1), y + 1
            left = label
    for i in range(len(area)):
        pos[i, 0] /= area[i]
        pos[i, 1] /= area[i]


@plain_kernel
def _any_pixel(labels: np.ndarray, member: np.ndarray) -> None:
    for p in range(len(labels)):
        member[uint64(labels[p] + 1)] = p


@plain_kernel
def _moments(
    pixels: np.ndarray,
    labels: np.ndarray,
    origin: np.ndarray,
    area: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
) -> None:
    """Sums offsets from one of the region's own pixels: they are small, so nothing cancels."""
    for p in range(len(labels)):
        if labels[p] >= 0:
            i = uint32(labels[p])
            for band in range(pixels.shape[1]):
                offset = np.float64(pixels[p, band]) - np.float64(origin[i, band])
                mean[i, band] += offset
                std[i, band] += offset * offset
    for i in range(len(area)):
        for band in range(pixels.shape[1]):
            shift = mean[i, band] / area[i]
            mean[i, band] = origin[i, band] + shift
            std[i, band] = np.sqrt(max(std[i, band] / area[i] - shift * shift, 0.0))


@plain_kernel
def _count_pairs(labels: np.ndarray, pairs: np.ndarray) -> None:
    """Counts in `pairs[node + 2]` the pixel pairs whose lower node is `node`."""
    height, width = labels.shape
    for y in range(height):
        above, below = uint64(max(y - 1, 0)), uint64(min(y + 1, height - 1))
        for x in range(width):
            node = labels[y, x]
            left, right = labels[y, uint64(max(x - 1, 0))], labels[y, uint64(min(x + 1, width - 1))]
            higher = (left > node) + (right > node) + (labels[above, x] > node)
            pairs[uint64(node + 2)] += higher + (labels[below, x] > node)
    pairs[1] = 0  # those of invalid pixels


@plain_kernel
def _bucket_pairs(
    pixels: np.ndarray,
    label: np.ndarray,
    listed: np.ndarray,
    start: np.ndarray,
    other: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fills a node's bucket from `start[node + 1]`, which leaves its start in `start[node]`."""
    width = len(listed) - 1
    for row in range(0, len(label), width):
        for stride in range(1, width + 1, max(width - 1, 1)):  # across, then down
            for i in range(crossing_pairs(label, row, stride, width, listed)):
                p, q = listed[i], listed[i] + uint64(stride)
                total = 0.0
                for band in range(pixels.shape[1]):
                    gap = np.float64(pixels[p, band]) - np.float64(pixels[q, band])
                    total += gap * gap
                bucket = uint64(min(label[p], label[q]) + 1)
                slot = uint64(start[bucket])
                start[bucket] += 1
                other[slot], out[slot] = max(label[p], label[q]), np.sqrt(total)


@plain_kernel
def _join_pairs(
    start: np.ndarray,
    other: np.ndarray,
    strength: np.ndarray,
    length: np.ndarray,
    total: np.ndarray,
    pairs: np.ndarray,
    seen: np.ndarray,
) -> int:
    """Turn buckets of pixel pairs into sorted buckets of edges, in place."""
    borders = 0
    for node in range(len(total)):
        distinct = 0
        for slot in range(uint64(start[node]), uint64(start[node + 1])):
            neighbour = seen[uint64(distinct)] = other[slot]
            distinct += pairs[neighbour] == 0
            pairs[neighbour] += 1
            total[neighbour] += strength[slot]
        gap = distinct
        while gap > 1:  # Shell sort: numba's own takes seconds to compile
            gap = gap // 3 + 1 if gap > 8 else 1
            for i in range(gap, distinct):
                moving = seen[i]
                while i >= gap and seen[i - gap] > moving:
                    seen[i] = seen[i - gap]
                    i -= gap
                seen[i] = moving
        start[node] = borders
        for i in range(distinct):
            neighbour, at = seen[i], uint64(borders + i)
            other[at], strength[at], length[at] = neighbour, total[neighbour], pairs[neighbour]
            total[neighbour], pairs[neighbour] = 0, 0
        borders += distinct
    start[len(total)] = borders
    return borders


@plain_kernel
def _both_directions(
    start: np.ndarray,
    other: np.ndarray,
    total: np.ndarray,
    pairs: np.ndarray,
    index: np.ndarray,
    length: np.ndarray,
    strength: np.ndarray,
) -> None:
    half, node = len(length) // 2, 0
    for e in range(half):
        index[0, e] = 0
    for i in range(1, len(start) - 2):  # marks where a bucket starts, for the running sum below
        if start[i] < half:
            index[0, uint64(start[i])] += 1
    for e in range(half):
        node += index[0, e]
        index[0, e] = index[1, half + e] = node
        index[1, e] = index[0, half + e] = other[e]
        length[e] = length[half + e] = pairs[e]
        strength[e] = strength[half + e] = total[e] / pairs[e]
