"""Methods that partition the whole graph at once.

Each passes its parts to the usual merging, so that the result is an ordinary `Hierarchy`. Ward's
criterion merges within the parts, and across them only if fewer `regions` are requested.
"""

import heapq
import random

import numpy as np
import scipy.linalg
import torch
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from torch import Tensor

from ...rag.graph import RegionGraph
from ...rag.views import View
from ...utils.devices import tiny
from ...utils.forests import components
from ...utils.traits import traits
from ..merge_graph import merge_graph
from ..method import method
from .common import average, check_number, variance
from .variance import ward


@traits(tiles=False)
@method
def leiden(
    graph: RegionGraph,
    resolution: float = 0.1,
    sharpness: float = 3,
    seed: int = 0,
    regions: int | None = None,
) -> dict:
    """Merge within communities of high modularity, found by igraph's Leiden algorithm.

    The weight of an edge is `length * exp(-sharpness * d / mean(d))`, where d is the distance
    between the two mean colours. The source is Traag et al. 2019 (doi:10.1038/s41598-019-41695-z).

    Args:
        resolution: higher gives more and smaller communities. Modularity is relative to the whole
            graph, so a larger scene gets larger communities.
        seed: the random seed.

    Examples:
        >>> graph = rg.build(np.array([[0, 0, 0, 9, 9, 9]] * 3), "pixels")
        >>> rg.merge(graph, "leiden").cut().labels[0].tolist()
        [0, 0, 0, 1, 1, 1]
    """
    import igraph

    check_number("resolution", resolution)
    links = _affinity(graph, sharpness).tocoo()
    once = links.row < links.col
    other = igraph.Graph(graph.num_nodes, np.stack([links.row[once], links.col[once]], axis=1))
    igraph.set_random_number_generator(random.Random(seed))
    try:
        communities = other.community_leiden("modularity", links.data[once].tolist(), resolution)
    finally:
        igraph.set_random_number_generator(random)  # its default
    return _merging_within(graph, np.array(communities.membership), stop=regions is None)


@traits(tiles=False)
@method
def normalised_cut(
    graph: RegionGraph,
    threshold: float | None = None,
    sharpness: float = 3,
    start: int = 2000,
    regions: int | None = None,
) -> dict:
    """Partition the graph by recursive two-way normalised cuts, the lowest-cost cut first.

    Edge weights are as in `leiden`. A part is cut at the best position along its second
    eigenvector. Volumes are areas, not degrees, because the boundary length of a region is a poor
    measure of its size. The source is Shi and Malik 2000 (doi:10.1109/34.868688).

    Args:
        threshold: the highest `cut / area_a + cut / area_b` to accept. If neither this nor
            `regions` is given, it is 0.003.
        start: eigenvectors are slow on large graphs, so Ward's criterion first merges down to this
            many regions, or to four times `regions`.

    Examples:
        >>> graph = rg.build(np.array([[0, 1, 0, 9, 8, 9]] * 3), "pixels")
        >>> rg.merge(graph, "normalised_cut", regions=2).cut().labels[0].tolist()
        [0, 0, 0, 1, 1, 1]
    """
    stop = threshold is not None or regions is None
    limit = np.inf if not stop else 0.003 if threshold is None else threshold
    check_number("threshold", threshold or 0)
    check_number("start", start, low=2)
    tree = merge_graph(graph, ward, regions=max(int(start), 4 * (regions or 0)))
    coarse = tree.cut()
    weights, area = _affinity(coarse, sharpness), coarse.area.detach().cpu().numpy()
    part, count, waiting = np.zeros(len(area), int), 0, list[tuple[float, int, list]]()

    def add(nodes: np.ndarray) -> None:
        """Make each connected component of `nodes` a part, and queue its best cut."""
        nonlocal count
        pieces, piece = connected_components(weights[nodes][:, nodes], directed=False)
        for own in (nodes[piece == i] for i in range(pieces)):
            part[own], count = own[0], count + 1
            if len(own) > 1:
                cost, side = _bisect(weights[own][:, own], area[own])
                heapq.heappush(waiting, (cost, own[0], [own[side], own[~side]]))

    add(np.arange(len(area)))
    while waiting and waiting[0][0] <= limit and count < (regions or np.inf):
        count -= 1
        for half in heapq.heappop(waiting)[2]:
            add(half)
    owner = components(tree.pairs.T, graph.num_nodes)[0].cpu().numpy()
    return _merging_within(graph, part[owner], stop)


def _bisect(weights: csr_array, area: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost of the best cut of a connected graph, and which nodes are on one side of it."""
    degree, scale = weights.sum(axis=1), diags_array(area**-0.5)
    laplacian = scale @ (diags_array(degree) - weights) @ scale
    if len(area) < 200:
        vectors = scipy.linalg.eigh(laplacian.toarray(), subset_by_index=[0, 1])[1]
    else:
        guess = np.random.default_rng(0).random(len(area))
        shift = -1e-9 * laplacian.diagonal().max()
        values, vectors = eigsh(laplacian.tocsc(), 2, sigma=shift, v0=guess, tol=1e-8)
        vectors = vectors[:, values.argsort()]
    order = np.argsort(scale @ vectors[:, 1], kind="stable")
    rank, links = np.argsort(order), weights.tocoo()
    # Moving a node to the other side adds its links to later nodes to the cut, and removes those to
    # earlier nodes.
    change = np.bincount(rank[links.row], links.data * np.sign(rank[links.col] - rank[links.row]))
    cut, left = change.cumsum()[:-1], area[order].cumsum()[:-1]
    costs = cut / left + cut / (area.sum() - left)
    return float(costs.min()), rank <= costs.argmin()


def _affinity(graph: RegionGraph, sharpness: float) -> csr_array:
    check_number("sharpness", sharpness)
    a, b = graph.edge_index
    distance = (graph.mean[a] - graph.mean[b]).norm(dim=-1).detach()
    relative = distance / average(distance, graph.edge_length).clamp(min=tiny(distance))
    weight = graph.edge_length * torch.exp(-(sharpness * relative).clamp(max=15))
    shape = (graph.num_nodes, graph.num_nodes)
    return csr_array((weight.cpu().double().numpy(), tuple(graph.edge_index.cpu().numpy())), shape)


def _merging_within(graph: RegionGraph, part: np.ndarray, stop: bool) -> dict:
    a, b = torch.from_numpy(part).to(graph.edge_index.device)[graph.edge_index]
    graph = graph.with_edge_feature("across", values=a != b, combine="max")
    most = variance(graph.mean, graph.area) * float(graph.area.sum()) or 1.0  # bounds Ward's cost

    def within_first(a: View, b: View, edge: View) -> Tensor:
        return ward(a, b, edge) / most + 2 * edge.across

    return dict(graph=graph, criterion=within_first, threshold=1.5 if stop else None)
