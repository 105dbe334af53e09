"""Label maps: their 4-connected components, and the pixel pairs across their boundaries."""

import numpy as np
from numba import uint64

from .jit import plain_kernel, step
from .memory import MOST_PIXELS
from .union_find import find


def connected_components(ids: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the components of (H, W) integer `ids` by their id, then by their first pixel.

    Returns the (H, W) int32 map of component numbers, -1 outside `valid`, and the id of each.
    """
    check_size(ids.size)
    ids = np.ascontiguousarray(ids, np.int32 if np.can_cast(ids.dtype, np.int32) else np.int64)
    labels = np.empty(ids.shape, np.int32)
    parent, source = np.empty(ids.size, np.int32), np.empty(ids.size, ids.dtype)
    parts, count = _join_parts(ids, valid, labels, parent, source)
    order = np.argsort(source[:count], kind="stable")
    rank = np.empty(count, np.int32)
    rank[order] = np.arange(count, dtype=np.int32)
    return relabel(rank[parent[:parts]], labels), source[order].astype(np.int64)


def value_of_each(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(N,) from (H, W) `values` that are constant in each region of the label map."""
    own = np.zeros(labels.max() + 2, values.dtype)  # the last takes invalid pixels
    own[labels] = values
    return own[:-1]


def check_size(pixels: int) -> None:
    if pixels > MOST_PIXELS:
        raise ValueError(f"{pixels:,} pixels exceed the limit of 2^31; cut the image into parts")


@step
def crossing_pairs(label: np.ndarray, row: int, stride: int, width: int, listed: np.ndarray) -> int:
    """List the pixels from `row` on whose region ends before the next pixel or, by `stride`, row.

    `label` is flat. Returns their number.
    """
    count = 0
    for p in range(row, min(row + width - (stride < width), len(label) - stride)):
        a, b = label[uint64(p)], label[uint64(p + stride)]
        listed[uint64(count)] = p
        count += (a != b) & (min(a, b) >= 0)
    return count


def relabel(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`table[labels]` with -1 kept, without numpy's 64-bit copy of the indices."""
    _look_up(table, labels, out := np.empty(labels.shape, table.dtype))
    return out


@plain_kernel
def _look_up(table: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            out[y, x] = table[labels[y, x]] if labels[y, x] >= 0 else -1


@plain_kernel
def _join_parts(
    ids: np.ndarray, valid: np.ndarray, part: np.ndarray, parent: np.ndarray, source: np.ndarray
) -> tuple[int, int]:
    """Two-pass labelling with union-find. Leaves each part's component number in `parent`."""
    height, width = ids.shape
    parts: int = 0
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
    count = 0
    for i in range(parts):  # a parent comes before its children, so it is already renumbered
        if parent[i] == i:
            parent[i], source[count] = count, source[i]
            count += 1
        else:
            parent[i] = parent[parent[i]]
    return parts, count
