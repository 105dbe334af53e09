"""The default criterion and the level chosen for it."""

import numpy as np
import pytest
import torch
from skimage.data import astronaut

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.engines.criteria.boundary_contrast import contrast
from regiongraph.engines.tree_statistics import measure_tree
from tests.helpers import noise, random_graph, same_partition


def no_options(image):
    tree = rg.merge(rg.build(image))
    return tree.cut(regions=rg.auto_level(tree))


def test_the_default_cost_on_paper():
    # One border, so its contrast and the colour distance are the scene's mean: 1.
    graph = rg.build(np.repeat([[3, 8]] * 10, 10, axis=1))
    expected = np.sqrt(1.001 * np.sqrt(50) / 10) * 50 / (50 + 50) / 1.1**0.7
    assert rg.merge(graph).costs.tolist() == pytest.approx([expected])


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.uint16),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.uint16) * 257,
        lambda x: x.astype(np.float32) / 255,
        lambda x: x / 127.5 - 1,
    ],
)
def test_units_change_nothing(convert):
    image = astronaut()[:200, 100:300]
    assert torch.equal(no_options(convert(image)).labels, no_options(image).labels)


@pytest.mark.parametrize("border", [0.1, 0.25, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_the_level_has_the_lowest_energy_of_all_cuts(seed, border):
    graph = random_graph(seed)[1]
    tree = rg.merge(graph, "ward", schedule="parallel")
    rich = rg.Hierarchy(contrast(graph)["graph"], tree.pairs, tree.costs)

    def spread(g, values):
        return float(g.area @ (values - g.area @ values / g.area.sum()).square().sum(-1))

    between = spread(graph, graph.mean)
    share = between / (between + float(graph.area @ graph.std.square().sum(-1)))
    cuts = [rich.cut(regions=graph.num_nodes - k) for k in range(len(tree), -1, -1)]
    explained = np.array([spread(c, c.look) / spread(cuts[-1], cuts[-1].look) for c in cuts])
    density = np.array([c.edge_length.sum() / 2 / c.area.sum() for c in cuts])
    prices = border * np.array([[1], [0.85], [0.7]])
    choices = (np.sqrt(1 - share * explained) + prices * density**0.75).argmin(axis=1)
    best = next((i for i in choices if explained[i] > 0.5), choices[-1])
    assert rg.auto_level(tree, border) == cuts[best].num_nodes


def test_plain_scenes():
    square = np.pad(np.full((20, 20), 100), 22)
    assert same_partition(no_options(square).labels, square)
    assert no_options(np.ones((9, 9))).num_nodes == 1
    assert no_options(noise(0, (100, 100, 3))).num_nodes < 5
    image, truth = farmland(size=256, fields=20)
    assert rg.metrics.evaluate(no_options(image), truth + 1)["f"] > 0.97


def test_a_scene_four_times_as_large_gets_about_four_times_the_regions():
    image = astronaut()[:256, :256]
    large = np.pad(image, [(0, 256), (0, 256), (0, 0)], "symmetric")
    assert 3 < no_options(large).num_nodes / no_options(image).num_nodes < 4.5


def small_fields(seed=0):
    """400 fields of 12x12 pixels, in two halves that differ far more than the fields do."""
    random = np.random.default_rng(seed)
    truth = np.arange(1, 401).reshape(20, 20).repeat(12, 0).repeat(12, 1)
    colours = random.normal(0, 5, (401, 3)) + 100 + 300 * (np.arange(401) > 200)[:, None]
    return colours[truth] + random.normal(0, 1, (240, 240, 3)), truth


def test_small_objects_that_hold_little_of_the_variance():
    image, truth = small_fields()
    assert rg.metrics.evaluate(no_options(image), truth)["object_iou"] > 0.75


@pytest.mark.parametrize("image", [small_fields()[0], astronaut()[:200, 100:300]])
def test_a_higher_border_gives_fewer_regions(image):
    tree = rg.merge(rg.build(image))
    counts = [rg.auto_level(tree, border) for border in (0, 0.7, 1.3, 1.4, 1.5, 3, 1e300)]
    assert counts == sorted(counts, reverse=True) and counts[1] > counts[3] > counts[5]
    assert (counts[0], counts[-1]) == (tree.graph.num_nodes, 1)


def test_the_statistics_of_tree_nodes_are_those_of_the_cuts():
    tree = rg.merge(random_graph(0)[1], "ward")
    statistics = measure_tree(tree)
    first, end = statistics.lifetimes()
    for level in (0, len(tree) // 2, len(tree)):
        cut, alive = tree.cut(regions=statistics.leaves - level), (first <= level) & (level < end)
        measured = zip(statistics.area[alive], statistics.perimeter[alive], strict=True)
        assert sorted(measured) == sorted(
            map(tuple, torch.stack([cut.area, cut.perimeter], 1).tolist())
        )
        assert statistics.by_level(statistics.outer[:, 0])[level] == cut.edge_length.sum()


def test_a_suburb_does_not_become_one_region(data):
    assert 300 < no_options(data / "awkward" / "uint16_holding_8bit_nodata255.tif").num_nodes < 6000


def test_real_parcels(data):
    folder = data / "objects" / "parcels" / "val"
    image, truth = (folder / kind / "friesland_195.tif" for kind in ("images", "masks"))
    assert rg.metrics.evaluate(no_options(image), truth)["object_iou"] > 0.45


def test_real_fields(data):
    images = sorted((data / "fields" / "val" / "images").iterdir())
    scores = [rg.metrics.evaluate(no_options(p), p.parents[1] / "masks" / p.name) for p in images]
    assert np.mean([s["f"] for s in scores]) > 0.87
    assert np.mean([s["qr"] for s in scores]) < 0.38
