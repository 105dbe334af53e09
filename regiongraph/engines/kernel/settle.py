"""Finding the cheapest edge of every region that was woken."""

import numpy as np

from ...utils.jit import step
from .heap import push
from .hubs import cool, promote
from .lists import tidy
from .rescore import enqueue, flush
from .state import LAST_TIE, NONE, State, before, edge, node, other


@step
def settle(s: State) -> None:
    """Score the queued edges and update the woken regions, until both lists are empty."""
    run, u = s.run[0], NONE
    while not run.failed:
        if run.queued:
            flush(s)
        if u == NONE:
            if not run.awake:
                return
            run.awake -= 1
            u = s.awake[run.awake]
            if node(s, u).hub == NONE:
                promote(s, u)
        if node(s, u).hub == NONE:
            if _choose(s, u):
                u = NONE
        elif s.hub[node(s, u).hub].expired:
            cool(s, u)
        elif _choose_hot(s, u):
            u = NONE


@step
def _choose(s: State, u: int) -> bool:
    """Find the cheapest edge. If that depends on a cold edge, queue it and return False."""
    start, size = node(s, u).start, tidy(s, u)
    best, low, high, tie, runner_up, cold = NONE, np.inf, np.inf, LAST_TIE, np.inf, False
    for i in range(size):
        e = s.pool[start + i]
        border = edge(s, e)
        better = before(border.high, border.tie, high, tie)
        runner_up = min(runner_up, low if better else border.low)
        best, tie = (e, border.tie) if better else (best, tie)
        low, high = (border.low, border.high) if better else (low, high)
        cold |= border.low != border.high
    if cold and runner_up <= high:
        for i in range(size):
            border = edge(s, s.pool[start + i])
            if border.low != border.high and border.low <= high:
                enqueue(s, s.pool[start + i])
        if s.run[0].queued:
            return False
    _commit(s, u, best, high, runner_up)
    return True


@step
def _choose_hot(s: State, u: int) -> bool:
    """Find the cheapest hot edge. If a cold one may be cheaper, expire the hub; return False."""
    hub = s.hub[node(s, u).hub]
    best, cost, tie, runner_up = NONE, np.inf, LAST_TIE, hub.floor
    start, size = node(s, u).start, 0
    for i in range(hub.size):
        e = s.hot[start + size] = s.hot[start + i]
        border = edge(s, e)
        if border.a != NONE:
            size += 1
            better = before(border.low, border.tie, cost, tie)
            runner_up = min(runner_up, cost if better else border.low)
            best, cost, tie = (e, border.low, border.tie) if better else (best, cost, tie)
    hub.size = size
    hub.expired = before(hub.floor, hub.floor_tie, cost, tie)
    if not hub.expired:
        _commit(s, u, best, cost, runner_up)
    return not hub.expired


@step
def _commit(s: State, u: int, best: int, ceiling: float, runner_up: float) -> None:
    region = node(s, u)
    region.best, region.ceiling, region.runner_up = best, ceiling, runner_up
    if _is_candidate(s, u):
        if s.run[0].heap < len(s.heap):
            push(s, best)
            return
        s.run[0].heap = 0  # full of stale entries: fill it anew
        for v in range(len(s.nodes)):
            e = node(s, v).best
            if _is_candidate(s, v) and edge(s, e).a == v:
                push(s, e)


@step
def _is_candidate(s: State, u: int) -> bool:
    e = node(s, u).best
    return e >= 0 and edge(s, e).low <= s.run[0].threshold and node(s, other(s, e, u)).best == e
