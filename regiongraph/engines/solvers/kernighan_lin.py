"""Kernighan-Lin refinement of a multicut, with joins and lifted edges (Keuper et al. 2015).

For two parts that touch, nodes change sides one by one, the best move first and even at a loss. The
best start of that sequence is kept, unless joining the two gains more. A part is split in the same
way, with an empty one as the other side. Groups of nodes then move likewise, as in multilevel graph
partitioning, which leaves many a local minimum that single moves cannot.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...utils.jit import kernel
from ...utils.union_find import numbered_components

_PATIENCE = 1000  # moves without a new best, after which a sequence ends
_WORSE = 3  # rounds without one, after which a descent ends
# Cycles over groups end after this many, or when a few in a row gain less than this fraction.
_CYCLES, _IDLE, _WORTH = 8, 3, 1e-3


class _State(NamedTuple):
    # The edges of node v are those from start[v] to start[v + 1].
    start: np.ndarray
    other: np.ndarray
    weight: np.ndarray
    touches: np.ndarray
    part: np.ndarray
    # The nodes of each part, as a doubly linked list.
    first: np.ndarray
    size: np.ndarray
    links: np.ndarray
    changed: np.ndarray
    # Of each node: the sequence in which it was last measured, or minus that if it has moved.
    seen: np.ndarray
    gain: np.ndarray
    contacts: np.ndarray  # with the other side
    moves: np.ndarray


class _Graph(NamedTuple):
    ends: np.ndarray
    weight: np.ndarray
    touches: np.ndarray

    def cut(self, part: np.ndarray) -> float:
        return self.weight @ (part[self.ends[0]] != part[self.ends[1]])

    def pieces(self, joined: np.ndarray, count: int) -> np.ndarray:
        return numbered_components(np.ascontiguousarray(self.ends.T[joined]), count)[0]


def kernighan_lin(
    ends: np.ndarray, weight: np.ndarray, touches: np.ndarray, part: np.ndarray
) -> np.ndarray:
    """(N,) connected parts, whose cut edges weigh no more in total than those of the given `part`.

    The edges are (2, E) `ends` with their `weight`, which attracts if positive, and whether their
    two nodes touch.
    """
    graph, random = _Graph(ends, weight, touches), np.random.default_rng(0)
    least = 1e-9 * float(np.abs(weight).mean()) if len(weight) else 0.0  # a gain above rounding
    part, idle = _descend(graph, part, np.ones(len(part), bool), least), 0
    for _ in range(_CYCLES):
        before, part = graph.cut(part), _in_groups(graph, part, random, least)
        idle = 0 if before - graph.cut(part) > _WORTH * abs(before) else idle + 1
        if idle == _IDLE:
            break
    return part


def _in_groups(
    graph: _Graph, part: np.ndarray, random: np.random.Generator, least: float
) -> np.ndarray:
    """Refine a graph of small random groups within the parts, and so on, and then this one."""
    (a, b), count = graph.ends, len(part)
    inside = graph.touches & (part[a] == part[b])
    if not inside.any():
        return part
    pull, best = graph.weight * random.uniform(0.5, 1.5, len(a)), np.full(count, -np.inf)
    for end in (a, b):
        np.maximum.at(best, end[inside], pull[inside])
    group = graph.pieces(inside & ((pull == best[a]) | (pull == best[b])), count)
    size, across = int(group.max()) + 1, group[a] != group[b]
    low, high = np.sort(group[graph.ends[:, across]].astype(int), axis=0)
    keys, edge = np.unique(low * size + high, return_inverse=True)
    weight, touches = (np.bincount(edge, one[across], len(keys)) for one in graph[1:])
    coarse, own = _Graph(np.stack(np.divmod(keys, size)), weight, touches > 0), np.empty(size, int)
    own[group] = part
    new = _descend(coarse, _in_groups(coarse, own, random, least), np.ones(size, bool), least)[
        group
    ]
    active = _changed(part, new)
    return _descend(graph, new, active, least) if active.any() else part


def _changed(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Whether the new part of each node is none of the old ones."""
    _, both, shared = np.unique(old * len(old) + new, return_inverse=True, return_counts=True)
    return (shared[both] != np.bincount(old)[old]) | (shared[both] != np.bincount(new)[new])


def _descend(graph: _Graph, part: np.ndarray, active: np.ndarray, least: float) -> np.ndarray:
    """Rounds over the parts of the `active` nodes, and then over those that have changed."""
    (ends, weight, touches), count = graph, len(part)
    numbers, part = np.tile(np.arange(len(weight)), 2), part.astype(int)
    edges = csr_array((numbers, (ends.ravel(), ends[::-1].ravel())), (count, count))
    lists = edges.indptr.astype(int), edges.indices.astype(int), weight[edges.data]
    a, b = near = ends[:, touches]
    best, lowest, worse = part, graph.cut(part), 0
    while active.any() and worse < _WORSE:
        across = (part[a] != part[b]) & (active[a] | active[b])
        low, high = np.sort(part[near[:, across]], axis=0)
        pairs = np.stack(np.divmod(np.unique(low * count + high), count), axis=1)
        links = np.full(2 * count, -1), np.zeros(2 * count, int), np.empty((count, 2), int)
        scratch = np.zeros(count, int), np.empty(count), np.empty(count, int), np.empty(count, int)
        changed, new = np.zeros(2 * count, bool), part.copy()
        state = _State(*lists, touches[edges.data], new, *links, changed, *scratch)
        _round(state, pairs, np.unique(part[active]), least)
        active = changed[new]
        part = graph.pieces(touches & (new[ends[0]] == new[ends[1]]), count).astype(int)
        # A part that has fallen apart cuts its lifted edges, which the moves did not count.
        if (energy := graph.cut(part)) < lowest - least:
            best, lowest, worse = part, energy, 0
        else:
            worse += 1
    return best


@kernel
def _round(s: _State, pairs: np.ndarray, to_split: np.ndarray, least: float) -> None:
    for v in range(len(s.part)):
        _link(s, v, s.part[v])
    turn, empty = 0, s.part.max() + 1
    for i in range(len(pairs)):
        turn += 1
        a, b = pairs[i, 0], pairs[i, 1]
        if s.size[a] and s.size[b]:
            _improve(s, a if s.size[a] <= s.size[b] else b, a + b, turn, least)
    for a in to_split:
        turn += 1
        while s.size[a] > 1 and empty < len(s.size) and _improve(s, a, a + empty, turn, least):
            turn, empty = turn + 1, empty + 1


@kernel
def _improve(s: _State, small: int, both: int, turn: int, least: float) -> bool:
    """`both` is the sum of the two parts' numbers. `small` is the smaller, or the one to split."""
    other, heap, between, v = both - small, [(0.0, 0)][:0], 0.0, s.first[small]
    splits = s.size[other] == 0
    while v >= 0:
        if splits:
            _measure(s, v, both, turn)
            if not heap or -s.gain[v] < heap[0][0]:
                heap = [(-s.gain[v], v)]
        for e in range(s.start[v], s.start[v + 1]):
            if s.part[s.other[e]] == other:
                between += s.weight[e]
                for u in (v, s.other[e]):
                    if s.touches[e] and s.seen[u] != turn:
                        _measure(s, u, both, turn)
                        heapq.heappush(heap, (-s.gain[u], u))
        v = s.links[v, 1]
    joins, total, best, moved, kept = bool(heap) and not splits, 0.0, least, 0, 0
    while heap and moved < kept + _PATIENCE:
        loss, v = heapq.heappop(heap)
        if s.seen[v] != turn or loss != -s.gain[v] or not (s.contacts[v] or (splits and not moved)):
            continue
        side, s.seen[v], s.moves[moved] = s.part[v], -turn, v
        s.part[v], total, moved = both - side, total - loss, moved + 1
        if total > best:
            best, kept = total, moved
        for e in range(s.start[v], s.start[v + 1]):
            u = s.other[e]
            if s.seen[u] == turn:
                sign = 1 if s.part[u] == side else -1
                s.gain[u] += 2 * sign * s.weight[e]
                s.contacts[u] += sign * s.touches[e]
            elif s.seen[u] != -turn and s.part[u] == side and s.touches[e]:
                _measure(s, u, both, turn)
            if s.seen[u] == turn and s.contacts[u]:
                heapq.heappush(heap, (-s.gain[u], u))
    for v in s.moves[:moved]:
        s.part[v] = both - s.part[v]
    if joins and between > best:
        kept = 0
        while s.first[small] >= 0:
            _move(s, s.first[small], other)
        return True
    for v in s.moves[:kept]:
        _move(s, v, both - s.part[v])
    return kept > 0


@kernel
def _measure(s: _State, v: int, both: int, turn: int) -> None:
    s.seen[v], s.gain[v], s.contacts[v] = turn, 0.0, 0
    for e in range(s.start[v], s.start[v + 1]):
        if s.part[s.other[e]] == s.part[v]:
            s.gain[v] -= s.weight[e]
        elif s.part[s.other[e]] == both - s.part[v]:
            s.gain[v] += s.weight[e]
            s.contacts[v] += s.touches[e]


@kernel
def _move(s: _State, v: int, part: int) -> None:
    before, after, old = s.links[v, 0], s.links[v, 1], s.part[v]
    if before >= 0:
        s.links[before, 1] = after
    else:
        s.first[old] = after
    if after >= 0:
        s.links[after, 0] = before
    s.size[old] -= 1
    s.changed[old] = s.changed[part] = True
    _link(s, v, part)


@kernel
def _link(s: _State, v: int, part: int) -> None:
    if s.first[part] >= 0:
        s.links[s.first[part], 0] = v
    s.links[v, 0], s.links[v, 1] = -1, s.first[part]
    s.first[part], s.part[v] = v, part
    s.size[part] += 1
