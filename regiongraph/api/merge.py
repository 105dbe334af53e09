"""`merge` and `score`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..engines import constraints
from ..engines.edge_costs import edge_costs
from ..engines.merge_graph import merge_batch, merge_small, merge_until
from ..engines.method import takes
from ..engines.prepare import OneGraphOnly, PreparedCriterion, with_prepared
from ..engines.schedules import Schedule, check_schedule
from ..export.map_units import in_pixels
from ..image.types import CriterionLike
from ..rag.accessors import optional_pixel_map, pixel_map_of, shares_schema, tables_of
from ..rag.batches import graph_of_nodes, is_batch, members
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, check_stops
from ..rag.plain_data import as_region_graph
from ..resolver import DEFAULT_CRITERION, bind, resolve_criterion
from ..utils.devices import check_device
from ..utils.units import check_min_area

if TYPE_CHECKING:  # `rag` must be the first to import PyG
    from torch_geometric.data import Data


def merge(
    graph: "Data",
    criterion: CriterionLike = DEFAULT_CRITERION,
    *,
    schedule: Schedule | None = None,
    threshold: float | Callable | None = None,
    regions: int | None = None,
    min_area: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **parameters: Any,
) -> Any:
    """Merge adjacent regions by agglomerative clustering, and return the hierarchy (dendrogram).

    The edge with the lowest cost merges first. With no stopping rule, this builds the full
    hierarchy. Some criteria, such as "learned", have their own stopping rule. Ties are broken in a
    fixed order, so runs are exactly reproducible.

    Args:
        graph: the region adjacency graph, which is not modified. Any other PyG `Data` is converted
            as by `rg.build`. A batch gives a list with the hierarchy of each of its graphs.
        criterion: a function or module `(a, b, edge) -> (B,) costs`, which is compiled; the name of
            a criterion in `rg.criteria`; "file.py:function"; a model, or its .safetensors file; an
            `rg.method`; or a graph criterion `graph -> (2E,) costs`, which is called again in each
            round. An edge with infinite cost is never contracted.
        schedule: the merging strategy. "greedy" merges the edge with the lowest cost, and then
            updates the costs. "mutual" merges, in rounds, all pairs that are each other's
            lowest-cost neighbour. "parallel" lets a region merge with many neighbours in one round.
            "threshold" computes the costs once and does all merges in one step. "device" is for
            a GPU: it takes under 60 rounds, and its result is close to that of "greedy". The
            default is "greedy", unless a method sets another.
        threshold: merge only edges that cost at most this. It is a number, or a function
            `(a, b, edge) -> (B,)` that gives each edge its own threshold, or a predicate that
            gives booleans: whether the two regions may merge.
        regions: stop when this many regions are left.
        min_area: afterwards, merge every region of fewer pixels across its lowest-cost edge. This
            ignores the threshold, and can leave fewer than `regions` regions. If it is the only
            stopping rule, only the small regions are merged; `rg.segment` selects a level first.
            Text is an area on the ground, such as "0.5ha" or "50m2".
        progress: called periodically with the number of merges done and the maximum number.
        parameters: the parameters of the criterion, such as `scale=25` for "multiresolution". A
            `gradient` may be "learned" or the file of a model. Three more are constraints, unless
            the criterion takes a parameter of that name. `seeds` has one integer for each node, and
            0 for none; regions with different seeds never merge. `must_link` and `cannot_link` are
            (P, 2) pairs of any two nodes. Must-links are the first merges, at a cost of -inf.

    Examples:
        >>> def contrast(a, b, edge):
        ...     return (a.mean - b.mean).abs().sum(dim=-1)
        >>> graph = rg.build(np.array([[0, 1, 3, 20, 21]]), "pixels")
        >>> rg.merge(graph, contrast, threshold=5).cut().labels.tolist()
        [[0, 0, 0, 1, 1]]
        >>> rg.merge(graph, contrast, seeds=[1, 0, 2, 0, 0]).cut().labels.tolist()
        [[0, 0, 1, 1, 1]]
    """
    given, graph = graph, as_region_graph(graph, "rg.merge")
    device = check_device(getattr(graph.edge_index, "device", "cpu"))
    check_schedule(schedule)
    check_stops(regions, None if callable(threshold) else threshold)
    check_min_area(min_area)

    def resolve(criterion: CriterionLike, parameters: Mapping[str, Any] | None = None) -> Callable:
        return resolve_criterion(criterion, parameters, device)

    def merges(graph: RegionGraph, prepared: PreparedCriterion) -> Hierarchy:
        only_small = min_area is not None and prepared.threshold is None and regions is None
        stop = (prepared.graph.num_nodes or 1) if only_small else regions
        georef = pixel_map_of(graph).georef if isinstance(min_area, str) else None
        least = in_pixels("min_area", min_area, georef, area=True)
        tree = merge_small(merge_until(prepared, stop, progress), prepared, least)
        return Hierarchy(prepared.with_scores(graph), tree.pairs, tree.costs)

    def merge_one(graph: RegionGraph, links: Mapping[str, Any]) -> Hierarchy:
        if optional_pixel_map(graph) is not None:
            pixel_map_of(graph)  # which refuses nodes that no longer match it
        return with_prepared(partial(merges, graph), graph, function, *options, links)

    options = schedule, threshold, regions, resolve
    with torch.no_grad():
        function, links = _bound(resolve(criterion), criterion, parameters, device)
        if not is_batch(given):
            return merge_one(graph, links)
        graphs = members(given, graph)
        if links:
            own = constraints.of_members(constraints.checked(links, graph), graph.ptr.tolist())
            return [merge_one(*one) for one in zip(graphs, own, strict=True)]
        with suppress(OneGraphOnly):
            if min_area is None and shares_schema(graph):
                one_pass = partial(merge_batch, regions=regions, progress=progress)
                each = with_prepared(one_pass, graph, function, *options)
                return [Hierarchy(one, *pair) for one, pair in zip(graphs, each, strict=True)]
        return [merge_one(one, {}) for one in graphs]


def _bound(
    function: Callable, given: CriterionLike, parameters: Mapping[str, Any], device: torch.device
) -> tuple[Callable, dict[str, Any]]:
    """The criterion with its parameters, and the constraints that it does not take itself."""
    names = {name for name in parameters.keys() & constraints.NAMES if not takes(function, name)}
    own = {name: value for name, value in parameters.items() if name not in names}
    links = {name: parameters[name] for name in names if parameters[name] is not None}
    return bind(function, given, own, device) if own else function, links


def score(graph: "Data", criterion: CriterionLike, **parameters: Any) -> Tensor:
    """Compute the merge cost of every edge, in torch on the graph's device and with autograd.

    Args:
        graph: a graph or a batch of graphs, as for `rg.merge`.
        criterion, parameters: as for `rg.merge`.

    Returns:
        (2E,) one cost for each column of `edge_index`, the same in both directions. They are
        float64, except for a float32 graph on a GPU.

    Examples:
        >>> rg.score(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance").tolist()
        [1.0, 4.0, 1.0, 4.0]
    """
    given, graph = graph, as_region_graph(graph, "rg.score")
    device = getattr(graph.edge_index, "device", None)

    def costs_of(graph: RegionGraph) -> Tensor:
        return with_prepared(
            lambda prepared: edge_costs(prepared.graph, prepared.criterion),
            graph,
            function,
            resolve=partial(resolve_criterion, device=device),
        )

    function, costs = resolve_criterion(criterion, parameters, device), None
    with suppress(OneGraphOnly):
        if shares_schema(graph):
            costs = costs_of(graph)
    if costs is None:  # each graph of a batch is a scene
        order = graph_of_nodes(graph)[graph.edge_index[0]].argsort(stable=True)
        costs = torch.cat([costs_of(one) for one in members(given, graph)])[order.argsort()]
    if graph.edge_index is given.edge_index:
        return costs
    return costs[tables_of(graph).border_of(*given.edge_index.as_subclass(Tensor))]
