"""Applying labelled pairs and edits to a level of a hierarchy, as in docs/corrections.md."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from ..image.georeference import Window
from ..rag.accessors import pixel_map_of, tables_of
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, merge_tree_of
from ..utils.jit import plain_kernel
from ..utils.label_maps import connected_components, labels_at, relabel
from ..utils.union_find import numbered_components
from .solvers.mutex import mutex_merges

if TYPE_CHECKING:
    from ..io.annotations.corrections import Corrections


class Corrected(NamedTuple):
    """Of R regions.

    Attributes:
        labels: (H, W) int32, -1 for no region.
        edited: (R,) whether each is, or contains, the polygon of an edit.
        kept: (R,) whether each is edited, or contains a superpixel that was to be kept.
    """

    labels: np.ndarray
    edited: np.ndarray
    kept: np.ndarray

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.kept)

    def only_kept(self) -> "Corrected":
        if self.kept.all():
            return self
        labels = relabel(_places(self.kept), self.labels)
        return Corrected(labels, self.edited[self.kept], self.kept[self.kept])


class Corrector:
    """For one hierarchy. It should be complete, so that every level is split in the same way."""

    def __init__(self, tree: Hierarchy):
        self.tree, self.nodes = tree, pixel_map_of(tree.graph).label_view()

    @cached_property
    def edges(self) -> np.ndarray:
        """(E, 2) in the order in which the hierarchy removes them; at one merge, weakest first."""
        tables = tables_of(self.tree.graph).to("cpu")
        if tables.schema.has_lifted:
            tables = tables.with_borders(tables.edges["lifted"] == 0)
        ends = tables.ends.numpy()
        strength = tables.edges.get("strength", torch.zeros(ends.shape[1])).detach().numpy()
        order = np.lexsort((strength, merge_tree_of(self.tree).meeting(ends)[0]))
        return ends.T[order].astype(np.int32)

    def clusters(self, level: RegionGraph) -> np.ndarray:
        """(N,) the node of a contraction of the hierarchy's graph that holds each of its nodes."""
        own, coarse = (pixel_map_of(graph).owners() for graph in (self.tree.graph, level))
        cluster = np.empty(self.tree.graph.num_nodes, np.int64)
        cluster[own[own >= 0]] = coarse[own >= 0]
        return cluster

    def side(self, inside: np.ndarray, own: int, other: int) -> np.ndarray:
        """(N,) the nodes that stay with `own`, if those `inside` merge but `other` keeps apart."""
        edges = self.edges[inside[self.edges[:, 0]]]
        edges = edges[inside[edges[:, 1]]]
        part = _constrained(np.array([[own, other]]), np.array([False]), edges, len(inside))
        return part == part[own]

    def apply(self, cluster: np.ndarray, kept: np.ndarray, corrections: "Corrections") -> Corrected:
        """`cluster` (N,) has the region of each node, and `kept` whether to keep each region."""
        nodes, (points, same, edits) = self.nodes, corrections
        count, deleted = len(cluster), corrections.deleted
        ends, covered = labels_at(nodes, points), np.zeros(count, np.int64)
        usable = (ends >= 0).all(axis=1)
        if edits:  # each is one further node, in a region of its own
            zones = corrections.zones(Window(0, 0, *nodes.shape[::-1]))
            _count_covered(nodes.ravel(), zones.ravel(), covered)
            zone = labels_at(zones, points)
            ends, usable = np.where(zone < 0, ends, count + zone), usable & ~deleted[zone].any(1)
        some = None if kept.all() else np.r_[kept[cluster], np.ones(len(edits), bool)]
        cluster = np.r_[cluster, cluster.max(initial=-1) + 1 + np.arange(len(edits))]
        region = self._with_pairs(cluster, ends[usable], same[usable], covered)
        regions = int(region.max(initial=-1)) + 1
        kept = np.ones(regions, bool) if some is None else np.bincount(region, some) > 0
        labels = relabel(region[:count].astype(np.int32), nodes)
        if not edits:
            return Corrected(labels, np.zeros_like(kept), kept)

        # What the edits leave of a region falls apart, unless a pair holds it together.
        numbers = np.where(deleted, -1, regions + np.arange(len(deleted)))
        _stamp(zones.ravel(), numbers, labels.ravel())
        pieces, source = connected_components(labels, labels >= 0)
        whole = np.ones(regions + len(edits), bool)
        whole[region[:count][covered > 0]] = False
        alike = np.flatnonzero((source[1:] == source[:-1]) & whole[source[1:]])
        holds = usable & same
        holds[holds] = region[ends[holds, 0]] == region[ends[holds, 1]]
        links = np.r_[np.c_[alike, alike + 1], labels_at(pieces, points[holds])]
        final, _ = numbered_components(links, len(source))
        edited = np.bincount(final, source >= regions) > 0
        kept = np.bincount(final, np.r_[kept, np.ones(len(edits))][source]) > 0
        return Corrected(relabel(final.astype(np.int32), pieces), edited, kept)

    def _with_pairs(
        self, cluster: np.ndarray, ends: np.ndarray, same: np.ndarray, covered: np.ndarray
    ) -> np.ndarray:
        """The region of each node, numbered from 0. `covered` (N,) counts its pixels in edits."""
        group, groups = numbered_components(cluster[ends[same]], cluster.max(initial=-1) + 1)
        region = group[cluster]
        apart = ends[~same & (ends[:, 0] != ends[:, 1])]
        clashes = np.zeros(groups, bool)
        clashes[region[apart[region[apart[:, 0]] == region[apart[:, 1]], 0]]] = True
        if not clashes.any():
            return region
        # Only those regions merge again, from their superpixels.
        inside, free = clashes[region], np.ones(len(cluster), bool)
        if covered.any():
            free[: len(covered)] = covered < self._areas
        edges = self.edges[(inside & free)[self.edges[:, 0]]]
        edges = edges[free[edges[:, 1]] & (cluster[edges[:, 0]] == cluster[edges[:, 1]])]
        part = _constrained(ends[::-1], same[::-1], edges, len(cluster))
        region = np.where(inside, groups + part, region)
        return _places(np.bincount(region) > 0)[region]

    @cached_property
    def _areas(self) -> np.ndarray:
        return np.bincount(self.nodes.ravel() + 1)[1:]


def broken(labels: np.ndarray, corrections: "Corrections") -> int:
    """The number of pairs that a label map contradicts, of those with both ends in regions."""
    ends = labels_at(labels, corrections.ends)
    return int(((ends >= 0).all(axis=1) & ((ends[:, 0] == ends[:, 1]) != corrections.same)).sum())


def _constrained(ends: np.ndarray, same: np.ndarray, edges: np.ndarray, count: int) -> np.ndarray:
    """The components of `edges`, taken in order unless they would break one of the pairs."""
    every = np.concatenate([ends, edges], dtype=np.int32)
    merged = mutex_merges(every, np.r_[same, np.ones(len(edges), bool)], count)
    return numbered_components(every[merged].astype(np.int64), count)[0]


def _places(chosen: np.ndarray) -> np.ndarray:
    return np.where(chosen, chosen.cumsum(dtype=np.int32) - 1, -1).astype(np.int32)


@plain_kernel
def _count_covered(nodes: np.ndarray, zones: np.ndarray, covered: np.ndarray) -> None:
    for p in range(len(nodes)):
        if zones[p] >= 0 and nodes[p] >= 0:
            covered[nodes[p]] += 1


@plain_kernel
def _stamp(zones: np.ndarray, numbers: np.ndarray, labels: np.ndarray) -> None:
    for p in range(len(zones)):
        if zones[p] >= 0 and labels[p] >= 0:
            labels[p] = numbers[zones[p]]
