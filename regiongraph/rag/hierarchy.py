"""`Hierarchy`: a graph and its merges, in order."""

import copy
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import torch
from torch import Tensor

from ..utils.devices import on_host
from ..utils.union_find import numbered_components
from .accessors import tables_of
from .contract import contract_connected
from .graph import RegionGraph
from .schema import first_of
from .tables import components


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """The dendrogram that `rg.merge` returns: a graph and all its merges, in order.

    It stores the order of the merges, because their costs are not always increasing.

    Attributes:
        graph: the graph before any merge.
        pairs: (M, 2) for each merge, one node of `graph` from each of the two regions.
        costs: (M,) float64, the cost of each merge.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
        >>> tree.pairs.tolist(), tree.costs.tolist()
        ([[0, 1], [0, 2]], [1.0, 4.5])
    """

    graph: RegionGraph
    pairs: Tensor
    costs: Tensor

    def __len__(self) -> int:
        return len(self.costs)

    def __repr__(self) -> str:
        count = self.graph.num_nodes
        return f"Hierarchy({len(self)} merges, from {count} regions to {count - len(self)})"

    def _repr_html_(self) -> str | None:
        """In a notebook, the page of docs/viewer.md."""
        from ..viewer.page import in_notebook

        return in_notebook(self)

    def cut(self, *, regions: int | None = None, threshold: float | None = None) -> RegionGraph:
        """Return the graph at one level of the hierarchy; by default after the last merge.

        Args:
            regions: apply the first merges, until this many regions are left or no merge remains.
            threshold: apply the merges before the first one that costs more than this. With both
                arguments, the one that stops earlier applies.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
            >>> tree.cut(regions=2).labels.tolist(), tree.cut(threshold=0.5).labels.tolist()
            ([[0, 0, 1]], [[0, 1, 2]])
        """
        tables = tables_of(self.graph)
        return contract_connected(self.graph, tables, *clusters_of(self, regions, threshold))

    def clusters(self, *, regions: int | None = None, threshold: float | None = None) -> Tensor:
        """Return the (N,) region of each node of `graph`: its node in `cut` with these arguments.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
            >>> tree.clusters(regions=2).tolist()
            [0, 0, 1]
        """
        return clusters_of(self, regions, threshold)[0]

    def to(self, device: torch.device | str) -> "Hierarchy":
        """Return the hierarchy with its graph on another device. This one stays where it is.

        Examples:
            >>> rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels")).to("cpu").costs.device
            device(type='cpu')
        """
        graph = copy.copy(self.graph).to(device)
        return Hierarchy(graph, self.pairs.to(device), self.costs.to(device))


def clusters_of(
    tree: Hierarchy, regions: int | None, threshold: float | None
) -> tuple[Tensor, int]:
    """Each node's region at one level, on the graph's device, and the number of regions."""
    check_indices(tree)
    pairs, count = tree.pairs[: _taken(tree, regions, threshold)], tree.graph.num_nodes
    pairs = pairs.to(tree.graph.edge_index.device)  # PyG moves a graph in place
    if not on_host(pairs):
        return components(pairs.T, count)
    cluster, count = numbered_components(np.ascontiguousarray(pairs.numpy()), count)
    return torch.from_numpy(cluster), count


def truncate(tree: Hierarchy, regions: int | None, threshold: float | None) -> Hierarchy:
    """The merges that `Hierarchy.cut` takes."""
    taken = _taken(tree, regions, threshold)
    return Hierarchy(tree.graph, tree.pairs[:taken], tree.costs[:taken])


def _taken(tree: Hierarchy, regions: int | None, threshold: float | None) -> int:
    check_stops(regions, threshold)
    taken = len(tree)
    if regions is not None:
        taken = min(taken, max(tree.graph.num_nodes - regions, 0))
    if threshold is not None:
        taken = min(taken, int(((tree.costs > threshold).cumsum(0) == 0).sum()))
    return taken


def check_hierarchy(tree: Hierarchy) -> None:
    """Before a compiled kernel walks the merges, since a user or a file may have made them."""
    check_indices(tree)
    nodes, pairs = tree.pairs.unique(return_inverse=True)
    if components(pairs.T, len(nodes))[1] != len(nodes) - len(pairs):
        raise ValueError("in this hierarchy a region merges with itself; make it with rg.merge")


def check_indices(tree: Hierarchy) -> None:
    pairs, count = tree.pairs, tree.graph.num_nodes
    if tree.costs.dim() != 1 or pairs.shape != (len(tree), 2) or pairs.dtype != torch.int64:
        raise ValueError("a hierarchy needs (M, 2) int64 pairs and (M,) costs; use rg.merge")
    nodes = pairs.numpy() if on_host(pairs) else pairs
    if ((nodes < 0) | (nodes >= count)).any():
        raise ValueError(
            f"this hierarchy merges unknown nodes; its graph has only {count}, so make it again "
            "with rg.merge"
        )


def chain(first: Hierarchy, rest: Hierarchy) -> Hierarchy:
    """One hierarchy out of `first` and of `rest`, which went on from `first.cut()`."""
    lowest = first_of(*clusters_of(first, None, None))
    pairs = torch.cat([first.pairs, lowest[rest.pairs]])
    return Hierarchy(first.graph, pairs, torch.cat([first.costs, rest.costs]))


def check_stops(regions: object, threshold: object) -> None:
    if regions is not None and not (isinstance(regions, Integral) and int(regions) >= 1):
        raise ValueError(f"`regions` must be a whole number of at least 1, got {regions!r}")
    number = isinstance(threshold, Real) or (isinstance(threshold, Tensor) and not threshold.dim())
    if threshold is not None and not (number and threshold == threshold):
        raise ValueError(f"`threshold` must be a number, got {threshold!r}")
