"""How regions differ from their neighbours."""

import torch

from ..rag.graph import RegionGraph, check_graph
from ..rag.schema import grouped, nonzero
from .common import Features, added, measured


def neighbours(graph: RegionGraph) -> RegionGraph:
    """Add each region's difference in `mean` from its neighbours, weighted by the shared boundary.

    `diff` is `sum(length * (mean - neighbour's mean)) / sum(length)` over the region's edges, and
    `abs_diff` the same with absolute differences. Both are (N, C) in the image's units, and 0 for a
    region with no edge. They are not exact.

    Examples:
        >>> graph = rg.features.neighbours(rg.build(np.array([[1, 4, 9]]), "pixels"))
        >>> graph.diff[:, 0].tolist(), graph.abs_diff[:, 0].tolist()
        ([-3.0, -1.0, 5.0], [3.0, 4.0, 5.0])
    """
    check_graph(graph, "rg.features.neighbours")
    return added(graph, contrasts(graph))


@torch.no_grad()
def contrasts(graph: RegionGraph) -> Features:
    (own, other), length = graph.edge_index, graph.edge_length[:, None]
    gaps = length * (graph.mean[own] - graph.mean[other])
    total = nonzero(grouped(length, own, graph.num_nodes))
    sums = {"diff": gaps, "abs_diff": gaps.abs()}
    means = {name: grouped(values, own, graph.num_nodes) / total for name, values in sums.items()}
    return measured("neighbours", means, "bands")
