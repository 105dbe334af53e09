"""Splitting nodes, for regions whose outlines do not follow the superpixels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..utils.label_maps import connected_components, relabel, value_of_each
from ..utils.report import notice
from .accessors import graph_attributes, pixel_map_of, tables_of
from .contract import contract_connected
from .graph import RegionGraph, from_tables
from .measure import measure
from .pixel_map import changed
from .schema import Rule, rows, spread
from .tables import Tables, edge_keys

_FROM_PIXELS = "mean", "std", "strength"


def regrouped(graph: RegionGraph, labels: np.ndarray, count: int) -> RegionGraph:
    """The graph of an (H, W) map of `count` regions, which is -1 at least where the graph's is."""
    nodes = pixel_map_of(graph).label_view()
    if not np.array_equal(relabel(cluster := value_of_each(nodes, labels), nodes), labels):
        graph = _split(graph, labels, count)
        cluster = value_of_each(graph.grid.superpixels, labels)
    tables, dropped = tables_of(graph), bool((cluster < 0).any())
    groups = torch.from_numpy(np.where(cluster < 0, count, cluster)).to(tables.ends)
    graph = contract_connected(graph, tables, groups, count + dropped)
    return graph.subgraph(torch.arange(count)) if dropped else graph


def inherited(
    features: Mapping[str, Tensor], rules: Mapping[str, Rule], parent: Tensor, share: Tensor
) -> dict[str, Tensor]:
    """The features of each part, such that combining the parts gives those of `parent` again."""
    copied = {name: rows(values, parent) for name, values in features.items()}
    return {k: v * spread(share, v) if rules[k].kind == "sum" else v for k, v in copied.items()}


def _split(graph: RegionGraph, labels: np.ndarray, count: int) -> RegionGraph:
    """Each node in the parts that `labels` give it. Their built-in features are measured anew."""
    pixel_map, old = pixel_map_of(graph), tables_of(graph).to("cpu")
    nodes, pixels, base = pixel_map.label_view(), pixel_map.pixels, np.int64(count + 1)
    parts, source = connected_components(nodes * base + labels + 1, nodes >= 0)
    new = tables_of(measure(np.zeros((*nodes.shape, 1)) if pixels is None else pixels, parts))
    if pixels is None:
        notice(
            "a stored graph has no pixels, so the parts of a superpixel get the values of all of it"
        )
    parent = torch.from_numpy(source // base)
    cut = rows(parent.bincount() > 1, parent)
    share = new.nodes["area"] / rows(torch.bincount(parent, new.nodes["area"]), parent)

    def preferred(given: Mapping, measured: Mapping, where: Tensor) -> dict[str, Tensor]:
        features = dict(given)
        for name in given.keys() & measured.keys():
            values = measured[name].to(given[name])
            if name not in _FROM_PIXELS:
                features[name] = values
            elif pixels is not None and values.shape == given[name].shape:
                features[name] = torch.where(spread(where, values) > 0, values, given[name])
        return features

    tables = replace(
        new,
        nodes=preferred(inherited(old.nodes, old.schema.nodes, parent, share), new.nodes, cut),
        edges=preferred(_borders(old, new, parent), new.edges, cut[new.ends].any(dim=0)),
        schema=old.schema,
    ).to(device := graph.edge_index.device)
    ids = None if pixel_map.ids is None else pixel_map.lowest_ids()[parent.numpy()]
    fields = dict(owner=torch.arange(new.count, device=device), count=new.count, known=None)
    pixel_map = changed(pixel_map, superpixels=parts, ids=ids, **fields)
    return from_tables(tables, pixel_map, **graph_attributes(graph))


def _borders(old: Tables, new: Tables, parent: Tensor) -> dict[str, Tensor]:
    """The inherited edge features. They are 0 between the parts of one node."""
    keys, order = edge_keys(old.ends[0], old.ends[1], old.count).sort()
    wanted = edge_keys(parent[new.ends[0]], parent[new.ends[1]], old.count)
    place = torch.searchsorted(keys, wanted)
    place[rows(torch.cat([keys, keys.new_full((1,), -1)]), place) != wanted] = len(keys)
    edges = {k: torch.cat([v[order], v.new_zeros(1, *v.shape[1:])]) for k, v in old.edges.items()}
    share = new.edges["length"] / rows(torch.bincount(place, new.edges["length"]), place)
    return inherited(edges, old.schema.edges, place, share)
