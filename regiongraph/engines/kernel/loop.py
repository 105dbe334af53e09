"""The kernel's main loop, and its one entry point `advance`."""

import gc

from numba import int64, typeof

from ...utils.jit import step
from ...utils.jit.native import by_reference
from .heap import look_ahead, pop
from .hubs import follow
from .join import join
from .lists import hot_size
from .rescore import enqueue, evaluate, wake
from .settle import settle
from .state import ACCEPT, BATCH, HEADER, NONE, State, edge, empty_state, entry_point, node
from .waiting import sure_merges


@step
def _start(s: State) -> None:
    """Build the lists, and queue everything."""
    run = s.run[0]
    for u in range(len(s.nodes)):
        region = node(s, u)
        s.pool[run.pool], region.start = region.size, run.pool + 1
        run.pool += region.size + 1
        region.size, region.hub = 0, NONE
        wake(s, u)
    for e in range(len(s.edges)):
        border = edge(s, e)
        for region in (node(s, border.a), node(s, border.b)):
            s.pool[region.start + region.size] = e
            region.size += 1
        enqueue(s, e)


@step
def _pick(s: State) -> int:
    """Take the next merges off the heap, and give their number."""
    run, count = s.run[0], 0
    while run.heap and (run.mutual or count == 0):
        entry = s.heap[run.heap - 1 if run.mutual else 0]
        e, border = entry.edge, edge(s, entry.edge)
        current = border.a != NONE and border.low == entry.cost and border.tie == entry.tie
        if current and node(s, border.a).best == e and node(s, border.b).best == e:
            node(s, border.a).best = NONE  # in case the edge is on the heap twice
            s.picked[count] = e
            count += 1
        if run.mutual:
            run.heap -= 1
        else:
            pop(s)
    if run.accept:
        kept = 0
        for at in range(0, count, BATCH):
            evaluate(s, run.accept, run.accept_data, s.picked, at, min(BATCH, count - at))
            for i in range(min(BATCH, count - at)):
                if s.out[i] != s.out[i]:
                    run.failed = ACCEPT
                e = s.picked[kept] = s.picked[at + i]
                node(s, edge(s, e).a).best = e
                kept += edge(s, e).low <= s.out[i]
        count = kept
    return count


@step
def _record(s: State, count: int) -> None:
    run = s.run[0]
    for i in range(count):
        border, merge = edge(s, s.picked[i]), s.log[run.merges + i]
        a, b = node(s, border.a).name, node(s, border.b).name
        merge.a, merge.b, merge.round = min(a, b), max(a, b), run.merges
        merge.cost, merge.tie = border.low, border.tie
    run.merges += count


@step
def _enqueue_borders(s: State, u: int) -> None:
    region = node(s, u)
    if region.hub != NONE:
        follow(s, u)
    if not s.run[0].reads_nodes:  # only joined edges change, and `join` has queued those
        return
    borders, size = (s.pool, region.size) if region.hub == NONE else (s.hot, hot_size(s, u))
    for i in range(size):
        if edge(s, borders[region.start + i]).a != NONE:
            enqueue(s, borders[region.start + i])


@entry_point
def advance(state: State, until: int) -> bool:
    """Merge until there are `until` merges. Gives whether there is more to do."""
    s = by_reference(state)
    run = s.run[0]
    if run.pool == 0:
        _start(s)
    while True:
        settle(s)
        if run.failed or run.merges >= until:
            return not run.failed and run.merges < run.wanted
        count = _pick(s)
        if run.failed or count == 0:
            return False
        count = sure_merges(s, count)
        _record(s, count)
        look_ahead(s)
        for i in range(count):
            s.picked[i] = join(s, s.picked[i])
        _drop_dead(s)
        for i in range(count):
            _enqueue_borders(s, s.picked[i])


def precompile() -> None:
    """Put `advance` into the cache. This imports no torch; see `utils.compile_ahead`."""
    gc.disable()
    advance.compile((typeof(empty_state(2, 2, (HEADER, HEADER), False)), int64))


@step
def _drop_dead(s: State) -> None:
    """An edge that one merge of a round has queued may have died in another."""
    run, kept = s.run[0], 0
    for i in range(run.queued):
        e = s.queue[kept] = s.queue[i]
        kept += edge(s, e).a != NONE
    run.queued = kept
