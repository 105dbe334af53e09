"""Several nested cuts as one PyG graph."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

from .accessors import tables_of
from .contract import contract_connected
from .graph import RegionGraph
from .schema import first_of, rows

ADJACENT, TO_PARENT, TO_CHILD = range(3)


class FeatureData(Data):
    """A `Data` that holds features of regions, but not their rules or pixels.

    PyG takes any name with "index" in it for node numbers; "water_index" is not.
    """

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        return 0 if _is_feature(value) else super().__inc__(key, value, *args, **kwargs)

    def __cat_dim__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        return 0 if _is_feature(value) else super().__cat_dim__(key, value, *args, **kwargs)


def _is_feature(value: Any) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point() and value.layout == torch.strided


def multilevel_graph(graph: RegionGraph, levels: Sequence[tuple[Tensor, int]]) -> FeatureData:
    """`levels` are nested clusters of the graph's nodes, each with their number, finest first."""
    tables = tables_of(graph)
    cuts = [contract_connected(graph, tables, *level) for level in levels]
    starts = [0, *accumulate(count for _, count in levels)]
    adjacent = torch.cat([cut.edge_index + at for cut, at in zip(cuts, starts, strict=False)], 1)
    parents = [adjacent.new_empty(0)]
    for (fine, (coarse, _)), start in zip(pairwise(levels), starts[1:], strict=False):
        parents.append(rows(coarse, first_of(*fine)) + start)
    parent = torch.cat(parents)
    up = torch.stack([torch.arange(len(parent), device=parent.device), parent])
    blocks = {ADJACENT: adjacent, TO_PARENT: up, TO_CHILD: up.flip(0)}
    data = FeatureData(
        num_nodes=starts[-1],
        edge_index=torch.cat(list(blocks.values()), dim=1),
        edge_type=torch.cat([up.new_full(b.shape[1:], kind) for kind, b in blocks.items()]),
        level=torch.cat([up.new_full((count,), i) for i, (_, count) in enumerate(levels)]),
    )
    for key in sorted({"x", *filter(cuts[0].schema.declares, cuts[0].keys())}):
        parts: list[Any] = [getattr(cut, key, None) for cut in cuts]
        if parts[0] is None:
            continue
        if key in data:
            raise ValueError(f"a multi-level graph uses the name {key!r}; rename that feature")
        if key.startswith("edge_"):
            parts.append(parts[0].new_zeros(2 * len(parent), *parts[0].shape[1:]))
        data[key] = torch.cat(parts)
    return data
