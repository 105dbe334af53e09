"""Waiting regions that take neighbours in; see `Plan.takers`.

What becomes of a waiting region is unknown, so no border between two of them is in the kernel. A
region whose turn comes with the only waiting one that it touches will join it whatever happens. If
it touches two, those might unite first and change its cost, so it starts to wait too.
"""

from .lists import tidy
from .native import step
from .rescore import wake
from .state import NONE, State, edge, node, other


@step
def may_merge(s: State, e: int) -> bool:
    """Of the cheapest border of all. If not, both its regions wait from now on."""
    run, a, b = s.run[0], edge(s, e).a, edge(s, e).b
    if not (s.waiting[a] or s.waiting[b]):
        return True
    taker, u = (a, b) if s.waiting[a] else (b, a)
    start, size, touched = node(s, u).start, tidy(s, u), 0
    for i in range(size):
        touched += s.waiting[other(s, s.pool[start + i], u)]
    s.waiting[u] = True
    if touched == 1 and (run.taker_area == 0 or s.nodes[taker, run.area_column] >= run.taker_area):
        return True
    for i in range(size):
        f = s.pool[start + i]
        w = other(s, f, u)
        if s.waiting[w]:
            edge(s, f).a = NONE
            wake(s, w)
    wake(s, u)
    return False
