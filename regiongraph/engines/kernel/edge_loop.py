"""The "greedy" schedule for a criterion that reads edges alone, such as a linkage or a multicut.

A merge then changes only the edges that it joins. So no region needs to know its cheapest edge,
and the work is that of moving the smaller region's neighbours to the larger. The result is that of
`loop`, bit for bit.

The caller sorts the cheapest edges, one *band* of costs at a time. That order tells which memory
the coming merges need. Only an edge whose new cost lies in the band goes on the heap.
"""

import numpy as np

from ...utils.jit import step
from ...utils.jit.native import address, by_reference, prefetch
from ...utils.row_rules import combine_rows
from .heap import pop, push
from .neighbours import WIDTH, bucket_of, give_buckets, insert, listed, remove, slot_of
from .rescore import evaluate
from .state import (
    BATCH,
    COST,
    FEW,
    NONE,
    State,
    before,
    edge,
    entry_point,
    node,
)


@entry_point
def start_edges(state: State, costs: np.ndarray, ties: np.ndarray) -> None:
    """Fill the tables of neighbours, and copy out the cost and the tie of each edge."""
    s = by_reference(state)
    for u in range(len(s.nodes)):
        count = 1
        while WIDTH * count < node(s, u).size:
            count *= 2
        node(s, u).size = 0
        give_buckets(s, u, count)
    for e in range(len(s.edges)):
        a, b, ties[e] = edge(s, e).a, edge(s, e).b, edge(s, e).tie
        insert(s, a, b, e)
        insert(s, b, a, e)
        s.queue[e % BATCH] = e
        if e % BATCH == BATCH - 1 or e == len(s.edges) - 1:
            _score(s, costs, e % BATCH + 1, np.nan)


@entry_point
def merge_band(
    state: State, costs: np.ndarray, band: np.ndarray, was: np.ndarray, most: float
) -> None:
    """Merge up to the cost `most`. `band` has the edges that cost no more, in order.

    `was` has their costs at the start. A dead edge gets the cost inf. It stops early if the heap
    might overflow.
    """
    s = by_reference(state)
    run, i = s.run[0], 0
    run.heap = 0
    while run.merges < run.wanted and run.heap < len(s.nodes) and not run.failed:
        first = s.heap[0]
        if i < len(band) and not (
            run.heap and before(first.cost, first.tie, was[i], edge(s, band[i]).tie)
        ):
            e, cost = band[i], was[i]
            i += 1
            if i + 8 < len(band):
                _load_edge(s, costs, band[i + 8])
                _load_regions(s, band[i + 6], band[i + 4])
                _load_neighbours(s, costs, band[i + 2], band[i])
        elif run.heap:
            e, cost = first.edge, first.cost
            pop(s)
            if edge(s, e).low == cost:
                _load_neighbours(s, costs, e, e)
        else:
            return
        if edge(s, e).a == NONE or edge(s, e).low != cost:
            continue
        if edge(s, e).repels:
            s.edges[e, run.fixed_column], edge(s, e).low, costs[e] = 1, np.inf, np.inf
        else:
            u, v = _larger_first(s, e)
            merge, a, b = s.log[run.merges], node(s, u).name, node(s, v).name
            merge.a, merge.b, merge.cost = min(a, b), max(a, b), cost
            node(s, u).name, edge(s, e).a, costs[e] = merge.a, NONE, np.inf
            run.merges += 1
            _score(s, costs, _join(s, costs, u, v), most)


@step
def _larger_first(s: State, e: int) -> tuple[int, int]:
    a, b = edge(s, e).a, edge(s, e).b
    u = a if node(s, a).size >= node(s, b).size else b
    return u, a + b - u


@step
def _join(s: State, costs: np.ndarray, u: int, v: int) -> int:
    """Give `u` the neighbours of `v`. Queues the edges that this joins, and gives their number."""
    remove(s, u, v)
    remove(s, v, u)
    joined = 0
    for i in range(listed(s, v)):
        w, e = s.slots[s.spare[i]], s.slots[s.spare[i] + WIDTH]
        remove(s, w, v)
        slot = slot_of(s, u, w)
        if slot < 0:
            insert(s, u, w, e)
            insert(s, w, u, e)
        else:  # the row with the lower rank for ties lives on
            twin = s.slots[slot + WIDTH]
            e, dead = (twin, e) if edge(s, twin).tie < edge(s, e).tie else (e, twin)
            combine_rows(s.edges, s.edge_rules, e, e, dead, 0.0, 0.0)
            edge(s, dead).a, costs[dead] = NONE, np.inf
            s.slots[slot + WIDTH] = s.slots[slot_of(s, w, u) + WIDTH] = s.queue[joined] = e
            joined += 1
        edge(s, e).a, edge(s, e).b = u, w
    return joined


@step
def _score(s: State, costs: np.ndarray, count: int, most: float) -> None:
    """Of the first `count` edges in the queue. Those that cost at `most` this go on the heap."""
    run = s.run[0]
    for at in range(0, count, BATCH):
        evaluate(s, run.cost, run.cost_data, s.queue, at, min(BATCH, count - at))
        for i in range(min(BATCH, count - at)):
            e, cost = s.queue[at + i], s.out[i]
            if run.fixed_column >= 0 and cost < np.inf:
                edge(s, e).repels, cost = cost > 0, -abs(cost)
            edge(s, e).low = costs[e] = cost
            if cost != cost:
                run.failed = COST
            if cost <= most:
                push(s, e)


# A merge follows five pointers in a row. Each step is taken two merges before the next needs it.


@step
def _load_edge(s: State, costs: np.ndarray, e: int) -> None:
    prefetch(address(s.edges, e))
    prefetch(address(s.edges, e + 1) - 1)
    prefetch(address(costs, e))


@step
def _load_regions(s: State, later: int, sooner: int) -> None:
    prefetch(address(s.nodes, edge(s, later).a))
    prefetch(address(s.nodes, edge(s, later).b))
    a, b = max(edge(s, sooner).a, 0), edge(s, sooner).b
    prefetch(address(s.slots, bucket_of(s, a, b)))
    prefetch(address(s.slots, bucket_of(s, b, a)))


@step
def _load_neighbours(s: State, costs: np.ndarray, later: int, sooner: int) -> None:
    if edge(s, later).a != NONE:
        u, v = _larger_first(s, later)
        for i in range(listed(s, v) if node(s, v).size <= FEW else 0):
            prefetch(address(s.nodes, s.slots[s.spare[i]]))
            prefetch(address(s.slots, bucket_of(s, u, s.slots[s.spare[i]])))
            _load_edge(s, costs, s.slots[s.spare[i] + WIDTH])
    if edge(s, sooner).a != NONE:
        u, v = _larger_first(s, sooner)
        for i in range(listed(s, v) if node(s, v).size <= FEW else 0):
            w = s.slots[s.spare[i]]
            prefetch(address(s.slots, bucket_of(s, w, u)))
            prefetch(address(s.slots, bucket_of(s, w, v)))
            _load_edge(s, costs, s.slots[slot_of(s, u, w) + WIDTH])
