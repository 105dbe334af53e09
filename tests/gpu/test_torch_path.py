"""Merging and contracting a graph that was moved to a device."""

from functools import partial

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

import regiongraph as rg
from regiongraph.utils.devices import check_device
from regiongraph.utils.modules import on_device
from tests.helpers import (
    SCHEDULES,
    Synchronisations,
    as_graph_criterion,
    assert_same_graph,
    noise,
    random_graph,
)
from tests.rag.test_tree import CALLS, TREES


class StaysOnDevice(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        name = getattr(func, "__name__", "")
        assert name not in ("numpy", "cpu", "__array__")
        assert name != "tolist" or args[0].numel() < 10
        return func(*args, **(kwargs or {}))


def roundabout(graph):
    a, b = graph.edge_index
    return (graph.mean[a] - graph.mean[b]).norm(dim=-1)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("criterion", ["ward", as_graph_criterion("ward")])
def test_no_tensor_is_made_off_the_graphs_device(device, schedule, criterion):
    graph = random_graph(0)[1]
    options = dict(schedule=schedule, regions=12, min_area=3)
    expected = rg.merge(graph, criterion, **options).cut()
    moved = graph.clone().to(device)
    with torch.device("meta"):
        result = rg.merge(moved, criterion, **options).cut()
        coarser = rg.contract(result, torch.arange(result.num_nodes, device=device) // 2)
    assert coarser.mean.device == coarser.labels.device == device
    assert_same_graph(result.to("cpu"), expected)


@pytest.mark.parametrize(
    ("schedule", "criterion"), [("mutual", roundabout), ("parallel", "ward"), ("threshold", "ward")]
)
def test_nothing_goes_to_the_host(device, schedule, criterion):
    graph = random_graph(1)[1].to(device)
    with StaysOnDevice():
        result = rg.merge(graph, criterion, schedule=schedule, regions=9).cut()
        rg.score(rg.contract(result, result.area.long()), "spectral_angle")
    assert result.num_nodes == 9


@pytest.mark.parametrize("size", [10, 25, pytest.param(50, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    ("schedule", "criterion"),
    [("mutual", roundabout), ("parallel", "ward"), ("device", "contrast")],
)
def test_a_round_synchronises_a_few_times(device, schedule, criterion, size):
    graph, counts = rg.build(noise(2, (size, size, 3)), "pixels").to(device), []
    with Synchronisations() as syncs:
        rg.merge(
            graph, criterion, schedule=schedule, progress=lambda *_: counts.append(syncs.count)
        )
    assert len(counts) > 5
    assert 0 < np.diff(counts).max() <= 6


@pytest.mark.parametrize("size", [10, 200])
def test_contraction_and_the_threshold_schedule_synchronise_a_few_times(device, size):
    graph = rg.build(noise(2, (size, size, 3)), "pixels").to(device)
    with Synchronisations() as syncs:
        rg.contract(graph, graph.mean[:, 0] > 100)
    assert 0 < syncs.count <= 10 + np.log2(graph.num_nodes)
    with Synchronisations() as syncs:
        rg.merge(graph, schedule="threshold")
    assert 0 < syncs.count <= 10 + 3 * np.log2(graph.num_nodes)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("cuda:99", "CUDA devices"), ("mps", "cannot be used"), ("meta", "no data"),
     ("gpu", "not a device"), ("xla", "cannot be used")],
)  # fmt: skip
def test_a_device_that_cannot_serve_says_why(device, name, reason):
    assert check_device(device) == device
    with pytest.raises(ValueError, match=f"{reason}.*use cpu"):
        check_device(name)


@pytest.mark.parametrize(
    "make", [rg.models.DeepMerge, lambda: rg.models.Learned(size=None, scorer="gat")]
)
def test_models_make_no_tensor_off_the_graphs_device(device, make):
    graph, model = rg.build(noise(0, (24, 24, 3))), make()
    expected = rg.merge(graph, model, regions=3).cut()
    moved, model = graph.clone().to(device), model.to(device)
    with torch.device("meta"):
        result = rg.merge(moved, model, regions=3).cut()
    assert_same_graph(result.to("cpu"), expected)


def test_a_hierarchy_and_a_model_follow_the_graph(device, tmp_path):
    graph = rg.build(noise(0, (24, 24, 3)))
    model = rg.training.teach(graph, graph.edge_index.T[:6], [True, False] * 3)
    rg.models.save(model, path := tmp_path / "model.safetensors")
    tree = rg.merge(graph, model, regions=3)
    expected, moved = tree.cut(), tree.to(device)
    graph.to(device)
    for one in (tree, moved, *(rg.merge(graph, given, regions=3) for given in (model, path))):
        assert one.cut().mean.device == device
        assert_same_graph(one.cut().to("cpu"), expected)
    assert model.slope.is_cpu


def test_a_model_on_another_device_is_copied_and_not_moved(device):
    model = torch.nn.Linear(1, 1).to(device)
    with torch.no_grad():
        assert on_device(partial(model), torch.device("meta")).func.weight.is_meta
        assert on_device(model, model.weight.device) is model
    assert on_device(model, torch.device("meta")) is model and not model.weight.is_meta


def test_results_follow_the_graph_to_its_device(device):
    tree = TREES["partial"]()
    calls = [call for name, call in CALLS.items() if name != "linkage"]
    calls.append(lambda tree: tree.multilevel(regions=[20, 9]).edge_index)
    expected = [call(tree) for call in calls]
    tree.graph.to(device)  # in place, and without the merges
    with torch.device("meta"):
        results = [call(tree) for call in calls]
    for result, wanted in zip(results, expected, strict=True):
        torch.testing.assert_close(result, wanted.to(device), equal_nan=True)
