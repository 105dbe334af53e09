"""From what the caller asks for to the graph, cost, threshold and schedule that engines take."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from ..features.node_inputs import dataset_inputs, default_scale
from ..rag.accessors import attributes_of, is_of_volume, optional_pixel_map, tables_of
from ..rag.derived import Derived
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, clusters_of
from ..rag.schema import grouped
from ..utils.modules import all_evaluating, modules_in, on_device
from ..utils.report import warn
from ..utils.traits import traits_of
from . import constraints
from .composition import composed
from .constraints import Constraints
from .criterion import Criterion
from .method import SCORES, Unprepared, is_method, name_of, parameters_of

T = TypeVar("T")
_KEYS = ("criterion", "graph", "threshold", "default_threshold", "schedule", "start", *SCORES)


class OneGraphOnly(Exception):
    """A criterion was given a batch, and its statistics might mix the graphs."""


class PreparedCriterion(NamedTuple):
    """All that merging needs.

    Attributes:
        start: the first merges. The `forced` first of those apply whatever the stopping rule.
        last_cost: (N,) the highest merge cost inside each node, if `graph` is a cut.
        scores: the names of the node features of `graph` that the result keeps.
    """

    graph: RegionGraph
    criterion: Criterion
    threshold: Any
    schedule: str
    start: Hierarchy | None = None
    forced: int = 0
    constraints: Constraints | None = None
    last_cost: Tensor | None = None
    scores: tuple[str, ...] = ()

    def with_scores(self, graph: RegionGraph) -> RegionGraph:
        """The caller's `graph`, with the scores of the method but none of its other features."""
        for name in self.scores:
            graph = graph.with_feature(name, values=self.graph[name])
        return graph

    def after(self, first: Hierarchy) -> "PreparedCriterion":
        """To go on from the last of some merges of its graph."""
        if not len(first):
            return self._replace(start=None, forced=0)
        first = Hierarchy(self.graph, first.pairs, first.costs)
        cluster, count = clusters_of(first, None, None)
        last_cost = first.costs.new_full((len(cluster),), -torch.inf)
        last_cost = last_cost if self.last_cost is None else self.last_cost
        last_cost = last_cost.scatter_reduce(0, first.pairs[:, 0], first.costs, "amax")
        return self._replace(
            graph=first.cut(),
            start=None,
            forced=0,
            constraints=self.constraints and self.constraints.contract(cluster, count),
            last_cost=grouped(last_cost, cluster, count, "max"),
        )


def prepare_criterion(
    graph: RegionGraph,
    function: Callable,
    schedule: str | None = None,
    threshold: float | Callable | None = None,
    regions: int | None = None,
    resolve: Callable[[Any], Callable] = lambda criterion: criterion,
    links: Mapping[str, Any] | None = None,
    trial: bool = True,
    default_stop: bool = True,
) -> PreparedCriterion:
    """Run the methods that the criterion is or calls.

    `resolve` is for a method that returns a name, and `links` has the caller's constraints.
    Without a `trial`, a criterion that calls a method raises `Unprepared` when it first runs.
    Without `default_stop`, a method's "default_threshold" does not apply.
    """
    links, start, scores = dict(links or {}), None, list[str]()
    while is_method(function):
        asked = _run_method(graph, function, threshold, regions)
        graph, threshold = asked.get("graph", graph), asked["threshold"]
        if default_stop and threshold is None and regions is None:
            threshold = asked.get("default_threshold")
        if twice := links.keys() & asked.keys():
            raise ValueError(f"{name_of(function)} sets its own `{twice.pop()}`; leave that out")
        links |= {name: asked[name] for name in constraints.NAMES if name in asked}
        schedule, function = schedule or asked.get("schedule"), resolve(asked["criterion"])
        start = asked.get("start") if start is None else start
        for name in (name for name in SCORES if name in asked):
            if name in graph:
                warn(f"the graph has its own {name!r}, which is kept; delete it to get a new one")
            else:
                graph = graph.with_feature(name, values=asked[name])
                scores.append(name)

    def part(graph: RegionGraph, method: Callable) -> tuple[RegionGraph, Criterion]:
        return prepare_criterion(graph, method, resolve=resolve)[:2]

    criterion = Criterion(function, _dataset_inputs(graph))
    if trial:
        graph, criterion = composed(graph, criterion, part)
    if trial and callable(threshold):
        graph, limit = composed(graph, Criterion(threshold, is_limit=True), part)
        threshold = limit.function
    start = None if start is None else Hierarchy(graph, start.pairs, start.costs)
    prepared = PreparedCriterion(graph, criterion, threshold, schedule or "greedy", start)
    prepared = prepared._replace(scores=tuple(scores))
    if not links:
        return prepared
    tables_of(graph)
    apart, start, forced = constraints.constrained(constraints.checked(links, graph), graph, start)
    return prepared._replace(start=start, forced=forced, constraints=apart)


def with_prepared(use: Callable[[PreparedCriterion], T], *arguments: Any, **options: Any) -> T:
    """`use(prepare_criterion(...))`, with a trial only if that turns out to be needed."""
    with suppress(Unprepared):
        return use(prepare_criterion(*arguments, **options, trial=False))  # type: ignore[misc]
    return use(prepare_criterion(*arguments, **options))


def _run_method(
    graph: RegionGraph, function: Callable, threshold: Any, regions: int | None
) -> dict:
    name, takes = name_of(function), parameters_of(function)
    if "ptr" in attributes_of(graph):
        numbers = all(
            isinstance(one, int | float) for one in getattr(function, "keywords", {}).values()
        )
        if not (traits_of(function).batches and numbers):
            raise OneGraphOnly(f"{name} takes one graph, not a batch; split it with to_data_list()")
    tables_of(graph)  # a method may trust the graph
    stops = {"regions": regions, "threshold": None if callable(threshold) else threshold}
    function = on_device(function, graph.edge_index.device)
    with all_evaluating(modules_in(function)):
        asked = function(graph, **{k: v for k, v in stops.items() if k in takes and v is not None})
    keys = (*_KEYS, *constraints.NAMES)
    if not isinstance(asked, dict) or not {"criterion"} <= asked.keys() <= set(keys):
        raise TypeError(
            f"the method {name} must return a dict with 'criterion', and optionally "
            f"{', '.join(map(repr, keys[1:]))}"
        )
    featured, start = asked.get("graph", graph), asked.get("start")
    if not isinstance(featured, RegionGraph) or featured.num_nodes != graph.num_nodes:
        raise ValueError(
            f"the method {name} must return the graph that it received, with all its nodes"
        )
    if start is not None and (
        not isinstance(start, Hierarchy) or start.graph.num_nodes != graph.num_nodes
    ):
        raise ValueError(f"the 'start' of the method {name} must be a Hierarchy of its graph")
    return asked | {"threshold": _threshold(asked, name, takes, threshold)}


def _threshold(asked: dict, name: str, takes: Collection[str], threshold: Any) -> Any:
    """The caller's, or the method's own."""
    own = asked.get("threshold")
    if "threshold" in takes and not callable(threshold):  # the method has received it
        threshold = None
    if own is not None and threshold is not None:
        raise ValueError(
            f"{name} sets its own threshold from its parameters "
            f"({', '.join(takes)}); change those, and leave out `threshold`"
        )
    return own if threshold is None else threshold


def _dataset_inputs(graph: RegionGraph) -> dict[str, Derived] | None:
    """Their scale depends on the dtype of the image, which a stored graph does not know."""
    if (dtype := getattr(optional_pixel_map(graph), "pixel_dtype", None)) is None:
        return None
    inputs = dataset_inputs(default_scale(dtype), is_of_volume(graph))
    return {"x": inputs["x"]} if "edge_attr" in attributes_of(graph) else inputs
