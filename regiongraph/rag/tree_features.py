"""The features of every tree node, by replaying the merges; and the gradient of that."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch_geometric.utils import scatter

from ..utils.jit import kernel
from ..utils.row_rules import MAX, MEAN, MIN, PERIMETER, STD
from .accessors import tables_of
from .graph import RegionGraph
from .merge_tree import MergeTree
from .multilevel import FeatureData
from .rows import layout_of, replay_merges
from .schema import MERGE_STATE, Rule
from .tables import Tables
from .views import MissingFeature, graph_views


def all_features(graph: RegionGraph, tree: MergeTree) -> FeatureData:
    """Those that a cut has, with the graph's dtypes."""
    tables = tables_of(graph)
    schema = tables.schema
    names = [name for name, rule in schema.nodes.items() if rule.kind not in MERGE_STATE]
    features = {n: v.to(tables.nodes[n].dtype) for n, v in replayed(tables, tree, names).items()}
    view = graph_views(dict(features), schema)[0]
    for name in (key for key in schema.derived if not key.startswith("edge_")):
        features.pop(name, None)  # its computed columns are stale
        if (like := getattr(graph, name, None)) is not None:
            with suppress(MissingFeature):  # it, or one that it reads, has lost its function
                features[name] = getattr(view, name).to(like.dtype)
    return FeatureData(num_nodes=tree.size, **features)


def replayed(tables: Tables, tree: MergeTree, names: Iterable[str]) -> dict[str, Tensor]:
    """(N + M, ...) values of some node features, and of those that they need."""
    rules = tables.schema.only(names, ()).nodes
    if not rules:
        return {}
    merges = len(tree.children)
    lengths = tables.ends.new_zeros(merges, dtype=tables.dtype)
    if any(rule.kind == "perimeter" for rule in rules.values()):
        merge = tree.tensor(tree.meeting(tables.ends.cpu().numpy())[0])
        lengths = scatter(tables.edges["length"].to(tables.dtype), merge, dim_size=merges + 1)[
            :merges
        ]
    leaves = (tables.nodes[name].to(tables.dtype) for name in rules)
    return dict(zip(rules, _Replay.apply(tree, rules, lengths, *leaves), strict=True))


class _Replay(torch.autograd.Function):
    """One compiled pass in each direction, since a tree can be as deep as it has merges."""

    @staticmethod
    def forward(
        ctx: Any, tree: MergeTree, rules: dict[str, Rule], lengths: Tensor, *leaves: Tensor
    ) -> tuple[Tensor, ...]:
        features = dict(zip(rules, leaves, strict=True))
        layout = layout_of(features, rules)
        table = layout.pack(features, np.empty((tree.size, layout.width)))
        replay_merges(table, layout.rules, tree.children, lengths.numpy(force=True))
        out = {name: v.to(tree.device) for name, v in layout.unpack(table, features).items()}

        varies = dict(zip([None, *rules], (False, *ctx.needs_input_grad[3:]), strict=True))
        constant = [
            out[name]
            for name, rule in rules.items()
            if not any(varies[other] for other in (name, rule.weight, rule.mean))
            and not (rule.kind == "perimeter" and ctx.needs_input_grad[2])
        ]
        ctx.mark_non_differentiable(*constant)
        ctx.tree, ctx.layout, ctx.table = tree, layout, table
        return tuple(out.values())

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        tree, layout = ctx.tree, ctx.layout
        named = dict(zip(layout.columns, gradients, strict=True))
        packed = layout.pack(named, np.empty_like(ctx.table))
        of_lengths = _backpropagate(ctx.table, packed, layout.rules, tree.children)
        of_leaves = layout.unpack(packed[: tree.leaves], named).values()
        return None, None, tree.tensor(of_lengths), *(one.to(tree.device) for one in of_leaves)


@kernel(error_model="numpy")
def _backpropagate(
    table: np.ndarray, gradient: np.ndarray, rules: np.ndarray, children: np.ndarray
) -> np.ndarray:
    """The derivative of `rows.combine_rows`, from the last merge to the first, in place.

    Returns the gradient of each merge's boundary length.
    """
    first, of_lengths = len(table) - len(children), np.zeros(len(children))
    for m in range(len(children) - 1, -1, -1):
        i, j = children[m, 0], children[m, 1]
        for r in range(len(rules)):
            kind, column, weight = rules[r, 0], rules[r, 1], rules[r, 2]
            g, value = gradient[first + m, column], table[first + m, column]
            x, y, dx, dy = table[i, column], table[j, column], 1.0, 1.0
            if g == 0 or (kind == STD and value == 0):  # as in `schema.root`
                continue
            if kind >= MEAN:
                wx, wy = table[i, weight], table[j, weight]
                total = wx + wy if wx + wy != 0 else 1.0
                dx, dy, between = wx / total, wy / total, 0.0
                if kind == MEAN:
                    dx = 1 - dy
                else:
                    if kind == STD:  # from here on, of the variances
                        g, value = g / (2 * value), value * value
                    p, q = rules[r, 3], rules[r, 4]
                    gap_p, gap_q = table[i, p] - table[j, p], table[i, q] - table[j, q]
                    between = gap_p * gap_q
                    for mean, gap in ((p, gap_q), (q, gap_p)):
                        gradient[i, mean] += g * dx * dy * gap
                        gradient[j, mean] -= g * dx * dy * gap
                own_x, own_y = (x * x, y * y) if kind == STD else (x, y)
                gradient[i, weight] += g * (own_x - value + between * dy * dy) / total
                gradient[j, weight] += g * (own_y - value + between * dx * dx) / total
                if kind == STD:
                    dx, dy = 2 * x * dx, 2 * y * dy
            elif kind in (MIN, MAX):  # of equal values, the first child's
                dx, dy = (1.0, 0.0) if x == value else (0.0, 1.0)
            elif kind == PERIMETER:
                of_lengths[m] -= 2 * g
            gradient[i, column] += g * dx
            gradient[j, column] += g * dy
    return of_lengths
