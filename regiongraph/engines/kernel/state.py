"""The kernel's memory. A region or edge is one row: its bookkeeping, then its features."""

import mmap
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...utils.jit import plain_kernel, step
from ...utils.jit.native import record_in
from ...utils.row_rules import reverse_row

NONE = -1
LAST_TIE = 2**31 - 1
AWAKE = -2  # as a region's `best`: it is on the list of those to settle

NODE = np.dtype(
    [
        ("start", "i4"),  # its edges are pool[start : start + size], dead ones among them
        ("size", "i4"),
        ("best", "i4"),  # its cheapest edge
        ("mark", "i4"),  # scratch: its edge with the region being joined
        ("name", "i4"),  # its lowest node; of two regions, the lower name is the criterion's `a`
        ("hub", "i4"),
        ("ceiling", "f4"),  # `best` costs at most this
        ("runner_up", "f4"),  # every other edge costs at least this
    ]
)
EDGE = np.dtype(
    [
        ("a", "i4"),  # NONE once the edge is dead
        ("b", "i4"),
        ("tie", "i4"),  # its rank among edges of equal cost
        ("hot", "u1"),  # bit 1: on the hot list of `a`; bit 2: on that of `b`
        ("repels", "u1"),  # see FIXED
        ("queued", "u1"),
        ("reversed", "u1"),  # its directed features lead from `b` first, not from `a`
        ("low", "f8"),  # its cost lies in this range, which is one point unless it is cold
        ("high", "f8"),
    ]
)
HUB = np.dtype(
    [
        ("size", "i8"),  # its hot edges are hot[start : start + size]
        ("floor", "f8"),  # every cold edge comes after this cost and tie
        ("floor_tie", "i4"),
        ("name", "i4"),  # its name when it was cooled
        ("work", "i8"),  # hot edges walked since it was cooled
        ("merges", "i4"),  # since it was cooled
        ("expired", "i4"),
    ]
)
ENTRY = np.dtype([("cost", "f8"), ("tie", "i4"), ("edge", "i4")])
MERGE = np.dtype([("a", "i4"), ("b", "i4"), ("round", "i4"), ("tie", "i4"), ("cost", "f8")])
RUN = np.dtype(
    [
        # How much of each array is in use.
        *((name, "i8") for name in ("merges", "heap", "pool", "hubs", "queued", "awake", "soon")),
        # The addresses of each program and of its constants; 0 if there is none.
        *((name + part, "i8") for name in ("cost", "bounds", "accept") for part in ("", "_data")),
        *((name, "i8") for name in ("wanted", "mutual", "reads_nodes", "length_column")),
        *((name, "i8") for name in ("wary", "takers", "area_column")),
        # -1 if there is none.
        *((name, "i8") for name in ("degree_column", "touching_column", "fixed_column")),
        ("taker_area", "f8"),
        ("failed", "i8"),  # COST or ACCEPT, once that program has given NaN; FULL if `slots` is
        ("threshold", "f8"),
    ]
)
HEADER = NODE.itemsize // 8  # the float64 column at which a row's features start, in both tables
BATCH = 2048  # edges in one call of the criterion
AHEAD = 16  # merges whose surroundings are prefetched together
FEW = 24  # the most edges of a region that are prefetched

TOUCHING = "edge touches"  # a feature that is 0 on edges which only keep two regions apart
# With this feature, `edge_loop` takes edges by the magnitude of their costs. One whose cost is
# positive does not merge, but gets a 1 here.
FIXED = "edge is fixed"
COST, ACCEPT, FULL = 1, 2, 3
NEAR, WAITS = 1, 2
LOW, HIGH, LAST, TRAVEL = range(4)

entry_point = plain_kernel(inlines=sorted(Path(__file__).parent.glob("*.py")))


class State(NamedTuple):
    run: np.ndarray  # one RUN record
    nodes: np.ndarray  # float64 rows that each start with a NODE record
    edges: np.ndarray  # the same with EDGE
    node_rules: np.ndarray  # as in `Layout`
    edge_rules: np.ndarray
    opposites: np.ndarray
    waiting: np.ndarray  # for each region 0, NEAR a frozen one, or WAITS (frozen)
    pool: np.ndarray  # lists of edges, each after one word with its capacity
    spare: np.ndarray  # to compact the pool in
    slots: np.ndarray  # the hash tables of `neighbours`
    heap: np.ndarray
    hub: np.ndarray
    box: np.ndarray  # (hubs, 4, row): LOW, HIGH, LAST and TRAVEL of a hub's features
    hot: np.ndarray  # laid out like the pool
    soon: np.ndarray  # edges near the top of the heap, then scratch to prefetch from
    picked: np.ndarray  # the edges that merge in this round, then the regions that they leave
    queue: np.ndarray  # edges to score
    awake: np.ndarray
    jobs: np.ndarray
    out: np.ndarray
    ranges: np.ndarray  # (edges of a hub, 2)
    log: np.ndarray  # MERGE records


def empty_state(nodes: int, edges: int, widths: tuple[int, int], with_slots: bool) -> State:
    """Memory for the worst case. Most of it is never touched, and so costs nothing."""
    pool, hubs = 6 * edges + 3 * nodes + 16, nodes // 16 + 1
    if pool >= 2**31:
        raise ValueError(f"{edges:,} edges are too many to merge; use larger superpixels")
    return State(
        np.zeros(1, RUN),
        _table(nodes, widths[0]),
        _table(edges, widths[1]),
        node_rules=np.empty((0, 5), np.int64),
        edge_rules=np.empty((0, 5), np.int64),
        opposites=np.empty((0, 2), np.int64),
        waiting=np.zeros(nodes, np.uint8),
        pool=np.empty(pool, np.int32),
        spare=np.empty(pool, np.int32),
        slots=_aligned(4 * min(32 * (nodes + edges), 2**31 - 16) * with_slots).view(np.int32),
        heap=_aligned((2 * nodes + 8) * ENTRY.itemsize).view(ENTRY)[3:],  # siblings share a line
        hub=np.zeros(hubs, HUB),
        box=np.zeros((hubs, 4, widths[0])),
        hot=np.frombuffer(mmap.mmap(-1, 4 * pool), np.int32),  # sparsely used: no huge pages
        soon=np.empty(AHEAD * (2 + 2 * FEW + 1) ** 2, np.int32),
        picked=np.empty(nodes, np.int32),
        queue=np.empty(edges + 1, np.int32),
        awake=np.empty(nodes + 1, np.int32),
        jobs=np.empty(5 * BATCH, np.int64),
        out=np.empty(BATCH),
        ranges=np.empty((edges, 2)),
        log=np.empty(nodes, MERGE),
    )


def _table(count: int, width: int) -> np.ndarray:
    return _aligned(8 * count * width).view(np.float64).reshape(count, width)


def _aligned(size: int) -> np.ndarray:
    """Zeroed bytes that start on a cache line."""
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size]


node, edge = record_in("nodes", NODE), record_in("edges", EDGE)  # such as node(s, u)


@step
def other(s: State, e: int, u: int) -> int:
    return edge(s, e).a + edge(s, e).b - u


@step
def face(s: State, e: int, u: int) -> None:
    """Turn the directed features of `e` so that they lead from `u` first."""
    border = edge(s, e)
    if len(s.opposites) and border.reversed != (border.a != u):
        reverse_row(s.edges, s.opposites, e)
        border.reversed = border.a != u


@step
def before(cost: float, tie: int, other_cost: float, other_tie: int) -> bool:
    return (cost < other_cost) | ((cost == other_cost) & (tie < other_tie))
