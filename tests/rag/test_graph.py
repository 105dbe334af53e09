"""Declared features, PyG, networkx and igraph."""

import pickle

import networkx
import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GATConv

import regiongraph as rg
from tests.helpers import assert_same_graph, noise, random_graph

IMAGE, LABELS = np.array([[1, 5, 2, 9]]), np.array([[0, 0, 1, 1]])


@pytest.mark.parametrize(
    ("how", "nodes", "edge"),
    [("sum", [6, 11], 7), ("min", [1, 2], 2), ("max", [5, 9], 5), ("mean", [3, 5.5], 3.5)],
)
def test_features_from_a_raster(how, nodes, edge):
    plain = rg.build(IMAGE, LABELS)
    graph = plain.with_feature("f", IMAGE, combine=how).with_edge_feature("f", IMAGE, combine=how)
    assert (graph.f.tolist(), graph.edge_f.tolist()) == (nodes, [edge] * 2)
    assert "f" not in plain
    assert "f" not in plain.schema.nodes


def test_moments_from_a_channels_first_tensor_keep_the_gradient():
    raster = torch.tensor(np.stack([IMAGE, 2 * IMAGE]), dtype=torch.float32, requires_grad=True)
    graph = rg.build(IMAGE, LABELS).with_feature("f", raster, combine="moments")
    assert (graph.f.tolist(), graph.f_std.tolist()) == ([[3, 6], [5.5, 11]], [[2, 4], [3.5, 7]])
    graph.f.sum().backward()
    assert raster.grad.unique().tolist() == [0.5]
    assert "f_std" not in graph.with_feature("f", IMAGE)


def test_a_mean_with_a_weight_of_ones_own():
    graph = rg.build(IMAGE, LABELS).with_feature("votes", values=[1, 3], combine="sum")
    graph = graph.with_feature("code", values=torch.tensor([[0.0], [8.0]]), weight="votes")
    assert rg.contract(graph, [0, 0]).code.tolist() == [[6]]
    assert rg.merge(graph, lambda a, b, e: rg.merged(a, b, e).code[:, 0]).costs.tolist() == [6]


def test_the_two_directions_of_an_edge_value_are_averaged():
    graph = rg.build(IMAGE, LABELS).with_edge_feature("p", values=torch.tensor([1.0, 2.0]))
    assert graph.edge_p.tolist() == [1.5, 1.5]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("area", dict(raster=IMAGE), "already uses"),
        ("labels", dict(raster=IMAGE), "already uses"),
        ("size", dict(raster=IMAGE), "already uses"),
        ("my feature", dict(raster=IMAGE), "identifier"),
        ("f", dict(raster=IMAGE, combine="median"), "sum, min"),
        ("f", dict(raster=IMAGE.T), r"\(4, 1\).*\(1, 4\)"),
        ("f", dict(raster=IMAGE * np.nan), "NaN"),
        ("f", dict(values=[1, 2, 3]), "needs 2 rows"),
        ("f", dict(values=[1, 2], weight="mean"), "summed feature"),
        ("f", {}, "either a `raster`"),
    ],
)
def test_bad_features(name, options, message):
    with pytest.raises(ValueError, match=message):
        rg.build(IMAGE, LABELS).with_feature(name, **options)


def test_batching_and_splitting_changes_nothing():
    first = rg.build(noise(0, (4, 6, 3)), np.repeat([[10, 10, 30, 30, 20, 20]], 4, axis=0))
    second = rg.build(noise(1, (5, 5, 3)), np.repeat([[5, 6, 7, 8, 8]], 5, axis=0))
    graphs = [g.with_feature("water_index", values=g.mean) for g in (first, second)]
    graphs[0].tile, graphs[1].tile = 4, 9
    batch = next(iter(DataLoader(graphs, batch_size=2)))
    assert batch.edge_index[:, 4:].tolist() == (second.edge_index + 3).tolist()
    assert batch.ids.tolist() == [10, 20, 30, 5, 6, 7, 8]
    assert torch.equal(batch.water_index, batch.mean)
    assert torch.equal(batch.labels[1], second.labels)
    for member, graph in zip(batch.to_data_list(), graphs, strict=True):
        assert_same_graph(member, graph, tolerance=0)
        assert (member.ids.tolist(), int(member.tile)) == (graph.ids.tolist(), graph.tile)


def test_a_lone_last_node_is_counted_even_without_features():
    graph = rg.build(np.array([[1, 2, np.nan, 3]]), "pixels")
    for name in graph.schema.nodes:
        del graph[name]
    batch = next(iter(DataLoader([graph, graph], batch_size=2)))
    assert batch.num_nodes == 6
    assert sorted(batch.edge_index.T.tolist()) == [[0, 1], [1, 0], [3, 4], [4, 3]]


def test_a_gat_learns_on_the_graph_as_it_is():
    torch.manual_seed(0)
    image = noise(0, (32, 32, 3)) / 255
    image[:, 16:, 0] += 1
    batch = next(iter(DataLoader([rg.build(image)] * 2, batch_size=2)))
    layer, target = GATConv(batch.num_node_features, 2), (batch.pos[:, 0] > 16).long()
    optimiser = torch.optim.Adam(layer.parameters(), lr=0.1)
    for _ in range(60):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(layer(batch.x, batch.edge_index), target).backward()
        optimiser.step()
    assert (layer(batch.x, batch.edge_index).argmax(1) == target).float().mean() > 0.95


def test_a_loader_worker_hands_over_the_graph_without_the_image():
    graph = random_graph(0)[1]
    copy = pickle.loads(pickle.dumps(graph))
    assert_same_graph(copy, graph, tolerance=0)
    assert copy.grid.pixels is None


@pytest.mark.parametrize("tool", ["networkx", "igraph"])
@pytest.mark.parametrize("regions", [1, 20])
def test_round_trips(tool, regions):
    image = noise(0)
    graph = rg.build(image, "pixels").with_feature("top", image, combine="max")
    graph = rg.merge(graph, regions=regions).cut()
    back = getattr(rg.RegionGraph, f"from_{tool}")(getattr(graph, f"to_{tool}")())
    assert_same_graph(back, graph, tolerance=0)


def test_nodes_removed_elsewhere_lose_their_pixels():
    graph = rg.build(IMAGE, "pixels")
    net, other = graph.to_networkx(), graph.to_igraph()
    net.remove_node(1)
    other.delete_vertices(1)
    for back in (rg.RegionGraph.from_networkx(net), rg.RegionGraph.from_igraph(other)):
        assert back.labels.tolist() == [[0, -1, 1, 2]]
        assert rg.merge(back).cut().mean.tolist() == [[1], [5.5]]


def test_a_graph_from_elsewhere_merges():
    net = networkx.Graph([("a", "b", {"weight": 5}), ("b", "c", {"weight": 1})])
    graph = rg.RegionGraph.from_networkx(net)
    tree = rg.merge(graph, lambda a, b, edge: edge.weight)
    assert (tree.pairs.tolist(), tree.cut().area.tolist()) == ([[1, 2], [0, 1]], [3])
    with pytest.raises(ValueError, match="no pixels"):
        _ = graph.labels


def test_plot_stretches_the_image_and_draws_the_borders():
    image = np.tile(np.linspace(1000, 1100, 40), (10, 1))
    graph = rg.build(image, (np.indices(image.shape)[1] >= 20).astype(int))
    rgba = graph.plot(ax=Figure().subplots()).images[0].get_array()
    assert rgba[5, [0, 19, 39]].tolist() == [[0, 0, 0, 255], [255, 0, 255, 255], [255] * 4]
