"""The compiled schedules against slow references and a peer."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from skimage import graph as skgraph

import regiongraph as rg
from regiongraph.criteria import boundary_strength, mean_distance, spectral_angle, ward
from regiongraph.engines.criterion import Criterion
from regiongraph.engines.request import MergeRequest
from regiongraph.engines.solvers import heap_cpu
from regiongraph.engines.solvers.rounds_torch import merge_in_rounds
from regiongraph.rag.accessors import tables_of
from tests.helpers import (
    as_graph_criterion,
    assert_same_tree,
    noise,
    random_graph,
    same_partition,
)


def weak_border(a, b, edge):
    return (a.mean - b.mean).norm(dim=-1) * torch.minimum(a.area, b.area) / edge.length


def lopsided(a, b, edge):
    return (a.mean - 1.02 * b.mean).abs().sum(dim=-1)


def by_cosine(a, b, edge):
    return torch.cosine_similarity(a.mean, b.mean, dim=-1).clamp(max=1).acos()


def every_feature(a, b, edge):
    m = rg.merged(a, b, edge)
    shape = m.perimeter / m.area.sqrt() + (m.bbox[:, 2:] - m.bbox[:, :2]).sum(-1) / 50
    return m.std.sum(-1) + shape + edge.strength / 9 + (a.pos - b.pos).norm(dim=-1) / 7


CRITERIA = [boundary_strength, mean_distance, spectral_angle, ward]
CRITERIA += [weak_border, lopsided, by_cosine, every_feature]


def naive_greedy(image, labels, criterion):
    """Build the graph from the pixels before every merge."""
    while (graph := rg.build(image, labels)).num_edges:
        cost = rg.score(graph, criterion)
        a, b = graph.edge_index[:, cost.argmin()].sort().values
        labels = torch.where(graph.labels == b, a, graph.labels)
        yield labels, float(cost.min())


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(2))
def test_greedy_is_the_naive_reference(criterion, seed):
    image, graph = random_graph(seed, size=10)
    tree = rg.merge(graph, criterion)
    reference = list(naive_greedy(image, graph.labels, criterion))
    assert tree.costs.tolist() == pytest.approx([cost for _, cost in reference], rel=1e-7)
    for merges, (labels, _) in enumerate(reference, 1):
        assert same_partition(tree.cut(regions=graph.num_nodes - merges).labels, labels)


@pytest.mark.parametrize("threshold", [3, 6, 12])
def test_greedy_is_scikit_images_merge_hierarchical(threshold):
    def join(rag, source, target):
        for key in ("total color", "pixel count"):
            rag.nodes[target][key] += rag.nodes[source][key]
        node = rag.nodes[target]
        node["mean color"] = node["total color"] / node["pixel count"]

    def weigh(rag, source, target, other):
        gap = rag.nodes[target]["mean color"] - rag.nodes[other]["mean color"]
        return {"weight": np.linalg.norm(gap)}

    image = gaussian_filter(noise(1, (64, 64, 3)), (3, 3, 0))
    labels = rg.superpixels.watershed(image)
    rag = skgraph.rag_mean_color(image, labels, connectivity=1)
    expected = skgraph.merge_hierarchical(labels, rag, threshold, False, True, join, weigh)
    result = rg.merge(rg.build(image, labels), mean_distance, threshold=threshold).cut()
    assert 1 < result.num_nodes < labels.max()
    assert same_partition(result.labels, expected)


def test_ward_is_higras():
    higra = pytest.importorskip("higra")
    image = noise(2, (30, 30, 3))
    peer, _ = higra.binary_partition_tree_ward_linkage(
        higra.get_4_adjacency_graph((30, 30)), image.reshape(-1, 3), altitude_correction="none"
    )
    sizes = higra.attribute_area(peer)[900:]
    tree = rg.merge(rg.build(image, "pixels"), "ward")
    area, ours = np.ones(900), []
    for a, b in tree.pairs.tolist():
        area[a] += area[b]
        ours.append(area[a])
    assert ours == sizes.tolist()


def in_torch(graph, criterion, schedule, threshold=torch.inf):
    limit = Criterion(threshold) if callable(threshold) else threshold
    plan = MergeRequest(Criterion(criterion), schedule, limit, graph.num_nodes - 1)
    return rg.Hierarchy(graph, *merge_in_rounds(tables_of(graph), plan))


@pytest.mark.parametrize("criterion", CRITERIA)
def test_compiled_and_torch_mutual_agree(criterion):
    graph = random_graph(3, size=24)[1]
    tree = rg.merge(graph, criterion, schedule="mutual")
    assert_same_tree(tree, in_torch(graph, criterion, "mutual"))
    assert_same_tree(tree, rg.merge(graph, as_graph_criterion(criterion), schedule="mutual"))


@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
def test_both_paths_break_ties_alike(schedule):
    def coarse(a, b, edge):  # whole numbers throughout, so rounding cannot differ
        return (a.peak - b.peak).abs()

    image = np.random.default_rng(0).integers(0, 3, (16, 16))
    graph = rg.build(image, "pixels").with_feature("peak", image, combine="max")
    assert_same_tree(rg.merge(graph, coarse, schedule=schedule), in_torch(graph, coarse, schedule))


@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
def test_both_paths_agree_under_a_threshold_function(schedule):
    def limit(a, b, edge):
        return 300 / (a.area + b.area).sqrt()

    graph = random_graph(4, size=20)[1]
    tree = rg.merge(graph, mean_distance, schedule=schedule, threshold=limit)
    assert 20 < len(tree) < graph.num_nodes - 20
    assert_same_tree(tree, in_torch(graph, mean_distance, schedule, limit))


@pytest.fixture
def states(monkeypatch):
    """The kernel's memory of each run, to see which of its mechanisms a test has reached."""
    found, allocate = [], heap_cpu.allocate
    monkeypatch.setattr(heap_cpu, "allocate", lambda *a: found.append(allocate(*a)) or found[-1])
    return found


def archipelago(seed, size=36):
    """Four seas, each with over a hundred islands, some of which touch."""
    random = np.random.default_rng(seed)
    y, x = np.indices((size, size))
    seas = random.permutation(size * size)[:4] * 2 + 1
    labels = seas[2 * (y > size // 2) + (x > size // 2)]
    islands = ((y % 2 == 1) & (x % 2 == 1)) | (random.random(y.shape) < 0.1)
    labels[islands] = 2 * random.permutation(size * size)[: islands.sum()]
    return rg.build(noise(seed, (size, size, 3)) + 200, labels)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
def test_hubs_change_no_merge(criterion, schedule, states):
    graph = archipelago(5)
    tree = rg.merge(graph, criterion, schedule=schedule)
    assert states[0].run["hubs"] >= 4 or (criterion, schedule) == (boundary_strength, "greedy")
    assert_same_tree(tree, in_torch(graph, criterion, schedule))


@pytest.mark.parametrize("criterion", [spectral_angle, mean_distance, lopsided, by_cosine])
@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
def test_bounds_change_no_merge_in_a_large_graph(criterion, schedule, states, monkeypatch):
    graph = rg.build(gaussian_filter(noise(6, (160, 160, 3)), (0.5, 0.5, 0)), "pixels")
    tree = rg.merge(graph, criterion, schedule=schedule)
    monkeypatch.setattr("regiongraph.engines.compiler.link.bounds", lambda *_: None)
    plain = rg.merge(graph, criterion, schedule=schedule)
    assert states[0].run["hubs"] > 0 == states[1].run["hubs"]
    assert torch.equal(tree.pairs, plain.pairs)
    assert torch.equal(tree.costs, plain.costs)


@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
def test_a_full_pool_and_a_full_heap_change_no_merge(schedule, monkeypatch):
    graph = rg.build(noise(7, (12, 12, 3)), "pixels")
    expected, allocate = rg.merge(graph, ward, schedule=schedule), heap_cpu.allocate

    def cramped(*arguments):
        state = allocate(*arguments)
        least = graph.num_edges + graph.num_nodes + 60
        return state._replace(pool=state.pool[:least], heap=state.heap[: graph.num_nodes // 3])

    monkeypatch.setattr(heap_cpu, "allocate", cramped)
    assert_same_tree(rg.merge(graph, ward, schedule=schedule), expected)


def hub_graph():
    labels = np.zeros((201, 201), int)
    labels[1::2, 1::2] = np.arange(1, 10_001).reshape(100, 100)
    return rg.build(noise(8, (201, 201)), labels)


def test_a_criterion_of_the_edge_alone_is_evaluated_a_linear_number_of_times():
    seen = []

    def counting(a, b, edge):
        seen.append(len(edge.strength))
        return torch.from_numpy(edge.strength.numpy())

    with pytest.warns(UserWarning, match="numpy"):
        tree = rg.merge(hub_graph(), counting)
    assert tree.cut().num_nodes == 1
    assert 10_000 <= sum(seen) < 10_100


def test_parallel_takes_a_hub_in_a_few_rounds():
    rounds = []
    tree = rg.merge(hub_graph(), schedule="parallel", progress=lambda done, _: rounds.append(done))
    assert tree.cut().num_nodes == 1
    assert len(set(rounds)) <= 3


def test_a_flat_area_merges_as_a_balanced_tree(states):
    tree = rg.merge(rg.build(np.full((64, 64), 0.1), "pixels"), mean_distance, threshold=0)
    assert tree.cut(regions=64).area.tolist() == [64] * 64
    assert tree.cut().num_nodes == 1
