"""`Hierarchy`: a graph and its merges, in order."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from ..image.types import TensorLike
from ..utils.devices import on_host
from ..utils.forests import components
from ..utils.union_find import numbered_components
from . import tree_convert
from .accessors import pixel_map_of, tables_of
from .contours import contour_map
from .contract import contract_connected
from .graph import RegionGraph
from .merge_tree import MergeTree
from .multilevel import multilevel_graph
from .schema import first_of
from .tree_cuts import cut_at_nodes, optimal_nodes
from .tree_features import all_features


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """The dendrogram that `rg.merge` returns: a graph and all its merges, in order.

    It stores the order of the merges, because their costs are not always increasing.

    It is a binary partition tree, numbered as in Higra and SciPy. The N nodes of `graph` are the
    leaves, and merge m of M is the *tree node* N + m. A partial hierarchy has several roots. The
    *altitude* of a merge is the highest cost up to it: the lowest threshold whose cut takes it.
    Leaves and merges of cost -inf have altitude 0, or the lowest finite one if that is negative.

    Attributes:
        graph: the graph before any merge.
        pairs: (M, 2) for each merge, one node of `graph` from each of the two regions.
        costs: (M,) the cost of each merge; float64, except for a float32 graph on a GPU.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
        >>> tree.pairs.tolist(), tree.costs.tolist()
        ([[0, 1], [0, 2]], [1.0, 4.5])
    """

    graph: RegionGraph
    pairs: Tensor
    costs: Tensor

    def __len__(self) -> int:
        return self.costs.size(0)

    def __repr__(self) -> str:
        count = self.graph.num_nodes
        return f"Hierarchy({len(self)} merges, from {count} regions to {count - len(self)})"

    def _repr_html_(self) -> str | None:
        """In a notebook, the page of docs/viewer.md."""
        from ..viewer.page import in_notebook

        return in_notebook(self)

    @property
    def parents(self) -> Tensor:
        """(N + M,) the parent of each tree node; a root is its own. Each access computes it.

        Examples:
            >>> rg.merge(rg.build(np.array([[0, 4, 5]]), "pixels"), "ward").parents.tolist()
            [4, 3, 3, 4, 4]
        """
        tree = merge_tree_of(self)
        return tree.tensor(tree.parents())

    @property
    def children(self) -> Tensor:
        """(M, 2) the tree nodes that each merge joins. Each access computes it.

        The first has the lower lowest leaf, and is the criterion's `a`.

        Examples:
            >>> rg.merge(rg.build(np.array([[0, 4, 5]]), "pixels"), "ward").children.tolist()
            [[1, 2], [0, 3]]
        """
        tree = merge_tree_of(self)
        return tree.tensor(tree.children)

    def features(self) -> Data:
        """Return the node features of all tree nodes, as a PyG `Data` of N + M rows and no edges.

        A row has the values, units and dtypes that `cut` gives for that region, including custom
        and derived features and `x`. They are differentiable, once, with respect to the graph's.

        Examples:
            >>> nodes = rg.merge(rg.build(np.array([[0, 4, 5]]), "pixels"), "ward").features()
            >>> nodes.mean[:, 0].tolist(), nodes["perimeter"].tolist()
            ([0.0, 4.0, 5.0, 4.5, 3.0], [4.0, 4.0, 4.0, 6.0, 8.0])
        """
        return all_features(self.graph, merge_tree_of(self))

    def cut(
        self,
        *,
        regions: int | None = None,
        threshold: float | None = None,
        nodes: TensorLike | None = None,
    ) -> RegionGraph:
        """Return the graph at one level of the hierarchy; by default after the last merge.

        Args:
            regions: apply the first merges, until this many regions are left or no merge remains.
            threshold: apply the merges before the first one that costs more than this. With both
                arguments, the one that stops earlier applies.
            nodes: instead of a level, (K,) tree nodes that do not overlap. Node `i` of the result
                is `nodes[i]`. Pixels outside them get the label -1.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
            >>> tree.cut(regions=2).labels.tolist(), tree.cut(threshold=0.5).labels.tolist()
            ([[0, 0, 1]], [[0, 1, 2]])
            >>> tree.cut(nodes=[2, 0]).labels.tolist()
            [[1, -1, 0]]
        """
        if nodes is not None:
            if regions is not None or threshold is not None:
                raise ValueError("give either `nodes`, or a level by `regions` and `threshold`")
            return cut_at_nodes(self.graph, merge_tree_of(self), nodes)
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

    def optimal_cut(self, energy: TensorLike) -> RegionGraph:
        """Return the graph of the cut whose regions have the lowest total energy.

        The cut need not be horizontal. It is found by the dynamic programming of Guigues,
        Cocquerez and Le Men 2006, "Scale-sets image analysis". Of equal cuts, it is the coarsest.

        Args:
            energy: (N + M,) one number for each tree node. A node with inf is never chosen.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "ward")
            >>> nodes = tree.features()
            >>> error = nodes.area * nodes.std.square().sum(dim=1)
            >>> tree.optimal_cut(error + nodes.perimeter).labels.tolist()  # Mumford-Shah
            [[0, 0, 1]]
        """
        tree = merge_tree_of(self)
        return cut_at_nodes(self.graph, tree, optimal_nodes(tree, energy, "energy", cover=True))

    def best_nodes(self, score: TensorLike, *, cover: bool = False) -> Tensor:
        """Return the (K,) tree nodes that do not overlap and have the highest total score.

        They are in the order of their lowest leaves. `cut(nodes=...)` gives their graph. A node
        is preferred to descendants with the same total.

        Args:
            score: (N + M,) one number for each tree node. A node with -inf is never chosen.
            cover: the nodes must cover all leaves, so they are those of `optimal_cut(-score)`.
                Otherwise only nodes with a positive score are chosen.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "ward")
            >>> tree.best_nodes([1, 1, -1, 3, 2]).tolist()
            [3]
        """
        tree = merge_tree_of(self)
        return tree.tensor(optimal_nodes(tree, score, "score", cover))

    def multilevel(
        self, *, regions: Sequence[int] | None = None, threshold: Sequence[float] | None = None
    ) -> Data:
        """Return several cuts as one PyG `Data`, with edges between each region and its parent.

        Give one list, with a value for each level. The nodes are those of the cuts, from the finest
        to the coarsest, and `level` numbers the cuts from 0. `edge_type` is 0 between adjacent
        regions, 1 from a region to its parent in the next level, and 2 back. The features are those
        of the cuts; edge features are 0 on types 1 and 2. The result is not a `RegionGraph`.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "ward")
            >>> data = tree.multilevel(regions=[3, 2])
            >>> data.level.tolist(), data.edge_index[:, data.edge_type == 1].tolist()
            ([0, 0, 0, 1, 1], [[0, 1, 2], [3, 3, 4]])
        """
        given: Any = threshold if regions is None else regions
        values = given.tolist() if hasattr(given, "tolist") else given
        both = regions is not None and threshold is not None
        if both or not isinstance(values, Sequence) or not values or None in values:
            raise ValueError("give the levels as one list, either `regions` or `threshold`")
        stops = [(None, one) if regions is None else (one, None) for one in values]
        levels = [clusters_of(self, *stop) for stop in stops]
        return multilevel_graph(self.graph, sorted(levels, key=lambda level: -level[1]))

    def ucm(self, *, khalimsky: bool = False) -> Tensor:
        """Return the ultrametric contour map (UCM) as (H, W) float64 altitudes.

        The source is Arbeláez 2006 (doi:10.1109/CVPRW.2006.48).

        A boundary has the altitude of the merge that removes it, or inf if none does. A pixel has
        the highest value among its four sides, so `ucm() > t` marks the pixels on both sides of the
        boundaries of `cut(threshold=t)`. Other pixels have the altitude of the leaves, usually 0.
        Pixels of no region are NaN, and their outline is not a boundary.

        Args:
            khalimsky: return the inter-pixel form, (2H - 1, 2W - 1). Pixel (y, x) is at (2y, 2x),
                the sides lie between the pixels, and a corner has the highest of its sides.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 0, 1, 7]]), "pixels"), "single_linkage")
            >>> tree.ucm().tolist(), tree.ucm(khalimsky=True).tolist()
            ([[0.0, 1.0, 6.0, 6.0]], [[0.0, 0.0, 0.0, 1.0, 0.0, 6.0, 0.0]])
        """
        labels, tree = pixel_map_of(self.graph).label_array(), merge_tree_of(self)
        return tree.tensor(contour_map(tree, self.costs, labels, khalimsky))

    def to_linkage(self) -> np.ndarray:
        """Convert to the (N - 1, 4) linkage matrix of `scipy.cluster.hierarchy`.

        Row m has the children of merge m, its altitude, and its number of leaves. Further rows join
        the roots of a forest, at twice the highest altitude, or at 1 if that is 0. If altitudes are
        negative, all are raised so that the lowest is 0, with a warning.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
            >>> tree.to_linkage().tolist()
            [[0.0, 1.0, 1.0, 2.0], [3.0, 2.0, 4.5, 3.0]]
        """
        return tree_convert.to_linkage(merge_tree_of(self), self.costs)

    def to_higra(self) -> tuple[Any, np.ndarray]:
        """Convert to a `higra.Tree` and its (N + M,) altitudes. This needs `pip install higra`.

        A forest gets one more node, at altitude inf, as the parent of its roots. The tree's leaf
        graph has the columns of `edge_index` that lead from a lower node to a higher one.

        Examples:
            >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
            >>> other, altitudes = tree.to_higra()
            >>> other.parents().tolist(), altitudes.tolist()
            ([3, 3, 4, 4, 4], [0.0, 0.0, 0.0, 1.0, 4.5])
        """
        return tree_convert.to_higra(merge_tree_of(self), self.costs, tables_of(self.graph).ends)

    def to(self, device: torch.device | str) -> "Hierarchy":
        """Return the hierarchy with its graph on another device. This one stays where it is.

        Examples:
            >>> rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels")).to("cpu").costs.device
            device(type='cpu')
        """
        graph = copy.copy(self.graph).to(device)
        return Hierarchy(graph, self.pairs.to(device), self.costs.to(device))


def merge_tree_of(tree: Hierarchy) -> MergeTree:
    """It refuses all that `check_hierarchy` does, but finds a cycle while it links."""
    check_indices(tree)
    return MergeTree.of(tree.pairs, int(tree.graph.num_nodes), tree.graph.edge_index.device)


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
