"""Criteria on the strength of borders alone. `graph.with_edge_feature` can replace that."""

import math

from torch import Tensor

from ...rag.graph import RegionGraph
from ..method import method
from ..views import View
from .common import check, usual_strength


def boundary_strength(a: View, b: View, edge: View) -> Tensor:
    """The mean strength along the border, which makes merging average linkage.

    Example:
        >>> graph = rg.build(np.array([[0, 2], [0, 6]]), np.array([[0, 1], [0, 1]]))
        >>> rg.score(graph, "boundary_strength").tolist()
        [4.0, 4.0]
    """
    return edge.strength


average_linkage = boundary_strength


@method
def single_linkage(graph: RegionGraph) -> dict:
    """The lowest strength among the first graph's borders that a border is made of.

    Example:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "single_linkage").costs.tolist()
        [1.0, 4.0]
    """
    graph = graph.with_edge_feature("weakest", values=graph.edge_strength, combine="min")
    return dict(graph=graph, criterion=lambda a, b, edge: edge.weakest)


@method
def complete_linkage(graph: RegionGraph) -> dict:
    """The highest strength among the first graph's borders that a border is made of.

    Example:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "complete_linkage").costs.tolist()
        [1.0, 8.0]
    """
    graph = graph.with_edge_feature("strongest", values=graph.edge_strength, combine="max")
    return dict(graph=graph, criterion=lambda a, b, edge: edge.strongest)


@method
def multicut(graph: RegionGraph, threshold: float | None = None) -> dict:
    """Signed greedy contraction, a fast heuristic for the multicut (Keuper et al. 2015).

    Each pixel pair across a border attracts by `threshold - strength`, or repels if that is
    negative. The border with the highest sum goes first, until none attracts.

    Args:
        threshold: the neutral strength, in image units; by default 1.5 times the scene's mean.

    Example:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "multicut", threshold=5).costs.tolist()
        [-4.0]
    """
    neutral = 1.5 * usual_strength(graph) if threshold is None else threshold
    check("threshold", neutral, low=-math.inf)

    def repulsion(a: View, b: View, edge: View) -> Tensor:
        return edge.length * (edge.strength - neutral)

    return dict(criterion=repulsion, threshold=0.0)
