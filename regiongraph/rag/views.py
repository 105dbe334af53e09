"""What a criterion or a derived feature sees: features by name, with a leading axis over edges."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..utils.devices import working_dtype
from .derived import MEAN_AS_X, Derived, lost, mean_as_x
from .schema import LIFTED, MERGE_STATE, Rule, Schema, corners, nonzero, outer, root, rows, spread
from .tables import Tables

Rules = Mapping[str, Rule | Derived]


class MissingFeature(AttributeError):
    """A criterion has asked for a feature that is not there."""


class View:
    """`view.name` is a feature, fetched or derived when first asked for.

    The view of edges has the views of their two `regions`.
    """

    def __init__(
        self,
        fetch: Callable[[str], Tensor],
        rules: Rules,
        regions: tuple["View", ...] = (),
        dtype: torch.dtype = torch.float64,
    ):
        self._fetch, self._known, self._regions, self._dtype = fetch, rules, regions, dtype

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._known:
            declare = "with_edge_feature" if self._regions else "with_feature"
            raise MissingFeature(
                f"there is no {self._kind()} feature {name!r}, only {self._listed()}; "
                f"add it with graph.{declare}"
            )
        vars(self)[name] = value = self._value(name)
        return value

    def __repr__(self) -> str:
        return f"<{self._kind()} features {self._listed()}>"

    @property
    def _rules(self) -> Rules:
        """Of the features that the graph stores and combines."""
        stored = ((name, rule) for name, rule in self._known.items() if isinstance(rule, Rule))
        return {name: rule for name, rule in stored if rule.kind not in MERGE_STATE}

    def _listed(self) -> str:
        return ", ".join({**self._rules, **self._known})

    def _kind(self) -> str:
        return "edge" if self._regions else "node"

    def _value(self, name: str) -> Tensor:
        rule = self._known[name]
        if isinstance(rule, Rule):
            return self._fetch(name)
        values = derive(self, name, rule).to(self._dtype)
        return values if rule.columns is None else patched(self._fetch(name), values, rule.columns)


class Copies(View):
    """Of another view's features, so that what one call writes to them cannot reach another."""

    def __init__(self, view: View, dtype: torch.dtype):
        super().__init__(view._fetch, view._known, view._regions, dtype)
        self._view = view

    def _value(self, name: str) -> Tensor:
        return getattr(self._view, name).to(self._dtype, copy=True)


def derive(view: View, name: str, rule: Derived) -> Tensor:
    if rule.function is None:
        raise MissingFeature(lost(name, rule))
    return rule.function(*view._regions, view, *rule.arguments)


def patched(stored: Tensor, computed: Tensor, columns: tuple[int, ...]) -> Tensor:
    """`stored`, with some columns from `computed`."""
    parts = (computed if i in columns else stored for i in range(stored.size(1)))
    return torch.stack([part[:, i].to(stored.dtype) for i, part in enumerate(parts)], dim=1)


def rules_of(schema: Schema) -> tuple[Rules, Rules]:
    """For the views of nodes and of edges."""
    nodes: dict[str, Any] = dict(schema.nodes)
    edges: dict[str, Any] = dict(schema.edges)
    for key, rule in schema.derived.items():
        (edges if key.startswith("edge_") else nodes)[key.removeprefix("edge_")] = rule
    return nodes, edges


def dtype_of(view: View) -> torch.dtype:
    return view._dtype


def views(
    fetch: Callable[[str, str], Tensor], schema: Schema, dtype: torch.dtype = torch.float64
) -> tuple[View, View, View]:
    """`a`, `b` and `edge`, which get rows of `Tables` from `fetch("a", name)` and so on."""

    def of_region(side: str, name: str) -> Tensor:
        values = fetch(side, name)
        if name == "last_cost" and schema.nodes[name].kind == name:  # -inf before any merge
            return torch.where(values == -torch.inf, 0.0, values)
        return values

    def of_edge(name: str) -> Tensor:
        values = fetch("edge", name)
        return values[:, 0] if schema.edges[name].directed else values

    nodes, edges = rules_of(schema)
    a = View(lambda name: of_region("a", name), nodes, dtype=dtype)
    b = View(lambda name: of_region("b", name), nodes, dtype=dtype)
    return a, b, View(of_edge, edges, (a, b), dtype)


def seen_as(
    sides: tuple[View, ...], schema: Schema, names: Mapping[str, str] | None = None
) -> tuple[View, ...]:
    """`a`, `b` and `edge` with the further rules of `schema`.

    `names` maps the keys that its features have on a graph to those under which `sides` have them.
    """
    renamed, (nodes, edges) = names or {}, rules_of(schema)

    def view(side: View, prefix: str, rules: Rules, regions: tuple[View, ...] = ()) -> View:
        def fetch(name: str) -> Tensor:
            return getattr(side, renamed.get(prefix + name, name).removeprefix("edge_"))

        return View(fetch, {**side._known, **rules}, regions, side._dtype)

    a, b = (view(side, "", nodes) for side in sides[:2])
    return a, b, view(sides[2], "edge_", edges, (a, b))


def has_lifted(edge: View) -> bool:
    return edge._known.get("lifted") == LIFTED


def has_default_x(region: View) -> bool:
    return region._known.get("x") == MEAN_AS_X


def gather(tables: Tables, borders: Tensor) -> Callable[[str, str], Tensor]:
    """A `fetch` for the given columns of `tables.ends`. It copies, so a criterion may write."""
    index = {side: rows(end, borders) for side, end in zip("ab", tables.ends, strict=True)}

    def fetch(side: str, name: str) -> Tensor:
        if side == "edge":
            return rows(tables.edges[name], borders).to(tables.dtype)
        return rows(tables.node_feature(name), index[side]).to(tables.dtype)

    return fetch


def graph_views(attributes: Mapping[str, Any], schema: Schema) -> tuple[View, View]:
    """Of all nodes, and of all columns of `edge_index`, from the attributes of a graph."""
    nodes, edges = rules_of(schema)

    dtype = graph_dtype(attributes)

    def end(side: int) -> View:
        def fetch(name: str) -> Tensor:
            return rows(attributes[name], attributes["edge_index"][side]).to(dtype)

        return View(fetch, nodes, (), dtype)

    def whole(prefix: str, name: str) -> Tensor:
        return attributes[prefix + name].to(dtype, copy=True)

    region = View(partial(whole, ""), nodes, (), dtype)
    return region, View(partial(whole, "edge_"), edges, (end(0), end(1)), dtype)


def graph_dtype(attributes: Mapping[str, Any]) -> torch.dtype:
    """`Tables.dtype`, from the attributes of a graph."""
    area = attributes.get("area")
    return working_dtype(area.device, [area.dtype]) if isinstance(area, Tensor) else torch.float64


def derived_value(attributes: Mapping[str, Any], schema: Schema, key: str) -> Tensor:
    """The attribute `key` of a graph, as its function gives it."""
    if schema.derived[key].function is mean_as_x and "mean" in schema.nodes:  # of most graphs
        return attributes["mean"].to(torch.float32, copy=True)
    view = graph_views(attributes, schema)[key.startswith("edge_")]
    return derive(view, key, schema.derived[key])


def merged(a: View, b: View, edge: View) -> View:
    """Inside a criterion, return the features that the two regions would have after merging.

    They equal those that `rg.contract` would give, including custom features.

    Examples:
        >>> def spread_after(a, b, edge):
        ...     return rg.merged(a, b, edge).std.sum(dim=-1)
        >>> rg.score(rg.build(np.array([[1, 7]]), "pixels"), spread_after).tolist()
        [3.0, 3.0]
    """

    def fetch(name: str) -> Tensor:
        rule, x, y = a._known[name], getattr(a, name), getattr(b, name)
        if isinstance(rule, Derived):  # for its other columns
            rule = Rule("mean", "area")
        if rule.kind in MERGE_STATE:
            raise ValueError(f"{name!r} is known only after the merge; read it from `a` and `b`")
        if rule.kind == "sum":
            return x + y
        if rule.kind == "perimeter":
            return x + y - 2 * edge.length
        if rule.kind == "min":
            return torch.minimum(x, y)
        if rule.kind == "max":
            return torch.maximum(x, y)
        if rule.kind == "bbox":
            (low, high), (other_low, other_high) = corners(x), corners(y)
            return torch.cat([low.minimum(other_low), high.maximum(other_high)], dim=1)
        assert rule.weight is not None
        wx, wy = spread(getattr(a, rule.weight), x), spread(getattr(b, rule.weight), y)
        total = nonzero(wx + wy)
        if rule.mean is None:
            return x + wy * (y - x) / total
        gap = getattr(a, rule.mean) - getattr(b, rule.mean)
        if rule.kind == "covariance":
            return (wx * x + wy * y + wx * wy / total * outer(gap)) / total
        return root((wx * x.square() + wy * y.square() + wx * wy / total * gap.square()) / total)

    return View(fetch, a._known, dtype=a._dtype)
