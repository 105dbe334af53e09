"""Merging a prepared graph, by the compiled kernel or in rounds in torch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.batches import graph_of_nodes
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, chain, truncate
from ..rag.schema import Rule, Schema
from ..rag.tables import Tables
from ..rag.views import MissingFeature, View
from ..utils.report import warn
from .criterion import Criterion, Limited
from .prepare import OneGraphOnly, PreparedCriterion, prepare_criterion
from .request import MergeRequest
from .solvers.heap_cpu import merge_compiled
from .solvers.rounds_torch import graph_costs, merge_in_rounds, surroundings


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
    graph, threshold, start = prepared.graph, prepared.threshold, prepared.start
    if start is not None:
        first = stopped(start, regions, None if callable(threshold) else threshold, prepared.forced)
        if len(first) < len(start):
            return first
        return chain(first, merge_until(prepared.after(first), regions, progress))
    tables = tables_of(graph)
    request = _request(prepared, max(tables.count - (regions or 1), 0), progress)
    merges = solve(request, tables, graph)
    request.progress(request.wanted)
    return Hierarchy(graph, *merges)


def stopped(
    tree: Hierarchy, regions: int | None, threshold: float | None, forced: int
) -> Hierarchy:
    """The merges up to a stopping rule, but at least the `forced` first."""
    taken = max(len(truncate(tree, regions, threshold)), forced)
    return Hierarchy(tree.graph, tree.pairs[:taken], tree.costs[:taken])


def merge_batch(
    prepared: PreparedCriterion, regions: int | None, progress: Callable | None
) -> list[tuple[Tensor, Tensor]]:
    """The pairs and costs of each graph of a batch, from one pass with a pairwise criterion."""
    if not prepared.criterion.pairwise:
        raise OneGraphOnly("a graph criterion may use statistics of the whole graph")
    tables, owner, starts = (
        tables_of(prepared.graph),
        graph_of_nodes(prepared.graph),
        prepared.graph.ptr,
    )
    request = replace(_request(prepared, tables.count, progress), offsets=starts[owner])
    pairs, costs = solve(request, tables, None)
    request.progress(request.wanted)
    graph, order = owner[pairs[:, 0]].sort(stable=True)
    merges = graph.bincount(minlength=len(starts) - 1).tolist()
    pairs, costs = (pairs[order] - starts[graph, None]).split(merges), costs[order].split(merges)
    if regions is None:
        return list(zip(pairs, costs, strict=True))
    wanted = (starts.diff() - regions).clamp(min=0).tolist()
    return [(p[:most], c[:most]) for p, c, most in zip(pairs, costs, wanted, strict=True)]


def _request(prepared: PreparedCriterion, most: int, progress: Callable | None) -> MergeRequest:
    def report(done: int) -> None:
        if progress is not None:
            progress(done, most)

    request = MergeRequest(
        prepared.criterion, prepared.schedule, as_limit(prepared.threshold), most, report
    )
    return replace(request, constraints=prepared.constraints, last_cost=prepared.last_cost)


def as_limit(threshold: float | Callable | None) -> float | Criterion:
    if not callable(threshold):
        return torch.inf if threshold is None else float(threshold)
    if not (limit := Criterion(threshold, is_limit=True)).pairwise:
        raise TypeError(f"the `threshold` function {limit.name} must take (a, b, edge)")
    return limit


def merge_small(tree: Hierarchy, prepared: PreparedCriterion, min_area: float | None) -> Hierarchy:
    """Go on from the last merge of `tree`, until no region is under `min_area`."""
    if not min_area:
        return tree
    prepared = prepared.after(tree)
    rest = prepared.graph
    request = small_region_request(prepared.criterion, prepared.schedule, min_area, rest.num_nodes)
    request = replace(request, constraints=prepared.constraints, last_cost=prepared.last_cost)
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
        return tables.ends.new_empty(0, 2), tables.ends.new_empty(0, dtype=tables.dtype)
    if request.schedule == "threshold" and request.constraints is not None:
        return _single_linkage(request, tables, graph)
    # In tiles, the neighbours and the earlier merges of a region are not all known.
    offered = tables if request.waiting is not None else tables.with_merge_state(request.last_cost)
    limit = request.limit if isinstance(request.limit, Criterion) else None
    if not cost.pairwise:
        if request.schedule == "greedy" and request.wanted > 2000:
            warn(
                f"`schedule='greedy'` scores the whole graph with {cost.name} after each of up to "
                f"{request.wanted:,} merges; 'mutual' and 'parallel' need far fewer rounds",
            )
        return merge_in_rounds(offered.only(offered.schema) if limit else tables, request, graph)

    # Carry only the features that are read.
    compiled = request.schedule == "greedy" or (request.schedule == "mutual" and tables.ends.is_cpu)
    reads = cost.probe(offered, compiled) | ({("a", "area")} if request.min_area else set())
    if limit is not None:
        reads |= limit.probe(offered, compiled)
        if request.schedule == "greedy":
            request = replace(request, cost=Limited(cost, limit), limit=torch.inf)
    nodes = [name for side, name in reads if side != "edge"]
    edges = [name for side, name in reads if side == "edge"]
    if (pos := tables.nodes.get("pos")) is not None and pos.shape[1:] == (2,):
        request = replace(request, pos=pos)
    engine: Any = merge_compiled if compiled else merge_in_rounds
    try:
        return engine(offered.only(offered.schema.only(nodes, edges)), request)
    except MissingFeature:  # an `if` in the criterion has led to one that the probe did not meet
        return engine(offered.only(offered.schema), request)


def _single_linkage(
    request: MergeRequest, tables: Tables, graph: RegionGraph | None
) -> tuple[Tensor, Tensor]:
    """The "threshold" schedule, one merge at a time, so that each can meet the constraints."""
    offered, limit = tables.with_merge_state(request.last_cost), request.limit
    if request.cost.pairwise:
        cost = request.cost.of_borders(offered)
    else:
        cost = graph_costs(request.cost, tables, *surroundings(graph))
    most = limit.of_borders(offered) if isinstance(limit, Criterion) else limit
    edges = {"first_cost": torch.where(cost <= most, cost, torch.inf)}
    tables = Tables(tables.count, tables.ends, {}, edges, Schema({}, {"first_cost": Rule("min")}))
    greedy = replace(request, cost=Criterion(first_cost), schedule="greedy", limit=torch.inf)
    return solve(greedy, tables, None)


def first_cost(a: View, b: View, edge: View) -> Tensor:
    return edge.first_cost
