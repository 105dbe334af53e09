"""The costs of a graph's edges, without merging."""

from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.graph import RegionGraph
from ..rag.schema import rows
from .criterion import Criterion


def edge_costs(graph: RegionGraph, criterion: Criterion) -> Tensor:
    """(2E,) one for each column of `edge_index`, the same in both directions."""
    tables = tables_of(graph)
    border = tables.border_of(*graph.edge_index)
    if criterion.pairwise:
        return rows(criterion.of_borders(tables.with_merge_state()), border)
    return rows(tables.mean_of_directions(criterion.of_graph(graph), border), border)
