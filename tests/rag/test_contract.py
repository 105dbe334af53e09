"""The law: contracting a graph gives the graph built afresh from the merged label map."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Batch

import regiongraph as rg
from tests.helpers import SCHEDULES, assert_same_graph, noise, random_graph, same_partition

seeds = st.integers(0, 10**6)


def with_every_feature(graph, seed):
    raster = noise(seed + 1, (*graph.labels.shape, 2))
    for how in ("sum", "min", "max", "mean", "moments"):
        graph = graph.with_feature(f"own_{how}", raster, combine=how)
        graph = graph.with_edge_feature(f"own_{how}", raster[..., 0], combine=how)
    return graph


def afresh(image, graph, seed):
    return with_every_feature(rg.build(image, graph.labels), seed)


def all_of_them(a, b, edge):
    m = rg.merged(a, b, edge)
    nodes = sum(getattr(m, name).reshape(len(m.area), -1).sum(-1) for name in m._rules)
    return nodes + sum(getattr(edge, name) for name in edge._rules)


@given(seeds, st.integers(2, 12), st.integers(1, 9))
def test_the_law_for_any_clusters(seed, size, clusters):
    image, graph = random_graph(seed, size)
    cluster = torch.tensor(np.random.default_rng(seed).integers(-3, clusters, graph.num_nodes))
    coarse = rg.contract(with_every_feature(graph, seed), cluster)
    assert_same_graph(coarse, afresh(image, coarse, seed))
    assert same_partition(coarse.labels, rg.build(image, cluster[graph.labels]).labels)
    again = rg.contract(coarse, torch.arange(coarse.num_nodes) // 3)
    assert_same_graph(again, afresh(image, again, seed))


@pytest.mark.parametrize("schedule", SCHEDULES)
@given(seed=seeds, regions=st.integers(1, 40))
def test_the_law_for_every_schedule(schedule, seed, regions):
    image, graph = random_graph(seed, size=10)
    tree = rg.merge(with_every_feature(graph, seed), all_of_them, schedule=schedule)
    cut = tree.cut(regions=regions)
    fresh = afresh(image, cut, seed)
    assert_same_graph(cut, fresh)
    if schedule == "greedy" and fresh.num_edges:  # the kernel keeps features by its own code
        following = tree.costs[graph.num_nodes - cut.num_nodes]
        assert following.item() == pytest.approx(rg.score(fresh, all_of_them).min().item())


def test_merged_gives_what_contraction_gives():
    graph = with_every_feature(
        rg.build(noise(0, (3, 4, 3)), [[0, 0, 1, 1]] * 2 + [[0, 1, 1, 1]]), 0
    )
    joined, seen = rg.contract(graph, [0, 0]), []
    rg.score(graph, lambda a, b, edge: seen.append(rg.merged(a, b, edge)) or edge.length)
    for name in graph.schema.nodes:
        torch.testing.assert_close(getattr(seen[0], name), joined[name])


def test_nodes_follow_the_order_of_the_clusters():
    graph = rg.build(np.array([[1, 2, 3, 4]]), "pixels")
    assert rg.contract(graph, [1, 1, 2, 0]).labels.tolist() == [[1, 1, 2, 0]]
    assert rg.contract(graph, [70, -5, 70, 70]).labels.tolist() == [[1, 0, 2, 2]]


def test_gradients_are_right_and_finite_in_flat_regions():
    graph = rg.build(noise(0, (4, 4, 2)), np.arange(16).reshape(4, 4) // 2)
    names = ["area", "mean", "std", "edge_length", "edge_strength"]

    def contracted(*features):
        coarse = rg.contract(graph.clone().update(dict(zip(names, features, strict=True))), cluster)
        return tuple(coarse[name] for name in [*names, "perimeter", "pos"])

    cluster = torch.tensor([0, 0, 0, 0, 1, 1, 2, 2])
    assert torch.autograd.gradcheck(contracted, [graph[n].clone().requires_grad_() for n in names])
    flat = rg.build(np.ones((2, 2)), "pixels")
    flat.mean.requires_grad_()
    rg.contract(flat, [0, 0, 1, 1]).std.sum().backward()
    assert flat.mean.grad.tolist() == [[0]] * 4


def test_contraction_does_not_look_at_pixels():
    graph = rg.build(noise(0), "pixels")
    vars(graph.grid).update(superpixels=None, pixels=None)
    assert rg.contract(graph, torch.arange(144) // 12).area.tolist() == [12] * 12


def test_what_carries_over():
    graph = rg.build(np.array([[1, 1, 1, 5]]), [[0, 0, 0, 1]])
    graph.x, graph.y, graph.tile = torch.tensor([[0.0], [8.0]]), torch.tensor([0, 1]), 7
    coarse = rg.contract(graph, [0, 0])
    assert (coarse.x.tolist(), coarse.x.dtype, coarse.y, coarse.tile) == (
        [[2]],
        torch.float32,
        None,
        7,
    )


def test_a_batch_contracts_as_its_members_do():
    graphs = [random_graph(seed, size)[1] for seed, size in ((0, 5), (1, 7))]
    batch = Batch.from_data_list(graphs)
    coarse = rg.contract(batch, batch.area.long())
    for member, graph in zip(coarse.to_data_list(), graphs, strict=True):
        assert_same_graph(member, rg.contract(graph, graph.area.long()))
    assert rg.score(batch, "ward").tolist() == [c for g in graphs for c in rg.score(g, "ward")]
    batch.x = batch.mean * 2
    torch.testing.assert_close(rg.contract(batch, batch.area.long()).x, coarse.mean * 2)


@pytest.mark.parametrize("cluster", [[0, 1], [0.0, 1.0, 2.0], [[0, 1, 2]]])
def test_bad_clusters(cluster):
    with pytest.raises(ValueError, match="one integer for each of the 3 nodes"):
        rg.contract(rg.build(np.zeros((1, 3)), "pixels"), cluster)
