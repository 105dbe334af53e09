"""The costs of a hierarchy's merges, computed again by a criterion in one call, with autograd."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.hierarchy import Hierarchy, merge_tree_of
from ..rag.merge_tree import MergeTree
from ..rag.schema import MERGE_STATE, Rule, combine, rows
from ..rag.tables import Tables, reversed_where
from ..rag.tree_features import replayed
from ..rag.views import views
from .criterion import Criterion
from .prepare import PreparedCriterion


def edge_saliency(tree: Hierarchy, prepared: PreparedCriterion | None) -> Tensor:
    """(2E,) the cost of the merge that removes each column of `edge_index`; inf if none does."""
    graph = tree.graph if prepared is None else prepared.graph
    if not torch.equal(graph.edge_index, tree.graph.edge_index):
        raise ValueError("rg.saliency needs a method that keeps the `edge_index` of its graph")
    tables, binary = tables_of(graph), merge_tree_of(tree)
    border = tables.border_of(*graph.edge_index)
    merge, backwards = map(binary.tensor, binary.meeting(tables.ends.cpu().numpy()))
    costs = tree.costs.to(binary.device, tables.dtype)
    costs = torch.cat([costs, costs.new_full((1,), torch.inf)])
    if prepared is not None:
        # Neither a must-link constraint nor a method's `start` is a decision of the criterion.
        first = _start_costs(tree, prepared.start).to(costs)
        scored = (merge >= len(first)) & (merge < len(tree)) & (rows(costs, merge) != -torch.inf)
        edges = scored.nonzero().squeeze(1)
        merges, group = rows(merge, edges).unique(return_inverse=True)
        boundaries = _Boundaries(merges, edges, group, rows(backwards, edges))
        fresh = _score(prepared.criterion, tables, binary, boundaries)
        costs = torch.cat([first, costs[len(first) :]]).index_copy(0, merges, fresh)
    return rows(costs, rows(merge, border))


class _Boundaries(NamedTuple):
    """The edges that some merges remove.

    Attributes:
        group: for each of the `edges`, the place of its merge in `merges`.
        backwards: for each of them, whether its lower node lies in the second child.
    """

    merges: Tensor
    edges: Tensor
    group: Tensor
    backwards: Tensor


def _score(criterion: Criterion, tables: Tables, tree: MergeTree, of: _Boundaries) -> Tensor:
    if not criterion.pairwise:
        raise TypeError(
            f"rg.saliency needs a criterion of (a, b, edge), but {criterion.name} takes the whole "
            "graph; score the cuts of the hierarchy with rg.score"
        )
    # With a rule for the merge state, a criterion that reads it reaches `fetch`.
    state = {name: Rule(name) for name in MERGE_STATE}
    schema = replace(tables.schema, nodes={**state, **tables.schema.nodes})
    children = dict(zip("ab", rows(tree.tensor(tree.children), of.merges).T, strict=True))
    nodes, edges = dict[str, Tensor](), dict[str, Tensor]()

    def oriented(name: str) -> Tensor:
        values = rows(tables.edges[name], of.edges).to(tables.dtype)
        return reversed_where(of.backwards, values) if schema.edges[name].directed else values

    def fetch(side: str, name: str) -> Tensor:
        if side == "edge":
            if name not in edges:
                rules = schema.only((), [name]).edges
                parts = {key: oriented(key) for key in rules}
                edges.update(combine(parts, rules, of.group, len(of.merges)))
            return edges[name]
        if schema.nodes[name].kind in MERGE_STATE:
            raise ValueError(
                f"the criterion {criterion.name} reads {name!r}, which is known only during "
                "merging; call rg.saliency without a criterion for the stored costs"
            )
        if name not in nodes:
            nodes.update(replayed(tables, tree, [name]))
        return rows(nodes[name], children[side])

    costs = criterion(*views(fetch, schema, tables.dtype), len(of.merges))
    if costs.isnan().any():
        raise criterion.nan_error()
    return costs


def _start_costs(tree: Hierarchy, start: Hierarchy | None) -> Tensor:
    """Of the merges of `start` with which `tree` begins."""
    if start is None:
        return tree.costs[:0]
    ours, theirs = merge_tree_of(tree).children, merge_tree_of(start).children
    same = (ours[: len(theirs)] == theirs[: len(ours)]).all(axis=1)
    return start.costs[: int(same.cumprod().sum())]
