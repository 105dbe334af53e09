"""The passes over the pixels that measure regions and boundaries.

They import no torch, so they can run while it is imported. Superpixels are so small that branches
cannot be predicted, so the loops avoid them. Indices are unsigned to spare numba's test for
negative ones, and large arrays come from numpy, which asks for huge pages.
"""

from functools import partial

import numpy as np
from numba import uint32, uint64

from ..utils.jit import plain_kernel
from ..utils.label_maps import crossing_pairs, run_ends, slices
from ..utils.threads import side_by_side
from ..utils.volumes import Spacing, face_areas


def measure_arrays(
    pixels: np.ndarray, labels: np.ndarray, spacing: Spacing | None = None
) -> dict[str, np.ndarray]:
    """The attributes of the graph, by their names there."""
    count = int(labels.max()) + 1
    borders, regions = (
        partial(one, pixels, labels, count, spacing) for one in (measure_borders, measure_regions)
    )
    (index, edges), nodes = side_by_side(borders, regions, pixels.size)
    return {"edge_index": index, **nodes} | {f"edge_{name}": one for name, one in edges.items()}


def measure_regions(
    pixels: np.ndarray, labels: np.ndarray, count: int, spacing: Spacing | None = None
) -> dict[str, np.ndarray]:
    """The built-in node features of `count` regions, and the default `x`."""
    bands, shapes = pixels.shape[-1], measure_shapes(labels, count, spacing)
    area, mean, std = shapes.pop("area"), np.zeros((count, bands)), np.zeros((count, bands))
    member = np.empty(count + 1, np.int64)
    _any_pixel(labels.ravel(), member)
    flat = pixels.reshape(-1, bands)
    sums = flat, labels.ravel(), flat.take(member[1:], axis=0), mean, std
    if labels.ndim == 3:
        _sum_runs(*sums, np.empty(labels.shape[-1], np.int64))
    else:
        _sum_pixels(*sums)
    _finish(sums[2], area, mean, std)
    with np.errstate(over="ignore"):
        x = mean.astype(np.float32)  # here, while another thread measures the edges
    return {"x": x, "area": area, "mean": mean, "std": std, **shapes}


def measure_shapes(
    labels: np.ndarray, count: int, spacing: Spacing | None
) -> dict[str, np.ndarray]:
    """Those that need no pixel values."""
    rows = dict(area=(), perimeter=(), bbox=(2 * labels.ndim,), pos=(labels.ndim,))
    shapes = {name: np.zeros((count, *row)) for name, row in rows.items()}
    shapes["bbox"][:, : labels.ndim] = np.inf
    faces, width = np.array(face_areas(spacing, labels.ndim)), labels.shape[-1]
    scratch = np.full(width, -2, np.int32), np.empty((width + 1, 2), np.int64)
    _shapes(slices(labels), faces, *scratch, *shapes.values())
    return shapes


def measure_borders(
    pixels: np.ndarray, labels: np.ndarray, count: int, spacing: Spacing | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """`edge_index`, with the edges sorted and then all reversed, and the built-in features."""
    # Pixel pairs go into one bucket for each lower node, then join within their bucket.
    start, listed = np.zeros(count + 2, np.int64), np.empty(labels.shape[-1] + 1, np.uint64)
    _count_pairs(labels.ravel(), labels.shape[-2], labels.ndim, listed, start)
    np.cumsum(start, out=start)
    other, strength = np.empty(start[-1], np.uint32), np.empty(start[-1])
    length = np.empty(len(other))
    faces, flat = np.array(face_areas(spacing, labels.ndim)), pixels.reshape(-1, pixels.shape[-1])
    pairs = start, other, strength, length, bool(faces.max() > 1)
    _bucket_pairs(flat, labels.ravel(), labels.shape[-2], faces, listed, *pairs)
    borders = _join_pairs(*pairs, np.zeros(count), np.zeros(count), np.empty(count + 1, np.uint32))
    index = np.empty((2, 2 * borders), np.int64)
    edges = {"length": np.empty(2 * borders), "strength": np.empty(2 * borders)}
    _both_directions(start, other, strength, length, index, *edges.values())
    return index, edges


@plain_kernel
def _shapes(
    labels: np.ndarray,
    faces: np.ndarray,
    outside: np.ndarray,
    runs: np.ndarray,
    area: np.ndarray,
    perimeter: np.ndarray,
    bbox: np.ndarray,
    pos: np.ndarray,
) -> None:
    """By the runs of one label in a row. `outside` is a row that equals no other."""
    (depth, height, width), dims = labels.shape, len(faces)
    for z in range(depth):
        for y in range(height):
            row, above = labels[z, y], labels[z, y - 1] if y else outside
            before = labels[z - 1, y] if z else outside
            # A run has its start, and how many pixels so far equal those above and those before.
            count, same, left = uint64(0), 0, -2
            for x in range(width):
                runs[count, 0], runs[count, 1] = x, same
                count += uint64(row[x] != left)
                left = row[x]
                same += (left == above[x]) + ((left == before[x]) << 32)
            runs[count, 0], runs[count, 1] = width, same
            for run in range(np.int64(count)):
                start, end, same = runs[run, 0], runs[run + 1, 0], runs[run + 1, 1] - runs[run, 1]
                if row[uint64(start)] < 0:
                    continue
                i, size = uint32(row[uint64(start)]), end - start
                area[i] += size
                perimeter[i] += 2 * (faces[0] + faces[1] * (size - (same & 0xFFFFFFFF)))
                pos[i, 0] += size * (start + end) / 2
                pos[i, 1] += size * (y + 0.5)
                bbox[i, 0], bbox[i, 1] = min(bbox[i, 0], start), min(bbox[i, 1], y)
                bbox[i, dims] = max(bbox[i, dims], end)
                bbox[i, dims + 1] = max(bbox[i, dims + 1], y + 1)
                if dims == 3:
                    perimeter[i] += 2 * faces[2] * (size - (same >> 32))
                    pos[i, 2] += size * (z + 0.5)
                    bbox[i, 2], bbox[i, 5] = min(bbox[i, 2], z), z + 1
    for i in range(len(area)):
        for axis in range(dims):
            pos[i, axis] /= area[i]


@plain_kernel
def _any_pixel(labels: np.ndarray, member: np.ndarray) -> None:
    for p in range(len(labels)):
        member[uint64(labels[p] + 1)] = p


@plain_kernel
def _sum_pixels(
    pixels: np.ndarray, labels: np.ndarray, origin: np.ndarray, mean: np.ndarray, std: np.ndarray
) -> None:
    """Sums offsets from one of the region's own pixels: they are small, so nothing cancels."""
    for p in range(len(labels)):
        if labels[p] >= 0:
            i = uint32(labels[p])
            for band in range(pixels.shape[1]):
                offset = np.float64(pixels[p, band]) - np.float64(origin[i, band])
                mean[i, band] += offset
                std[i, band] += offset * offset


@plain_kernel
def _sum_runs(
    pixels: np.ndarray,
    labels: np.ndarray,
    origin: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    ends: np.ndarray,
) -> None:
    """`_sum_pixels` for the long runs of a volume, where each sum would wait for the last."""
    for row in range(0, len(labels), len(ends)):
        start = row
        for run in range(run_ends(labels, row, len(ends), ends)):
            i, end = labels[uint64(start)], ends[run]
            for band in range(pixels.shape[1] * (i >= 0)):
                own, total, squares = np.float64(origin[uint32(i), band]), 0.0, 0.0
                for p in range(uint64(start), uint64(end)):
                    offset = np.float64(pixels[p, band]) - own
                    total, squares = total + offset, squares + offset * offset
                mean[uint32(i), band] += total
                std[uint32(i), band] += squares
            start = end


@plain_kernel
def _finish(origin: np.ndarray, area: np.ndarray, mean: np.ndarray, std: np.ndarray) -> None:
    for i in range(len(area)):
        for band in range(mean.shape[1]):
            shift = mean[i, band] / area[i]
            mean[i, band] = origin[i, band] + shift
            std[i, band] = np.sqrt(max(std[i, band] / area[i] - shift * shift, 0.0))


@plain_kernel
def _count_pairs(
    label: np.ndarray, height: int, dims: int, listed: np.ndarray, pairs: np.ndarray
) -> None:
    """Counts in `pairs[node + 2]` the pixel pairs whose lower node is `node`."""
    width = len(listed) - 1
    for row in range(0, len(label), width):
        for axis in range(dims):
            count, stride = crossing_pairs(label, row, axis, height, width, listed)
            for i in range(count):
                pairs[uint64(min(label[listed[i]], label[listed[i] + uint64(stride)]) + 2)] += 1


@plain_kernel
def _bucket_pairs(
    pixels: np.ndarray,
    label: np.ndarray,
    height: int,
    faces: np.ndarray,
    listed: np.ndarray,
    start: np.ndarray,
    other: np.ndarray,
    out: np.ndarray,
    length: np.ndarray,
    unequal: bool,
) -> None:
    """Fills a node's bucket from `start[node + 1]`, which leaves its start in `start[node]`.

    A pair gets a `length` only if the `faces` are `unequal`.
    """
    width = len(listed) - 1
    for row in range(0, len(label), width):
        for axis in range(len(faces)):
            count, stride = crossing_pairs(label, row, axis, height, width, listed)
            for i in range(count):
                p, q = listed[i], listed[i] + uint64(stride)
                total = 0.0
                for band in range(pixels.shape[1]):
                    gap = np.float64(pixels[p, band]) - np.float64(pixels[q, band])
                    total += gap * gap
                bucket = uint64(min(label[p], label[q]) + 1)
                slot = uint64(start[bucket])
                start[bucket] += 1
                other[slot], out[slot] = max(label[p], label[q]), np.sqrt(total)
                if unequal:
                    length[slot] = faces[axis]


@plain_kernel
def _join_pairs(
    start: np.ndarray,
    other: np.ndarray,
    strength: np.ndarray,
    length: np.ndarray,
    unequal: bool,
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
            face = length[slot] if unequal else 1.0
            pairs[neighbour] += face
            total[neighbour] += face * strength[slot]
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
