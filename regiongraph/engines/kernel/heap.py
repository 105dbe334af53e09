"""A 4-ary heap of borders by cost and tie. Entries that went stale are dropped when they surface."""

from .native import step
from .state import NONE, State, before, edge, node


@step
def push(s: State, e: int) -> None:
    run, heap = s.run[0], s.heap
    cost, tie, i = edge(s, e).low, edge(s, e).tie, run.heap
    run.heap += 1
    while i > 0 and before(cost, tie, heap[(i - 1) >> 2].cost, heap[(i - 1) >> 2].tie):
        heap[i] = heap[(i - 1) >> 2]
        i = (i - 1) >> 2
    heap[i].cost, heap[i].tie, heap[i].edge = cost, tie, e


@step
def pop(s: State) -> int:
    """Remove the first entry. Gives its border if that is still the best of both its regions."""
    run, heap = s.run[0], s.heap
    e, cost, tie = heap[0].edge, heap[0].cost, heap[0].tie
    run.heap -= 1
    last, i = heap[run.heap], 0
    while 4 * i + 1 < run.heap:
        child = 4 * i + 1
        for j in range(child + 1, min(child + 4, run.heap)):
            lower = before(heap[j].cost, heap[j].tie, heap[child].cost, heap[child].tie)
            child = j if lower else child
        if not before(heap[child].cost, heap[child].tie, last.cost, last.tie):
            break
        heap[i] = heap[child]
        i = child
    heap[i] = last
    border = edge(s, e)
    if border.a == NONE or border.low != cost or border.tie != tie:
        return NONE
    return e if node(s, border.a).best == e and node(s, border.b).best == e else NONE
