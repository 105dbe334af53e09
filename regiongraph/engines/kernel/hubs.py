"""Regions with many neighbours.

Under a criterion that ignores size, one region grows to tens of thousands of edges and takes
its neighbours one at a time. Scoring all its edges after every merge is quadratic, and nearly
all in vain, since one more superpixel hardly moves its features.

So a hub gets a box around its features. While they stay inside, the cost of each edge stays in
a range that interval arithmetic gives. Edges whose range lies above a floor go *cold*, and only
the *hot* rest is scored after a merge. The hub is cooled anew when it leaves its box or has no
hot edge under the floor. Choices are made on exact costs alone, so the result is unchanged.
"""

import numpy as np

from ...utils.jit import step
from ...utils.jit.native import address, call
from .lists import heat, tidy
from .rescore import enqueue, offer
from .state import (
    BATCH,
    HEADER,
    HIGH,
    LAST,
    LAST_TIE,
    LOW,
    NONE,
    TRAVEL,
    State,
    before,
    edge,
    node,
    other,
)

# These change the speed alone, and little within a factor of two.
SIZE = 48  # edges that make a hub
REACH = 0.25  # a box allows for REACH * sqrt(edges) merges in one direction
WORK = 4  # cooling an edge takes about as long as scoring this many


@step
def promote(s: State, u: int) -> None:
    run, region = s.run[0], node(s, u)
    if region.size > SIZE and run.hubs < len(s.hub) and (run.bounds or not run.reads_nodes):
        region.hub = run.hubs
        s.hub[region.hub].expired = True
        run.hubs += 1


@step
def follow(s: State, u: int) -> None:
    """After a merge: note how far the hub has moved, and whether its cold ranges still hold."""
    region = node(s, u)
    h = region.hub
    hub = s.hub[h]
    hub.merges += 1
    hub.work += hub.size
    hub.expired |= hub.work > WORK * region.size  # the box is too wide, or the list crowded
    if s.run[0].reads_nodes:
        hub.expired |= hub.name != region.name  # `a` and `b` may have changed places
        for c in range(HEADER, s.nodes.shape[1]):
            value = s.nodes[u, c]
            s.box[h, TRAVEL, c] += abs(value - s.box[h, LAST, c])
            s.box[h, LAST, c] = value
            hub.expired |= not s.box[h, LOW, c] <= value <= s.box[h, HIGH, c]


@step
def cool(s: State, u: int) -> None:
    """Sort the edges of a hub into cold and hot, and queue the hot ones."""
    run, region, size = s.run[0], node(s, u), tidy(s, u)
    hub = s.hub[region.hub]
    if run.reads_nodes:
        _bound(s, u)
    else:
        for i in range(size):
            s.ranges[i, 0] = s.ranges[i, 1] = edge(s, s.pool[region.start + i]).low
    # The cheapest of every k-th edge leaves about k below it, with no need to sort.
    hub.floor, hub.floor_tie = np.inf, LAST_TIE
    k = int(np.sqrt(size)) + 1
    for i in range(k // 2, size - k // 2, k):  # not the ends, in case the list is in order
        tie = edge(s, s.pool[region.start + i]).tie
        if before(s.ranges[i, 1], tie, hub.floor, hub.floor_tie):
            hub.floor, hub.floor_tie = s.ranges[i, 1], tie
    hub.size = hub.work = hub.merges = hub.expired = 0
    hub.name = region.name
    for i in range(size):
        e, low, high = s.pool[region.start + i], s.ranges[i, 0], s.ranges[i, 1]
        border, w = edge(s, e), other(s, e, u)
        border.hot &= 2 if border.a == u else 1
        above = low <= high and before(hub.floor, hub.floor_tie, low, border.tie)
        if not above or node(s, w).hub != NONE:  # a range allows for one moving side only
            heat(s, e)
            if run.reads_nodes:
                enqueue(s, e)
        elif run.reads_nodes:
            border.low, border.high = low, high
            offer(s, w, e)


@step
def _bound(s: State, u: int) -> None:
    """Draw a new box, wide enough for some merges like the last ones, and bound each cost in it."""
    run, region = s.run[0], node(s, u)
    h = region.hub
    reach = REACH * np.sqrt(region.size) / max(s.hub[h].merges, 1)
    for c in range(HEADER, s.nodes.shape[1]):
        value, margin = s.nodes[u, c], s.box[h, TRAVEL, c] * reach
        s.box[h, LOW, c], s.box[h, HIGH, c] = value - margin, value + margin
        s.box[h, LAST, c], s.box[h, TRAVEL, c] = value, 0.0
    low = address(s.box, h) + LOW * s.box.strides[1]
    high = address(s.box, h) + HIGH * s.box.strides[1]
    for at in range(0, region.size, BATCH):
        count = min(BATCH, region.size - at)
        for i in range(count):
            e = s.pool[region.start + at + i]
            w = other(s, e, u)
            side = 0 if region.name < node(s, w).name else 2
            s.jobs[5 * i + side], s.jobs[5 * i + side + 1] = low, high
            s.jobs[5 * i + 2 - side] = s.jobs[5 * i + 3 - side] = address(s.nodes, w)
            s.jobs[5 * i + 4] = address(s.edges, e)
        call(run.bounds, count, address(s.jobs, 0), run.bounds_data, address(s.ranges, at))
