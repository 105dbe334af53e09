"""Keeping "parallel" from joining, through a third region, two that must stay apart.

In the order of their costs, the merges of one round add one region after another to a cluster:
a region's cheapest edge leads to one whose own cheapest edge costs no more. So a cluster can stop
before the first region that would break a constraint, or would join it at an infinite cost.
"""

import torch
from torch import Tensor

from ...rag.schema import combine, grouped, rows
from ...rag.tables import Tables, reversed_where
from ...rag.views import gather, views
from ..constraints import Constraints
from ..criterion import Criterion


def sound_merges(
    tables: Tables,
    chosen: Tensor,
    joiners: Tensor,
    cluster: Tensor,
    cost: Tensor,
    criterion: Criterion,
    constraints: Constraints | None,
) -> Tensor:
    """Those of the `chosen` edges that may merge, which includes the first of each `cluster`.

    They come in order, and each adds one of the `joiners` to its cluster.
    """
    count, steps = tables.count, torch.arange(1, len(chosen) + 1, device=chosen.device)
    turn = torch.zeros_like(cluster).index_copy(0, joiners, steps)  # 0 for a cluster's first region
    forbidden = cost == torch.inf
    if tables.schema.has_lifted:  # which keep nothing apart
        forbidden &= tables.edges["lifted"] == 0
    apart = tables.ends[:, forbidden]
    if constraints is not None:
        apart = torch.cat([apart, constraints.conflicts(cluster, turn)], dim=1)
    apart = apart[:, cluster[apart[0]] == cluster[apart[1]]]
    late = torch.where(turn[apart[0]] > turn[apart[1]], apart[0], apart[1])
    if criterion.pairwise and tables.nodes and not criterion.is_ours:
        late = torch.cat([late, _at_infinite_cost(tables, chosen, cluster, turn, criterion)])
    stop = turn.new_full((count,), count).scatter_reduce(0, cluster[late], turn[late], "amin")
    return chosen[steps < stop[cluster[joiners]]]


def _at_infinite_cost(
    tables: Tables, chosen: Tensor, cluster: Tensor, turn: Tensor, criterion: Criterion
) -> Tensor:
    """The regions whose cost is infinite with all that has joined their cluster before them."""
    # Rows for the regions of clusters of three or more, cluster by cluster and in their turns.
    node = (
        (grouped(torch.ones_like(cluster), cluster, tables.count)[cluster] > 2).nonzero().squeeze(1)
    )
    if not len(node):
        return node
    node = node[(cluster[node] * tables.count + turn[node]).argsort()]
    row, edge = torch.arange(len(node), device=node.device), chosen[turn[node] - 1]
    place = row - torch.where(turn[node] == 0, row, 0).cummax(0).values
    own = {name: rows(values, node) for name, values in tables.nodes.items()}

    # The features of the cluster up to each row, by doubling (Hillis and Steele 1986).
    upto, lowest, rules, reach = dict(own), node.clone(), tables.schema.nodes, 1
    for name, rule in rules.items():
        if rule.kind == "perimeter":
            upto[name] = own[name] - 2 * tables.edges["length"][edge] * (place > 0)
    while len(later := (place >= reach).nonzero().squeeze(1)):
        both, group = torch.cat([later - reach, later]), row[: len(later)].repeat(2)
        joined = combine({n: rows(v, both) for n, v in upto.items()}, rules, group, len(later))
        upto = {name: v.index_copy(0, later, joined[name]) for name, v in upto.items()}
        lowest[later], reach = torch.minimum(lowest[later], lowest[later - reach]), 2 * reach

    at = (place > 1).nonzero().squeeze(1)
    joiner_first = node[at] < lowest[at - 1]  # `a` is the side with the lower node
    ends = torch.stack([at - 1, len(node) + at])
    edges = {name: rows(values, edge[at]) for name, values in tables.edges.items()}
    for name, rule in tables.schema.edges.items():
        if rule.directed:
            turned = joiner_first != (tables.ends[0, edge[at]] == node[at])
            edges[name] = reversed_where(turned, edges[name])
    nodes = {name: torch.cat([upto[name], own[name]]) for name in own}
    pairs = Tables(
        2 * len(node), torch.where(joiner_first, ends.flip(0), ends), nodes, edges, tables.schema
    )
    cost = criterion(*views(gather(pairs, row[: len(at)]), tables.schema, tables.dtype), len(at))
    return node[at[cost == torch.inf]]
