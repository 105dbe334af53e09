"""Splitting a batch into its graphs."""

import copy
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Batch

from .accessors import attributes_of, is_feature, node_count
from .directions import check_edges
from .graph import RegionGraph, new_graph
from .plain_data import as_region_graph


def is_batch(graph: object) -> bool:
    return isinstance(graph, Batch)


def graph_of_nodes(batch: Any) -> Tensor:
    """(N,) the batch's vector `batch`, checked against its `ptr`."""
    stored = attributes_of(batch)
    owner, sizes = stored.get("batch"), stored["ptr"].diff() if "ptr" in stored else None
    if owner is None or sizes is None or not torch.equal(owner, torch.repeat_interleave(sizes)):
        raise ValueError(
            "this batch's `batch` and `ptr` no longer agree; select nodes before batching"
        )
    return owner


def members(batch: Any, whole: RegionGraph) -> list[RegionGraph]:
    """The graphs of `batch`, with the nodes and edges that it has now as the one graph `whole`.

    PyG's `to_data_list` drops what was set on the batch, does not follow a change of its edges, and
    takes longer than merging a small graph.
    """
    stored, owner = attributes_of(whole), graph_of_nodes(whole)
    starts, index = stored["ptr"], whole.edge_index
    check_edges(index, len(owner))
    sizes, (first, second) = starts.diff().tolist(), owner[index]
    if len(owner) != node_count(whole) or not torch.equal(first, second):
        raise ValueError("this batch has nodes or edges that belong to none of its graphs")
    order = first.argsort(stable=True) if (first.diff() < 0).any() else slice(None)
    edges = first.bincount(minlength=len(sizes)).tolist()
    local = (index - starts[first])[:, order].split(edges, dim=1)
    parts: dict[str, Any] = {
        "edge_index": [part.contiguous() for part in local],
        "num_nodes": sizes,
    }
    slices, increments = getattr(batch, "_slice_dict", {}), getattr(batch, "_inc_dict", {})
    for key, value in stored.items():
        if key in parts or key in ("batch", "ptr"):
            continue
        plain = isinstance(value, Tensor) and value.dim() and "index" not in key and key != "face"
        if is_feature(whole, key) or plain:
            if key.startswith("edge_") and len(value) == len(first):
                parts[key] = value[order].split(edges)
            elif is_feature(whole, key) or key in ("x", "pos") or key not in slices:
                if len(value) == len(owner):
                    parts[key] = value.split(sizes)
            elif increments.get(key) is None or not increments[key].any():
                parts[key] = value.split(slices[key].diff().tolist())
        elif key == "schema" and not isinstance(value, list):
            parts[key] = [value] * len(sizes)
        elif isinstance(value, list) and not isinstance(slices.get(key, []), list):
            parts[key] = value
        if key not in parts and key in slices:
            parts[key] = [batch.get_example(i)[key] for i in range(len(sizes))]
    return [
        new_graph(dict(zip(parts, one, strict=True))) for one in zip(*parts.values(), strict=True)
    ]


def converted(data: Any) -> RegionGraph:
    """A copy of any graph as a `RegionGraph`, or of any batch as a batch of those."""
    graph = as_region_graph(data, "rg.build")
    return Batch.from_data_list(members(data, graph)) if is_batch(data) else copy.copy(graph)
