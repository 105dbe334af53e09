import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

import regiongraph as rg
from regiongraph.engines.criterion import Criterion
from regiongraph.rag.accessors import tables_of
from regiongraph.rag.schema import Rule
from tests.helpers import noise, random_graph
from tests.rag.trees import TREES, by_hand, leaves_under, row


@pytest.mark.parametrize("kind", TREES)
def test_an_edge_has_the_cost_of_its_lowest_common_ancestor(kind):
    tree = TREES[kind]()
    merges = list(zip(leaves_under(tree)[tree.graph.num_nodes :], tree.costs.tolist(), strict=True))
    expected = [
        next((cost for leaves, cost in merges if {a, b} <= leaves), np.inf)
        for a, b in tree.graph.edge_index.T.tolist()
    ]
    assert rg.saliency(tree).tolist() == expected
    for criterion in ("multiresolution", "contrast"):
        assert rg.saliency(tree, criterion).isinf().tolist() == np.isinf(expected).tolist()


def lopsided(a, b, edge):
    return (a.mean - 0.5 * b.mean).norm(dim=-1) * a.perimeter / b.area + edge.strength + a.x[:, 0]


@pytest.mark.parametrize(
    ("criterion", "parameters"),
    [
        *((name, {}) for name in ("contrast", "ward", "single_linkage", "histogram", lopsided)),
        ("multiresolution", dict(shape=0.6)),
    ],
)
def test_the_criterion_of_a_greedy_hierarchy_gives_the_stored_costs(criterion, parameters):
    graph = random_graph(0)[1]
    order = torch.randperm(graph.num_edges, generator=torch.Generator().manual_seed(0))
    graph = graph.edge_subgraph(order)
    tree = rg.merge(graph, criterion, schedule="greedy", regions=4, **parameters)
    stored = rg.saliency(tree)
    torch.testing.assert_close(rg.saliency(tree, criterion, **parameters), stored)
    assert set(stored.tolist()) == {*tree.costs.tolist(), np.inf}


def test_constraints_keep_their_cost_and_a_methods_start_its_own():
    saliency = rg.saliency(TREES["linked"](), "mean_distance")[:5]
    assert saliency.tolist() == [4.5, -np.inf, 4.5, 3, 4]

    @rg.method
    def staged(graph):
        return dict(criterion="ward", start=rg.merge(graph, "mean_distance", regions=20))

    tree = rg.merge(random_graph(1)[1], staged)
    torch.testing.assert_close(rg.saliency(tree, staged), rg.saliency(tree))
    other = rg.merge(tree.graph, lopsided)  # it does not begin with that start
    assert torch.equal(rg.saliency(other, staged), rg.saliency(other, "ward"))


def test_a_directed_feature_leads_from_a_to_b(monkeypatch):
    tree = TREES["rounds"]()
    tables = tables_of(tree.graph)
    flow = torch.from_numpy(noise(0, (tables.ends.size(1), 2)))
    rules = {**tables.schema.edges, "flow": Rule("mean", "length", directed=True)}
    schema = replace(tables.schema, edges=rules)
    tables = replace(tables, edges={**tables.edges, "flow": flow}, schema=schema)
    monkeypatch.setattr("regiongraph.engines.merge_costs.tables_of", lambda _: tables)

    def criterion(a, b, edge):
        return edge.flow * a.area

    expected = []
    for m, pair in enumerate(tree.pairs):
        cluster = tree.clusters(regions=tables.count - m)
        level = tables.contract(cluster, tables.count - m)[0]
        expected += Criterion(criterion).of_borders(level, level.border_of(*cluster[pair, None]))
    expected = rg.saliency(replace(tree, costs=torch.stack(expected)))
    torch.testing.assert_close(rg.saliency(tree, criterion), expected)


@pytest.mark.parametrize("criterion", ["contrast", "edge_weighted"])
def test_the_gradient_is_the_numerical_one_beside_edges_that_stay(criterion):
    tree = rg.merge(rg.build(noise(0, (3, 3, 2)), "pixels"), "ward", regions=2)
    stays = rg.saliency(tree).isinf()

    def saliency(mean, strength, weight):
        def edge_weighted(a, b, edge):
            return (weight * rg.merged(a, b, edge).std).sum(dim=-1) * edge.strength

        graph = copy.copy(tree.graph)
        graph.mean, graph.edge_strength = mean, strength.repeat(2)
        costs = rg.saliency(replace(tree, graph=graph), locals().get(criterion, criterion))
        return (-costs / 1000).exp()

    inputs = tree.graph.mean, tree.graph.edge_strength[:12], torch.ones(2).double()
    inputs = [one.clone().requires_grad_() for one in inputs]
    assert stays.any() and torch.autograd.gradcheck(saliency, inputs, atol=1e-9, rtol=1e-3)


def test_what_cannot_be_scored_is_refused_by_name():
    tree = by_hand(row(0, 1, 5), [[0, 1], [0, 2]], [1, 2])
    for name in ("degree", "last_cost"):
        with pytest.raises(ValueError, match=f"reads '{name}'"):
            rg.saliency(tree, lambda a, b, edge, name=name: getattr(b, name))
    with pytest.raises(TypeError, match="takes the whole graph"):
        rg.saliency(tree, lambda graph: graph.edge_strength)
    with pytest.raises(ValueError, match="gave NaN"):
        rg.saliency(tree, lambda a, b, edge: (-a.area).sqrt())
    with pytest.raises(TypeError, match="`hue` needs a `criterion`"):
        rg.saliency(tree, hue=2)
    with pytest.raises(TypeError, match=r"result of rg\.merge"):
        rg.saliency(tree.graph)
    own = tree.graph.with_feature("degree", values=[1, 2, 4], combine="sum")
    assert rg.saliency(replace(tree, graph=own), lambda a, b, e: a.degree).tolist() == [1, 3] * 2


class Weighted(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.logarithms = torch.nn.Parameter(torch.zeros(3))

    def forward(self, a, b, edge):
        size = a.area * b.area / (a.area + b.area)
        return (self.logarithms.exp() * (a.mean - b.mean).square()).sum(dim=-1) * size


def scene(seed):
    """Four fields that differ in the first band. The other two bands are strong noise."""
    random, truth = np.random.default_rng(seed), np.kron([[0, 1], [2, 3]], np.ones((8, 8), int))
    image = random.normal(0, [0.15, 3, 3], (16, 16, 3))
    image[..., 0] += random.permutation(4)[truth]
    return rg.build(image, "pixels"), truth


def test_a_criterion_learns_from_a_loss_on_the_whole_hierarchy():
    criterion, (unseen, its_truth) = Weighted(), scene(99)

    def agreement():
        labels = rg.merge(unseen, criterion, regions=4).cut().labels.flatten().numpy()
        return np.histogram2d(labels, its_truth.ravel(), 4)[0].max(axis=1).sum() / labels.size

    before, optimiser = agreement(), torch.optim.Adam(criterion.parameters(), lr=0.4)
    for seed in range(15):
        graph, truth = scene(seed)
        a, b = torch.from_numpy(truth).flatten()[graph.edge_index]
        level = rg.saliency(rg.merge(graph, criterion), criterion).log()
        loss = level[a == b].mean() - level[a != b].mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    assert before < 0.65 and agreement() > 0.97
