"""Merging two regions: their features by the rules of `rag.features`, and their borders."""

import numpy as np

from .lists import heat, reserve, tidy
from .native import prefetch, step
from .rescore import enqueue, wake
from .state import MAX, MEAN, MIN, NONE, PERIMETER, STD, State, address, edge, node, other


@step
def join(s: State, e: int) -> int:
    """Merge across `e`. Gives the row that lives on: a hub's, or that with the longer list."""
    run, u, v = s.run[0], np.int64(edge(s, e).a), np.int64(edge(s, e).b)
    if (node(s, u).hub != NONE, node(s, u).size) < (node(s, v).hub != NONE, node(s, v).size):
        u, v = v, u
    stays, goes = node(s, u), node(s, v)
    _prefetch(s, u, v)
    first, second = (u, v) if stays.name < goes.name else (v, u)
    s.pairs[run.merges, 0], s.pairs[run.merges, 1] = node(s, first).name, node(s, second).name
    s.costs[run.merges] = edge(s, e).low
    run.merges += 1
    _combine(s.nodes, s.node_rules, u, first, second, s.edges[e, run.length_column])
    stays.name = node(s, first).name
    edge(s, e).a = NONE

    if stays.hub == NONE:
        for i in range(tidy(s, u)):
            f = s.pool[stays.start + i]
            node(s, other(s, f, u)).mark = f
    reserve(s, u, stays.size + goes.size)
    for i in range(goes.size):
        f = s.pool[goes.start + i]
        if edge(s, f).a != NONE:
            _hand_over(s, f, v, u)
    goes.size, goes.best = 0, NONE
    wake(s, u)
    return u


@step
def _prefetch(s: State, u: int, v: int) -> None:
    for region in (node(s, u), node(s, v)):
        for i in range(region.size if region.hub == NONE else 0):
            prefetch(address(s.edges, s.pool[region.start + i]))


@step
def _hand_over(s: State, e: int, v: int, u: int) -> None:
    """Give `u` a border of `v`, joining it with the one that `u` has to the same neighbour."""
    border, w = edge(s, e), other(s, e, v)
    prefetch(address(s.pool, node(s, w).start))
    twin = _between(s, u, w)
    if twin != NONE:
        first, second = (twin, e) if edge(s, twin).tie < border.tie else (e, twin)
        _combine(s.edges, s.edge_rules, twin, first, second, 0.0)
        edge(s, twin).tie, border.a = edge(s, first).tie, NONE
        enqueue(s, twin)
        if node(s, w).best == e:
            wake(s, w)
        return
    if border.a == v:
        border.a, border.hot = u, border.hot & 2
    else:
        border.b, border.hot = u, border.hot & 1
    region = node(s, u)
    s.pool[region.start + region.size] = e
    region.size += 1
    if region.hub != NONE:
        heat(s, e)


@step
def _between(s: State, u: int, w: int) -> int:
    """The border of `u` and `w`, found without walking all the borders of a hub."""
    neighbour = node(s, w)
    if node(s, u).hub == NONE:
        return neighbour.mark if _joins(s, neighbour.mark, u, w) else NONE
    if neighbour.hub == NONE:
        for i in range(neighbour.size):
            if _joins(s, s.pool[neighbour.start + i], u, w):
                return s.pool[neighbour.start + i]
        return NONE
    link = s.hub[node(s, u if node(s, u).size < neighbour.size else w).hub].head
    while link != NONE and not _joins(s, link >> 1, u, w):  # between hubs it is always hot
        link = s.hot_next[link]
    return link >> 1


@step
def _joins(s: State, e: int, u: int, w: int) -> bool:
    a, b = edge(s, e).a, edge(s, e).b
    return ((a == u) & (b == w)) | ((a == w) & (b == u))


@step
def _combine(table: np.ndarray, rules: np.ndarray, out: int, i: int, j: int, length: float) -> None:
    for r in range(len(rules)):
        kind, column = rules[r, 0], rules[r, 1]
        x, y = table[i, column], table[j, column]
        if kind in (MEAN, STD):
            wx, wy = table[i, rules[r, 2]], table[j, rules[r, 2]]
            total = wx + wy if wx + wy != 0 else 1.0
            if kind == MEAN:
                value = x + wy * (y - x) / total
            else:
                gap = table[i, rules[r, 3]] - table[j, rules[r, 3]]
                value = np.sqrt((wx * x * x + wy * y * y + wx * wy / total * gap * gap) / total)
        elif kind == MIN:
            value = min(x, y)
        elif kind == MAX:
            value = max(x, y)
        else:
            value = x + y - 2 * length if kind == PERIMETER else x + y
        table[out, column] = value
