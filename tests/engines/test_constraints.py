"""Seeds, links, infinite costs, predicates and the merge state, under every schedule."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch_geometric.data import Batch

import regiongraph as rg
from tests.helpers import SCHEDULES, as_graph_criterion, assert_same_tree, line, noise, random_graph


def plain_merging(graph, cost):
    """The greedy schedule, where `cost(u, v, regions, last)` sees sets of the first nodes."""
    regions, last, costs = {i: {i} for i in range(graph.num_nodes)}, {}, []
    ends = graph.edge_index.T.tolist()
    while True:
        owner = {node: name for name, nodes in regions.items() for node in nodes}
        edges = {(owner[a], owner[b]) for a, b in ends if owner[a] != owner[b]}
        options = [(cost(u, v, regions, edges, last), u, v) for u, v in edges if u < v]
        if not options or min(options)[0] == np.inf:
            return costs
        price, u, v = min(options)
        regions[u] |= regions.pop(v)
        last[u] = max(price, last.get(u, -np.inf), last.get(v, -np.inf))
        costs.append(price)


def gap(values, one, other):
    return abs(values[list(one)].mean() - values[list(other)].mean())


def distance(a, b, edge):
    return (a.mean - b.mean).abs()[:, 0]


def with_state(a, b, edge):
    return (
        distance(a, b, edge) + 3 * a.degree - b.degree + 0.5 * a.last_cost - 0.2 * b.last_cost - 30
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("apart", [[], [[0, 35], [3, 4], [7, 20], [8, 22]]])
def test_the_merge_state_against_a_plain_reference(seed, apart):
    values = noise(seed, (6, 6))
    graph = rg.build(values, "pixels")

    def cost(u, v, regions, edges, last):
        if any({a, b} <= regions[u] | regions[v] for a, b in apart):
            return np.inf
        degree = [sum(a == one for a, _ in edges) for one in (u, v)]
        state = 3 * degree[0] - degree[1] + 0.5 * last.get(u, 0) - 0.2 * last.get(v, 0) - 30
        return gap(values.ravel(), regions[u], regions[v]) + state

    np.testing.assert_allclose(
        rg.merge(graph, with_state, cannot_link=apart).costs, plain_merging(graph, cost)
    )


@pytest.mark.parametrize("seed", range(3))
def test_rounds_in_torch_keep_the_same_state_as_the_kernel(seed, monkeypatch):
    from regiongraph.engines import merge_graph

    graph = random_graph(seed)[1]
    options = dict(schedule="mutual", cannot_link=[[0, 9], [4, 30]])
    compiled = rg.merge(graph, with_state, **options)
    monkeypatch.setattr(merge_graph, "merge_compiled", merge_graph.merge_in_rounds)
    assert_same_tree(rg.merge(graph, with_state, **options), compiled)


def test_the_last_cost_outlasts_a_stage():
    def cost(a, b, edge):
        return distance(a, b, edge) + 100 * a.last_cost

    tree = rg.merge(line(0, 2, 51), cost, threshold=10, min_area=2)
    assert tree.costs.tolist() == [2, 250]


def test_a_users_feature_or_parameter_keeps_its_name():
    graph = line(0, 0, 0).with_feature("degree", values=[5, 7, 9], combine="sum")
    assert rg.merge(graph, lambda a, b, edge: a.degree).costs.tolist() == [5, 12]
    assert rg.merge(graph, lambda a, b, edge, seeds: seeds * a.area, seeds=4).costs.tolist() == [
        4,
        8,
    ]
    assert rg.merge(graph, lambda a, b, edge, **more: more["seeds"] * a.area, seeds=4).costs[0] == 4


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("criterion", ["contrast", distance, as_graph_criterion("ward")])
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), min_area=st.sampled_from([None, 30]))
def test_constraints_hold_and_no_more_is_left_apart(schedule, criterion, seed, min_area):
    graph, random = rg.build(noise(seed, (7, 7)), "pixels"), np.random.default_rng(seed)
    nodes, seeds = random.permutation(49), np.zeros(49, int)
    seeds[nodes[:6]], apart, together = (
        [-4, -4, 7, 7, 1, 2],
        nodes[6:16].reshape(5, 2),
        nodes[16:22].reshape(3, 2),
    )
    stop = dict(regions=40, min_area=min_area) if min_area else {}
    tree = rg.merge(
        graph,
        criterion,
        schedule=schedule,
        seeds=seeds,
        cannot_link=apart,
        must_link=together,
        **stop,
    )
    region, cut = tree.clusters().numpy(), tree.cut()

    def sound(region):
        one_seed = all(len(set(seeds[region == r]) - {0}) < 2 for r in region)
        return one_seed and (region[apart[:, 0]] != region[apart[:, 1]]).all()

    assert sound(region)
    assert (np.diff(tree.clusters(threshold=-1e30).numpy()[together]) == 0).all()
    assert cut.to_geodataframe().area.tolist() == cut.area.tolist()
    if not min_area:
        assert not any(
            sound(np.where(region == a, b, region)) for a, b in cut.edge_index.T.tolist()
        )


def test_seeds_hold_around_a_hub():
    labels = np.zeros((30, 30), int)
    labels[::2, ::2] = np.arange(1, 226).reshape(15, 15)
    graph = rg.build(noise(0, (30, 30)), labels)
    seeds = torch.arange(226) % 5 * (torch.arange(226) % 2)
    assert_same_tree(
        rg.merge(graph, distance, seeds=seeds),
        rg.merge(graph, as_graph_criterion(distance), seeds=seeds),
    )


@pytest.mark.parametrize(
    ("combine", "marks", "forbid"),
    [
        ("max", (1, 2), lambda a, b: (a * b > 0) & (a != b)),
        ("sum", (1, -1), lambda a, b: a * b < 0),
        ("mean", (1, 1), lambda a, b: a * b > 0),
    ],
)
@pytest.mark.parametrize("divide", [False, True])
def test_an_infinite_cost_holds_through_a_third_region(combine, marks, forbid, divide):
    graph = line(0, 1, 2, 50, 100, 200, 400, 900)
    graph = graph.with_feature(
        "seed", values=[marks[0], 0, marks[1], 0, 0, 0, 0, 0], combine=combine
    )

    def cost(a, b, edge):
        no = forbid(a.seed, b.seed)
        return (
            (distance(a, b, edge) + 1) / ~no
            if divide
            else distance(a, b, edge).masked_fill(no, torch.inf)
        )

    for schedule in ("greedy", "mutual", "parallel"):
        assert rg.merge(graph, cost, schedule=schedule).clusters().tolist() == [0, 0] + [1] * 6


@pytest.mark.parametrize("seed", range(4))
def test_no_region_of_a_parallel_round_outgrows_a_cap(seed):
    def capped(a, b, edge):
        return torch.where(a.area + b.area > 7, torch.inf, distance(a, b, edge))

    ramp = np.arange(20) ** 2 + noise(seed, (20, 20)) / 50  # long chains of cheapest edges
    assert rg.merge(rg.build(ramp, "pixels"), capped, schedule="parallel").cut().area.max() == 7


def test_an_infinite_edge_is_not_swallowed_by_a_parallel_round():
    graph = rg.build(
        np.array([[0, 1, 90, 200, 500], [1, 2, 300, 900, 1500]]), [[0, 1, 3, 4, 5], [2, 1, 6, 7, 8]]
    )
    wall = (torch.tensor([1, 2]) == graph.edge_index.sort(dim=0).values.T).all(dim=1)
    graph = graph.with_edge_feature("wall", values=wall, combine="max")

    def cost(a, b, edge):
        return torch.where(edge.wall > 0, torch.inf, edge.strength)

    for criterion in (cost, as_graph_criterion(cost)):
        region = rg.merge(graph, criterion, schedule="parallel").clusters()
        assert region[1] != region[2]


def test_the_start_of_a_method_gives_way():
    @rg.method
    def eager(graph):
        return dict(criterion=distance, start=rg.merge(graph, distance, regions=2))

    tree = rg.merge(line(0, 1, 3, 50, 52), eager, cannot_link=[[0, 2]])
    assert tree.pairs.tolist() == [[3, 4], [0, 1], [2, 3]]


def test_must_links_come_before_the_stopping_rule_and_may_come_from_a_method():
    @rg.method
    def linked(graph):
        return dict(criterion="ward", must_link=[[0, 2], [2, 3]])

    image = np.array([[0, 50, 1, 90]])
    assert rg.merge(line(*image[0]), linked, regions=4).clusters().tolist() == [0, 1, 0, 0]
    assert rg.segment(image, superpixels="pixels", criterion=linked, regions=2).labels.tolist() == [
        [0, 1, 0, 0]
    ]
    with pytest.raises(ValueError, match="sets its own `must_link`"):
        rg.merge(line(*image[0]), linked, must_link=[[0, 1]])


def test_a_batch_takes_constraints_in_its_own_numbers():
    batch = Batch.from_data_list([line(0, 1, 9)] * 2)
    trees = rg.merge(batch, "ward", regions=2, seeds=[1, 2, 0, 0, 0, 0], must_link=[[3, 5]])
    assert [tree.clusters().tolist() for tree in trees] == [[0, 1, 1], [0, 1, 0]]
    with pytest.raises(ValueError, match="two graphs"):
        rg.merge(batch, must_link=[[0, 3]])


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (dict(seeds=[1, 2]), "each of the 3 nodes"),
        (dict(seeds=[0.5, 0, 0]), "integers"),
        (dict(must_link=[0, 1]), r"\(P, 2\)"),
        (dict(cannot_link=[[0, -1]]), "outside 0 to 2"),
        (dict(cannot_link=[[1, 1]]), "contradict"),
        (dict(seeds=[1, 0, 2], must_link=[[0, 1], [1, 2]]), "nodes 0 and 2"),
        (dict(cannot_link=[[0, 2]], must_link=[[2, 0]]), "contradict"),
    ],
)
def test_bad_constraints_are_named(links, message):
    with pytest.raises(ValueError, match=message):
        rg.merge(line(0, 1, 2), **links)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_threshold_may_be_a_predicate_but_a_cost_may_not(schedule):
    def near(a, b, edge):
        return distance(a, b, edge) < 30

    graph = line(0, 10, 20, 100, 110)
    for criterion in (distance, as_graph_criterion(distance)):
        tree = rg.merge(graph, criterion, threshold=near, schedule=schedule)
        assert tree.clusters().tolist() == [0, 0, 0, 1, 1]
    with pytest.raises(TypeError, match="as `threshold`"):
        rg.merge(graph, near, schedule=schedule)


def test_the_automatic_level_keeps_must_links():
    stripes = np.repeat([[0, 1, 2, 3]] * 60, 20, axis=1)
    graph = rg.build(40 * stripes, stripes)
    assert rg.auto_level(rg.merge(graph)) == 4
    assert rg.auto_level(rg.merge(graph, must_link=[[0, 2]])) < 4
