import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

import regiongraph as rg
from regiongraph.rag.derived import Derived
from regiongraph.rag.schema import Rule
from tests.helpers import noise
from tests.rag.trees import TREES, by_hand, leaves_under, row


def with_every_rule(graph):
    random = torch.Generator().manual_seed(0)

    def values(*shape):
        return torch.rand(graph.num_nodes, *shape, generator=random, dtype=torch.float64)

    graph = graph.with_feature("mass", values=values() + 0.5, combine="sum")
    graph = graph.with_feature("low", values=values(2), combine="min")
    graph = graph.with_feature("high", values=values(), combine="max")
    graph = graph.with_feature("code", values=values(2), combine="moments", weight="mass")
    graph.code_std, graph.code_cov = values(2), values(2, 2)
    rules = {**graph.schema.nodes, "code_cov": Rule("covariance", "mass", "code")}
    graph.schema = replace(graph.schema, nodes=rules)
    return graph


@pytest.mark.parametrize("kind", TREES)
def test_each_tree_node_has_the_features_of_its_region_in_a_cut(kind):
    tree = TREES[kind]()
    graph = with_every_rule(tree.graph)
    graph = graph.with_feature("single", values=graph.code.float())
    tree, count = replace(tree, graph=graph), graph.num_nodes
    nodes, sets = tree.features(), leaves_under(tree)
    names = {*graph.schema.nodes, "x"}
    assert set(nodes.keys()) == {*names, "num_nodes"} and nodes.num_nodes == len(sets)
    for name in names:
        torch.testing.assert_close(nodes[name][:count], getattr(graph, name), rtol=0, atol=0)
    for m in range(len(tree)):
        cut = tree.cut(regions=count - m - 1)
        region = tree.clusters(regions=count - m - 1)[min(sets[count + m])]
        for name in names:
            torch.testing.assert_close(getattr(nodes, name)[count + m], getattr(cut, name)[region])


def test_an_x_of_ones_own_is_averaged_and_derived_features_are_computed_again():
    tree = by_hand(row(0, 3, 9), [[0, 1], [1, 2]], [1, 2])
    graph = tree.graph
    graph.ratio, graph.lost = (graph.perimeter / graph.area).float(), graph.area
    derived = dict(ratio=Derived(lambda r: r.perimeter / r.area), lost=Derived(None))
    plain = graph.schema
    graph.schema = replace(plain, derived={**plain.derived, **derived})
    nodes = tree.features()
    assert torch.equal(nodes.ratio, torch.tensor([4, 4, 4, 3, 8 / 3])) and "lost" not in nodes
    assert nodes.x.tolist() == [[0], [3], [9], [1.5], [4]]
    del graph.ratio, graph.lost
    graph.schema, graph.x = plain, torch.tensor([[1.0], [2.0], [6.0]])
    assert tree.features().x.tolist() == [[1], [2], [6], [1.5], [3]]


def test_the_gradient_is_the_numerical_one():
    tree = rg.merge(rg.build(noise(0, (2, 3, 1)), "pixels"), "ward", regions=2)
    graph = with_every_rule(tree.graph)
    names = ["mass", "low", "high", "code", "code_std", "code_cov", "perimeter"]

    def features(length, *values):
        changed = copy.copy(graph).update(dict(zip(names, values, strict=True)))
        changed.edge_length = length.repeat(2)
        nodes = replace(tree, graph=changed).features()
        return torch.cat([nodes[name].flatten() for name in names])

    inputs = [graph.edge_length[: graph.num_edges // 2], *(graph[name] for name in names)]
    assert torch.autograd.gradcheck(features, [one.clone().requires_grad_() for one in inputs])


def test_a_deep_flat_tree_has_a_finite_gradient_and_its_constants_none():
    count = 20_000
    graph = rg.build(np.full((1, count), 0.1), "pixels")
    graph.mean.requires_grad_()
    pairs = torch.stack([torch.arange(count - 1), torch.arange(1, count)], dim=1)
    nodes = rg.Hierarchy(graph, pairs, torch.zeros(count - 1).double()).features()
    (nodes.x[-1] + nodes.std.sum()).backward()
    torch.testing.assert_close(graph.mean.grad, torch.full_like(graph.mean, 1 / count))
    assert not nodes.std.any() and not nodes.area.requires_grad and not nodes.pos.requires_grad
