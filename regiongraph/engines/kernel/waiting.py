"""The frozen regions of tiled mode; see `MergeRequest.waiting`.

Their future merges are unknown. So if the next merge could depend on them, its edge is removed from
the kernel, and its two regions are frozen too.
"""

from ...utils.jit import step
from .lists import tidy
from .rescore import wake
from .state import NEAR, NONE, WAITS, State, edge, node, other


@step
def sure_merges(s: State, count: int) -> int:
    """Keep those of the picked edges that may merge, and give their number."""
    kept = 0
    for i in range(count):
        e = s.picked[kept] = s.picked[i]
        a, b = edge(s, e).a, edge(s, e).b
        if not (s.waiting[a] or s.waiting[b]) or (s.run[0].takers and _takes_in(s, a, b)):
            kept += 1
            continue
        edge(s, e).a = NONE
        for u in (a, b):
            if s.waiting[u] != WAITS:
                _wait(s, u)
            wake(s, u)
    return kept


@step
def _takes_in(s: State, a: int, b: int) -> bool:
    """A region joins the only frozen region that it touches, whatever happens elsewhere.

    If it touches two, those might merge first, and so change its cost.
    """
    run = s.run[0]
    taker, u = (a, b) if s.waiting[a] else (b, a)
    if run.taker_area and s.nodes[taker, run.area_column] < run.taker_area:
        return False
    touched = 0
    for i in range(tidy(s, u)):
        touched += s.waiting[other(s, s.pool[node(s, u).start + i], u)] == WAITS
    if touched == 1:
        s.waiting[u] = WAITS  # either row may live on
    return touched == 1


@step
def _wait(s: State, u: int) -> None:
    s.waiting[u] = WAITS
    for i in range(tidy(s, u)):
        e = s.pool[node(s, u).start + i]
        w = other(s, e, u)
        if s.run[0].wary:
            s.waiting[w] = max(s.waiting[w], NEAR)
        elif s.run[0].takers and s.waiting[w]:
            edge(s, e).a = NONE
            wake(s, w)
