"""Cropping the graph of a window (a tile with its overlap) to the tile.

A superpixel that extends beyond the tile is split at the tile border. Each part has its own
built-in features, which combine exactly when the parts are joined, and inherits the features that a
method has added.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...engines.criterion import Criterion
from ...engines.edge_costs import edge_costs
from ...engines.merge_graph import as_limit
from ...engines.prepare import PreparedCriterion
from ...features.common import Features
from ...features.measure import with_moved_centroids
from ...features.names import CENTROID
from ...image.georeference import Window
from ...rag.accessors import tables_of
from ...rag.graph import RegionGraph
from ...rag.hierarchy import truncate
from ...rag.measure import measure
from ...rag.schema import BUILT_IN, Rule, Schema, rows
from ...rag.split import inherited
from ...rag.tables import Tables, edge_keys
from ...rag.within import as_seeds
from ...tiling.seams import APART, OpenRegions, Seam, pairs_around
from ...utils.forests import components
from ...utils.label_maps import connected_components, relabel, value_of_each

Measure = Callable[[RegionGraph, Window], Features]


def features_of(graph: RegionGraph, prepared: PreparedCriterion) -> Tables:
    """All features that tiled merging needs, on the CPU. `MergePass` brings the derived ones."""
    known = prepared.graph.schema.nodes
    if any(
        getattr(prepared.graph, name, None) is not graph[name] for name in BUILT_IN.nodes
    ) or any(known.get(name) != rule for name, rule in graph.schema.nodes.items()):
        raise ValueError(
            "in tiled mode a method must keep the built-in features; add features with new names "
            "instead"
        )
    tables = tables_of(prepared.graph)
    if (
        (prepared.constraints and (not as_seeds(graph) or prepared.constraints.cannot_link.numel()))
        or prepared.forced
        or any(rule.directed for rule in tables.schema.edges.values())
    ):
        raise ValueError(
            "constraints and directed edge features are not supported in tiled mode; choose a "
            "`window` that fits in memory"
        )
    nodes, edges = dict(tables.nodes), dict(tables.edges)
    schema = Schema(dict(tables.schema.nodes), dict(tables.schema.edges))
    if (ids := graph.grid.ids) is not None:
        nodes["source_id"] = torch.from_numpy(ids)
        schema = replace(schema, nodes={**schema.nodes, "source_id": Rule("min")})
    if prepared.schedule == "threshold":  # which is single linkage on the first costs
        cost = edge_costs(prepared.graph, prepared.criterion)[: tables.ends.size(1)]
        if isinstance(limit := as_limit(prepared.threshold), Criterion):
            cost = torch.where(cost <= limit.of_borders(tables), cost, torch.inf)
        edges["first_cost"] = cost
        schema = replace(schema, edges={**schema.edges, "first_cost": Rule("min")})
    return Tables(tables.count, tables.ends, nodes, edges, schema).to("cpu")


class WindowGraph:
    """What a tile needs of its window's graph, which can then be freed."""

    def __init__(self, graph: RegionGraph, prepared: PreparedCriterion, of_pieces: Measure):
        """`of_pieces` gives the features of the outputs, for a part of the window and its graph."""
        self.pixels, self.superpixels = graph.grid.pixels, graph.grid.superpixels
        self.of_pieces, self.polygon = of_pieces, as_seeds(graph).get("seeds", torch.zeros(0)).cpu()
        tables = features_of(graph, prepared)
        own = ["length", *["strength"] * (prepared.graph.edge_strength is graph.edge_strength)]
        self.schema, self.count, self.area = tables.schema, tables.count, tables.nodes["area"]
        self.nodes = {k: v for k, v in tables.nodes.items() if k not in BUILT_IN.nodes}
        self.keys, order = (tables.ends[0] * tables.count + tables.ends[1]).sort()
        self.edges = {k: rows(v, order) for k, v in tables.edges.items() if k not in own}
        self.length, self.first = rows(tables.edges["length"], order), torch.arange(tables.count)
        if prepared.start is not None:  # its regions count as the superpixels
            stop = None if callable(prepared.threshold) else prepared.threshold
            self.first = components(
                truncate(prepared.start, None, stop).pairs.T.cpu(), tables.count
            )[0]

    def edit(self, zones: np.ndarray, deleted: np.ndarray, scores: Sequence[str]) -> None:
        """Make each of the `Corrections.zones`, which no superpixel crosses, one closed region.

        Its `scores` become 1, so that no selection drops it.
        """
        zone = torch.from_numpy(value_of_each(self.superpixels, zones)).long()
        others = self.polygon if len(self.polygon) else torch.zeros_like(zone)
        self.polygon = torch.where(zone < 0, others, -1 - zone)
        self.first = torch.where(zone < 0, self.first, self.count + zone)
        self.nodes |= {name: self.nodes[name].masked_fill(zone >= 0, 1) for name in scores}
        self.superpixels = np.where(deleted[zones], -1, self.superpixels)

    def cut(self, tile: Window, window: Window) -> tuple[OpenRegions, np.ndarray]:
        """The regions of `tile` and their label map. Both are in the scene's coordinates."""
        corner = torch.tensor([tile.column, tile.row], dtype=torch.float64)
        tables, parent, labels = self._pieces(tile.moved(-window.column, -window.row), corner)
        tables.nodes["bbox"].add_(corner.repeat(2))
        tables.nodes["pos"].add_(corner)
        share = tables.nodes["area"] / rows(self.area, parent)
        nodes = {**inherited(self.nodes, self.schema.nodes, parent, share), **tables.nodes}
        edges = self._borders(parent[tables.ends[0]], parent[tables.ends[1]], tables.edges)
        tables = replace(tables, nodes=nodes, edges=edges).only(self.schema)
        if len(self.polygon):
            tables = tables.with_borders(torch.eq(*self.polygon[parent[tables.ends]]))
        seam = self._seam(tile, window, labels)

        first = rows(self.first, parent)
        if (together := rows(first, tables.ends[0]) == rows(first, tables.ends[1])).any():
            cluster, count = components(tables.ends[:, together], tables.count)
            tables, seam = (
                tables.contract(cluster, count)[0],
                replace(seam, node=cluster[seam.node]),
            )
            labels = relabel(cluster.int().numpy(), labels)
        return OpenRegions(tables, torch.zeros(tables.count, dtype=torch.int64), seam), labels

    def _pieces(self, inside: Window, corner: Tensor) -> tuple[Tables, Tensor, np.ndarray]:
        """The parts of superpixels in the tile: their features, source superpixel, label map."""
        core = np.ascontiguousarray(self.superpixels[inside.slices])
        labels, parent = connected_components(core, core >= 0)
        pieces = measure(np.ascontiguousarray(self.pixels[inside.slices]), labels)
        own, more = tables_of(pieces), self.of_pieces(pieces, inside)
        if self.schema.nodes.get(CENTROID) == Rule("mean", "area", columns_as="hidden"):
            more = with_moved_centroids(more, pieces, corner)  # also if a method added the shape
        nodes = {k: torch.as_tensor(f.values) for k, f in more.items() if f.values is not None}
        own = replace(own, nodes={**own.nodes, **nodes})
        # Copies, since views would keep both directions.
        edges = {name: values.clone() for name, values in own.edges.items()}
        return replace(own, ends=own.ends.clone(), edges=edges), torch.from_numpy(parent), labels

    def _borders(self, a: Tensor, b: Tensor, own: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The features of parts of the boundaries between the window's superpixels `a` and `b`."""
        if not self.edges:
            return dict(own)
        border = torch.searchsorted(self.keys, edge_keys(a, b, self.count))
        share = own["length"] / rows(self.length, border)
        return {**own, **inherited(self.edges, self.schema.edges, border, share)}

    def _seam(self, tile: Window, window: Window, labels: np.ndarray) -> Seam:
        pair, inner, outer = pairs_around(tile)
        node = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        p, q = ((at - torch.tensor([window.row, window.column])).numpy() for at in (inner, outer))
        kept = np.flatnonzero(((q >= 0) & (q < self.superpixels.shape)).all(axis=1) & (node >= 0))
        kept = kept[self.superpixels[tuple(q[kept].T)] >= 0]
        if len(self.polygon):
            sides = (self.polygon.numpy()[self.superpixels[tuple(at[kept].T)]] for at in (p, q))
            kept = kept[np.equal(*sides)]
        ends = tuple(p[kept].T), tuple(q[kept].T)
        a, b = (torch.from_numpy(self.superpixels[at]).long() for at in ends)
        here, there = (self.pixels[at].astype(np.float64) for at in ends)
        strength = torch.from_numpy(np.sqrt(np.square(here - there).sum(axis=1)))
        own, apart = dict(length=torch.ones_like(strength), strength=strength), a != b
        crossing, edges = (
            self._borders(a[apart], b[apart], {k: v[apart] for k, v in own.items()}),
            {},
        )
        for name in self.schema.edges:
            edges[name] = crossing[name].new_ones(len(a), *crossing[name].shape[1:])
            edges[name][apart] = crossing[name]
        claim = torch.where(self.first[a] == self.first[b], 0, APART)
        return Seam(pair[kept], torch.from_numpy(node[kept]).long(), claim, edges)
