"""Merging two regions: their features by the rules of `rag.schema`, and their edges."""

import numpy as np

from ...utils.jit import step
from ...utils.row_rules import combine_rows
from .lists import heat, hot_size, reserve, tidy
from .rescore import enqueue, wake
from .state import NONE, State, edge, face, node, other


@step
def join(s: State, e: int) -> np.int64:
    """Merge across `e`. Gives the row that lives on: a hub's, or that with the longer list."""
    run, u, v = s.run[0], np.int64(edge(s, e).a), np.int64(edge(s, e).b)
    if (node(s, u).hub != NONE, node(s, u).size) < (node(s, v).hub != NONE, node(s, v).size):
        u, v = v, u
    stays, goes = node(s, u), node(s, v)
    first, second = (u, v) if stays.name < goes.name else (v, u)
    length = s.edges[e, run.length_column]
    combine_rows(s.nodes, s.node_rules, u, first, second, length, edge(s, e).low)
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
    goes.size, goes.best, goes.hub = 0, NONE, NONE
    wake(s, u)
    return u


@step
def _hand_over(s: State, e: int, v: int, u: int) -> None:
    """Give `u` an edge of `v`, joining it with the one that `u` has to the same neighbour."""
    border, w = edge(s, e), other(s, e, v)
    twin = _between(s, u, w)
    if twin != NONE:
        first, second = (twin, e) if edge(s, twin).tie < border.tie else (e, twin)
        if s.run[0].degree_column >= 0:
            _lose_neighbour(s, u, w, e, twin)
        face(s, e, w)
        face(s, twin, w)
        combine_rows(s.edges, s.edge_rules, twin, first, second, 0.0, 0.0)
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
def _lose_neighbour(s: State, u: int, w: int, e: int, twin: int) -> None:
    """The edges `e` and `twin` of `w` become one, to `u`. That may change every cost of `w`."""
    run = s.run[0]
    touching = run.touching_column
    if touching < 0 or (s.edges[e, touching] and s.edges[twin, touching]):
        s.nodes[u, run.degree_column] -= 1
        s.nodes[w, run.degree_column] -= 1
        for i in range(node(s, w).size):
            enqueue(s, s.pool[node(s, w).start + i])
        wake(s, w)


@step
def _between(s: State, u: int, w: int) -> int:
    """The edge of `u` and `w`, found without walking all the edges of a hub."""
    neighbour = node(s, w)
    if node(s, u).hub == NONE:
        return neighbour.mark if _joins(s, neighbour.mark, u, w) else NONE
    if neighbour.hub == NONE:
        borders, start, size = s.pool, neighbour.start, neighbour.size
    else:  # between hubs it is always hot
        fewer = u if hot_size(s, u) < hot_size(s, w) else w
        borders, start, size = s.hot, node(s, fewer).start, hot_size(s, fewer)
    for i in range(size):
        if _joins(s, borders[start + i], u, w):
            return borders[start + i]
    return NONE


@step
def _joins(s: State, e: int, u: int, w: int) -> bool:
    a, b = edge(s, e).a, edge(s, e).b
    return ((a == u) & (b == w)) | ((a == w) & (b == u))
