"""The schedule "device", here on the CPU. tests/gpu runs it on a device."""

import numpy as np
import pytest
import torch
from skimage.data import astronaut

import regiongraph as rg
from tests.helpers import line, noise

RAMP = np.dstack([np.arange(400.0) ** 2, np.full(400, 1e6)])  # in which only one pair is mutual


def rounds_of(graph, criterion, **options):
    seen = set()
    rg.merge(graph, criterion, schedule="device", progress=lambda n, _: seen.add(n), **options)
    return len(seen)


def test_merges_of_different_rounds_are_put_in_the_order_of_their_costs():
    # The pair 100, 150 is mutual in the first round, but 2 joins 0 and 0.5 at a lower cost.
    tree = rg.merge(line(0, 0.5, 2, 100, 150), "mean_distance", schedule="device")
    assert tree.costs.tolist() == pytest.approx([0.5, 1.75, 50, 125 - 2.5 / 3])
    assert tree.cut(regions=3).area.tolist() == [3, 1, 1]


@pytest.mark.parametrize("criterion", ["contrast", "gsa", "single_linkage", "spectral_angle"])
@pytest.mark.parametrize("image", [astronaut()[:200, :200], RAMP])
def test_the_rounds_grow_with_the_logarithm_even_on_a_ramp(criterion, image):
    graph = rg.build(image, "pixels")
    assert rounds_of(graph, criterion) <= np.log(graph.num_nodes) / -np.log(0.78) + 4


def test_single_linkage_merges_along_the_minimum_spanning_tree():
    graph = rg.build(noise(0, (60, 60, 3)))
    ours, exact = (rg.merge(graph, "single_linkage", schedule=s) for s in ("device", "greedy"))
    assert torch.equal(ours.costs.sort().values, exact.costs)


def test_ward_is_nearly_as_good_as_by_greedy():
    def error(schedule):
        regions = rg.merge(graph, "ward", schedule=schedule, regions=100).cut()
        assert regions.num_nodes == 100
        return float(regions.area @ regions.std.square().sum(dim=1))

    graph = rg.build(astronaut())
    assert error("device") < 1.05 * error("greedy") < error("parallel")
