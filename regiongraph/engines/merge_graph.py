"""Merging a prepared graph, by the compiled kernel or in rounds in torch."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, chain, truncate
from ..rag.tables import Tables
from ..rag.views import MissingFeature, View
from .criterion import Criterion, Limited
from .prepare import PreparedCriterion, prepare_criterion
from .request import MergeRequest
from .solvers.heap_cpu import merge_compiled
from .solvers.rounds_torch import merge_in_rounds


@torch.no_grad()
def merge_graph(
    graph: RegionGraph,
    criterion: Callable,
    *,
    schedule: str | None = None,
    threshold: float | None = None,
    regions: int | None = None,
) -> Hierarchy:
    """`rg.merge` for code in the package, whose arguments need neither resolving nor checks."""
    tree = merge_until(prepare_criterion(graph, criterion, schedule, threshold, regions), regions)
    return replace(tree, graph=graph)


def merge_until(
    prepared: PreparedCriterion, regions: int | None, progress: Callable | None = None
) -> Hierarchy:
    """Merge up to the threshold of `prepared`, or until `regions` are left."""
    graph, criterion, threshold, schedule, start = prepared
    if start is not None:
        first = truncate(start, regions, None if callable(threshold) else threshold)
        if len(first) < len(start):
            return first
        rest = prepared._replace(graph=first.cut(), start=None)
        return chain(first, merge_until(rest, regions, progress))
    limit = as_limit(threshold)
    most = max(graph.num_nodes - (regions or 1), 0)

    def report(done: int) -> None:
        if progress is not None:
            progress(done, most)

    merges = solve(MergeRequest(criterion, schedule, limit, most, report), tables_of(graph), graph)
    report(most)
    return Hierarchy(graph, *merges)


def as_limit(threshold: float | Callable | None) -> float | Criterion:
    if not callable(threshold):
        return torch.inf if threshold is None else float(threshold)
    if not (limit := Criterion(threshold)).pairwise:
        raise TypeError(f"the `threshold` function {limit.name} must take (a, b, edge)")
    return limit


def merge_small(tree: Hierarchy, prepared: PreparedCriterion, min_area: float | None) -> Hierarchy:
    """Go on from the last merge of `tree`, until no region is under `min_area`."""
    if not min_area:
        return tree
    rest = replace(tree, graph=prepared.graph).cut() if len(tree) else prepared.graph
    request = small_region_request(prepared.criterion, prepared.schedule, min_area, rest.num_nodes)
    return chain(tree, Hierarchy(rest, *solve(request, tables_of(rest), rest)))


def small_region_request(
    cost: Criterion, schedule: str, min_area: float, count: int
) -> MergeRequest:
    if not (schedule == "greedy" and cost.pairwise):
        return MergeRequest(cost, "parallel", torch.inf, count, min_area=min_area)

    def min_area_rule(a: View, b: View, edge: View) -> Tensor:
        return torch.where(torch.minimum(a.area, b.area) < min_area, torch.inf, -torch.inf)

    return MergeRequest(cost, "greedy", Criterion(min_area_rule), count)


def solve(
    request: MergeRequest, tables: Tables, graph: RegionGraph | None
) -> tuple[Tensor, Tensor]:
    """The pairs and costs of a `Hierarchy`. A graph criterion sees the rest of `graph` too."""
    cost = request.cost
    if request.wanted == 0 or tables.ends.size(1) == 0:
        return tables.ends.new_empty(0, 2), tables.ends.new_empty(0, dtype=torch.float64)
    if not cost.pairwise:
        if request.schedule == "greedy" and request.wanted > 2000:
            warnings.warn(
                f"`schedule='greedy'` scores the whole graph with {cost.name} after each of up to "
                f"{request.wanted:,} merges; 'mutual' and 'parallel' need far fewer rounds",
                stacklevel=4,
            )
        return merge_in_rounds(tables, request, graph)

    # Carry only the features that are read.
    reads = cost.probe(tables) | ({("a", "area")} if request.min_area else set())
    if isinstance(request.limit, Criterion):
        reads |= request.limit.probe(tables)
        if request.schedule == "greedy":
            request = replace(request, cost=Limited(cost, request.limit), limit=torch.inf)
    nodes = [name for side, name in reads if side != "edge"]
    edges = [name for side, name in reads if side == "edge"]
    compiled = request.schedule == "greedy" or (request.schedule == "mutual" and tables.ends.is_cpu)
    engine: Any = merge_compiled if compiled else merge_in_rounds
    try:
        return engine(tables.only(tables.schema.only(nodes, edges)), request)
    except MissingFeature:  # an `if` in the criterion has led to one that the probe did not meet
        return engine(tables, request)
