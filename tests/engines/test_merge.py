"""Schedules, stops and errors, on graphs small enough to work out."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch_geometric.nn import GATConv

import regiongraph as rg
from tests.helpers import (
    SCHEDULES,
    as_graph_criterion,
    assert_same_graph,
    assert_same_tree,
    noise,
    random_graph,
    same_partition,
)

every_schedule = pytest.mark.parametrize("schedule", SCHEDULES)


def strip(*values):
    return rg.build(np.array([values]), "pixels")


def test_greedy_and_mutual_differ_as_they_should():
    def colour(a, b, edge):
        m = rg.merged(a, b, edge)
        return m.area * m.std[:, 0] - a.area * a.std[:, 0] - b.area * b.std[:, 0]

    graph = strip(0, 1, 3, 7, 4)
    assert rg.merge(graph, colour, threshold=4).cut().labels.tolist() == [[0, 0, 0, 1, 1]]
    mutual = rg.merge(graph, colour, threshold=4, schedule="mutual")
    assert mutual.cut().labels.tolist() == [[0, 0, 1, 1, 1]]


def test_costs_that_fall_still_give_nested_cuts():
    image = np.array([[[0, 0], [2, 0]], [[0, 0], [2, 0]], [[1, 1.8], [1, 1.8]]])
    tree = rg.merge(rg.build(image, np.array([[0, 1], [0, 1], [2, 2]])), "mean_distance")
    assert tree.costs.tolist() == pytest.approx([2.0, 1.8])
    cuts = [tree.cut(regions=n).labels[1:].flatten().tolist() for n in (3, 2, 1)]
    assert cuts == [[0, 1, 2, 2], [0, 0, 1, 1], [0, 0, 0, 0]]
    assert tree.cut(threshold=1.9).num_nodes == 3


@pytest.mark.parametrize("threshold", [60, 90, 130])
def test_a_greedy_cut_is_merging_with_that_threshold(threshold):
    graph = random_graph(0, size=20)[1]
    stopped = rg.merge(graph, "mean_distance", threshold=threshold).cut()
    assert_same_graph(rg.merge(graph, "mean_distance").cut(threshold=threshold), stopped)


@every_schedule
def test_a_cost_equal_to_the_threshold_merges(schedule):
    tree = rg.merge(strip(0, 2, 10), "mean_distance", schedule=schedule, threshold=2)
    assert tree.cut().labels.tolist() == tree.cut(threshold=2).labels.tolist() == [[0, 0, 1]]


@every_schedule
@pytest.mark.parametrize("regions", [1, 7, 100, 143])
def test_the_count_is_met_exactly_and_is_the_start_of_the_whole_tree(schedule, regions):
    graph = rg.build(noise(0), "pixels")
    stopped = rg.merge(graph, schedule=schedule, regions=regions).cut()
    assert stopped.num_nodes == regions
    assert_same_graph(rg.merge(graph, schedule=schedule).cut(regions=regions), stopped)


@pytest.mark.parametrize("schedule", SCHEDULES[:3])
def test_no_border_under_the_threshold_is_left(schedule):
    result = rg.merge(random_graph(1)[1], "spectral_angle", schedule=schedule, threshold=15).cut()
    assert rg.score(result, "spectral_angle").min() > 15


def test_the_threshold_schedule_joins_every_cheap_border_at_once():
    graph = random_graph(2, size=30)[1]
    a, b = graph.edge_index[:, rg.score(graph, "mean_distance") <= 110].numpy()
    cheap = coo_array((np.ones(len(a)), (a, b)), shape=(graph.num_nodes,) * 2)
    tree = rg.merge(graph, "mean_distance", schedule="threshold", threshold=110)
    assert_same_graph(tree.cut(), rg.contract(graph, connected_components(cheap)[1]))
    assert tree.costs.diff().min() > 0


def test_parallel_is_nearly_as_good_as_greedy():
    from skimage.data import astronaut

    graph = rg.build(astronaut()[:256, :256])
    cuts = [rg.merge(graph, "ward", schedule=s, regions=100).cut() for s in ("greedy", "parallel")]
    greedy, parallel = ((cut.area[:, None] * cut.std**2).sum() for cut in cuts)
    assert greedy < parallel < 1.5 * greedy


@every_schedule
@pytest.mark.parametrize("stop", [{}, {"threshold": 10}])
@pytest.mark.parametrize("wrap", [str, as_graph_criterion])
def test_min_area_leaves_no_speck(schedule, stop, wrap):
    image = np.zeros((10, 10))
    image[[1, 1, 4, 8, 8], [1, 7, 4, 2, 8]] = 255
    graph = rg.build(image, image.astype(int))
    tree = rg.merge(graph, wrap("mean_distance"), schedule=schedule, min_area=4, **stop)
    assert (graph.num_nodes, tree.cut().area.tolist()) == (6, [100])


@every_schedule
def test_a_small_region_joins_one_neighbour_and_does_not_bridge_two(schedule):
    graph = strip(0, 0, 0, 60, 100, 100, 100)
    tree = rg.merge(graph, "mean_distance", schedule=schedule, threshold=1, min_area=2)
    assert tree.cut().labels.tolist() == [[0, 0, 0, 1, 1, 1, 1]]


@every_schedule
def test_an_infinite_cost_never_merges(schedule):
    def wall(a, b, edge):
        return torch.where(edge.strength > 5, torch.inf, edge.strength)

    tree = rg.merge(strip(0, 1, 10, 11), wall, schedule=schedule, min_area=9, regions=1)
    assert tree.cut().labels.tolist() == [[0, 0, 1, 1]]


@every_schedule
def test_a_threshold_function_gives_each_border_its_own_limit(schedule):
    def relative(a, b, edge):
        return 0.1 * torch.maximum(a.mean, b.mean)[:, 0]

    tree = rg.merge(strip(1, 3, 100, 105), "mean_distance", schedule=schedule, threshold=relative)
    assert tree.cut().labels.tolist() == [[0, 1, 2, 2]]


@every_schedule
def test_a_declared_maximum_is_merged(schedule):
    image = np.array([[1, 5, 2, 9]])
    graph = rg.build(image, np.array([[1, 1, 2, 2]])).with_feature("peak", image, combine="max")
    tree = rg.merge(graph, lambda a, b, edge: (a.peak - b.peak).abs(), schedule=schedule)
    assert (graph.peak.tolist(), tree.costs.tolist(), tree.cut().peak.tolist()) == (
        [5, 9],
        [4],
        [9],
    )


@every_schedule
def test_graphs_without_borders(schedule):
    one = rg.build(np.ones((8, 8)), np.zeros((8, 8), int))
    none = rg.build(np.full((8, 8), np.nan))
    for graph, count in ((one, 1), (none, 0), (strip(1, np.nan, 2), 2)):
        result = rg.merge(graph, schedule=schedule, min_area=5, regions=1).cut()
        assert len(result.to_geodataframe()) == count
        assert (result.edge_index.shape, result.edge_index.dtype) == ((2, 0), torch.int64)
    assert GATConv(1, 4)(one.x, one.edge_index).shape == (1, 4)


@every_schedule
def test_a_graph_criterion_passes_messages_and_sees_each_round(schedule):
    torch.manual_seed(0)
    layer, sizes = GATConv(3, 4), []

    def attention(graph):
        sizes.append(graph.num_nodes)
        assert graph.labels.max() == graph.num_nodes - 1
        h = layer(graph.x / 255, graph.edge_index)
        return (h[graph.edge_index[0]] - h[graph.edge_index[1]]).norm(dim=-1)

    graph = rg.build(noise(3, (6, 6, 3)), "pixels")
    tree = rg.merge(graph, attention, schedule=schedule, regions=3)
    assert tree.cut().num_nodes == 3
    assert sizes == sorted(set(sizes), reverse=True)
    assert (len(sizes) == 1) == (schedule == "threshold")
    first = tree.costs[
        (tree.pairs == graph.edge_index[:, attention(graph).argmin()].sort().values).all(dim=1)
    ]
    assert first.item() == pytest.approx(attention(graph).min().item())


def test_a_criterion_fitted_through_contraction_runs_compiled_with_its_new_weights():
    truth = np.arange(8) // 4 * np.ones((8, 1), int)
    graph = rg.build(np.dstack([truth, noise(0, (8, 8)) / 25]), "pixels")
    weights = torch.ones(2, dtype=torch.float64, requires_grad=True)

    def weighted(a, b, edge):
        return (weights * (a.mean - b.mean)).norm(dim=-1)

    def halves():  # a warning, were it not compiled, would fail
        return rg.merge(graph, weighted, regions=2).cut().labels.tolist()

    assert halves() != truth.tolist()
    optimiser = torch.optim.Adam([weights], 0.05)
    for step in range(80):
        level = rg.contract(graph, torch.arange(64) // (1 + step % 2))
        side = level.mean[level.edge_index, 0]
        optimiser.zero_grad()
        (rg.score(level, weighted) - (side[0] != side[1]).double()).square().mean().backward()
        optimiser.step()
    assert weights.tolist() == pytest.approx([1, 0], abs=0.1) and halves() == truth.tolist()


def test_a_criterion_runs_under_autograd():
    weights = torch.ones(2, requires_grad=True)
    graph = rg.build(np.array([[[0, 0], [3, 4]]]), "pixels")
    rg.score(graph, lambda a, b, edge: ((a.mean - b.mean).abs() * weights).sum(-1))[0].backward()
    assert weights.grad.tolist() == [3, 4]


def test_built_in_values():
    image = np.broadcast_to(np.repeat([10, 13], 2)[None, :, None], (4, 4, 8))
    graph = rg.build(image, image[..., 0])
    expected = dict(ward=288, mean_distance=8.485, spectral_angle=0, boundary_strength=8.485)
    costs = {name: rg.score(graph, name)[0].item() for name in expected}
    assert costs == pytest.approx(expected, abs=1e-3)
    colours = rg.build(np.array([[[0, 0], [0, 0], [0, 5], [5, 0], [-5, 0]]]), "pixels")
    assert rg.score(colours, "spectral_angle")[:4].tolist() == pytest.approx([0, 90, 90, 180])


@every_schedule
def test_merging_leaves_its_input_alone(schedule):
    def careless(a, b, edge):
        return edge.strength.mul_(2) + a.mean.sub_(b.mean).norm(dim=-1)

    graph = random_graph(4)[1]
    before = graph.clone()
    rg.merge(graph, careless, schedule=schedule, regions=9, min_area=3).cut()
    assert_same_graph(graph, before, tolerance=0)


@pytest.mark.thorough
def test_ties_break_alike_in_fresh_processes_with_any_number_of_threads():
    program = (
        "import numpy as np, regiongraph as rg, hashlib, torch, os\n"
        "torch.set_num_threads(int(os.environ['OMP_NUM_THREADS']))\n"
        "board, noise = np.indices((20, 20)).sum(0) % 2, np.random.RandomState(0).rand(200, 200)\n"
        "for image in board, noise:\n"
        f"  for schedule in {SCHEDULES}:\n"
        "    tree = rg.merge(rg.build(image, 'pixels'), schedule=schedule, regions=10)\n"
        "    print(hashlib.md5(tree.cut().labels.numpy().data.tobytes()"
        " + tree.costs.numpy().tobytes()).hexdigest())"
    )
    asleep = {**os.environ, "OMP_WAIT_POLICY": "PASSIVE"}  # more threads than cores would spin
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", program], env={**asleep, "OMP_NUM_THREADS": threads}
        )
        for threads in "144"
    }
    assert [len(output.split()) for output in outputs] == [2 * len(SCHEDULES)]


def test_a_module_or_a_partial_is_a_criterion():
    class Scaled(torch.nn.Module):
        def forward(self, a, b, edge, factor=1.0):
            return factor * rg.criteria.ward(a, b, edge)

    graph = random_graph(5)[1]
    assert_same_tree(rg.merge(graph, Scaled()), rg.merge(graph, "ward"))
    doubled = rg.merge(graph, partial(Scaled(), factor=2.0), regions=30)
    assert same_partition(doubled.cut().labels, rg.merge(graph, "ward", regions=30).cut().labels)


def nan_at_once(a, b, edge):
    return (-edge.strength).sqrt()


def nan_later(a, b, edge):
    return (6 - a.area - b.area).log()


def per_band(a, b, edge):
    return a.mean - b.mean


def one_number(a, b, edge):
    return (a.mean - b.mean).norm()


def normalised(a, b, edge):
    return edge.strength / edge.strength.sum()


def per_node(graph):
    return graph.area


@pytest.mark.parametrize("schedule", SCHEDULES[:3])
@pytest.mark.parametrize(
    ("criterion", "message"),
    [
        (nan_at_once, "gave NaN"),
        (nan_later, "gave NaN"),
        (per_band, r"returned shape \(19, 3\)"),
        (one_number, r"returned shape \(\)"),
        (normalised, "depends on other edges"),
        (per_node, r"returned shape \(144,\)"),
    ],
)
def test_a_bad_cost_is_an_error_that_names_the_criterion(criterion, message, schedule):
    with pytest.raises(ValueError, match=f"{criterion.__name__} .*{message}"):
        rg.merge(rg.build(noise(0), "pixels"), criterion, schedule=schedule)


@pytest.mark.parametrize("schedule", SCHEDULES[:3])
def test_a_nan_threshold_is_an_error_too(schedule):
    def limit(a, b, edge):
        return nan_later(a, b, edge) * 0 + 1e9

    with pytest.raises(ValueError, match=r"limit\)? gave NaN"):
        rg.merge(rg.build(noise(0), "pixels"), threshold=limit, schedule=schedule)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (dict(criterion="wart"), ValueError, "choose from .*ward"),
        (dict(criterion=lambda a, b: a), TypeError, r"\(a, b, edge\)"),
        (dict(criterion=lambda a, b, edge: 1.0), TypeError, "must return a tensor"),
        (dict(criterion=lambda a, b, edge: a.ndvi), AttributeError, "'ndvi'.*with_feature"),
        (dict(schedule="fast"), ValueError, "greedy, mutual"),
        (dict(regions=0), ValueError, "at least 1"),
        (dict(regions=2.5), ValueError, "whole number"),
        (dict(threshold=float("nan")), ValueError, "must be a number"),
        (dict(min_area=-1), ValueError, "min_area"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        rg.merge(strip(1, 2, 4), **options)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([[0, 1, 1, 9], [1, 9, 0, 1]], "of only 3 nodes"),
        ([[0, 1, 1, -1], [1, -1, 0, 1]], "of only 3 nodes"),
        ([[0, 0, 1, 1], [1, 1, 0, 0]], "once in each direction"),
        ([[0, 1, 0, 1], [1, 2, 2, 0]], "once in each direction"),
        ([[0, 1], [1, 0]], "edge_length must be a tensor of 2 rows"),
    ],
)
def test_an_altered_graph_is_refused_before_the_kernel_sees_it(index, message):
    graph = strip(1, 2, 4)
    graph.edge_index = torch.tensor(index)
    with pytest.raises(ValueError, match=message):
        rg.merge(graph)


def test_nan_is_blamed_on_the_right_one_of_two_functions_that_share_their_code():
    def cost(a, b, edge):
        return (50 - a.area - b.area).sqrt() * 1.5

    def limit(a, b, edge):
        return (2.5 - a.area - b.area).sqrt() * 99.0

    with pytest.raises(ValueError, match="criterion limit gave NaN"):
        rg.merge(strip(1, 2, 3, 4), cost, threshold=limit, schedule="mutual")


def test_a_coalesced_graph_merges_the_same():
    graph = random_graph(6)[1]
    assert_same_tree(
        rg.merge(graph.sort(), "boundary_strength"), rg.merge(graph, "boundary_strength")
    )


def test_only_a_graph_merges():
    with pytest.raises(TypeError, match=r"rg\.build"):
        rg.merge(np.zeros((3, 3)))
