"""Plain PyG graphs, and batches."""

import numpy as np
import pytest
import torch
import torch_geometric.transforms as T
from sklearn.cluster import AgglomerativeClustering
from sklearn.neighbors import kneighbors_graph
from torch_geometric.data import Batch, Data, HeteroData

import regiongraph as rg
from regiongraph.engines import merge_graph
from tests.helpers import (
    SCHEDULES,
    as_graph_criterion,
    assert_same_graph,
    assert_same_tree,
    line,
    noise,
    same_partition,
)


def cloud(seed, count=120, dtype=torch.float32):
    points = np.random.default_rng(seed).normal(size=(count, 4)).astype(np.float32)
    near = kneighbors_graph(points, 6, include_self=True)
    index = torch.from_numpy(np.stack(near.nonzero())).long()
    return Data(x=torch.from_numpy(points).to(dtype), edge_index=index), near


def ward_on_x(a, b, edge):
    return a.area * b.area / (a.area + b.area) * (a.x - b.x).square().sum(dim=-1)


@pytest.mark.parametrize("criterion", ["ward", ward_on_x])
@pytest.mark.parametrize("seed", range(3))
def test_ward_equals_scikit_learn(criterion, seed):
    data, near = cloud(seed)
    tree = rg.merge(data, criterion)
    for count in (2, 9, 60):
        peer = AgglomerativeClustering(count, connectivity=near, compute_distances=True)
        assert same_partition(
            tree.clusters(regions=count), peer.fit(data.x.double().numpy()).labels_
        )
    np.testing.assert_allclose((2 * tree.costs).sqrt(), peer.distances_)
    assert set(data.keys()) == {"x", "edge_index"}


def test_what_a_plain_graph_has_is_used():
    data = Data(
        x=torch.tensor([[0.0], [4], [9]]),
        edge_index=torch.tensor([[1, 1, 2, 2, 2], [0, 2, 1, 0, 2]]),
        edge_attr=torch.tensor([[1.0], [2], [-2], [6], [99]]),
        edge_weight=torch.tensor([1.0, 2, 2, 5, 99]),
        edge_length=torch.tensor([1, 3, 3, 1, 1]),
        area=torch.tensor([1, 3, 1]),
        y=torch.tensor([0, 0, 1]),
        name="cloud",
    )
    coarse = rg.contract(data, [0, 0, 1])
    assert (coarse.x.tolist(), coarse.area.tolist(), coarse.name) == ([[3], [9]], [4, 1], "cloud")
    assert (coarse.edge_attr.tolist(), coarse.edge_weight.tolist()) == ([[3], [0]], [7, 7])
    assert rg.merge(data, lambda a, b, edge: edge.attr[:, 0]).costs.tolist() == [1, 3]
    assert rg.score(data.edge_subgraph(torch.arange(4)), "boundary_strength").tolist() == [
        4,
        5,
        5,
        9,
    ]
    assert rg.build(data).with_feature("top", values=data.y, combine="max").y is data.y


def test_points_alone_are_enough():
    data = Data(
        pos=torch.tensor([[0.0, 0], [1, 0], [5, 0]]), edge_index=torch.tensor([[0, 1], [1, 2]])
    )
    assert rg.merge(data).clusters(regions=2).tolist() == [0, 0, 1]
    assert rg.merge(data, "ward").cut().pos.tolist() == [[2, 0]]
    with pytest.raises(ValueError, match="no pixels"):
        rg.merge(data).cut().to_geodataframe()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Data(x=torch.ones(2, 1)), "no `edge_index`"),
        (Data(x=torch.ones(2, 1), edge_index=torch.tensor([[0], [2]])), "only 2 nodes"),
        (
            Data(x=torch.ones(2, 1), edge_index=torch.tensor([[0], [1]]), area=torch.ones(3)),
            "2 rows",
        ),
        (HeteroData(), "takes a RegionGraph"),
    ],
)
def test_a_graph_that_cannot_merge_says_why(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rg.merge(data)


def graphs():
    """With ties, and with graphs that have nothing to merge."""
    images = [noise(seed, (5 + seed, 7, 1)) // 90 * (seed + 1) for seed in range(4)]
    return [line(3), *(rg.build(image, "pixels") for image in images), line(1, 5), line(2)]


def sized(a, b, edge):
    return (a.x - b.x).abs().sum(dim=-1) + a.degree + b.last_cost


def twice_contrast(a, b, edge):
    return 2 * rg.criteria.contrast(a, b, edge)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("stop", [{}, dict(regions=4), dict(threshold=1.5)], ids=str)
@pytest.mark.parametrize("criterion", ["ward", "single_linkage", sized])
def test_a_batch_merges_in_one_pass_as_its_graphs_do(schedule, stop, criterion, monkeypatch):
    expected = [rg.merge(graph, criterion, schedule=schedule, **stop) for graph in graphs()]
    passes, solve = [], merge_graph.solve
    monkeypatch.setattr(merge_graph, "solve", lambda *a: passes.append(1) or solve(*a))
    trees = rg.merge(Batch.from_data_list(graphs()), criterion, schedule=schedule, **stop)
    assert len(passes) == 1
    for tree, alone in zip(trees, expected, strict=True):
        assert_same_tree(tree, alone)
        assert_same_graph(tree.cut(), alone.cut())


@pytest.mark.parametrize(
    ("criterion", "options"),
    [
        ("contrast", {}),
        (twice_contrast, {}),
        ("edge_penalty", {}),
        (lambda a, b, edge: rg.criteria.edge_penalty(a, b, edge), {}),
        ("average_linkage", dict(gradient="sobel")),
        ("ward", dict(min_area=9, regions=20)),
        (lambda graph: graph.edge_strength / graph.edge_strength.max(), dict(schedule="parallel")),
    ],
)
def test_each_graph_of_a_batch_is_a_scene_of_its_own(criterion, options):
    own = [rg.build(noise(seed) * (1 + 9 * seed)) for seed in range(3)]
    batch = Batch.from_data_list(own)
    for tree, graph in zip(rg.merge(batch, criterion, **options), own, strict=True):
        assert_same_tree(tree, rg.merge(graph, criterion, **options))
    if not options:
        alone = torch.cat([rg.score(graph, criterion) for graph in own])
        torch.testing.assert_close(rg.score(batch, criterion), alone)


def test_what_is_set_on_a_batch_reaches_its_graphs():
    own = [
        line(1, 2, 9).update({"name": name, "y": torch.tensor([i])}) for i, name in enumerate("ab")
    ]
    batch = T.AddSelfLoops()(Batch.from_data_list(own))
    batch.x, batch.edge_attr = -batch.x, batch.edge_strength[:, None] + 1
    graph = rg.merge(batch, "ward")[1].cut(regions=2)
    assert (graph.x.tolist(), graph.edge_attr.tolist()) == ([[-1.5], [-9]], [[8], [8]])
    assert (graph.name, graph.y.tolist(), graph.labels.tolist()) == ("b", [1], [[0, 0, 1]])
    with pytest.raises(ValueError, match="before batching"):
        rg.merge(batch.subgraph([0, 1, 4]))


@pytest.mark.parametrize("criterion", ["contrast", as_graph_criterion(ward_on_x)])
def test_a_batch_of_plain_graphs(criterion):
    clouds = [cloud(seed, 20 + seed)[0].update({"y": torch.tensor([seed])}) for seed in range(3)]
    batch = Batch.from_data_list(clouds)
    for tree, data in zip(rg.merge(batch, criterion), clouds, strict=True):
        assert_same_tree(tree, rg.merge(data, criterion))
        assert torch.equal(tree.graph.y, data.y)
    assert rg.contract(batch, batch.batch * 0).area.tolist() == [20, 21, 22]
    assert rg.build(batch).with_feature("h", values=batch.batch)[2].h.tolist() == [2] * 22
