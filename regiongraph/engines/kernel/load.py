"""From `Tables` to the kernel's `State`."""

from typing import NamedTuple

import numpy as np
from numba import uint64
from torch import Tensor

from ...rag.rows import Layout, layout_of
from ...rag.tables import Tables
from ...utils.jit import plain_kernel
from .state import EDGE, FIXED, HEADER, NODE, TOUCHING, State, empty_state

_CHUNK = 8192  # rows that get all their columns while they are in the cache
_STRIPS = 0.15  # for each square root of the nodes, which makes a strip a few regions high

Columns = list[tuple[slice, np.ndarray]]  # for each feature, where it goes in a row, and its values


class Source(NamedTuple):
    """A graph in numpy: its edges' ends and ranks for ties, and the features of both tables."""

    size: int  # of nodes
    a: np.ndarray
    b: np.ndarray
    ties: np.ndarray
    nodes: Columns
    edges: Columns


def layouts(tables: Tables) -> tuple[Layout, Layout]:
    """Of the rows of nodes and of edges."""
    schema = tables.schema
    return layout_of(tables.nodes, schema.nodes, HEADER), layout_of(
        tables.edges, schema.edges, HEADER
    )


def source_of(tables: Tables, offsets: Tensor | None = None) -> Source:
    """`offsets` are those of a `MergeRequest`."""
    of_nodes, of_edges = layouts(tables)
    a, b = (end.astype(np.int32) for end in tables.ends.numpy(force=True))
    first = np.zeros(1, np.int64) if offsets is None else offsets.numpy(force=True).copy()
    _rank_ties(a, b, first, np.zeros(64, np.int64), ties := np.empty(len(a), np.int32))
    nodes, edges = of_nodes.arrays(tables.nodes), of_edges.arrays(tables.edges)
    return Source(tables.count, a, b, ties, nodes, edges)


def allocate(
    tables: Tables, source: Source, with_slots: bool = False, pos: np.ndarray | None = None
) -> State:
    """The state with the graph of `source`, whose features are laid out as those of `tables`.

    With the regions' (N, 2) `pos`, rows are reordered so that neighbours lie close together in
    memory. Names and ranks stay, and so does every merge.
    """
    (count, a, b, ties, node_columns, edge_columns), (of_nodes, of_edges) = source, layouts(tables)
    state = empty_state(count, len(a), (of_nodes.width, of_edges.width), with_slots)
    count_edges(a, b, sizes := np.zeros(count, np.int32))
    names, place, borders = np.arange(count, dtype=np.int32), None, None
    if pos is not None:
        place, names = names.copy(), _in_strips(pos).astype(np.int32)
        place[names] = place.copy()
        _by_place(a, place, np.zeros(count + 1, np.int32), borders := np.empty(len(a), np.int32))
    for start in range(0, max(count, len(a)), _CHUNK):
        span = slice(start, start + _CHUNK)
        head = _filled(
            state.nodes[span], NODE, node_columns, own := span if pos is None else names[span]
        )
        head["name"], head["size"] = names[span], sizes[own]
        head = _filled(
            state.edges[span], EDGE, edge_columns, own := span if borders is None else borders[span]
        )
        head["a"], head["b"] = (end[own] if place is None else place[end[own]] for end in (a, b))
        head["tie"] = ties[own]

    run = state.run
    run["length_column"] = max(of_edges.start("length"), 0)
    run["area_column"] = max(of_nodes.start("area"), 0)
    run["degree_column"] = of_nodes.start("degree") if tables.keeps("degree") else -1
    run["touching_column"] = of_edges.start(TOUCHING)
    run["fixed_column"] = of_edges.start(FIXED)
    return state._replace(
        node_rules=of_nodes.rules, edge_rules=of_edges.rules, opposites=of_edges.opposites
    )


def records(table: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A view of those with which the rows start."""
    return table[:, :HEADER].view(dtype)[:, 0]


def _filled(
    table: np.ndarray,
    dtype: np.dtype,
    columns: Columns,
    own: slice | np.ndarray,
) -> np.ndarray:
    for span, values in columns:
        table[:, span] = values[own] if isinstance(own, slice) else values.take(own, axis=0)
    return records(table, dtype)


def _in_strips(pos: np.ndarray) -> np.ndarray:
    """The nodes from left to right, in one horizontal strip after another."""
    with np.errstate(all="ignore"):  # any order is right
        x, y = ((one - one.min()) / np.ptp(one) for one in pos.T)
        return (np.floor(y * _STRIPS * len(pos) ** 0.5) + x).argsort()


@plain_kernel
def _rank_ties(
    a: np.ndarray,
    b: np.ndarray,
    first: np.ndarray,
    rank: np.ndarray,
    ties: np.ndarray,
) -> None:
    """The rule of `rounds_torch.tie_ranks`, by a counting sort."""
    for e in range(len(a)):
        offset = first[uint64(min(a[e], len(first) - 1))]
        ties[e] = (np.float64((a[e] - offset) ^ (b[e] - offset)).view(np.int64) >> 52) - 1023
        rank[uint64(ties[e] + 1)] += 1
    for level in range(1, len(rank)):
        rank[level] += rank[level - 1]
    for e in range(len(a)):
        level = uint64(ties[e])
        ties[e] = rank[level]
        rank[level] += 1


@plain_kernel
def count_edges(a: np.ndarray, b: np.ndarray, sizes: np.ndarray) -> None:
    for e in range(len(a)):
        sizes[uint64(a[e])] += 1
        sizes[uint64(b[e])] += 1


@plain_kernel
def _by_place(a: np.ndarray, place: np.ndarray, start: np.ndarray, order: np.ndarray) -> None:
    """The edges in the `order` of their first regions' places, by a counting sort."""
    for e in range(len(a)):
        start[place[a[e]] + 1] += 1
    for u in range(len(place)):
        start[u + 1] += start[u]
    for e in range(len(a)):
        order[start[place[a[e]]]] = e
        start[place[a[e]]] += 1
