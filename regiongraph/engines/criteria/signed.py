"""Partitioning a signed graph, whose edges attract or repel. All stop when no edge attracts.

The weights come from `affinities`, from those that `rg.features.affinities` has added to the graph,
or else from the edge strength.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from ...features.affinity_edges import Pairs, pixel_pairs, summed
from ...features.affinity_edges import affinities as with_affinities
from ...image.types import FilePath, GradientLike, ImageLike, TensorLike
from ...rag.accessors import schema_of, tables_of
from ...rag.custom_features import attach
from ...rag.directions import in_columns
from ...rag.graph import RegionGraph
from ...rag.hierarchy import Hierarchy
from ...rag.schema import SUM, Rule, Schema, grouped, nonzero, rows
from ...rag.tables import Tables, edge_keys, ends_of
from ...rag.views import View
from ...utils.traits import traits
from ..criterion import Criterion
from ..kernel.state import FIXED
from ..merge_graph import merge_graph
from ..method import method
from ..request import MergeRequest
from ..solvers.heap_cpu import in_order, merge_compiled
from ..solvers.kernighan_lin import kernighan_lin
from ..solvers.mutex import mutex_merges
from .common import check_number, mean_strength
from .linkage import with_strength

Affinities: TypeAlias = TensorLike | FilePath | None
_WEIGHT = Rule("sum", columns_as="hidden")  # which tells ours from a feature of the user's


@method
def multicut(
    graph: RegionGraph,
    threshold: float | None = None,
    gradient: GradientLike | None = None,
    image: ImageLike | None = None,
    affinities: Affinities = None,
    offsets: TensorLike | None = None,
    strides: Sequence[int] | None = None,
    refine: bool = False,
) -> dict:
    """Merge by greedy additive edge contraction, a fast heuristic for the multicut problem.

    Each pixel pair has the weight `threshold - strength`, or `affinity - threshold`, which is
    attractive if positive and repulsive if negative. The edge with the highest sum is contracted
    first, until no edge is attractive. Long-range affinities make it a lifted multicut. The source
    is Keuper et al. 2015 (doi:10.1109/ICCV.2015.204).

    Args:
        threshold: the value that neither attracts nor repels. For strengths it is in image units,
            and by default 1.5 times their mean over the scene. For affinities the default is 0.5.
        gradient, image: as for `average_linkage`.
        affinities, offsets, strides: as for `rg.features.affinities`. Without them and without a
            `gradient`, the affinities that the graph has are used, or else its strength.
        refine: then lower the total weight of the cut edges by Kernighan-Lin moves. The result is
            merged by average linkage within its segments.

    Examples:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "multicut", threshold=5).costs.tolist()
        [-4.0]
    """
    graph, neutral = _signed(graph, threshold, gradient, image, affinities, offsets, strides)

    def repulsion(a: View, b: View, edge: View) -> Tensor:
        return edge.length * (edge.strength - neutral)

    cost = _LINKAGES["sum"] if _has_weights(graph) else repulsion
    if not refine:
        return dict(graph=graph, criterion=cost, threshold=0.0)
    graph = _with_weights(graph, neutral)
    tables, greedy = tables_of(graph), merge_graph(graph, cost, threshold=0.0).clusters()
    arrays = tables.ends, tables.edges["signed_sum"].double(), ~_is_lifted(tables), greedy
    part = kernighan_lin(*(one.numpy(force=True) for one in arrays))
    return _within(graph, torch.from_numpy(part).to(greedy.device), None)


@traits(tiles=False)
@method
def gasp(
    graph: RegionGraph,
    linkage: str = "average",
    constrained: bool = False,
    threshold: float | None = None,
    gradient: GradientLike | None = None,
    image: ImageLike | None = None,
    affinities: Affinities = None,
    offsets: TensorLike | None = None,
    strides: Sequence[int] | None = None,
) -> dict:
    """Merge by GASP, the generalised algorithm for signed graph partitioning.

    The most attractive edge merges first, until none attracts. The weights of pixel pairs and the
    other parameters are those of `multicut`. The source is Bailoni et al. 2022 (arXiv:1906.11713).

    Args:
        linkage: the weight of an edge. "sum" and "average" are over its pixel pairs. "abs_max" is
            the one of largest magnitude among the averages of its initial edges.
        constrained: use cannot-link constraints. Edges are taken by the magnitude of their weights,
            and a repulsive one keeps its two regions apart from then on. With "sum" this is greedy
            fixation.

    Examples:
        >>> graph = rg.build(np.zeros((1, 3)), "pixels")
        >>> signed = dict(affinities=[[[0.9, 0.8, 0]], [[0.1, 0, 0]]], offsets=[[0, 1], [0, 2]])
        >>> rg.merge(graph, "gasp", **signed).cut().labels.tolist()
        [[0, 0, 1]]
    """
    if linkage not in _LINKAGES:
        raise ValueError(f"`linkage` must be one of {', '.join(_LINKAGES)}; got {linkage!r}")
    signed = _signed(graph, threshold, gradient, image, affinities, offsets, strides)
    graph, cost = _with_weights(*signed), _LINKAGES[linkage]
    if linkage == "abs_max":
        mean = graph.edge_signed_sum / nonzero(graph.edge_signed_count)
        extremes = torch.stack([mean, -mean], dim=1)
        graph = graph.with_edge_feature("signed_extremes", values=extremes, combine="max")
    if not constrained:
        return dict(graph=graph, criterion=cost, threshold=0.0)
    start = Hierarchy(graph, *_fixation(tables_of(graph), cost))
    return _within(graph, start.clusters(), start)


@traits(tiles=False)
@method
def mutex_watershed(
    graph: RegionGraph,
    affinities: Affinities = None,
    offsets: TensorLike | None = None,
    strides: Sequence[int] | None = None,
) -> dict:
    """Merge by the mutex watershed, which needs no threshold and no seeds.

    Adjacent pixels attract with their affinity, and pixels at longer offsets repel with 1 minus
    theirs. Between superpixels, each is the mean. Edges are taken from the strongest down. A
    repulsive one keeps its two regions apart, and an attractive one merges them unless they are
    kept apart. A merge costs minus its affinity. The source is Wolf et al. 2018 (arXiv:1904.12654).

    Args:
        affinities, offsets, strides: as for `rg.features.affinities`, from 0 to 1. Without them,
            those that the graph has are used.

    Examples:
        >>> graph = rg.build(np.zeros((1, 3)), "pixels")
        >>> signed = dict(affinities=[[[0.9, 0.8, 0]], [[0.1, 0, 0]]], offsets=[[0, 1], [0, 2]])
        >>> rg.merge(graph, "mutex_watershed", **signed).cut().labels.tolist()
        [[0, 0, 1]]
    """
    tables = tables_of(graph)
    own = edge_keys(tables.ends[0], tables.ends[1], tables.count)
    if _are_given(affinities, offsets, strides):  # as edges, the long ones would take gigabytes
        short, long = pixel_pairs(graph, affinities, offsets, strides)
        long = long if bool((graph.area == 1).all()) else summed(*long)
        border = tables.border_of(*ends_of(short.keys, tables.count))
        size, total = (grouped(one, border, len(own)) for one in (short.size, short.total))
        pull, push = total / nonzero(size), long.total / long.size
    elif tables.schema.has_lifted:
        size, pull = tables.edges["affinity_count"], tables.edges["affinity"]
        far = tables.edges["long_affinity_count"] > 0
        long = Pairs(own[far], push := tables.edges["long_affinity"][far], size[far])
    else:
        raise ValueError("mutex_watershed needs `affinities` and their `offsets`; give both")
    near = ((size > 0) & ~_is_lifted(tables)).nonzero().squeeze(1)
    weight = torch.cat([1 - push, pull[near]]).double().numpy(force=True)  # in a tie, repel first
    if len(weight) and not -1e-6 <= weight.min() <= weight.max() <= 1 + 1e-6:
        raise ValueError("mutex_watershed needs `affinities` from 0 to 1; apply a sigmoid first")
    if tables.ends.numel() and not (len(near) and len(push)) and tables.count > 2:
        lacking = "repel, such as -3 or -9" if len(near) else "attract, of one pixel"
        raise ValueError(f"mutex_watershed also needs `offsets` that {lacking}; or use gasp")
    order = in_order(-weight, np.arange(len(weight)))[0]
    keys = torch.cat([long.keys, own[near]]).cpu().numpy().take(order)
    ends = np.empty((len(order), 2), np.int32)
    np.divmod(keys, tables.count, ends[:, 0], ends[:, 1], casting="unsafe")
    merged = mutex_merges(ends, order >= len(push), tables.count)
    pairs = torch.from_numpy(ends[merged]).to(tables.ends)
    start = Hierarchy(graph, pairs, torch.from_numpy(-weight[order[merged]].clip(0)).to(pull))
    return _within(_with_sums(graph, size * pull, size), start.clusters(), start)


def _sum(a: View, b: View, edge: View) -> Tensor:
    return -edge.signed_sum


def _average(a: View, b: View, edge: View) -> Tensor:
    return -edge.signed_sum / nonzero(edge.signed_count)


def _abs_max(a: View, b: View, edge: View) -> Tensor:
    pull, push = edge.signed_extremes.unbind(dim=1)
    return torch.where(pull > push, -pull, push)


_LINKAGES = {"sum": _sum, "average": _average, "abs_max": _abs_max}


def _are_given(affinities: Affinities, offsets: Any, strides: Any) -> bool:
    if affinities is None and (offsets is not None or strides is not None):
        raise ValueError("`offsets` and `strides` belong to `affinities`; give those too")
    return affinities is not None


def _signed(
    graph: RegionGraph,
    threshold: float | None,
    gradient: GradientLike | None,
    image: ImageLike | None,
    *given: Any,
) -> tuple[RegionGraph, float]:
    """The graph, which has its weights if they come from affinities; and the neutral value."""
    if _are_given(*given):
        if gradient is not None:
            raise ValueError("give either a `gradient` or `affinities`")
        graph = with_affinities(graph, given[0], given[1], strides=given[2])
    by_affinity = gradient is None and schema_of(graph).has_lifted
    graph = with_strength(graph, gradient, image)
    if threshold is None:
        threshold = 0.5 if by_affinity else 1.5 * mean_strength(graph)
    check_number("threshold", threshold, low=-math.inf)
    if not by_affinity:
        return graph, threshold
    edges = tables_of(graph).edges
    short, long = edges["affinity_count"], edges["long_affinity_count"]
    total = short * (edges["affinity"] - threshold) + long * (edges["long_affinity"] - threshold)
    return _with_sums(graph, total, short + long), threshold


def _has_weights(graph: RegionGraph) -> bool:
    return schema_of(graph).edges.get("signed_sum") == _WEIGHT


def _with_weights(graph: RegionGraph, neutral: float) -> RegionGraph:
    if _has_weights(graph):
        return graph
    edges = tables_of(graph).edges
    return _with_sums(graph, edges["length"] * (neutral - edges["strength"]), edges["length"])


def _with_sums(graph: RegionGraph, total: Tensor, size: Tensor) -> RegionGraph:
    """With the summed weight and the number of pixel pairs of each edge of its `Tables`."""
    columns = (in_columns(one, one, graph.edge_index, graph.num_nodes) for one in (total, size))
    rules = dict.fromkeys(("signed_sum", "signed_count"), _WEIGHT)
    return attach(graph, "edge_", dict(zip(rules, columns, strict=True)), rules)


def _is_lifted(tables: Tables) -> Tensor:
    if tables.schema.has_lifted:
        return tables.edges["lifted"] > 0
    return torch.zeros_like(tables.ends[0], dtype=torch.bool)


def _fixation(tables: Tables, linkage: Callable) -> tuple[Tensor, Tensor]:
    """The merges of constrained GASP. A lifted edge may repel, so its cost must stay finite."""

    def cost(a: View, b: View, edge: View) -> Tensor:
        own = linkage(a, b, edge)
        return torch.where(
            (getattr(edge, FIXED) > 0) | ((edge.far > 0) & (own <= 0)), torch.inf, own
        )

    rules = {"signed_sum": SUM, "signed_count": SUM, "far": Rule("min"), FIXED: Rule("max")}
    rules |= {"signed_extremes": Rule("max")} if linkage is _abs_max else {}
    far = _is_lifted(tables).to(tables.dtype)
    edges = {**tables.edges, "far": far, FIXED: torch.zeros_like(far)}
    signed = replace(tables, edges=edges).only(Schema({}, rules))
    if not len(far):
        return tables.ends.T, far
    (criterion := Criterion(cost)).probe(signed, to_compile=True)
    return merge_compiled(signed, MergeRequest(criterion, "greedy", 0.0, tables.count - 1))


def _within(graph: RegionGraph, part: Tensor, start: Hierarchy | None) -> dict:
    """A method's result for a partition. Average linkage orders the merges that `start` lacks."""
    tables = tables_of(graph)
    across = (rows(part, tables.ends[0]) != rows(part, tables.ends[1])).to(tables.dtype)
    both = in_columns(across, across, graph.edge_index, tables.count)
    graph = attach(graph, "edge_", {"across": both}, {"across": Rule("max")})
    return dict(graph=graph, criterion=_within_first, threshold=0.0, start=start)


def _within_first(a: View, b: View, edge: View) -> Tensor:
    return _average(a, b, edge).atan() + 4 * edge.across - 2  # which is negative only within a part
