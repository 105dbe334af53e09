"""Merging the open regions as far as the rest of the scene cannot change the result.

Regions on a seam are frozen. So is a region whose cheapest edge leads to a frozen one. All others
merge as they would in the whole scene (Lu, Zlateski and Seung 2021). That is exact if a merge never
makes an edge cheaper than those that it is made of, as in average linkage. `MergeRequest` has the
two refinements.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.utils import scatter

from ..engines.criterion import Criterion
from ..engines.merge_graph import solve
from ..engines.request import MergeRequest
from ..engines.solvers.rounds_torch import cheapest, graph_costs, tie_ranks
from ..rag.derived import Derived
from ..rag.schema import first_of, rows
from ..rag.tables import Tables
from ..utils.forests import components
from .global_ids import DROPPED
from .seams import OpenRegions


class MergePass(NamedTuple):
    """One pass of merging: up to a threshold, or of the regions under `min_area`.

    Attributes:
        request: None to merge nothing.
        level: that of the outputs, if regions are written when they complete this pass.
        steady: an edge's cost is assumed not to change when a region grows elsewhere.
        derived: the features that are functions, which the stored tables cannot hold.
        keeps: from the node features to the regions that are written, if not all are.
    """

    request: MergeRequest | None
    level: int | None
    steady: bool = False
    derived: Mapping[str, Derived] | None = None
    keeps: Callable[[Mapping[str, Tensor]], Tensor] | None = None


def advance(
    part: OpenRegions, passes: Sequence[MergePass], device: str = "cpu"
) -> tuple[OpenRegions, Tensor, dict[str, np.ndarray]]:
    """The regions that stay open, the atom of each input region, and the rest of the record."""
    tables, stage = part.tables, part.stage
    owner, atoms, record, numbers = torch.arange(tables.count), None, {}, []
    for i, (request, level, steady, derived, keeps) in enumerate(passes):
        tables = replace(tables, schema=replace(tables.schema, derived=derived or {}))
        waiting = stage < i
        waiting[owner[part.seam.node]] = True
        if request is not None:
            pairs = _merges(tables, stage, i, waiting, request, device)
            if len(pairs):
                cluster, count = components(pairs.T, tables.count)
                tables, owner = tables.contract(cluster, count)[0], rows(cluster, owner)
                stage = scatter(stage, cluster, dim_size=count, reduce="min")
                waiting = scatter(waiting.long(), cluster, dim_size=count) > 0
            waiting = _held_back(_taking_part(tables, stage, i), waiting, request, steady, device)
        passed = (stage == i) & ~waiting
        stage = stage + passed
        if level is None:
            continue
        if atoms is None:
            atoms, member = owner, first_of(owner, tables.count)
        node = rows(owner, member)  # of each atom
        dropped = passed & ~keeps(tables.nodes) if keeps else torch.zeros_like(passed)
        passed = passed & ~dropped
        numbers.append(rows(_places(passed).masked_fill(dropped, DROPPED), node))
        record[f"{level}/atom"] = first_of(node, tables.count)[passed]
        record |= {f"{level}/{name}": values[passed] for name, values in tables.nodes.items()}
    assert atoms is not None
    kept = stage < len(passes)
    counts = [len(record[f"{level}/atom"]) for level in range(len(numbers))]
    record["numbers"], record["rest"] = torch.stack(numbers), rows(_places(kept), node)
    record["counts"] = torch.tensor([*counts, int(kept.sum())])
    seam = replace(part.seam, node=_places(kept)[owner[part.seam.node]])
    tables = replace(tables, schema=part.tables.schema)
    left = OpenRegions(tables.with_regions(kept), stage[kept], seam)
    return left, atoms, {key: values.numpy() for key, values in record.items()}


def _places(chosen: Tensor) -> Tensor:
    return torch.where(chosen, chosen.cumsum(0) - 1, -1)


def _taking_part(tables: Tables, stage: Tensor, i: int) -> Tables:
    """With only the edges on which merge pass `i` has yet to decide."""
    a, b = (rows(stage, end) for end in tables.ends)
    wanted = torch.maximum(a, b) == i
    return tables if wanted.all() else tables.with_borders(wanted)


def _merges(
    tables: Tables, stage: Tensor, i: int, waiting: Tensor, request: MergeRequest, device: str
) -> Tensor:
    tables = _taking_part(tables, stage, i)
    if request.takers is not None:
        tables = tables.with_borders(~waiting[tables.ends].all(dim=0))
    request = replace(request, wanted=tables.count, waiting=waiting.to(device))
    return solve(request, tables.to(device), None)[0].cpu()


def _held_back(
    tables: Tables, waiting: Tensor, request: MergeRequest, steady: bool, device: str
) -> Tensor:
    """The frozen regions, and those that may still merge because of them."""
    if not (tables.ends.size(1) and waiting.any()):
        return waiting
    due, held = _due(tables.to(device), request).cpu(), waiting.clone()
    if _may_stick(request):  # such edges count only where they lead to a frozen region
        group, count = components(tables.ends[:, due], tables.count)
        held = rows(scatter(waiting.long(), group, dim_size=count), group) > 0
    else:
        held[tables.ends[:, due]] = True
    if not steady:  # as those grow, their edges may get cheaper
        held[tables.ends[:, held[tables.ends].any(dim=0)]] = True
    return held


def _due(tables: Tables, request: MergeRequest) -> Tensor:
    """(E,) the edges that would merge if no region were frozen."""
    if request.cost.pairwise:
        cost = request.cost.of_borders(tables)
    else:
        cost = graph_costs(request.cost, tables, None, {})
    limit = (
        request.limit.of_borders(tables) if isinstance(request.limit, Criterion) else request.limit
    )
    due = (cost <= limit) & (cost < torch.inf)
    if request.min_area:
        due &= (tables.nodes["area"][tables.ends] < request.min_area).any(dim=0)
    if _may_stick(request):
        due &= cheapest(tables, cost, tie_ranks(tables.ends)).any(dim=0)
    return due


def _may_stick(request: MergeRequest) -> bool:
    """Rounds choose by cost and accept by the limit, so an edge may never get its turn."""
    return request.schedule != "greedy" and isinstance(request.limit, Criterion)
