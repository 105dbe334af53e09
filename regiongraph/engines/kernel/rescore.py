"""Calling the criterion for queued edges, and waking the regions whose choice may change."""

import numpy as np

from ...utils.jit import step
from ...utils.jit.native import address, call
from .lists import heat
from .state import AWAKE, BATCH, COST, NONE, State, edge, face, node


@step
def enqueue(s: State, e: int) -> None:
    run, border = s.run[0], edge(s, e)
    s.queue[run.queued] = e
    run.queued += border.queued == 0
    border.queued = 1


@step
def wake(s: State, u: int) -> None:
    run, region = s.run[0], node(s, u)
    s.awake[run.awake] = u
    run.awake += region.best != AWAKE
    region.best = AWAKE


@step
def offer(s: State, u: int, e: int) -> None:
    """Tell `u` that the cost of `e` has changed. Rounding to float32 only wakes it more often."""
    region, low, high = node(s, u), np.float32(edge(s, e).low), np.float32(edge(s, e).high)
    if region.best == e and high < region.runner_up:
        region.ceiling = high
    elif region.best == e or low <= region.ceiling:
        wake(s, u)
    else:
        region.runner_up = min(region.runner_up, low)


@step
def evaluate(s: State, function: int, data: int, borders: np.ndarray, at: int, count: int) -> None:
    """Run a program on `count` of the `borders` from `at` on, into `s.out`."""
    for i in range(count):
        e = borders[at + i]
        a, b = edge(s, e).a, edge(s, e).b
        first = a if node(s, a).name < node(s, b).name else b
        face(s, e, first)
        s.jobs[3 * i] = address(s.nodes, first)
        s.jobs[3 * i + 1] = address(s.nodes, a + b - first)
        s.jobs[3 * i + 2] = address(s.edges, e)
    call(function, count, address(s.jobs, 0), data, address(s.out, 0))


@step
def flush(s: State) -> None:
    """Give every queued edge its exact cost."""
    run = s.run[0]
    for at in range(0, run.queued, BATCH):
        count = min(BATCH, run.queued - at)
        evaluate(s, run.cost, run.cost_data, s.queue, at, count)
        for i in range(count):
            e, cost = s.queue[at + i], s.out[i]
            if cost != cost:
                run.failed, cost = COST, np.inf
            border = edge(s, e)
            border.low, border.high, border.queued = cost, cost, 0
            if node(s, border.a).hub != NONE or node(s, border.b).hub != NONE:
                heat(s, e)
            offer(s, border.a, e)
            offer(s, border.b, e)
    run.queued = 0
