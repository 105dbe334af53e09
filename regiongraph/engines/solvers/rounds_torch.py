"""The schedules that merge in rounds, in torch alone. This is the path that runs on a GPU.

A round synchronises with the host a fixed number of times, whatever the size of the graph. Only
`sound_merges` adds to that.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from ...rag.accessors import graph_attributes, optional_pixel_map
from ...rag.graph import RegionGraph, from_tables
from ...rag.pixel_map import PixelMap
from ...rag.schema import Schema, first_of, rows
from ...rag.tables import Tables
from ...utils.forests import roots, tree_numbers
from ..criterion import Criterion
from ..request import MergeRequest
from . import choices
from .chains import sound_merges

_IN_CHAINS = ("parallel", "device")  # in which a region may merge with several at once


def tie_ranks(ends: Tensor) -> Tensor:
    """The order among edges of equal cost: by the highest bit in which their nodes differ.

    A flat area then merges like a balanced tree. In plain edge order one region would take it
    all, a neighbour at a time. Joined edges keep the lower rank.
    """
    level = torch.bucketize(
        ends[0] ^ ends[1], 2 ** torch.arange(32, device=ends.device), right=True
    )
    return (level << 40) + torch.arange(ends.size(1), device=ends.device)


def local_ends(ends: Tensor, offsets: Tensor | None) -> Tensor:
    """With the numbers that the nodes of a batch have in their own graphs."""
    return ends if offsets is None else ends - offsets[ends[0]]


def surroundings(graph: RegionGraph | None) -> tuple[PixelMap | None, dict[str, Any]]:
    """What a graph criterion sees of a graph besides its `Tables`."""
    return (None, {}) if graph is None else (optional_pixel_map(graph), graph_attributes(graph))


def graph_costs(
    criterion: Criterion, tables: Tables, pixel_map: PixelMap | None, extras: dict[str, Any]
) -> Tensor:
    """(E,) the mean of both directions."""
    features = [name for name in tables.nodes if not tables.keeps(name)]
    tables = tables.only(tables.schema.only(features, tables.edges))
    return criterion.of_graph(from_tables(tables, pixel_map, **extras)).view(2, -1).mean(dim=0)


def merge_in_rounds(
    tables: Tables, request: MergeRequest, graph: RegionGraph | None = None
) -> tuple[Tensor, Tensor]:
    """The pairs and costs of a `Hierarchy`. A graph criterion also needs the `graph` itself."""
    criterion, threshold, wanted = request.cost, request.limit, request.wanted
    name = torch.arange(tables.count, device=tables.ends.device)  # each region's lowest node
    tie, constraints = tie_ranks(local_ends(tables.ends, request.offsets)), request.constraints
    pairs, costs = [name.new_empty(0, 2)], [name.new_empty(0, dtype=tables.dtype)]
    cost, stale, done = costs[0].new_zeros(len(tie)), None, 0
    pixel_map, extras = surroundings(graph)
    directed = any(rule.directed for rule in tables.schema.edges.values())
    # "device" merges to the end, and then orders its merges by the highest cost that each needs.
    by_altitude = request.schedule == "device"
    most = tables.count - 1 if by_altitude else wanted
    altitude, altitudes = cost.new_full((tables.count,), -torch.inf), [costs[0]]
    while done < most and len(tie):
        if not criterion.pairwise:
            cost = graph_costs(criterion, tables, pixel_map, extras)
        elif stale is None:
            cost = criterion.of_borders(tables)
        elif len(borders := stale.nonzero().squeeze(1)):
            cost = cost.index_copy(0, borders, criterion.of_borders(tables, borders))
        if constraints is not None:  # an edge that is forbidden stays so, and need not go stale
            cost = torch.where(constraints.forbid(tables.ends), torch.inf, cost)
        limit = threshold.of_borders(tables) if isinstance(threshold, Criterion) else threshold
        allowed = (cost <= limit) & (cost < torch.inf)
        if by_altitude:  # no region waits for a cheapest edge that may not merge
            cost = torch.where(allowed, cost, torch.inf)
        if request.waiting is not None:  # frozen regions never merge, so they keep their names
            allowed &= ~rows(request.waiting, name)[tables.ends].any(dim=0)

        if request.schedule == "threshold":
            chosen = _in_order(_spanning_forest(tables, allowed, cost, tie), cost, tie)[:wanted]
            return tables.ends[:, chosen].T, rows(cost, chosen)
        choice = cheapest(tables, cost, tie)
        if request.min_area:
            choice &= tables.nodes["area"][tables.ends] < request.min_area
        chosen = _chosen(request, tables, name, choice, allowed, cost, tie).nonzero().squeeze(1)
        if len(chosen := _in_order(chosen, cost, tie)[: most - done]) == 0:
            break
        cluster = _clusters(tables, choice, chosen)
        if request.schedule in _IN_CHAINS and (constraints is not None or not criterion.is_ours):
            joiners = _joiners(tables, choice, chosen)
            sound = sound_merges(tables, chosen, joiners, cluster, cost, criterion, constraints)
            if len(sound) < len(chosen):
                chosen, cluster = sound, _clusters(tables, choice, sound)
        ends, count = tables.ends[:, chosen], tables.count - len(chosen)
        pairs.append(name[ends].T)
        costs.append(cost[chosen])
        request.progress((done := done + len(chosen)) * wanted // most)

        if by_altitude:
            altitudes.append(torch.maximum(altitude[ends].amax(dim=0), costs[-1]))
            altitude = altitude.scatter_reduce(0, ends[0], altitudes[-1], "amax")
            altitude = scatter(altitude, cluster, dim_size=count, reduce="max")
        if tables.keeps("last_cost"):
            last = tables.nodes["last_cost"].scatter_reduce(0, ends[0], costs[-1], "amax")
            tables = replace(tables, nodes={**tables.nodes, "last_cost": last})
        tables, kept, border = tables.contract(cluster, count)
        name = rows(name, first_of(cluster, count))
        tie = scatter(rows(tie, kept), border, dim_size=tables.ends.size(1), reduce="min")
        if not by_altitude:  # where most edges change, and finding them would synchronise
            cost = scatter(rows(cost, kept), border, dim_size=len(tie))  # right where not stale
            stale = scatter(torch.ones_like(border), border, dim_size=len(tie)) > 1
            if tables.nodes or directed:
                grew = scatter(torch.ones_like(cluster), cluster, dim_size=count) > 1
                stale |= grew[tables.ends].any(dim=0) | tables.keeps("degree")
        if pixel_map is not None:
            pixel_map = pixel_map.regroup(cluster, count)
        if constraints is not None:
            constraints = constraints.contract(cluster, count)
    order = torch.cat(altitudes).argsort(stable=True)[:wanted] if by_altitude else slice(None)
    return torch.cat(pairs)[order], torch.cat(costs)[order]


def _chosen(
    request: MergeRequest,
    tables: Tables,
    name: Tensor,
    choice: Tensor,
    allowed: Tensor,
    cost: Tensor,
    tie: Tensor,
) -> Tensor:
    if request.schedule == "mutual":
        return choice[0] & choice[1] & allowed
    if request.schedule == "greedy":
        return choices.greedy(allowed, cost, tie)
    regions: Any = tables.count
    graphs = None if request.offsets is None else request.offsets[name[tables.ends[0]]]
    if request.schedule == "parallel":
        return choices.parallel(choice, allowed, cost, graphs)
    if request.offsets is not None:
        own = request.offsets[name]
        regions = scatter(torch.ones_like(own), own, dim_size=len(request.offsets))[graphs]
    return choices.device(choice, allowed, cost, regions, graphs)


def cheapest(tables: Tables, cost: Tensor, tie: Tensor) -> Tensor:
    """(2, E): whether an edge is the cheapest of its first region, and of its second."""
    node, cost, tie = tables.ends.flatten(), cost.repeat(2), tie.repeat(2)
    lowest = scatter(cost, node, dim_size=tables.count, reduce="min")
    tie = torch.where(cost == rows(lowest, node), tie, choices.NO_TIE)
    return (tie == rows(scatter(tie, node, dim_size=tables.count, reduce="min"), node)).view(2, -1)


def matching(graph: Tables, cost: Tensor, rounds: int) -> Tensor:
    """(2, M) edges of which no two share a node; with enough rounds, the greedy choice."""
    tie, matched = tie_ranks(graph.ends), [graph.ends[:, :0]]
    free = torch.ones(graph.count, dtype=torch.bool, device=cost.device)
    for _ in range(rounds):
        if not len(cost):
            break
        matched.append(graph.ends[:, cheapest(graph, cost, tie).all(dim=0)])
        free[matched[-1].flatten()] = False
        left = free[graph.ends].all(dim=0).nonzero().squeeze(1)
        graph, cost, tie = replace(graph, ends=graph.ends[:, left]), cost[left], tie[left]
    return torch.cat(matched, dim=1)


def _in_order(borders: Tensor, cost: Tensor, tie: Tensor) -> Tensor:
    borders = rows(borders, rows(tie, borders).argsort())
    return rows(borders, rows(cost, borders).argsort(stable=True))


def _joiners(tables: Tables, choice: Tensor, chosen: Tensor) -> Tensor:
    """The region whose cheapest edge each chosen one is; of a pair, the higher."""
    a, b = tables.ends[:, chosen]
    return torch.where(choice[0, chosen] & ~choice[1, chosen], a, b)


def _clusters(tables: Tables, choice: Tensor, chosen: Tensor) -> Tensor:
    """Each of the `_joiners` points along its edge."""
    source, parent = (
        _joiners(tables, choice, chosen),
        torch.arange(tables.count, device=chosen.device),
    )
    parent = parent.index_copy(0, source, tables.ends[:, chosen].sum(dim=0) - source)
    return tree_numbers(roots(parent))


def _spanning_forest(tables: Tables, allowed: Tensor, cost: Tensor, tie: Tensor) -> Tensor:
    """The cheapest edges that join what all allowed ones join, by Boruvka's algorithm."""
    border = allowed.nonzero().squeeze(1)
    forest = Tables(tables.count, tables.ends[:, border], {}, {}, Schema({}, {}))
    picked = [border[:0]]
    while len(border):
        choice = cheapest(forest, rows(cost, border), rows(tie, border))
        chosen = (choice[0] | choice[1]).nonzero().squeeze(1)
        picked.append(rows(border, chosen))
        cluster, count = _clusters(forest, choice, chosen), forest.count - len(chosen)
        ends = cluster[forest.ends]
        apart = (ends[0] != ends[1]).nonzero().squeeze(1)
        forest, border = replace(forest, count=count, ends=ends[:, apart]), rows(border, apart)
    return torch.cat(picked)
