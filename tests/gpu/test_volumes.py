"""Volumes and affinities on a device."""

from functools import partial

import pytest
import torch
from scipy.ndimage import gaussian_filter

import regiongraph as rg
from regiongraph.superpixels import watershed
from tests.helpers import assert_same_graph, assert_same_tree, noise
from tests.volumes.scenes import affinities_of, cells

SHAPE = 6, 9, 10


@pytest.mark.parametrize("spacing", [None, (4, 2, 1)])
@pytest.mark.parametrize("method", ["watershed", "flat areas", "pixels", "own"])
def test_the_graph_is_that_of_the_cpu(device, method, spacing):
    volume = torch.from_numpy(gaussian_filter(noise(0, (2, *SHAPE)), (0, 1, 1, 1)))
    volume = (volume / 12).round() if method == "flat areas" else volume
    volume[0, 2, 3:5] = torch.nan
    labels = {"own": torch.from_numpy(cells(0, SHAPE) % 3), "flat areas": "watershed"}.get(
        method, method
    )
    there = labels.to(device) if method == "own" else labels
    graph = rg.build(volume.to(device), there, volume=True, spacing=spacing)
    graph = graph.with_edge_feature("own", volume.to(device))
    assert graph.labels.device == device
    expected = rg.build(volume, labels, volume=True, spacing=spacing)
    assert_same_graph(graph.clone().to("cpu"), expected.with_edge_feature("own", volume))


def test_a_boundary_map_is_flooded_as_on_the_cpu(device):
    volume, walls = torch.from_numpy(noise(0, (2, *SHAPE)))
    labels = [
        rg.build(volume.to(on), partial(watershed, gradient=walls.to(on)), volume=True).labels.cpu()
        for on in (device, "cpu")
    ]
    assert torch.equal(*labels)


def test_no_voxel_goes_to_the_host(device, counted):
    volume = torch.from_numpy(noise(0, (16, 24, 24))).to(device)
    with counted() as counts:
        graph = rg.build(volume, volume=True)
        labels = rg.merge(graph, "average_linkage", schedule="device", regions=5).cut().labels
    assert labels.device == device and counts.to_host < 0.01 * volume.nbytes


def test_segment_takes_the_device(device):
    options = dict(volume=True, spacing=(2, 1, 1), regions=4, schedule="parallel")
    there = rg.segment(noise(0, SHAPE), device=str(device), **options)
    assert torch.equal(there.labels.cpu(), rg.segment(noise(0, SHAPE), **options).labels)


@pytest.mark.parametrize(
    "options",
    [
        dict(criterion="gasp", schedule="device"),
        dict(criterion="gasp", constrained=True),
        dict(criterion="mutex_watershed"),
        dict(criterion="multicut", refine=True),
    ],
)
def test_affinities_merge_as_on_the_cpu(device, options):
    (values, offsets), labels = affinities_of(cells(0, SHAPE)), cells(1, SHAPE, 60)
    graph, values = rg.build(noise(0, SHAPE), labels, volume=True), torch.from_numpy(values)
    tree = rg.merge(
        graph.clone().to(device), affinities=values.to(device), offsets=offsets, **options
    )
    assert tree.pairs.device == device
    assert_same_tree(tree.to("cpu"), rg.merge(graph, affinities=values, offsets=offsets, **options))
