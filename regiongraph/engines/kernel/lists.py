"""Each region's list of edges, and the shorter hot list of a hub."""

from ...utils.jit import step
from .state import NONE, State, edge, node


@step
def tidy(s: State, u: int) -> int:
    """Drop the dead edges from the list of `u`, and give its new size."""
    region, size = node(s, u), 0
    for i in range(region.size):
        e = s.pool[region.start + size] = s.pool[region.start + i]
        size += edge(s, e).a != NONE
    region.size = size
    return size


@step
def reserve(s: State, u: int, size: int) -> None:
    """Let the list of `u` grow to `size`. This may move any list."""
    run, region = s.run[0], node(s, u)
    if size <= s.pool[region.start - 1]:
        return
    capacity = size + size // 4
    if run.pool + capacity + 1 > len(s.pool):
        _compact(s)
    start = run.pool + 1
    s.pool[start - 1], run.pool = capacity, start + capacity
    for i in range(region.size):
        s.pool[start + i] = s.pool[region.start + i]
    for i in range(hot_size(s, u)):
        s.hot[start + i] = s.hot[region.start + i]
    region.start = start


@step
def _compact(s: State) -> None:
    end = 0
    for u in range(len(s.nodes)):
        region = node(s, u)
        for i in range(region.size):
            s.spare[end + i] = s.pool[region.start + i]
        for i in range(hot_size(s, u)):
            s.spare[end + region.size + i] = s.hot[region.start + i]
        end += region.size + hot_size(s, u)
    run, at = s.run[0], 0
    run.pool = 0
    for u in range(len(s.nodes)):
        region = node(s, u)
        s.pool[run.pool], region.start = region.size, run.pool + 1
        for i in range(region.size):
            s.pool[region.start + i] = s.spare[at + i]
        for i in range(hot_size(s, u)):
            s.hot[region.start + i] = s.spare[at + region.size + i]
        at += region.size + hot_size(s, u)
        run.pool += region.size + 1


@step
def hot_size(s: State, u: int) -> int:
    return 0 if node(s, u).hub == NONE else s.hub[node(s, u).hub].size


@step
def heat(s: State, e: int) -> None:
    """Put an edge on the hot list of each hub that it touches."""
    border = edge(s, e)
    for side in range(2):
        region = node(s, border.b if side else border.a)
        if region.hub != NONE and not border.hot & (1 + side):
            border.hot |= 1 + side
            s.hot[region.start + s.hub[region.hub].size] = e
            s.hub[region.hub].size += 1
