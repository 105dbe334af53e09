"""Criteria that call methods, such as `lambda a, b, edge: 2 * contrast(a, b, edge)`.

A trial on a few edges shows which methods a criterion calls. Each is prepared on the graph, and its
features join the graph under names of their own, so that they replace none that the criterion or
another method reads.
"""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..io.fingerprint import fingerprint
from ..rag.accessors import attributes_of, schema_of, tables_of
from ..rag.custom_features import attach
from ..rag.graph import RegionGraph
from ..rag.schema import Schema
from ..rag.views import View, gather, seen_as, views
from .criterion import Criterion, sample
from .method import COMPOSER, Unprepared, name_of, with_parameters

_MOST_PARTS = 32


@dataclass(frozen=True)
class Part:
    """A method's criterion, the rules of what it has added, and the names that those have now."""

    criterion: Criterion
    schema: Schema
    names: Mapping[str, str]


class Composed:
    """A pairwise function, with the methods that it calls."""

    def __init__(self, function: Callable, parts: Mapping[Hashable, Part]):
        self.function, self.parts, self.__name__ = function, parts, name_of(function)

    def __call__(self, a: View, b: View, edge: View) -> Tensor:
        token = COMPOSER.set(self._cost_of)
        try:
            return self.function(a, b, edge)
        finally:
            COMPOSER.reset(token)

    def _cost_of(self, method: Callable, parameters: dict[str, Any], sides: tuple) -> Tensor:
        if (part := self.parts.get(_key(method, parameters))) is None:
            raise Unprepared(method, parameters)
        area = sides[0].area  # for the number of edges, and the precision that the caller has
        a, b, edge = seen_as(sides, part.schema, part.names)
        return part.criterion(a, b, edge, len(area)).to(area.dtype)


def composed(
    graph: RegionGraph,
    criterion: Criterion,
    prepare: Callable[[RegionGraph, Callable], tuple[RegionGraph, Criterion]],
) -> tuple[RegionGraph, Criterion]:
    """The graph with the features of the methods that `criterion` calls, and it with those."""
    if not criterion.pairwise or criterion.is_ours:
        return graph, criterion
    function, featured, parts = criterion.function, graph, dict[Hashable, Part]()
    while (call := _first_unprepared(featured, criterion)) is not None:
        if len(parts) == _MOST_PARTS:
            raise ValueError(str(call))
        own, inner = prepare(graph, with_parameters(call.method, call.parameters))
        if not inner.pairwise:
            raise TypeError(
                f"{name_of(call.method)} scores the whole graph, so a pairwise criterion cannot "
                "call it; use rg.score(graph, ...) in a function of the graph"
            )
        featured, schema, names = _with_features_of(own, graph, featured)
        parts[_key(call.method, call.parameters)] = Part(inner, schema, names)
        criterion = Criterion(
            Composed(function, parts), criterion.dataset_inputs, criterion.is_limit
        )
    return featured, criterion


def _key(method: Callable, parameters: dict[str, Any]) -> Hashable:
    return method, fingerprint(parameters) if parameters else ""


@torch.no_grad()
def _first_unprepared(graph: RegionGraph, criterion: Criterion) -> Unprepared | None:
    """Other errors of the criterion show later, when it merges or scores."""
    tables = tables_of(graph).with_merge_state()

    def ones(side: str, name: str) -> Tensor:  # a tile without edges needs the features too
        values = tables.edges[name] if side == "edge" else tables.node_feature(name)
        return values.new_ones(2, *values.shape[1:], dtype=tables.dtype)

    fetch = gather(tables, sample(tables)[:2]) if tables.ends.size(1) else ones
    try:
        with suppress(Exception):
            criterion(*views(fetch, tables.schema, tables.dtype), 2)
    except Unprepared as call:
        return call
    return None


def _with_features_of(
    own: RegionGraph, graph: RegionGraph, featured: RegionGraph
) -> tuple[RegionGraph, Schema, dict[str, str]]:
    """`featured`, with what a method has added to `graph` or replaced in it to make `own`."""
    schema, before, stored = schema_of(own), attributes_of(graph), attributes_of(own)
    number, names, added = len(attributes_of(featured)), dict[str, str](), []
    for prefix, rules in (("", schema.nodes), ("edge_", schema.edges)):
        new = {
            n: rule for n, rule in rules.items() if stored[prefix + n] is not before.get(prefix + n)
        }
        name: dict[Any, str] = {old: f"{old}_of_part_{number}" for old in new}
        renamed = {
            name[old]: replace(
                rule, weight=name.get(rule.weight, rule.weight), mean=name.get(rule.mean, rule.mean)
            )
            for old, rule in new.items()
        }
        featured = attach(
            featured, prefix, {name[old]: stored[prefix + old] for old in new}, renamed
        )
        names |= {prefix + old: prefix + name[old] for old in new}
        added.append(new)
    known = schema_of(graph).derived
    derived = {key: rule for key, rule in schema.derived.items() if known.get(key) != rule}
    return featured, Schema(added[0], added[1], derived), names
