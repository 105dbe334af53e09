"""From a backbone's feature map to node features."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Batch

from ..rag.graph import RegionGraph
from ..utils.volumes import check_flat
from .map_layout import Declared, feature_maps


def pool(graph: RegionGraph, maps: Tensor | Sequence[Tensor] | Mapping[str, Any]) -> Tensor:
    """Pool a feature map over each region: the mean of the map, upsampled to the image size.

    The upsampling is bilinear. The upsampled map is never stored, so memory does not grow with
    pixels times channels. The result is differentiable with respect to the map.

    Args:
        graph: a graph of N nodes, or a batch of B graphs.
        maps: (K, h, w) or (B, K, h, w) at any resolution, covering the whole image; or a list of
            such maps, as from timm's `features_only`, whose results are concatenated.
            Channels-last maps (B, h, w, K) and a transformer's tokens (B, T, K) are recognised by
            comparing their shape with the image's; docs/datasets.md has the rules. Of an output of
            the transformers library, `feature_maps` or `last_hidden_state` is used.

    Returns:
        (N, K) in the map's dtype.

    Examples:
        >>> graph = rg.build(np.zeros((1, 4)), np.array([[0, 0, 1, 1]]))
        >>> rg.models.pool(graph, torch.tensor([[[0.0, 8.0]]])).tolist()
        [[1.0], [7.0]]
        >>> rg.models.pool(rg.build(np.zeros((32, 32)), "slic"), torch.ones(1, 17, 384)).shape
        torch.Size([9, 384])
    """
    return pool_declared(graph, maps, Declared())


def pool_declared(graph: RegionGraph, output: Any, declared: Declared) -> Tensor:
    """`pool`, with what the backbone has `declared` about its `output`."""
    members = graph.to_data_list() if isinstance(graph, Batch) else [graph]
    for one in members:
        check_flat(one.labels.shape, "pooling", "pool a 3D map with `with_feature`")
    sizes = [(one.labels.size(0), one.labels.size(1)) for one in members]
    return torch.cat([_means(members, one) for one in feature_maps(output, sizes, declared)], dim=1)


def _means(members: list[RegionGraph], maps: Tensor) -> Tensor:
    means = (
        totals(one.labels.to(maps.device), one.num_nodes, values)
        / one.area[:, None].to(maps.device)
        for one, values in zip(members, maps, strict=True)
    )
    return torch.cat(list(means)).to(maps.dtype)


def totals(labels: Tensor, count: int, values: Tensor) -> Tensor:
    """(count, K): the sums of the enlarged `values` over each label from 0."""
    values = values.to(torch.promote_types(values.dtype, torch.float32))
    cells, total = values.flatten(1).T, values.new_zeros(count, len(values))
    for matrix in cell_weights(labels, count, values):
        total = total + torch.sparse.mm(matrix, cells)
    return total


def cell_weights(labels: Tensor, count: int, values: Tensor) -> Iterator[Tensor]:
    """Four sparse (count, h w), whose sum has the pixels that each cell gives to each label."""
    height, width = values.shape[1:]
    inside, cells = labels >= 0, height * width
    sides = (_between(n, m, values) for n, m in zip(labels.shape, (height, width), strict=True))
    for (row, down), (column, across) in product(*sides):
        # One entry for each region and cell that meet, however many pixels they share.
        keys = (labels * cells + row[:, None] * width + column)[inside]
        keys, entry = keys.unique(return_inverse=True)
        weight = values.new_zeros(len(keys)).index_add(0, entry, (down[:, None] * across)[inside])
        index = torch.stack([keys // cells, keys % cells])
        yield torch.sparse_coo_tensor(index, weight, (count, cells), check_invariants=False)


def _between(pixels: int, cells: int, like: Tensor) -> list[tuple[Tensor, Tensor]]:
    """For each pixel along one side, the cell before and the cell after, with their weights."""
    centre = torch.arange(pixels, dtype=torch.float64, device=like.device) + 0.5
    place = (centre * cells / pixels - 0.5).clamp(0, cells - 1)
    before, part = place.long(), place.frac().to(like.dtype)
    return [(before, 1 - part), ((before + 1).clamp(max=cells - 1), part)]
