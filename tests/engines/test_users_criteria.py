"""Criteria that call ours, that hold networks, and that are compiled once."""

import copy
import functools
import types

import numpy as np
import pytest
import torch
from torch import nn

import regiongraph as rg
from regiongraph.engines.compiler import link
from tests.helpers import SCHEDULES, as_graph_criterion, assert_same_tree, line, noise, random_graph

PAIRWISE = sorted(set(rg.criteria.__all__) - {"leiden", "normalised_cut", "mutex_watershed"})


@pytest.mark.parametrize("name", PAIRWISE)
def test_every_criterion_can_be_multiplied(name):
    graph = rg.build(noise(0, (32, 32, 3)).astype(np.uint8))

    def scaled(a, b, edge):
        return getattr(rg.criteria, name)(a, b, edge) * edge.length

    torch.testing.assert_close(rg.score(graph, scaled), rg.score(graph, name) * graph.edge_length)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_wrapped_criterion_merges_as_itself(schedule):
    graph = random_graph(0)[1]
    tree = rg.merge(
        graph, lambda a, b, edge: rg.criteria.contrast(a, b, edge, area=5), schedule=schedule
    )
    assert_same_tree(tree, rg.merge(graph, "contrast", area=5, schedule=schedule))
    assert tree.graph is graph


def test_the_features_of_methods_do_not_mix():
    graph = random_graph(0)[1]
    graph = graph.with_feature("look", values=graph.area, combine="max")
    boundaries = noise(1, (12, 12))
    parts = [
        functools.partial(rg.criteria.contrast, hue=1),
        functools.partial(rg.criteria.contrast, hue=9),
        functools.partial(rg.criteria.average_linkage, gradient=boundaries),
        lambda a, b, edge: a.look + edge.strength,
    ]

    def total(a, b, edge):
        return sum(part(a, b, edge) for part in parts)

    @rg.method
    def nested(graph):
        return dict(criterion=lambda a, b, edge: -total(a, b, edge))

    expected = sum(rg.score(graph, part) for part in parts)
    torch.testing.assert_close(rg.score(graph, total), expected)
    torch.testing.assert_close(rg.score(graph, lambda a, b, edge: nested(a, b, edge)), -expected)


def test_a_predicate_and_a_model_compose():
    graph, model = rg.build(noise(0, (24, 24, 3))), rg.models.Learned(size=None)
    tree = rg.merge(graph, "contrast", threshold=lambda a, b, e: rg.criteria.contrast(a, b, e) <= 1)
    assert_same_tree(tree, rg.merge(graph, "contrast", threshold=1))
    assert torch.equal(rg.score(graph, lambda a, b, e: model(a, b, e)), rg.score(graph, model))


def test_what_cannot_compose_says_why():
    whole, calls = rg.method(lambda graph: dict(criterion=lambda g: g.edge_length)), iter(range(99))
    with pytest.raises(TypeError, match="scores the whole graph"):
        rg.merge(line(0, 1), lambda a, b, edge: whole(a, b, edge))
    with pytest.raises(ValueError, match="parameters that change"):
        rg.merge(line(0, 1), lambda a, b, edge: rg.criteria.contrast(a, b, edge, area=next(calls)))


def test_a_criterion_is_traced_once_but_never_stale(monkeypatch):
    traces, formula = [], link._formula
    monkeypatch.setattr(link, "_formula", lambda *a: traces.append(1) or formula(*a))
    layer, table = nn.Linear(1, 1).double(), np.ones(1)
    settings = types.SimpleNamespace(power=1.0, first=True)

    def cost(a, b, edge):
        gap = layer((a if settings.first else b).mean) * torch.from_numpy(table)
        return gap[:, 0].abs() ** settings.power + 0.12345

    changes = [
        lambda: None,
        lambda: setattr(settings, "power", 1.5),
        lambda: setattr(settings, "first", False),
        lambda: table.fill(3),
        lambda: layer.weight.data.mul_(2),
    ]
    for count, change in enumerate(changes, 1):
        change()
        for seed in range(3):
            graph = random_graph(seed, size=5, bands=1)[1]
            torch.testing.assert_close(
                rg.merge(graph, cost).costs[0], rg.score(graph, cost).min().detach()
            )
        assert len(traces) == count


def test_the_parameters_of_ours_are_never_stale():
    graph = random_graph(0)[1]
    for area in (0, 50, 0.5):
        assert rg.merge(graph, area=area).costs[0] == pytest.approx(
            rg.score(graph, "contrast", area=area).min()
        )


WEIGHTS = torch.tensor([1.0, 2, 3])
LAYERS = {
    "no bias": lambda: nn.Linear(3, 1, bias=False),
    "matrix": lambda: lambda x: x @ WEIGHTS[:, None],
    "vector": lambda: lambda x: (x @ WEIGHTS)[:, None],
    "convolution": lambda: nn.Sequential(nn.Unflatten(1, (1, 3)), nn.Conv1d(1, 1, 3), nn.Flatten()),
}


@pytest.mark.parametrize("name", LAYERS)
def test_float32_layers_run(name):
    torch.manual_seed(0)
    layer, graph = LAYERS[name](), line(0, 1, 5).update({"x": torch.eye(3)})
    tree = rg.merge(graph, lambda a, b, edge: layer(a.x)[:, 0])
    assert tree.costs[0].item() == pytest.approx(layer(torch.eye(3))[:2].min().item())


class Normed(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.BatchNorm1d(3), nn.Dropout(), nn.Linear(3, 1).eval())

    def forward(self, a, b, edge):
        return self.layers((a.x - b.x).abs())[:, 0]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda net: net,
        lambda net: lambda a, b, edge: net(a, b, edge),
        lambda net: lambda graph: net.layers(graph.x[graph.edge_index[0]].float())[:, 0],
        lambda net: rg.method(
            lambda graph: dict(criterion="ward", threshold=float(net.layers(graph.x)[0]))
        ),
    ],
)
def test_a_network_merges_in_eval_mode_and_stays_as_it_was(wrap):
    net, graph = Normed(), random_graph(0, size=6)[1]
    before, modes = copy.deepcopy(net), [one.training for one in net.modules()]
    tree = rg.merge(graph, wrap(net))
    assert [one.training for one in net.modules()] == modes
    torch.testing.assert_close(net.state_dict(), before.state_dict())
    assert_same_tree(tree, rg.merge(graph, wrap(before.eval())))


def test_scoring_with_gradients_is_training():
    net = Normed()
    rg.score(random_graph(0)[1], net).sum().backward()
    assert net.layers[0].running_mean.all() and net.layers[2].weight.grad.all()


class OnDatasetInputs(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(8 + 3, 1)

    def forward(self, graph):
        a, b = graph.x[graph.edge_index]
        return self.layer(torch.cat([(a - b).abs(), graph.edge_attr], dim=1))[:, 0]

    def pairwise(self, a, b, edge):
        return self.layer(torch.cat([(a.x - b.x).abs(), edge.attr], dim=1))[:, 0]


@pytest.mark.parametrize("pairwise", [False, True])
def test_a_network_gets_the_inputs_of_its_dataset(pairwise, caplog):
    torch.manual_seed(0)
    image, net = noise(0, (16, 16, 3)).astype(np.uint8), OnDatasetInputs()
    criterion, transform = net.pairwise if pairwise else net, rg.datasets.ToRegionGraph("watershed")
    expected = rg.merge(transform(image), criterion, schedule="mutual")
    assert "dataset" not in caplog.text
    assert_same_tree(
        rg.merge(rg.build(image), transform.criterion(criterion), schedule="mutual"), expected
    )
    assert_same_tree(rg.merge(rg.build(image), criterion, schedule="mutual"), expected)
    assert "pixels divided by 255" in caplog.text
    with pytest.raises((RuntimeError, TypeError, AttributeError)):  # the user's own `x` stays
        rg.merge(rg.build(image).update({"x": torch.ones(expected.graph.num_nodes, 2)}), criterion)


def test_the_inputs_of_a_dataset_are_computed_again():
    image = noise(0, (24, 24, 3)).astype(np.uint8)

    def transform(superpixels):
        return rg.datasets.ToRegionGraph(superpixels, backbone=lambda x: x[:, :2] ** 2)

    graph = transform("watershed")(image)
    cut = rg.merge(graph).cut(regions=5)
    fresh = transform(lambda _: cut.labels)(image)
    torch.testing.assert_close((cut.x, cut.edge_attr), (fresh.x, fresh.edge_attr))
    graph.x[:, 0] *= 2  # an edited column is the user's own, and a mean
    fresh.x[:, 0] *= 2
    torch.testing.assert_close(rg.merge(graph).cut(regions=5).x, fresh.x)

    def on_x(a, b, edge):
        return rg.merged(a, b, edge).x.sum(dim=-1) + edge.attr.sum(dim=-1)

    costs = (rg.merge(graph, one).costs for one in (on_x, as_graph_criterion(on_x)))
    torch.testing.assert_close(*costs, rtol=1e-5, atol=1e-5)


def test_an_x_of_the_width_of_a_datasets_stays_the_users_own():
    graph = rg.build(noise(0).astype(np.uint8))
    graph.x, weights = torch.rand(graph.num_nodes, 8), torch.ones(8)

    def cost(a, b, edge):
        return (a.x - b.x).abs() @ weights + 0 * rg.criteria.contrast(a, b, edge)

    first, second = graph.x[graph.edge_index]
    torch.testing.assert_close(rg.score(graph, cost).float(), (first - second).abs().sum(dim=1))


def test_a_backbone_inside_a_function_stays_as_it_was():
    norm, image = nn.BatchNorm2d(3), noise(0).astype(np.uint8)
    graph = rg.datasets.ToRegionGraph("pixels", backbone=lambda x: norm(x))(image)
    assert norm.training and not norm.running_mean.any()
    torch.testing.assert_close(graph.x[:, -3:], graph.x[:, :3], rtol=1e-4, atol=1e-5)
