"""Which edges a round of each schedule merges. Each function gives (E,) booleans."""

import torch
from torch import Tensor
from torch_geometric.utils import scatter

NO_TIE = torch.iinfo(torch.int64).max
_PERCENT = 22  # of the regions go in each round of "device", so 3 million need under 60 rounds


def greedy(allowed: Tensor, cost: Tensor, tie: Tensor) -> Tensor:
    """One merge a round, for graph criteria: any merge may change any cost."""
    cost = torch.where(allowed, cost, torch.inf)
    tie = torch.where(cost == cost.min(), tie, NO_TIE)
    return allowed & (tie == tie.min())


def parallel(choice: Tensor, allowed: Tensor, cost: Tensor, graphs: Tensor | None) -> Tensor:
    """Every region proposes its cheapest edge (Boruvka), and the cheaper half goes through.

    Taking all would force even the most distinct region to merge in the first round. If there is
    no edge left but the proposed ones, as around a hub, there is nothing to wait for. In a batch,
    `graphs` has a number for the graph of each edge.
    """
    proposed = (choice[0] | choice[1]) & allowed
    if graphs is None:
        median = torch.where(proposed, cost, torch.nan).nanmedian()
        return proposed & ((cost <= median) | proposed.all())
    graph, edges = graphs.unique(return_inverse=True, return_counts=True)[1:]
    proposals = scatter(proposed.long(), graph, dim_size=len(edges))
    middle = (proposals - 1).clamp(min=0) // 2
    median = _ranked(torch.where(proposed, cost, torch.inf), graph, edges, middle)
    return proposed & ((cost <= median[graph]) | (proposals == edges)[graph])


def device(
    choice: Tensor, allowed: Tensor, cost: Tensor, regions: int | Tensor, graphs: Tensor | None
) -> Tensor:
    """All mutual pairs, and as many of the cheapest other proposals as fill the round's share.

    Mutual pairs alone come close to "greedy", but a large region takes one neighbour in a round.
    In a batch, `regions` has for each edge the number of regions in its graph.
    """
    proposed = (choice[0] | choice[1]) & allowed
    urgency = torch.where(proposed, torch.where(choice[0] & choice[1], -torch.inf, cost), torch.inf)
    if graphs is None:
        last = min(int(regions) * _PERCENT // 100, len(cost) - 1)
        return proposed & (urgency <= urgency.sort().values[last])
    graph, edges = graphs.unique(return_inverse=True, return_counts=True)[1:]
    counts = torch.zeros_like(edges).index_put((graph,), torch.as_tensor(regions))
    ranks = torch.minimum(counts * _PERCENT // 100, edges - 1)
    return proposed & (urgency <= _ranked(urgency, graph, edges, ranks)[graph])


def _ranked(values: Tensor, graph: Tensor, sizes: Tensor, ranks: Tensor) -> Tensor:
    """For each graph, which has `sizes` of the `values`, the one at its rank from the lowest."""
    values, order = values.sort()
    return values[graph[order].argsort(stable=True)][sizes.cumsum(0) - sizes + ranks]
