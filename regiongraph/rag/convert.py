"""To and from networkx and igraph."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from .derived import MEAN_AS_X
from .pixel_map import PixelMap
from .schema import BUILT_IN, Rule, Schema, default_x
from .tables import Tables, reversed_where

if TYPE_CHECKING:
    import igraph
    import networkx

Columns = Mapping[str, Sequence]


def to_networkx(
    tables: Tables, nodes: Mapping[str, Tensor], pixel_map: PixelMap | None
) -> "networkx.Graph":
    import networkx

    def records(features: Mapping[str, Tensor], count: int) -> list[dict[str, Any]]:
        columns = _lists(features)
        return [{name: column[i] for name, column in columns.items()} for i in range(count)]

    other = networkx.Graph(schema=tables.schema, grid=pixel_map)
    other.add_nodes_from(enumerate(records(nodes, tables.count)))
    a, b = tables.ends.tolist()
    other.add_edges_from(zip(a, b, records(tables.edges, len(a)), strict=True))
    return other


def to_igraph(
    tables: Tables, nodes: Mapping[str, Tensor], pixel_map: PixelMap | None
) -> "igraph.Graph":
    import igraph

    return igraph.Graph(
        n=tables.count,
        edges=tables.ends.T.tolist(),
        graph_attrs={"schema": tables.schema, "grid": pixel_map},
        # igraph renumbers vertices when some are deleted; `_node` keeps the way to the pixels.
        vertex_attrs={**_lists(nodes), "_node": list(range(tables.count))},
        edge_attrs=_lists(tables.edges),
    )


def from_networkx(other: "networkx.Graph") -> tuple[Tables, PixelMap | None]:
    def columns(records: list[dict]) -> Columns:
        names = dict.fromkeys(name for record in records for name in record)
        return {name: [record.get(name) for record in records] for name in names}

    _check_simple(other.is_directed() or other.is_multigraph())
    place = {node: i for i, node in enumerate(other)}
    ends = [(place[a], place[b]) for a, b in other.edges]
    nodes, edges = columns(list(other.nodes.values())), columns(list(other.edges.values()))
    return _assemble(list(other), ends, nodes, edges, other.graph)


def from_igraph(other: "igraph.Graph") -> tuple[Tables, PixelMap | None]:
    _check_simple(other.is_directed() or other.has_multiple())
    nodes = {name: other.vs[name] for name in other.vs.attributes()}
    edges = {name: other.es[name] for name in other.es.attributes()}
    names = nodes.pop("_node", list(range(other.vcount())))
    whole = {name: other[name] for name in other.attributes()}
    return _assemble(names, other.get_edgelist(), nodes, edges, whole)


def _check_simple(directed_or_multiple: bool) -> None:
    if directed_or_multiple:
        raise ValueError(
            "two regions can have only one edge, which is undirected; simplify the graph first"
        )


def _lists(features: Mapping[str, Tensor]) -> dict[str, list]:
    return {name: values.tolist() for name, values in features.items()}


def _assemble(
    names: list, pairs: list, nodes: Columns, edges: Columns, whole: Mapping[str, Any]
) -> tuple[Tables, PixelMap | None]:
    count, pixel_map, known = len(names), whole.get("grid"), whole.get("schema", BUILT_IN)
    ends = torch.tensor(pairs, dtype=torch.int64).view(-1, 2).T.sort(dim=0).values
    if (ends[0] == ends[1]).any():
        raise ValueError("a region has no edge to itself; remove the self-loops first")
    if not pairs:  # without edges networkx has nowhere to keep their attributes' names
        edges = {name: [] for name in whole.get("schema", Schema({}, {})).edges}
    nodes = {
        k: v
        for k, v in nodes.items()
        if k in known.nodes or k not in known.derived or "schema" not in whole
    }
    node_values, node_rules = _features(nodes, known.nodes, "area", count)
    edge_values, edge_rules = _features(edges, known.edges, "length", len(pairs))
    if pixel_map is not None:
        if not all(
            isinstance(name, Integral) and 0 <= int(name) < pixel_map.count for name in names
        ):
            raise ValueError("some nodes are not regions of the image; delete the `grid` attribute")
        cluster = torch.full((pixel_map.count,), -1)
        cluster[names] = torch.arange(count)
        pixel_map = pixel_map.regroup(cluster, count)
    for name, rule in edge_rules.items():
        if rule.directed and pairs:  # its first value leads from the node that was lower before
            turned = [names[a] > names[b] for a, b in ends.T.tolist()]
            edge_values[name] = reversed_where(torch.tensor(turned), edge_values[name])
    derived = {k: rule for k, rule in known.derived.items() if rule != MEAN_AS_X}
    schema = Schema(node_rules, edge_rules, default_x(node_rules) | derived)
    return Tables(count, ends, node_values, edge_values, schema), pixel_map


def _features(
    columns: Columns, known: Mapping[str, Rule], size: str, count: int
) -> tuple[dict[str, Tensor], dict[str, Rule]]:
    values = {size: torch.ones(count, dtype=torch.float64)}
    for name, column in columns.items():
        try:
            array = np.array(column)
        except ValueError:  # rows of different lengths
            continue
        if array.dtype.kind in "biuf" and isinstance(name, str):
            values[name] = torch.from_numpy(array.astype(np.float64))
    rules = {name: known.get(name, Rule("mean", size)) for name in values}
    for name, rule in rules.items():
        if missing := {rule.weight, rule.mean} - {None, *values}:
            raise ValueError(f"{name!r} needs {missing.pop()!r} in order to combine; add it too")
    return values, rules
