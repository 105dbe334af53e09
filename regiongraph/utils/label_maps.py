"""Label maps: their connected components, and the pixel pairs across their boundaries.

Pixels are connected across their 4 sides, and voxels across their 6. To the kernels, an image is a
volume of depth 1.
"""

from functools import partial

import numpy as np
from numba import uint64

from .jit import plain_kernel, step
from .jit.native import lowest_bit, unequal
from .memory import MOST_PIXELS
from .threads import in_strips
from .union_find import find

_PER_THREAD = 10  # pixels to write, for the time that other kernels spend on one


def connected_components(ids: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the components of integer `ids` by their id, then by their first pixel.

    Returns the int32 map of component numbers, -1 outside `valid`, and the id of each.
    """
    check_size(ids.size)
    wide = np.int32 if np.can_cast(ids.dtype, np.int32) else np.int64
    # Each further dtype takes a second to compile, which only a volume repays.
    as_it_is = ids.ndim == 3 and ids.dtype in (np.uint16, np.uint32)
    ids = np.ascontiguousarray(ids, None if as_it_is else wide)
    flat, (height, width) = ids.ravel(), ids.shape[-2:]
    start, parent = np.empty(ids.size + 1, np.int32), np.empty(ids.size, np.int32)
    source, first = np.empty_like(flat), np.empty(ids.size // max(width, 1) + 1, np.int32)
    scratch = first, np.empty((2 * width, 2), np.int32), start, parent, source
    runs, count = _join_runs(flat, np.ravel(valid), height, width, *scratch)
    order = np.argsort(source[:count], kind="stable")
    rank = np.full(count + 1, -1, np.int32)
    rank[order] = np.arange(count, dtype=np.int32)
    labels, values = np.empty(ids.shape, np.int32), rank[parent[:runs]]
    in_strips(partial(_fill, start, values, labels.ravel()), runs, ids.size // _PER_THREAD)
    return labels, source[order].astype(np.int64)


def slices(grid: np.ndarray) -> np.ndarray:
    """An (H, W) or (D, H, W) array as the latter."""
    return grid if grid.ndim == 3 else grid[None]


def neighbours(dims: int) -> list[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Along x, y and z: the slices of the pixels that have a next one, and of those next ones."""
    before = [(slice(None),) * axis for axis in reversed(range(dims))]
    return [((*others, slice(-1)), (*others, slice(1, None))) for others in before]


def value_of_each(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(N,) from (H, W) `values` that are constant in each region of the label map."""
    own = np.zeros(labels.max() + 2, values.dtype)  # the last takes invalid pixels
    own[labels] = values
    return own[:-1]


def labels_at(labels: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(...) for (..., 2) pixel coordinates, with -1 outside the map."""
    inside = ((xy >= 0) & (xy < labels.shape[::-1])).all(axis=-1)
    found = np.full(inside.shape, -1)
    found[inside] = labels[tuple(xy[inside].astype(int).T[::-1])]
    return found


def box_of(mask: np.ndarray) -> tuple[slice, slice]:
    """The rows and the columns in which an (H, W) mask, which is true somewhere, is true."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)).tolist() for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def check_size(pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise ValueError(f"{pixels:,} pixels exceed the limit of 2^31; cut the image into parts")


@step
def crossing_pairs(
    label: np.ndarray, row: int, axis: int, height: int, width: int, listed: np.ndarray
) -> tuple[int, int]:
    """List the pixels of a row whose region ends before the next pixel along x, y or z.

    `label` is flat, and `row` is an index into it. Returns their number, and the step to the next.
    """
    stride, count = 1 if axis == 0 else width if axis == 1 else height * width, 0
    if axis == 1 and row // width % height == height - 1:
        return count, stride
    end = min(row + width - (axis == 0), len(label) - stride)
    for block in range(row, end, 64):
        bits = _changes(label, block, end, stride)
        while bits:
            p = listed[uint64(count)] = block + lowest_bit(bits)
            count += (label[uint64(p)] | label[uint64(p + stride)]) >= 0
            bits &= bits - uint64(1)
    return count, stride


@step
def run_ends(label: np.ndarray, row: int, width: int, listed: np.ndarray) -> int:
    """List where each run of one value ends in a row of a flat map. Returns their number."""
    count, last = 0, row + width - 1
    for block in range(row, last, 64):
        bits = _changes(label, block, last, 1)
        while bits:
            listed[uint64(count)] = block + lowest_bit(bits) + 1
            count, bits = count + 1, bits & (bits - uint64(1))
    listed[uint64(count)] = last + 1
    return count + 1


@step
def _changes(flat: np.ndarray, start: int, end: int, stride: int) -> int:
    """A bit for each of up to 64 pixels before `end`: whether the one `stride` later differs."""
    size = min(end - start, 64)
    if start + stride + 64 <= len(flat):
        return unequal(flat, start, start + stride) & (~uint64(0) >> uint64(64 - size))
    bits = uint64(0)
    for i in range(size):
        bits |= uint64(flat[start + i] != flat[start + i + stride]) << uint64(i)
    return bits


def relabel(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`table[labels]` with -1 kept, without numpy's 64-bit copy of the indices."""
    flat, out = labels.ravel(), np.empty(labels.size, table.dtype)
    in_strips(lambda a, b: _look_up(table, flat[a:b], out[a:b]), out.size, out.size // _PER_THREAD)
    return out.reshape(labels.shape)


@plain_kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for p in range(len(labels)):
        out[p] = table[uint64(labels[p])] if labels[p] >= 0 else -1


@plain_kernel
def _fill(start: np.ndarray, values: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """A run may write beyond its end, which spares a branch. The next one overwrites that."""
    for run in range(first, last):
        p, end, value = np.int64(start[run]), start[run + 1], values[run]
        while p < end and p + 16 <= start[last]:
            for i in range(16):
                out[uint64(p + i)] = value
            p += 16
        for q in range(p, end):
            out[q] = value


@plain_kernel
def _join_runs(
    ids: np.ndarray,
    valid: np.ndarray,
    height: int,
    width: int,
    first: np.ndarray,
    pairs: np.ndarray,
    start: np.ndarray,
    parent: np.ndarray,
    source: np.ndarray,
) -> tuple[int, int]:
    """Union-find on the runs of one id in a row. Returns the numbers of runs and of components.

    Leaves the component of each run in `parent`, or -1, and the id of each component in `source`.
    `first` is the first run of each row.
    """
    runs = 0
    for y in range(len(first) - 1):
        row, first[y], last = y * width, runs, (y + 1) * width - 1
        start[runs], runs = row, runs + 1
        for block in range(row, last, 64):
            bits = _changes(ids, block, last, 1) | _changes(valid, block, last, 1)
            while bits:
                start[uint64(runs)] = block + lowest_bit(bits) + 1
                runs, bits = runs + 1, bits & (bits - uint64(1))
        start[runs] = last + 1
        for run in range(uint64(first[y]), uint64(runs)):
            p = uint64(start[run])
            source[run], parent[run] = ids[p], np.int64(run) if valid[p] else -1
        if y % height:
            _join_rows(first[y], runs, first[y - 1], width, pairs, start, parent, source)
        if y >= height:
            _join_rows(
                first[y], runs, first[y - height], height * width, pairs, start, parent, source
            )
    count = 0
    for i in range(runs):  # a parent comes before its children, so it is already renumbered
        if parent[i] == i:
            parent[i], source[count] = count, source[i]
            count += 1
        elif parent[i] >= 0:
            parent[i] = parent[parent[i]]
    return runs, count


@step
def _join_rows(
    own: int,
    end: int,
    other: int,
    stride: int,
    pairs: np.ndarray,
    start: np.ndarray,
    parent: np.ndarray,
    source: np.ndarray,
) -> None:
    """Join the runs from `own` to `end` with those from `other` that they touch."""
    a, b, count, one = uint64(own), uint64(other), uint64(0), uint64(1)
    while a < uint64(end):  # by arithmetic, since branches here cannot be predicted
        pairs[count, 0], pairs[count, 1] = a, b
        count += uint64((source[a] == source[b]) & ((parent[a] | parent[b]) >= 0))
        here, there = start[a + one], start[b + one] + stride
        a, b = a + uint64(here <= there), b + uint64(there <= here)
    for i in range(count):
        u, v = find(parent, pairs[i, 0]), find(parent, parent[pairs[i, 1]])
        parent[uint64(max(u, v))] = min(u, v)
