"""Adding a user's features to a graph or a batch."""

import copy
import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, TypeVar, get_args

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..image.types import ImageLike, TensorLike
from ..utils.devices import moved, widened
from ..utils.global_stats import scene_wide
from .accessors import attributes_of, is_feature, node_count, schema_of, tables_of
from .derived import Derived, edge_quantile, quantile
from .directions import directions, in_columns
from .raster_samples import compiled_means, finite, samples_of, to_tensor
from .schema import BUILT_IN, SUM, Rule, Schema, combine, neutral, spread
from .views import derived_value, graph_dtype, patched

Graph = TypeVar("Graph", bound=Data)
Combine = Literal["sum", "min", "max", "mean", "moments", "covariance", "histogram"]

_SPREADS = {"moments": ("std", "std"), "covariance": ("cov", "covariance")}  # suffix and kind


@dataclass(frozen=True)
class FeatureRequest:
    """The arguments of `with_feature`, or with the `prefix` "edge_" of `with_edge_feature`."""

    name: str
    raster: ImageLike | None
    values: TensorLike | None
    derive: Callable | None
    combine: str
    weight: str
    channel_axis: int | None
    bins: int | Sequence[float]
    quantile: float | Sequence[float]
    prefix: str = ""
    directed: bool = False


def add_feature(graph: Graph, asked: FeatureRequest) -> Graph:
    name, prefix, schema = asked.name, asked.prefix, schema_of(graph)
    _check(graph, schema, asked)
    if asked.derive is not None:
        check_name(graph, prefix, name)
        out = attach(graph, prefix, {}, {}, {name: Derived(asked.derive)})
        _check_row_by_row(out, prefix + name)
        return out
    rules = _rules(asked)
    for key in [*rules, *[f"{name}_quantile"] * (asked.combine == "histogram")]:
        check_name(graph, prefix, key)

    stored, count = attributes_of(graph), node_count(graph)
    index, size = stored["edge_index"], graph.num_edges if prefix else count
    dtype = graph_dtype(stored)
    group = weight = None  # with a `group`, the rows of `values` are pixels of those nodes or edges
    if asked.raster is not None and asked.combine == "mean":
        means = compiled_means(graph, asked.raster, asked.channel_axis, bool(prefix))
        if means is not None:
            return attach(graph, prefix, {name: finite(means, name)}, rules)
    if asked.raster is not None:
        values, group, size, weight = samples_of(
            graph, asked.raster, asked.channel_axis, bool(prefix)
        )
        values = finite(values, name).to(dtype)
        if weight is not None:
            values = torch.where(spread(weight, values) > 0, values, neutral(asked.combine))
    else:
        values = finite(moved(to_tensor(asked.values, name), index.device, dtype), name)
        if values.shape[:1] != (size,):
            raise ValueError(f"{name!r} needs {size} rows, got shape {tuple(values.shape)}")
        if asked.combine in _SPREADS or not values.is_floating_point():
            values = values.to(dtype)
        if prefix and not asked.directed:
            tables_of(graph)
            forward, backward = directions(index, count)
            values = values[forward] / 2 + values[backward] / 2
            values = in_columns(values, values, index, count)

    derived = {}
    if asked.combine == "histogram":
        weight = stored[prefix + asked.weight] if group is None else weight
        counts, edges = _histogram(values.to(dtype), asked.bins, weight, group, size)
        features, function = {name: counts}, edge_quantile if prefix else quantile
        derived[f"{name}_quantile"] = Derived(function, (name, edges, _levels(asked.quantile)))
    else:
        features = _with_spread(asked, values)
        if group is not None:
            leaves = {asked.weight: values.new_ones(len(values)) if weight is None else weight}
            leaves |= features
            features = combine(leaves, {asked.weight: SUM, **rules}, group, size)
    if prefix and group is not None:
        features = {key: in_columns(features[key], features[key], index, count) for key in rules}
    return attach(graph, prefix, features, rules, derived)


def with_derived(graph: Graph, derived: Mapping[str, Derived]) -> Graph:
    """With our own functions as `x` or `edge_attr`, the keys of `derived`."""
    out, schema = copy.copy(graph), schema_of(graph)
    nodes = {name: rule for name, rule in schema.nodes.items() if name not in derived}
    edges = {name: rule for name, rule in schema.edges.items() if f"edge_{name}" not in derived}
    schema = Schema(nodes, edges, {**schema.derived, **derived})
    for key in derived:
        out[key] = derived_value(attributes_of(out), schema, key)
    return _declared(out, schema, list(derived))


def add_means(graph: Graph, features: Mapping[str, Tensor]) -> Graph:
    """`with_feature` for several, which have one row for each node."""
    for name, values in features.items():
        check_name(graph, "", name)
        finite(values, name)
    return attach(graph, "", features, dict.fromkeys(features, Rule("mean", "area")))


def add_border_mean(graph: Graph, name: str, values: Tensor) -> Graph:
    """`with_edge_feature` for values that have one row for each edge of the graph's `Tables`."""
    check_name(graph, "edge_", name)
    both = in_columns(finite(values, name), values, graph.edge_index, node_count(graph))
    return attach(graph, "edge_", {name: both}, {name: Rule("mean", "length")})


def on_boundaries(graph: Graph, name: str, values: Tensor, combine: Combine) -> Graph:
    """`with_edge_feature` for the minimum or maximum of `values` that lifted edges do not have."""
    if schema_of(graph).has_lifted:
        values = torch.where(spread(graph.edge_lifted, values) > 0, neutral(combine), values)
    return graph.with_edge_feature(name, values=values, combine=combine)


def attach(
    graph: Graph,
    prefix: str,
    features: Mapping[str, Tensor],
    rules: Mapping[str, Rule],
    derived: Mapping[str, Derived] | None = None,
) -> Graph:
    """A copy with features of the nodes, or with the `prefix` "edge_" of `edge_index`'s columns."""
    out, schema, store = copy.copy(graph), schema_of(graph), "edges" if prefix else "nodes"
    new = {prefix + name: rule for name, rule in (derived or {}).items()}
    names, known = {*rules, *(derived or ())}, getattr(schema, store)
    # The deviation or the quantiles of a replaced feature go with it.
    gone = {prefix + name for name, rule in known.items() if rule.mean in names}
    gone |= {prefix + name for name in names}
    gone |= {
        key
        for key, rule in schema.derived.items()
        if rule.function in (quantile, edge_quantile) and key.removesuffix("_quantile") in gone
    }
    kept = {name: rule for name, rule in known.items() if prefix + name not in gone}
    others = {key: rule for key, rule in schema.derived.items() if key not in gone}
    replaces = any(schema.declares(key) and key not in ("x", "edge_attr") for key in gone)
    stale = tables_of(graph).schema.derived if replaces and others else {}
    schema = replace(schema, **{store: {**kept, **rules}}, derived=others | new)

    for key in gone - new.keys() - {prefix + name for name in rules}:
        del out[key]
    for name in rules:
        out[prefix + name] = features[name]
    for key in [*(k for k in others if k in stale and stale[k].function), *new]:
        if schema.derived[key].measured:
            out[key] = features[key]
            continue
        values = derived_value(attributes_of(out), schema, key)
        wanted = out.num_edges if key.startswith("edge_") else node_count(out)
        if not isinstance(values, Tensor) or values.shape[:1] != (wanted,):
            received = getattr(values, "shape", type(values).__name__)
            raise ValueError(f"`derive` must give a tensor of {wanted} rows, got {received}")
        columns = stale[key].columns if key not in new else None
        out[key] = patched(out[key], values, columns) if columns else finite(values, key)
    return _declared(out, schema, [prefix + name for name in names])


def check_name(graph: Data, prefix: str, name: str) -> None:
    if not name.isidentifier() or keyword.iskeyword(name) or name.startswith(("_", "edge_")):
        raise ValueError(
            f"{name!r} cannot name a feature; use an identifier that does not start with 'edge_' "
            "or '_'"
        )
    key, store = prefix + name, "edges" if prefix else "nodes"
    reserved = key not in ("x", "edge_attr") and (
        hasattr(type(graph), key)
        or hasattr(type(graph._store), key)
        or key in ("grid", "schema", "batch", "ptr", "region", "source_id", "geometry")
    )
    built_in = name in getattr(BUILT_IN, store) and key != "edge_strength"
    built_in |= key == "edge_lifted" and schema_of(graph).has_lifted
    weighs = any(rule.weight == name for rule in getattr(schema_of(graph), store).values())
    if reserved or built_in or weighs:
        raise ValueError(f"the graph already uses the name {key!r}; choose another")


def _check(graph: Data, schema: Schema, asked: FeatureRequest) -> None:
    if asked.combine not in (choices := get_args(Combine)):
        raise ValueError(f"`combine` must be one of {', '.join(choices)}, got {asked.combine!r}")
    if sum(source is not None for source in (asked.raster, asked.values, asked.derive)) != 1:
        raise ValueError(
            "give either a `raster`, or `values` with one row for each node or edge, or a function "
            "as `derive`"
        )
    if asked.directed and (asked.raster is not None or asked.name == "strength"):
        raise ValueError("`directed` is for `values`, and for other names than 'strength'")
    if asked.derive is not None:
        if asked.combine != "mean" or (asked.prefix, asked.name) == ("edge_", "strength"):
            raise ValueError("a derived feature takes no `combine`, and cannot be the 'strength'")
    elif asked.combine not in ("sum", "min", "max"):
        known = schema.edges if asked.prefix else schema.nodes
        if known.get(asked.weight) != SUM or graph[asked.prefix + asked.weight].dim() != 1:
            raise ValueError(
                f"the `weight` {asked.weight!r} must be a summed feature with one number per row"
            )
        if asked.raster is not None and asked.weight != ("length" if asked.prefix else "area"):
            raise ValueError(
                "all pixels of a raster have the same weight; use `weight` only with `values`"
            )


def _check_row_by_row(graph: Data, key: str) -> None:
    """Else a criterion, which sees a few rows at a time, would get other values than the graph."""
    stored, values = dict(attributes_of(graph)), graph[key]
    if len(values) < 2:
        return
    part = slice(max(len(values) // 3, 1))
    for name, feature in stored.items():
        if is_feature(graph, name) and name.startswith("edge_") == key.startswith("edge_"):
            stored[name] = feature[part]
    stored["edge_index"] = stored["edge_index"][:, part]
    alone = derived_value(stored, schema_of(graph), key)
    alone, values = widened(alone), widened(values.detach())
    noise = 1e-5 * float(values.abs().max())  # of float32 layers
    if alone.shape != values[part].shape or not torch.allclose(alone, values[part], 1e-3, noise):
        raise ValueError(
            f"the derived feature {key!r} has rows that depend on other rows; compute statistics "
            "of the whole graph outside the function"
        )


def _rules(asked: FeatureRequest) -> dict[str, Rule]:
    name, how, weight = asked.name, asked.combine, asked.weight
    if how in _SPREADS:
        suffix, kind = _SPREADS[how]
        rules = {name: Rule("mean", weight), f"{name}_{suffix}": Rule(kind, weight, mean=name)}
    else:
        rules = {name: SUM if how == "histogram" else Rule(how, weight if how == "mean" else None)}
    return {key: replace(rule, directed=asked.directed) for key, rule in rules.items()}


def _with_spread(asked: FeatureRequest, values: Tensor) -> dict[str, Tensor]:
    """A single value has none."""
    if asked.combine == "moments":
        return {asked.name: values, f"{asked.name}_std": torch.zeros_like(values)}
    if asked.combine != "covariance":
        return {asked.name: values}
    values = values[:, None] if values.dim() == 1 else values.flatten(1)
    return {
        asked.name: values,
        f"{asked.name}_cov": values.new_zeros(*values.shape, values.size(1)),
    }


def _histogram(
    values: Tensor, bins: Any, weight: Tensor | None, group: Tensor | None, size: int
) -> tuple[Tensor, tuple[float, ...]]:
    """(size, ..., bins) counts, and the edges of the bins."""
    values = values.detach()
    if isinstance(bins, Integral) and int(bins) >= 1:
        seen = values if weight is None or weight.all() else values[weight != 0]
        extremes = torch.stack(seen.aminmax()).tolist() if seen.numel() else [0, 1]
        low, high = scene_wide("histogram range", extremes)
        bins = np.linspace(low, high, int(bins) + 1)
    edges = to_tensor(bins, "bins").to(values.dtype).to(values.device)
    if (
        edges.dim() != 1
        or len(edges) < 2
        or not (edges.isfinite().all() and (edges.diff() >= 0).all())
    ):
        raise ValueError(f"`bins` must be a positive whole number, or rising edges; got {bins!r}")
    count, width = len(edges) - 1, values.shape[1:].numel()
    place = torch.bucketize(values.contiguous(), edges[1:-1], right=True).reshape(
        len(values), width
    )
    row = torch.arange(size, device=values.device) if group is None else group
    place += count * (width * row[:, None] + torch.arange(width, device=values.device))
    weights = values.new_ones(1) if weight is None else weight.to(values.dtype)
    counts = values.new_zeros(size * width * count)
    counts = counts.index_add(0, place.flatten(), weights[:, None].expand(place.shape).flatten())
    return counts.view(size, *values.shape[1:], count), tuple(edges.tolist())


def _levels(quantiles: Any) -> float | tuple[float, ...]:
    levels = to_tensor(quantiles, "quantile")
    if levels.dim() > 1 or not levels.numel() or not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"`quantile` must be one or more numbers from 0 to 1, got {quantiles!r}")
    return tuple(levels.tolist()) if levels.dim() else float(levels)


def _declared(graph: Any, schema: Schema, keys: list[str]) -> Any:
    """Sets the schema of a graph that has the new features `keys`."""
    graph["schema"] = [schema] * len(graph["schema"]) if isinstance(graph, Batch) else schema
    if isinstance(graph, Batch):  # `to_data_list` keeps only the attributes that have slices
        nodes, edges = graph.ptr.cpu(), graph._slice_dict["edge_index"]
        slices = {key: edges if key.startswith("edge_") else nodes for key in keys}
        graph._slice_dict = graph._slice_dict | slices
        graph._inc_dict = graph._inc_dict | dict.fromkeys(keys)
    return graph
