"""The parts of a `RegionGraph` that other modules need, each checked as it is taken.

These are functions, because an attribute of the graph would take a name from users' features.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..utils.devices import equal, widened
from .derived import MEAN_AS_X
from .directions import Columns, check_edge_index, directions
from .pixel_map import PixelMap
from .schema import Rule, Schema, check
from .store import schema_in
from .tables import Tables
from .views import MissingFeature, derived_value, graph_dtype

# PyG's own two feature matrices need no declaring.
_X, _EDGE_ATTR = Rule("mean", "area"), Rule("mean", "length")


def attributes_of(graph: Data) -> Mapping[str, Any]:
    """All that is stored, as a plain mapping, which is many times faster to read."""
    return graph._store._mapping


def pixel_map_of(graph: Data, in_order: bool = True) -> PixelMap:
    """Without `in_order`, the caller checks the order of the nodes."""
    pixel_map = optional_pixel_map(graph)
    if isinstance(graph, Batch):
        raise ValueError("this takes one graph, not a batch; split it with to_data_list()")
    if pixel_map is None:
        raise ValueError("this graph has no pixels; make it from an image with rg.build")
    if pixel_map.count != (count := node_count(graph)):
        raise ValueError(
            f"this graph has num_nodes={count}, but its label map has {pixel_map.count}; "
            "change nodes with rg.contract or `subgraph`, which keep the two consistent"
        )
    if in_order:
        pixel_map.check_order(attributes_of(graph).get("bbox"))
    return pixel_map


def optional_pixel_map(graph: Data) -> PixelMap | None:
    """Unchecked; None for a graph that was not made from an image."""
    return attributes_of(graph).get("grid")


def is_of_volume(graph: Data) -> bool:
    """Also of a batch."""
    pixel_map: Any = optional_pixel_map(graph)
    first = pixel_map[0] if isinstance(pixel_map, list) else pixel_map
    return isinstance(first, PixelMap) and first.georef.is_volume


def node_count(graph: Data) -> int:
    stored = attributes_of(graph)
    count = stored.get("num_nodes") or graph.num_nodes
    if not (isinstance(count, int | np.integer) and 0 <= count < 2**31):
        raise ValueError(f"num_nodes must be a whole number below 2^31, got {count!r}")
    return int(count)


def tables_of(graph: Data) -> Tables:
    """The features with each edge once, checked, since a user may have altered anything."""
    stored, schema = attributes_of(graph), schema_in(graph._store)
    if "edge_index" not in stored or schema is None:
        raise ValueError("this graph lacks `edge_index` or `schema`; make it with rg.build")
    count, index = node_count(graph), stored["edge_index"]
    check_edge_index(index)
    forward, backward = directions(index, count)

    def feature(key: str, size: int) -> Tensor:
        values = checked_rows(stored, key, size)
        return values if values.is_floating_point() else values.to(graph_dtype(stored))

    if not schema.keys <= stored.keys():
        schema = schema.only(
            [name for name in schema.nodes if name in stored],
            [name for name in schema.edges if f"edge_{name}" in stored],
        )
    nodes = {name: feature(name, count) for name in schema.nodes}
    both = {name: feature(f"edge_{name}", index.size(1)) for name in schema.edges}
    check(nodes, schema.nodes)
    check(both, schema.edges)
    if "length" in both and both["length"].dim() != 1:
        raise ValueError("graph.edge_length must have one number per row")

    schema = _with_matrices(stored, schema)
    if "x" in schema.nodes and "x" not in nodes:
        nodes = {"x": feature("x", count), **nodes}
        check(nodes, schema.nodes)
    if "attr" in schema.edges and "attr" not in both:
        both = {"attr": feature("edge_attr", index.size(1)), **both}
        check(both, schema.edges)
    edges, rules = _each_edge_once(both, schema.edges, forward, backward)
    schema = schema if rules == schema.edges else Schema(schema.nodes, rules, schema.derived)
    return Tables(count, index[:, forward], nodes, edges, schema)


def node_features(graph: Data) -> dict[str, Tensor]:
    """Checked, and with the derived ones, but for an `x` that only repeats the mean."""
    tables, stored = tables_of(graph), attributes_of(graph)
    derived = {
        key: stored[key]
        for key, rule in tables.schema.derived.items()
        if rule != MEAN_AS_X and not key.startswith("edge_")
    }
    first = {"x": derived.pop("x")} if "x" in derived else {}
    return {**first, **tables.nodes, **derived}


def checked_rows(stored: Mapping[str, Any], key: str, size: int) -> Tensor:
    values = stored.get(key)
    if not isinstance(values, Tensor) or values.shape[:1] != (size,):
        received = getattr(values, "shape", type(values).__name__)
        raise ValueError(
            f"graph.{key} must be a tensor of {size} rows, got {received}; a transform that adds "
            "or removes nodes or edges must do so in every feature"
        )
    return real(values, key)


def real(values: Tensor, name: str) -> Tensor:
    if values.is_complex():
        raise ValueError(
            f"{name!r} has complex values; give their magnitude, or their real and imaginary parts "
            "as two bands"
        )
    return values


def graph_attributes(graph: Data) -> dict[str, Any]:
    """Attributes of the whole graph that the user has set, such as a tile's number."""
    schema = schema_in(graph._store) or Schema({}, {})
    own = schema.keys.union(schema.derived, ("num_nodes", "edge_index", "grid", "schema"))
    others = {key: value for key, value in attributes_of(graph).items() if key not in own}
    if not others:
        return others
    store = copy.copy(graph._store)  # without PyG's guesses, which may be out of date
    return {k: v for k, v in others.items() if not (store.is_node_attr(k) or store.is_edge_attr(k))}


def is_feature(graph: Data, key: str) -> bool:
    return (schema := schema_in(graph._store)) is not None and schema.declares(key)


def schema_of(graph: Data) -> Schema:
    """As declared, for a graph or for all graphs of a batch."""
    if (schema := schema_in(graph._store)) is None:
        raise ValueError("this graph lacks its `schema`; make it with rg.build")
    if not shares_schema(graph):
        raise ValueError("the graphs of this batch have different features; take them one by one")
    return schema


def shares_schema(graph: Data) -> bool:
    """Whether all graphs of a batch have the same rules."""
    schemas = attributes_of(graph).get("schema")
    if not isinstance(schemas, list):
        return True
    return all(schema is schemas[0] or schema == schemas[0] for schema in schemas)


def _with_matrices(stored: Mapping[str, Any], schema: Schema) -> Schema:
    """`x` and `edge_attr` are derived in the columns that the user has left, and else are means."""
    nodes, edges = schema.nodes, schema.edges
    derived = {key: rule for key, rule in schema.derived.items() if key in stored}
    for key in ("x", "edge_attr"):
        if key not in stored:
            continue
        if key in derived:
            columns = _unchanged_columns(stored, schema, key)
            if columns is None:
                continue
            derived[key] = replace(derived[key], columns=columns)
            if not columns:
                del derived[key]
        if key == "x" and "area" in nodes:
            nodes = {"x": _X, **nodes}
        elif key == "edge_attr" and "length" in edges:
            edges = {"attr": _EDGE_ATTR, **edges}
    same = nodes is schema.nodes and edges is schema.edges and derived == schema.derived
    return schema if same else Schema(nodes, edges, derived)


def _unchanged_columns(
    stored: Mapping[str, Any], schema: Schema, key: str
) -> tuple[int, ...] | None:
    """Those that hold what the function of a derived feature gives; None if that is all of it."""
    values = stored[key]
    if schema.derived[key].function is None:
        return None
    if not isinstance(values, Tensor) or (values.requires_grad and values.is_leaf):
        return ()  # its gradient is wanted
    try:
        computed = derived_value(stored, schema, key)
    except MissingFeature:
        return ()
    if values.requires_grad and not computed.requires_grad and torch.is_grad_enabled():
        return ()
    if values.dtype == computed.dtype and equal([(values, computed)])[0]:
        return None
    if schema.derived[key] == MEAN_AS_X:  # as a mean, it combines in the same way
        return ()
    if not (values.is_floating_point() and values.shape[:1] == computed.shape[:1]):
        return ()
    # Another device or machine may round the last digits differently.
    close = partial(torch.isclose, rtol=1e-6, atol=0, equal_nan=True)
    if (values.shape, values.dtype) == (computed.shape, computed.dtype) and close(
        widened(values), widened(computed)
    ).all():
        return None
    if values.dim() != 2 or computed.dim() != 2 or values.size(1) < computed.size(1):
        return ()
    same = close(widened(values[:, : computed.size(1)]), widened(computed)).all(dim=0)
    return tuple(same.nonzero().flatten().tolist())


def _each_edge_once(
    both: Mapping[str, Tensor], rules: Mapping[str, Rule], forward: Columns, backward: Columns
) -> tuple[dict[str, Tensor], dict[str, Rule]]:
    """A feature whose two directions differ is directed, unless it has lost its edges."""
    edges, rules = {name: values[forward] for name, values in both.items()}, dict(rules)
    sides = {name: (there, both[name][backward]) for name, there in edges.items()}
    alike = dict(zip(sides, equal(list(sides.values())), strict=True))
    if all(alike.values()) and not any(rule.directed for rule in rules.values()):
        return edges, rules
    for name, (there, back) in sides.items():
        if (alike[name] and not rules[name].directed) or (
            name == "length" and torch.allclose(there, back)
        ):
            continue
        if name == "length" or (
            name != "attr" and not rules[name].directed and _in_pairs(there, back)
        ):
            raise ValueError(
                f"graph.edge_{name} no longer matches edge_index, since the two directions of an "
                "edge differ; reorder edges with `coalesce`, `sort` or `edge_subgraph`, which move "
                "all features"
            )
        if name != "strength":  # the criteria take one number for it
            rules[name] = replace(rules[name], directed=True)
    for name, rule in rules.items():  # a mean and its deviation go together
        if rule.mean is not None and rule.directed != rules[rule.mean].directed:
            for one in (name, rule.mean):
                rules[one] = replace(rules[one], directed=True)
    for name, rule in rules.items():
        if rule.weight is not None and rules[rule.weight].directed:
            raise ValueError(f"graph.edge_{rule.weight} is a weight, and so cannot be directed")
        if rule.directed:
            edges[name] = torch.stack(sides[name], dim=1)
    return edges, rules


def _in_pairs(there: Tensor, back: Tensor) -> bool:
    """Whether each value is there twice, as in an undirected feature whose rows have moved."""
    values = torch.cat([there, back]).flatten().sort().values
    return torch.equal(values[::2], values[1::2])
