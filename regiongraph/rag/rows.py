"""Features as rows of float64 numbers, with the rules of `schema` in the form that kernels take."""

from collections.abc import Mapping
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..utils.jit import kernel, step
from ..utils.row_rules import (
    COVARIANCE,
    DEGREE,
    LAST_COST,
    MAX,
    MEAN,
    MIN,
    PERIMETER,
    STD,
    SUM,
    combine_rows,
    reverse_row,
)
from .schema import Rule
from .tables import Tables

_KINDS = dict(sum=SUM, min=MIN, max=MAX, perimeter=PERIMETER, degree=DEGREE, last_cost=LAST_COST)
_KINDS |= dict(mean=MEAN, std=STD, covariance=COVARIANCE, lifted=MIN)


class Layout(NamedTuple):
    """Where some features lie in a row, and how each column combines.

    Attributes:
        rules: for each column its kind, itself, its weight's column and those of two means.
        opposites: (K, 2) the columns that hold the two directions of one value.
    """

    columns: Mapping[str, slice]
    shapes: Mapping[str, tuple[int, ...]]
    width: int
    rules: np.ndarray
    opposites: np.ndarray

    def start(self, name: str) -> int:
        """The first column of a feature; -1 if it is not there."""
        return self.columns[name].start if name in self.columns else -1

    def arrays(self, features: Mapping[str, Tensor]) -> list[tuple[slice, np.ndarray]]:
        """The columns of each feature, and its rows in numpy."""
        found = []
        for name, span in self.columns.items():
            values = features[name]
            values = values.double() if values.dtype == torch.bfloat16 else values  # not in numpy
            array = values.numpy(force=True)
            found.append((span, array.reshape(len(array), span.stop - span.start)))
        return found

    def pack(self, features: Mapping[str, Tensor], table: np.ndarray) -> np.ndarray:
        """Write the features into the first rows of `table`."""
        for span, array in self.arrays(features):
            table[: len(array), span] = array
        return table

    def unpack(self, table: np.ndarray, like: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Contiguous tensors on the CPU, with the dtypes of `like`."""
        features = {}
        for name, span in self.columns.items():
            values = torch.from_numpy(table[:, span].copy().reshape(len(table), *self.shapes[name]))
            dtype = like[name].dtype
            features[name] = values if dtype == torch.float64 else values.to(dtype)
        return features


def layout_of(features: Mapping[str, Tensor], rules: Mapping[str, Rule], start: int = 0) -> Layout:
    """The features begin at the column `start`."""
    return _layout(tuple(rules.items()), tuple(features[name].shape[1:] for name in rules), start)


@lru_cache(maxsize=256)
def _layout(items: tuple[tuple[str, Rule], ...], shapes: tuple[tuple, ...], start: int) -> Layout:
    columns, rows, opposites = {}, [], list[tuple[int, int]]()
    for (name, _), shape in zip(items, shapes, strict=True):
        columns[name] = slice(start, start := start + prod(shape))
    for (name, rule), shape in zip(items, shapes, strict=True):
        first, size = columns[name].start, prod(shape)
        weight, mean = (columns[other].start if other else 0 for other in (rule.weight, rule.mean))
        for i in range(size):
            kind = (MIN if i < size // 2 else MAX) if rule.kind == "bbox" else _KINDS[rule.kind]
            row, column = divmod(i, shape[-1]) if kind == COVARIANCE else (i, i)
            if kind == COVARIANCE:
                column += row - row % shape[-1]  # the same direction
            rows.append((kind, first + i, weight, mean + row, mean + column))
        if rule.directed:
            opposites += [(first + i, first + size // 2 + i) for i in range(size // 2)]
    return Layout(
        columns,
        {name: tuple(shape) for (name, _), shape in zip(items, shapes, strict=True)},
        start,
        np.array(sorted(rows, reverse=True), np.int64).reshape(-1, 5),
        np.array(opposites, np.int64).reshape(-1, 2),
    )


@kernel
def replay_merges(
    table: np.ndarray, rules: np.ndarray, children: np.ndarray, lengths: np.ndarray
) -> None:
    """Fill the last M rows of `table`, each from its (M, 2) `children` and their boundary."""
    first = len(table) - len(children)
    for m in range(len(children)):
        combine_rows(table, rules, first + m, children[m, 0], children[m, 1], lengths[m], 0.0)


def contract_rows(tables: Tables, cluster: Tensor, count: int) -> Tables:
    """`Tables.contract` in one kernel, for a small graph on the CPU, without gradients."""
    schema, size = tables.schema, tables.ends.size(1)
    nodes, edges = layout_of(tables.nodes, schema.nodes), layout_of(tables.edges, schema.edges)
    node_rows = nodes.pack(tables.nodes, np.empty((tables.count + count, nodes.width)))
    edge_rows = edges.pack(tables.edges, np.empty((2 * size, edges.width)))
    ends = _contract(
        node_rows,
        edge_rows,
        nodes.rules,
        edges.rules,
        edges.opposites,
        edges.start("length"),
        tables.ends.numpy().copy(),
        np.ascontiguousarray(cluster.numpy()),
    )
    return Tables(
        count,
        torch.from_numpy(ends),
        nodes.unpack(node_rows[tables.count :], tables.nodes),
        edges.unpack(edge_rows[size : size + ends.shape[1]], tables.edges),
        schema,
    )


@kernel(boundscheck=True)
def _contract(
    nodes: np.ndarray,
    edges: np.ndarray,
    node_rules: np.ndarray,
    edge_rules: np.ndarray,
    opposites: np.ndarray,
    length: int,
    ends: np.ndarray,
    cluster: np.ndarray,
) -> np.ndarray:
    """Write the new rows after the old ones in both tables, and give the new edges' ends."""
    old, size, count = len(cluster), ends.shape[1], len(nodes) - len(cluster)
    # For each cluster, a linked list of the edges that lead to it from a lower one.
    first, following = np.full(count, -2), np.empty(size, np.int64)
    for u in range(old):
        _add_row(nodes, node_rules, old + cluster[u], u, first[cluster[u]] == -2)
        first[cluster[u]] = -1
    for e in range(size - 1, -1, -1):
        a, b = cluster[ends[0, e]], cluster[ends[1, e]]
        if a == b:
            for r in range(len(node_rules)):
                if node_rules[r, 0] == PERIMETER:
                    nodes[old + a, node_rules[r, 1]] -= 2 * edges[e, length]
            continue
        if a > b:
            reverse_row(edges, opposites, e)
        ends[0, e], ends[1, e] = min(a, b), max(a, b)
        following[e], first[max(a, b)] = first[max(a, b)], e

    # Two passes of a bucket sort: by the higher cluster above, and now by the lower one.
    last, place = np.full(count, -1), np.zeros(count + 1, np.int64)
    for b in range(count):
        e = first[b]
        while e >= 0:
            place[ends[0, e] + 1] += last[ends[0, e]] != b
            last[ends[0, e]], e = b, following[e]
    for a in range(count):
        place[a + 1] += place[a]
        last[a] = -1
    joined = np.empty((2, place[count]), np.int64)
    for b in range(count):
        e = first[b]
        while e >= 0:
            a = ends[0, e]
            place[a] += last[a] != b
            joined[0, place[a] - 1], joined[1, place[a] - 1] = a, b
            _add_row(edges, edge_rules, size + place[a] - 1, e, last[a] != b)
            last[a], e = b, following[e]
    return joined


@step
def _add_row(table: np.ndarray, rules: np.ndarray, total: int, row: int, is_first: bool) -> None:
    if is_first:
        for column in range(table.shape[1]):
            table[total, column] = table[row, column]
    else:
        combine_rows(table, rules, total, total, row, 0.0, 0.0)
