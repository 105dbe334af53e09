"""Any PyG `Data` as a `RegionGraph` without pixels, such as the k-NN graph of a point cloud."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.data.data import BaseData
from torch_geometric.utils import scatter

from .accessors import attributes_of, checked_rows, node_count
from .directions import check_edge_index, check_edges
from .graph import RegionGraph, new_graph
from .schema import BUILT_IN, SUM, Schema, rows
from .store import schema_in
from .tables import edge_keys, ends_of


def is_graph(value: object) -> bool:
    return isinstance(value, BaseData)


def as_region_graph(data: object, function: str) -> RegionGraph:
    """The graph itself if it is one. A plain batch gives one graph, which keeps its `batch`."""
    if isinstance(data, RegionGraph):
        return data
    if not isinstance(data, Data):
        raise TypeError(
            f"{function} takes a RegionGraph or another PyG Data, got {type(data).__name__}; "
            "get one from rg.build(image) or from a hierarchy's cut()"
        )
    stored = attributes_of(data)
    if schema_in(data._store) is not None:  # as from `Data(**graph.to_dict())`
        return new_graph(stored)
    if clash := stored.keys() & {"grid", "schema"}:
        raise ValueError(f"a region graph needs the name {clash.pop()!r}; rename that attribute")
    if "edge_index" not in stored:
        raise ValueError("this graph has no `edge_index`; add edges, such as with PyG's KNNGraph")
    check_edge_index(index := stored["edge_index"])  # PyG may count the nodes by it
    count, index = node_count(data), index.as_subclass(Tensor)
    check_edges(index, count)

    nodes = _node_features(stored, count, index)
    ends, edges = _edge_features(stored, count, index)
    if "strength" not in edges and "mean" in nodes:
        distance = (rows(nodes["mean"], ends[0]) - rows(nodes["mean"], ends[1])).norm(dim=-1)
        edges["strength"] = distance.repeat(2)
    known = {**BUILT_IN.edges, "weight": SUM}
    schema = Schema(
        {name: BUILT_IN.nodes[name] for name in nodes},
        {name: known[name] for name in edges if name in known},
    )
    others = {k: v for k, v in stored.items() if k != "num_edges" and not data.is_edge_attr(k)}
    attributes = {**others, **nodes, "edge_index": torch.cat([ends, ends.flip(0)], dim=1)}
    attributes |= {f"edge_{name}": values for name, values in edges.items()}
    return new_graph(attributes | {"num_nodes": count, "schema": schema})


def _numbers(stored: Mapping[str, Any], key: str, size: int) -> Tensor:
    if (values := checked_rows(stored, key, size)).numel() != size:
        raise ValueError(f"graph.{key} must have one number per row, got {tuple(values.shape)}")
    return values.reshape(size).double()


def _node_features(stored: Mapping[str, Any], count: int, index: Tensor) -> dict[str, Tensor]:
    """`mean` is a copy of `x`, or else of `pos`, so that the built-in criteria apply."""
    ones = index.new_ones(count, dtype=torch.float64)
    nodes = {"area": _numbers(stored, "area", count) if "area" in stored else ones}
    if key := next((key for key in ("mean", "x", "pos") if key in stored), None):
        values = checked_rows(stored, key, count)
        nodes["mean"] = values.reshape(count, values.shape[1:].numel()).to(torch.float64, copy=True)
        given = key == "mean" and "std" in stored
        nodes["std"] = (
            checked_rows(stored, "std", count).double().view_as(nodes["mean"])
            if given
            else torch.zeros_like(nodes["mean"])
        )
    if "pos" in stored:
        nodes["pos"] = checked_rows(stored, "pos", count)
    return nodes


def _edge_features(
    stored: Mapping[str, Any], count: int, index: Tensor
) -> tuple[Tensor, dict[str, Tensor]]:
    """Each edge once, and its features in both directions. Repeated edges are averaged."""
    size, kept = index.size(1), (index[0] != index[1]).nonzero().squeeze(1)
    a, b = index[:, kept]
    keys, edge = edge_keys(a, b, count).unique(return_inverse=True)
    ends, half = ends_of(keys, count), len(keys)

    def mean(values: Tensor, group: Tensor, groups: int) -> Tensor:
        return scatter(rows(values, kept), group, dim=0, dim_size=groups, reduce="mean")

    edges = {"length": index.new_ones(2 * half, dtype=torch.float64)}
    given = {name: f"edge_{name}" for name in ("length", "strength", "weight")}
    if "edge_length" not in stored and getattr(stored.get("length"), "shape", None) == (size,):
        given["length"] = "length"
    for name, key in given.items():
        if key in stored:
            edges[name] = mean(_numbers(stored, key, size), edge, half).repeat(2)
    if "edge_attr" in stored:
        values, column = checked_rows(stored, "edge_attr", size), edge + half * (a > b)
        values = mean(values if values.is_floating_point() else values.double(), column, 2 * half)
        # A direction that is not listed takes the values of the other.
        own = torch.arange(2 * half, device=index.device)
        listed = torch.zeros_like(own, dtype=torch.bool).index_fill(0, column, True)
        edges["attr"] = rows(values, torch.where(listed, own, own.roll(half)))
    return ends, edges
