"""Splitting a map of ids into 4-connected pieces."""

import numpy as np
from numba import njit


def pieces(ids: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the pieces of (H, W) integer `ids` by their id, then by their first pixel.

    Returns the (H, W) int32 map of piece numbers, -1 outside `valid`, and each piece's id.
    """
    check_size(ids.size)
    ids = np.ascontiguousarray(ids, np.int32 if np.can_cast(ids.dtype, np.int32) else np.int64)
    labels = np.empty(ids.shape, np.int32)
    parent, source = np.empty(ids.size, np.int32), np.empty(ids.size, ids.dtype)
    runs, count = _join_runs(ids, valid, labels, parent, source)
    order = np.argsort(source[:count], kind="stable")
    rank = np.empty(count, np.int32)
    rank[order] = np.arange(count, dtype=np.int32)
    return look_up(rank[parent[:runs]], labels), source[order].astype(np.int64)


def check_size(pixels: int) -> None:
    if pixels >= 2**31:
        raise ValueError(f"{pixels:,} pixels exceed the limit of 2^31; cut the image into parts")


@njit(cache=True, nogil=True)
def look_up(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`table[labels]` with -1 kept, without numpy's 64-bit copy of the indices."""
    out = np.empty(labels.shape, table.dtype)
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            out[y, x] = table[labels[y, x]] if labels[y, x] >= 0 else -1
    return out


@njit(cache=True, nogil=True)
def _join_runs(
    ids: np.ndarray, valid: np.ndarray, run: np.ndarray, parent: np.ndarray, source: np.ndarray
) -> tuple[int, int]:
    """Union-find over the runs of each row. Leaves each run's piece number in `parent`."""
    height, width = ids.shape
    runs = 0
    for y in range(height):
        for x in range(width):  # without branches, since runs are too short to predict
            left = max(x - 1, 0)
            goes_on = (x > 0) & valid[y, left] & (ids[y, left] == ids[y, x])
            parent[runs], source[runs] = runs, ids[y, x]
            runs += valid[y, x] & (not goes_on)
            run[y, x] = runs - 1 if valid[y, x] else -1
        if y == 0:
            continue
        for x in range(width):
            a, b = run[y - 1, x], run[y, x]
            if (a >= 0) & (b >= 0) & (ids[y - 1, x] == ids[y, x]) & (parent[a] != parent[b]):
                while parent[a] != a:
                    parent[a] = parent[parent[a]]
                    a = parent[a]
                while parent[b] != b:
                    parent[b] = parent[parent[b]]
                    b = parent[b]
                parent[max(a, b)] = min(a, b)
    count = 0
    for r in range(runs):  # a parent comes before its children, so it is already renumbered
        if parent[r] == r:
            parent[r], source[count] = count, source[r]
            count += 1
        else:
            parent[r] = parent[parent[r]]
    return runs, count
