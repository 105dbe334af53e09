"""Cutting a block out of a graph, and stamping the merges that were made in it.

`solvers.blocks` explains both.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...utils.jit import plain_kernel
from .load import Source, count_edges, records
from .state import EDGE, HEADER, NODE, NONE, State, before


class Stamps(NamedTuple):
    """Of each merge of a greedy run.

    A `key` orders the merges: it has the cost of the avalanche's first merge, then that one's tie
    and the merges since. It is a complex number, as numpy sorts those by both parts in one pass.
    """

    key: np.ndarray
    stamp: np.ndarray

    @staticmethod
    def of(log: np.ndarray) -> "Stamps":
        stamps = Stamps(*(np.empty(len(log), dtype) for dtype in ("c16", "u8")))
        _stamp(log, *stamps)
        return stamps


class Adjacency(NamedTuple):
    """The edges of the node `u` are `borders[start[u] : start[u + 1]]`."""

    start: np.ndarray
    borders: np.ndarray

    @staticmethod
    def of(source: Source) -> "Adjacency":
        count_edges(source.a, source.b, sizes := np.zeros(source.size + 1, np.int32))
        start, borders = sizes.cumsum(dtype=np.int32), np.empty(2 * len(source.a), np.int32)
        _list_edges(source.a, source.b, start, borders)
        return Adjacency(start, borders)


def cut_out(
    source: Source, adjacency: Adjacency, core: np.ndarray, hops: int, place: np.ndarray
) -> tuple[Source, np.ndarray, np.ndarray]:
    """The graph within some `hops` of the `core`; its sorted nodes; and which have lost an edge.

    `place` is scratch, with an int32 for each node that is 0 before and after.
    """
    # A hub or a long edge would bring in the whole graph.
    members = np.empty(min(len(core) + hops * (len(core) // 4 + 100), source.size), np.int32)
    members[: len(core)] = core
    count = _grow(source.a, source.b, *adjacency, len(core), hops, place, members)
    members = np.sort(members[:count])
    place[members] = np.arange(1, count + 1)
    degrees = adjacency.start[members + 1] - adjacency.start[members]
    found, is_cut = np.empty((3, degrees.sum() // 2 + 1), np.int32), np.zeros(count, bool)
    borders, a, b = found[
        :, : _inside(source.a, source.b, *adjacency, place, members, found, is_cut)
    ]
    place[members] = 0
    nodes = [(span, values.take(members, axis=0)) for span, values in source.nodes]
    edges = [(span, values.take(borders, axis=0)) for span, values in source.edges]
    return Source(count, a, b, source.ties[borders], nodes, edges), members, is_cut


def regions_of(log: np.ndarray, stamps: Stamps, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each node: the lowest node of its region; and if it is that, a sum of the stamps."""
    root, digest = np.arange(count), np.ones(count, np.uint64)
    _follow(log, stamps.stamp, root, digest)
    return root, digest


def remainder(state: State, owned: np.ndarray) -> tuple[np.ndarray, ...]:
    """The ends and ties of the `owned` regions' edges, and the features of regions and of edges.

    An edge belongs to the lower of its regions.
    """
    rows, edges = np.zeros(len(owned), np.int64), np.empty((4, len(state.edges)), np.int32)
    names = records(state.nodes, NODE)["name"]
    borders, a, b, ties = edges[:, : _alive(records(state.edges, EDGE), names, owned, rows, edges)]
    features = (
        table.take(own, axis=0)[:, HEADER:].copy()
        for table, own in ((state.nodes, rows[owned]), (state.edges, borders))
    )
    return a, b, ties.copy(), *features


@plain_kernel
def _list_edges(a: np.ndarray, b: np.ndarray, start: np.ndarray, borders: np.ndarray) -> None:
    """`start` comes in as the ends of the lists."""
    for e in range(len(a) - 1, -1, -1):
        for u in (uint64(a[e]), uint64(b[e])):
            start[u] -= 1
            borders[uint64(start[u])] = e


@plain_kernel
def _grow(
    a: np.ndarray,
    b: np.ndarray,
    start: np.ndarray,
    borders: np.ndarray,
    count: int,
    hops: int,
    seen: np.ndarray,
    members: np.ndarray,
) -> int:
    """A breadth-first search from the first `count` of the `members`. Gives their new number."""
    for i in range(count):
        seen[members[i]] = 1
    done = 0
    for _ in range(hops):
        first, done = done, count
        for i in range(first, done):
            u = members[i]
            for j in range(uint64(start[u]), uint64(start[u + 1])):
                e = uint64(borders[j])
                w = uint64(a[e] + b[e] - u)
                if not seen[w] and count < len(members):
                    seen[w], members[count] = 1, w
                    count += 1
    return count


@plain_kernel
def _inside(
    a: np.ndarray,
    b: np.ndarray,
    start: np.ndarray,
    borders: np.ndarray,
    place: np.ndarray,
    members: np.ndarray,
    found: np.ndarray,
    is_cut: np.ndarray,
) -> int:
    """List the edges between members, and their ends. A member's `place` counts from 1."""
    count = 0
    for i in range(len(members)):
        u = members[i]
        for j in range(uint64(start[u]), uint64(start[u + 1])):
            e = uint64(borders[j])
            there = place[uint64(a[e] + b[e] - u)]
            found[0, count], found[1, count], found[2, count] = e, i, there - 1
            count += (there > 0) & (a[e] == u)
            is_cut[i] |= there == 0
    return count


@plain_kernel
def _stamp(log: np.ndarray, keys: np.ndarray, stamps: np.ndarray) -> None:
    cost, tie, step, stamp = -np.inf, -1, 0, uint64(0)
    for m in range(len(log)):
        merge = log[m]
        if before(cost, tie, merge.cost, merge.tie):
            cost, tie, step, stamp = merge.cost, merge.tie, 0, uint64(0)
        for word in (np.float64(merge.cost).view(np.uint64), uint64(merge.tie)):  # as SplitMix64
            stamp = (stamp ^ word) + uint64(0x9E3779B97F4A7C15)
            stamp = (stamp ^ (stamp >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
            stamp = (stamp ^ (stamp >> uint64(27))) * uint64(0x94D049BB133111EB)
            stamp ^= stamp >> uint64(31)
        keys[m], stamps[m] = complex(cost, tie * 2.0**22 + step), stamp
        step += 1


@plain_kernel
def _follow(log: np.ndarray, stamps: np.ndarray, root: np.ndarray, digest: np.ndarray) -> None:
    for m in range(len(log) - 1, -1, -1):
        root[log[m].b] = root[log[m].a]
        digest[root[log[m].a]] += stamps[m]


@plain_kernel
def _alive(
    edges: np.ndarray, names: np.ndarray, owned: np.ndarray, rows: np.ndarray, found: np.ndarray
) -> int:
    """Also notes the row of each region. One without edges keeps row 0, which is never read."""
    count = 0
    for e in range(len(edges)):
        border = edges[e]
        if border.a != NONE:
            a, b = names[border.a], names[border.b]
            rows[a], rows[b] = border.a, border.b
            a, b = (b, a) if border.reversed else (a, b)
            found[0, count], found[1, count], found[2, count], found[3, count] = e, a, b, border.tie
            count += owned[min(a, b)]
    return count
