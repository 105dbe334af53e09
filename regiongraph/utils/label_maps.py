"""Label maps: their connected components, and the pixel pairs across their boundaries.

Pixels are connected across their 4 sides, and voxels across their 6. To the kernels, an image is a
volume of depth 1.
"""

import numpy as np
from numba import uint64

from .jit import plain_kernel, step
from .memory import MOST_PIXELS
from .union_find import find


def connected_components(ids: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the components of integer `ids` by their id, then by their first pixel.

    Returns the int32 map of component numbers, -1 outside `valid`, and the id of each.
    """
    check_size(ids.size)
    wide = np.int32 if np.can_cast(ids.dtype, np.int32) else np.int64
    # Each further dtype takes a second to compile, which only a volume repays.
    as_it_is = ids.ndim == 3 and ids.dtype in (np.uint16, np.uint32)
    ids = np.ascontiguousarray(ids, None if as_it_is else wide)
    labels = np.empty(ids.shape, np.int32)
    parent, source = np.empty(ids.size, np.int32), np.empty(ids.size, ids.dtype)
    parts, count = _join_parts(*map(slices, (ids, valid, labels)), parent, source)
    order = np.argsort(source[:count], kind="stable")
    rank = np.empty(count, np.int32)
    rank[order] = np.arange(count, dtype=np.int32)
    _look_up(rank[parent[:parts]], labels.ravel(), labels.ravel())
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
    for p in range(row, min(row + width - (axis == 0), len(label) - stride)):
        a, b = label[uint64(p)], label[uint64(p + stride)]
        listed[uint64(count)] = p
        count += (a != b) & (min(a, b) >= 0)
    return count, stride


def relabel(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`table[labels]` with -1 kept, without numpy's 64-bit copy of the indices."""
    _look_up(table, labels.ravel(), (out := np.empty(labels.shape, table.dtype)).ravel())
    return out


@plain_kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for p in range(len(labels)):
        out[p] = table[uint64(labels[p])] if labels[p] >= 0 else -1


@step
def _join_slice(
    ids: np.ndarray,
    valid: np.ndarray,
    part: np.ndarray,
    parent: np.ndarray,
    source: np.ndarray,
    parts: int,
) -> int:
    height, width = ids.shape
    for y in range(height):
        above, left, left_id = max(y - 1, 0), np.int64(-1), ids[y, 0]
        for x in range(width):  # by arithmetic, since branches here cannot be predicted
            here, up = ids[y, x], np.int64(part[above, x])
            a = left | (np.int64(left_id == here) - 1)  # the neighbour's part, or -1
            b = up | (np.int64((y > 0) & (ids[above, x] == here)) - 1)
            new = (a & b) >> 63  # all bits set if neither has this id
            parent[np.uint64(parts)], source[np.uint64(parts)] = parts, here
            left = ((max(a, b) & ~new) | (parts & new)) | (np.int64(valid[y, x]) - 1)
            parts += new & valid[y, x]
            part[y, x], left_id = left, here
            if ((a | b | left) >= 0) & (a != b):
                a, b = find(parent, a), find(parent, b)
                parent[max(a, b)] = min(a, b)
    return parts


@plain_kernel
def _join_parts(
    ids: np.ndarray, valid: np.ndarray, part: np.ndarray, parent: np.ndarray, source: np.ndarray
) -> tuple[int, int]:
    """Two-pass labelling with union-find. Leaves each part's component number in `parent`."""
    parts: int = np.int64(0)  # type: ignore[assignment]
    for z in range(len(ids)):
        parts = _join_slice(ids[z], valid[z], part[z], parent, source, parts)
        for y in range(ids.shape[1] * (z > 0)):
            a = b = -1
            for x in range(ids.shape[2]):
                if (a != part[z, y, x]) | (b != part[z - 1, y, x]):
                    a, b = part[z, y, x], part[z - 1, y, x]
                    if min(a, b) >= 0 and source[a] == source[b]:
                        u, v = find(parent, a), find(parent, b)
                        parent[max(u, v)] = min(u, v)
    count = 0
    for i in range(parts):  # a parent comes before its children, so it is already renumbered
        if parent[i] == i:
            parent[i], source[count] = count, source[i]
            count += 1
        else:
            parent[i] = parent[parent[i]]
    return parts, count
