"""The mutex watershed: Kruskal's algorithm with mutual exclusions (Wolf et al. 2018).

One hash table holds the pairs of clusters that must stay apart, so a test is one lookup. Each
cluster also lists its exclusions, and of two that merge, the smaller enters its own again.
"""

import numpy as np
from numba import uint64

from ...utils.jit import plain_kernel, step
from ...utils.jit.native import address, prefetch
from ...utils.union_find import find

_EDGE, _MERGES, _LINKS, _USED = range(4)  # how far the run has come
_AHEAD = 16


def mutex_merges(ends: np.ndarray, attracts: np.ndarray, count: int) -> np.ndarray:
    """Which of the (E, 2) int32 edges merge, if they are taken in their order."""
    parent, size = np.arange(count, dtype=np.int32), np.ones(count, np.int32)
    head, links = np.full(count, -1, np.int32), np.empty((2 * len(ends), 2), np.int32)
    merged, run, table = np.empty(count, np.int64), np.zeros(4, np.int64), np.zeros(1 << 12, "i8")
    if len(links) >= 2**31:
        raise ValueError(f"{len(ends):,} edges are too many to merge; give `strides`")
    while room := _advance(ends, attracts, parent, size, head, links, table, merged, run):
        run[_USED] = _drop_stale(table, parent)
        live, table = table[: run[_USED]], np.zeros(4 << int(run[_USED] + room).bit_length(), "i8")
        _enter(live, table)
    return merged[: run[_MERGES]]


@step
def _key(u: int, v: int) -> np.int64:
    return np.int64(min(u, v)) << 32 | np.int64(max(u, v))  # never 0, which is an empty slot


@step
def _slot(table: np.ndarray, key: np.int64) -> int:
    """The one that has `key`, or would get it."""
    mask = uint64(len(table) - 1)
    slot = (uint64(key) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + uint64(1)) & mask
    return slot


@plain_kernel
def _advance(
    ends: np.ndarray,
    attracts: np.ndarray,
    parent: np.ndarray,
    size: np.ndarray,
    head: np.ndarray,
    links: np.ndarray,
    table: np.ndarray,
    merged: np.ndarray,
    run: np.ndarray,
) -> int:
    """Returns 0 at the end, or the room that the next edge needs in the `table`.

    `size` counts a cluster's nodes and links. A link is the other cluster, and the next link.
    """
    for e in range(run[_EDGE], len(ends)):
        if e + _AHEAD < len(ends):
            for side in range(2):
                prefetch(address(parent, ends[e + _AHEAD, side]))
                prefetch(address(parent, parent[ends[e + _AHEAD // 2, side]]))
        u, v = find(parent, ends[e, 0]), find(parent, ends[e, 1])
        if u == v:
            continue
        slot = _slot(table, _key(u, v))
        if table[slot]:
            continue
        u, v = (u, v) if size[u] >= size[v] else (v, u)
        room = size[v] if attracts[e] else 1
        if 2 * (run[_USED] + room) > len(table):
            run[_EDGE] = e
            return room
        if not attracts[e]:
            table[slot], link = _key(u, v), run[_LINKS]
            links[link, 0], links[link, 1], head[u] = v, head[u], link
            links[link + 1, 0], links[link + 1, 1], head[v] = u, head[v], link + 1
            size[u], size[v] = size[u] + 1, size[v] + 1
            run[_LINKS], run[_USED] = link + 2, run[_USED] + 1
            continue
        parent[v], merged[run[_MERGES]], link = u, e, head[v]
        size[u] += size[v]
        run[_MERGES] += 1
        while link >= 0:
            other, following = find(parent, links[link, 0]), links[link, 1]
            slot = _slot(table, _key(u, other))
            if table[slot]:
                size[u] -= 1
            else:
                table[slot], links[link, 1], head[u] = _key(u, other), head[u], link
                run[_USED] += 1
            link = following
    return 0


@plain_kernel
def _drop_stale(table: np.ndarray, parent: np.ndarray) -> int:
    """Move the pairs of clusters that still exist to the front, and give their number."""
    count = 0
    for key in table:
        if key and parent[key >> 32] == key >> 32 and parent[key & 0xFFFFFFFF] == key & 0xFFFFFFFF:
            table[count] = key
            count += 1
    return count


@plain_kernel
def _enter(keys: np.ndarray, table: np.ndarray) -> None:
    for key in keys:
        table[_slot(table, key)] = key
