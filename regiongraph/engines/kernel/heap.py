"""A 4-ary heap of edges by cost and tie, which prefetches what the coming merges will touch."""

from ...utils.jit import step
from ...utils.jit.native import address, prefetch
from .state import AHEAD, FEW, NONE, State, before, edge, node


@step
def push(s: State, e: int) -> None:
    run, heap = s.run[0], s.heap
    cost, tie, i = edge(s, e).low, edge(s, e).tie, run.heap
    run.heap += 1
    # "mutual" takes all entries at once, and is fastest in the order of their arrival.
    while (
        i and not run.mutual and before(cost, tie, heap[(i - 1) >> 2].cost, heap[(i - 1) >> 2].tie)
    ):
        heap[i] = heap[(i - 1) >> 2]
        i = (i - 1) >> 2
    heap[i].cost, heap[i].tie, heap[i].edge = cost, tie, e


@step
def pop(s: State) -> None:
    """Remove the first entry."""
    run, heap = s.run[0], s.heap
    run.heap -= 1
    last, i = heap[run.heap], 0
    while 4 * i + 1 < run.heap:
        child = 4 * i + 1
        for j in range(4):
            prefetch(address(heap, 4 * (child + j) + 1))
        for j in range(child + 1, min(child + 4, run.heap)):
            lower = before(heap[j].cost, heap[j].tie, heap[child].cost, heap[child].tie)
            child = j if lower else child
        if not before(heap[child].cost, heap[child].tie, last.cost, last.tie):
            break
        heap[i] = heap[child]
        if 5 <= i < 21 and run.soon < AHEAD:  # it has reached the third level
            s.soon[run.soon] = heap[i].edge
            run.soon += 1
            prefetch(address(s.edges, heap[i].edge))
        i = child
    heap[i] = last


@step
def look_ahead(s: State) -> None:
    """Load the surroundings of the edges that are about to merge.

    Greedy order jumps all over the image, and each merge follows seven pointers in a row. Taking
    each of those steps for many merges together lets their cache misses overlap.
    """
    run, soon = s.run[0], s.soon
    if run.soon < AHEAD:
        return
    start, end, run.soon = 0, run.soon, 0
    for _ in range(2):  # the merging regions, then the neighbours who will have to choose again
        for i in range(start, end):
            prefetch(address(s.nodes, edge(s, soon[i]).a))
            prefetch(address(s.nodes, edge(s, soon[i]).b))
        regions = end
        for i in range(start, end):
            border = edge(s, soon[i])
            for u in (border.a, border.b):
                if border.a != NONE and node(s, u).best == soon[i] and node(s, u).size <= FEW:
                    prefetch(address(s.pool, node(s, u).start))
                    soon[regions] = u
                    regions += 1
        first, start, end = end, regions, regions
        for i in range(first, regions):
            region = node(s, soon[i])
            for j in range(region.size):
                e = soon[end] = s.pool[region.start + j]
                prefetch(address(s.edges, e))
                end += e != region.best
