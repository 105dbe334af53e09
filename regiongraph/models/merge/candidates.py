"""From the maps of an `ObjectNet` to a tree of candidate objects, and the features of each.

A stored scorer was trained on exactly these features, so a change needs a new version.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ...engines.merge_graph import merge_graph
from ...image.image import Image
from ...nn.object_net import ACROSS, DOWN, OBJECT, USUAL_WIDTH, WIDTH
from ...rag.accessors import tables_of
from ...rag.build_graph import build_graph
from ...rag.hierarchy import Hierarchy, merge_tree_of
from ...rag.tree_features import replayed
from ...rag.views import View
from ...superpixels import watershed
from .learned import mean_boundary
from .object_maps import ObjectMaps, relief_of

FEATURES = 104


class Candidates(NamedTuple):
    """The N + M nodes of a `tree`, with their `area` and (N + M, `FEATURES`) `features`.

    `x` is the input of the network, and `maps` its fused output.
    """

    x: Tensor
    maps: Tensor
    tree: Hierarchy
    area: np.ndarray
    features: Tensor


def candidates_of(maps: ObjectMaps, valid: np.ndarray) -> Candidates:
    """By average linkage of the basins of the relief."""
    graph = build_graph(maps.fused, _basins(maps.fused, valid), channel_axis=0)  # maps as `mean`
    rasters = torch.cat([maps.fused[: OBJECT + 1], maps.reliefs])
    graph = graph.with_edge_feature("profile", rasters, channel_axis=0)
    relief = relief_of(graph.edge_profile.T)
    # The share of a boundary under each of these levels shows its gaps.
    profile = [*graph.edge_profile.T, *(relief < level for level in (0.2, 0.35, 0.5))]
    graph = graph.with_edge_feature("profile", values=torch.stack(profile, dim=1))
    graph = graph.with_edge_feature("boundary", values=relief)
    way, width = graph.mean[:, [ACROSS, DOWN]], USUAL_WIDTH * graph.mean[:, WIDTH, None].exp()
    # Where each basin is, where it takes its object's centroid to be, and the way there.
    places = torch.cat([graph.pos, graph.pos + way * width, way], dim=1)
    graph = graph.with_feature("centres", values=places, combine="covariance")
    tree = merge_graph(graph, mean_boundary)
    return Candidates(maps.x, maps.fused, tree, *_describe(tree))


def _basins(maps: Tensor, valid: np.ndarray) -> np.ma.MaskedArray:
    relief = gaussian_filter(relief_of(maps).numpy(), 0.7)
    # Without colours, each pixel drains to its lowest neighbour.
    basins = watershed(Image(np.zeros((*valid.shape, 1), np.uint8), valid), relief)
    graph = build_graph(relief, np.ma.array(basins, mask=~valid))
    graph = graph.with_feature("floor", relief, combine="min")
    flooded = merge_graph(graph.with_edge_feature("boundary", relief), _flooding).cut()
    return np.ma.array(flooded.grid.label_array(), mask=~valid)


def _flooding(a: View, b: View, edge: View) -> Tensor:
    """Small, shallow basins are noise. They spill over their lowest boundary."""

    def volume(region: View) -> Tensor:
        return region.area * ((edge.boundary - region.floor).clamp(min=0) + 0.003)

    return torch.where(torch.minimum(volume(a), volume(b)) < 0.4, edge.boundary, torch.inf)


def _describe(tree: Hierarchy) -> tuple[np.ndarray, Tensor]:
    """The area of each tree node; and its own features, its parent's and its larger child's."""
    binary, tables = merge_tree_of(tree), tables_of(tree.graph)
    names = "area", "perimeter", "mean", "centres_cov"
    nodes = replayed(tables, binary, names)
    area, perimeter, maps, spread = (nodes[name].numpy() for name in names)
    around, across, inside = _boundary_sums(tree)

    def mean(sums: np.ndarray) -> np.ndarray:
        return sums[:, 1:] / sums[:, :1].clip(1)

    def trace(first: int, second: int) -> np.ndarray:
        return spread[:, first, second] + spread[:, first + 1, second + 1]

    width, extent = np.log(area) / 2 - np.log(USUAL_WIDTH), trace(0, 0) + area / 100 + 1
    determinant = (spread[:, 0, 0] + 1) * (spread[:, 1, 1] + 1) - spread[:, 0, 1] ** 2
    own = np.column_stack(
        [
            width.clip(max=2.5),
            (width - maps[:, WIDTH]).clip(-3, 3),
            np.log(perimeter / np.sqrt(16 * area)),
            np.log(6 * extent / area),
            np.log(12 * np.sqrt(determinant.clip(1)) / area),  # 0 for any parallelogram
            around[:, 0] / perimeter,  # the rest is the border of the image
            np.log((trace(2, 2).clip(0) + 1) / extent).clip(-5, 3),  # low if its parts agree
            trace(0, 4) * np.sqrt(area) / extent,  # -1 if the ways point at its own centroid
            np.hypot(maps[:, ACROSS], maps[:, DOWN]),
            maps[:, : OBJECT + 1],
            mean(around),
            mean(across),
            mean(inside)[:, :3],
            across[:, 0] / np.sqrt(area),
        ]
    ).astype(np.float32)
    parent, larger = binary.parents(), np.arange(binary.size)
    first, second = binary.children.T
    larger[binary.leaves :] = np.where(area[first] >= area[second], first, second)
    growth = np.log(np.column_stack([area[parent] / area, area / area[larger]])).clip(max=4)
    features = np.column_stack([own, own[parent], own[larger], growth.astype(np.float32)])
    return area, torch.from_numpy(features)


def _boundary_sums(tree: Hierarchy) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Length and summed `profile`: around each tree node, between its children, and all inside."""
    binary, tables = merge_tree_of(tree), tables_of(tree.graph)
    ends, length = tables.ends.numpy(), tables.edges["length"].double().numpy()[:, None]
    edges = length * np.column_stack([np.ones(len(length)), tables.edges["profile"].numpy()])
    touching, across = np.zeros((2, binary.size + 1, edges.shape[1]))
    np.add.at(touching, ends.ravel(), np.tile(edges, (2, 1)))
    np.add.at(across, binary.leaves + binary.meeting(ends)[0], edges)
    inside = binary.totals(across[:-1])
    return binary.totals(touching[:-1]) - 2 * inside, across[:-1], inside
