"""Whatever a user does to a graph or a hierarchy, no compiled kernel gets a bad index."""

import copy

import pytest
import torch

import regiongraph as rg
from tests.helpers import SCHEDULES, random_graph

CHANGES = {
    "a node too high": lambda g: g.edge_index[1, 3].fill_(10**9),
    "a negative node": lambda g: g.edge_index[0, 0].fill_(-1),
    "one direction": lambda g: g.edge_index.copy_(g.edge_index.sort(dim=0).values),
    "a border twice": lambda g: g.edge_index[:, 1].copy_(g.edge_index[:, 0]),
    "floats": lambda g: setattr(g, "edge_index", g.edge_index.double()),
    "a list": lambda g: setattr(g, "edge_index", g.edge_index.tolist()),
    "no borders": lambda g: delattr(g, "edge_index"),
    "fewer nodes": lambda g: setattr(g, "num_nodes", 3),
    "more nodes": lambda g: setattr(g, "num_nodes", 10**12),
    "a short feature": lambda g: setattr(g, "mean", g.mean[:-1]),
    "a short edge feature": lambda g: setattr(g, "edge_length", g.edge_length[:2]),
    "fewer means than deviations": lambda g: setattr(g, "mean", g.mean[:, :1]),
    "a weight of no columns": lambda g: setattr(g, "area", g.area[:, None][:, :0]),
    "a weight of two columns": lambda g: setattr(g, "area", g.pos),
    "a narrow box": lambda g: setattr(g, "bbox", g.bbox[:, :1]),
    "no weight": lambda g: delattr(g, "area"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_an_altered_graph_is_an_error(name, tmp_path):
    graph = random_graph(0)[1]
    cluster = torch.arange(graph.num_nodes) // 2
    CHANGES[name](graph)
    calls = [lambda s=s: rg.merge(graph, "ward", schedule=s, threshold=9) for s in SCHEDULES]
    calls += [lambda: rg.merge(graph), lambda: rg.contract(graph, cluster)]
    for call in (*calls, lambda: rg.save(graph, tmp_path / "a.rag")):
        with pytest.raises(ValueError, match=r"edge_index|num_nodes|graph\.|the feature"):
            call()


def test_an_altered_label_map_is_an_error():
    for change in (lambda grid: grid.superpixels.fill(10**9), lambda grid: grid.owner.add_(1)):
        graph = random_graph(0)[1]
        change(graph.grid)
        with pytest.raises(ValueError, match="unknown nodes"):
            graph.to_geodataframe()


@pytest.mark.parametrize("value", [-1, 10**9, 0])
def test_an_altered_hierarchy_is_an_error(value, tmp_path):
    tree = copy.deepcopy(rg.merge(random_graph(0)[1]))
    tree.pairs[5] = value
    calls = [rg.auto_level, lambda tree: rg.save(tree, tmp_path / "a.rag")]
    calls.append(lambda tree: rg.metrics.levels(tree, tree.graph))
    for call in calls + [rg.Hierarchy.cut] * (value != 0):
        with pytest.raises(ValueError, match=r"unknown nodes|with itself"):
            call(tree)
