"""The classical methods, against their formulas computed slowly from pixels."""

import random
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from torch_geometric.data import Batch

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from tests.helpers import SCHEDULES, assert_same_graph, assert_same_tree, noise, same_partition

every_method = pytest.mark.parametrize(
    "name", sorted({*rg.criteria.__all__} - {"learned", "general", "mutex_watershed"})
)
PIXELS = farmland(size=48, fields=6)[0].pixels.astype(float)


def borders(labels):
    """For each pair of labels that touch, the two pixels of every pair across their border."""
    found = {}
    for y, x in np.ndindex(labels.shape):
        for q in ((y + 1, x), (y, x + 1)):
            if q[0] < labels.shape[0] and q[1] < labels.shape[1] and labels[q] != labels[y, x]:
                found.setdefault(tuple(sorted((labels[y, x], labels[q]))), []).append(((y, x), q))
    return found


def mutual_best_fit(labels, cost, accept):
    """Both functions take the masks of two regions and the pixel pairs between them."""
    while True:
        views = {(i, j): (labels == i, labels == j, rim) for (i, j), rim in borders(labels).items()}
        costs, best = {pair: cost(*view) for pair, view in views.items()}, {}
        for pair in sorted(costs, key=costs.get):
            for region in pair:
                best.setdefault(region, pair)
        chosen = [p for p in costs if best[p[0]] == best[p[1]] and accept(costs[p], *views[p])]
        if not chosen:
            return labels
        for i, j in chosen:
            labels = np.where(labels == j, i, labels)


@pytest.mark.parametrize("alpha", [2, 6, 15])
def test_gsa_lsa_and_lsah_follow_the_paper(alpha):
    image = PIXELS[:36, :36]
    first, grey = np.arange(36)[:, None] // 3 * 12 + np.arange(36) // 3, image.mean(axis=-1)
    overall = np.mean([grey[first == i].std() for i in range(144)])

    def angle(a, b, _):
        u, v = image[a].mean(axis=0), image[b].mean(axis=0)
        return np.degrees(np.arccos(u @ v / np.sqrt((u @ u) * (v @ v))))

    def with_boundary(a, b, rim):
        pair, area = grey[a | b].std(), (a | b).sum()
        edge = np.array([grey[p] for both in rim for p in both])
        return (area * pair / overall + len(edge) * edge.std() / pair) / (area + len(edge))

    homogeneities = {
        "gsa": lambda *_: 1,
        "lsa": lambda a, b, _: max(grey[a].std(), grey[b].std()) / overall,
        "lsah": with_boundary,
    }
    counts = set()
    for name, homogeneity in homogeneities.items():
        expected = mutual_best_fit(first, angle, lambda c, *v, h=homogeneity: c <= alpha / h(*v))
        result = rg.merge(rg.build(image, first), name, threshold=alpha).cut()
        assert same_partition(result.labels, expected), name
        counts.add(result.num_nodes)
    assert len(counts) > 1


@pytest.mark.parametrize("scale, shape, compactness", [(6, 0, 0.5), (9, 0.5, 0.5), (4, 0.9, 0.1)])
def test_multiresolution_from_single_pixels(scale, shape, compactness):
    image, weights = noise(1, (9, 10, 3)) / 4, np.array([1, 0.5, 2])

    def heterogeneity(mask):
        n, padded = mask.sum(), np.pad(mask, 1)
        outline = sum(np.diff(padded, axis=axis).sum() for axis in (0, 1))
        box = 2 * (mask.any(axis=0).sum() + mask.any(axis=1).sum())
        form = compactness * n * outline / np.sqrt(n) + (1 - compactness) * n * outline / box
        return (1 - shape) * n * weights @ image[mask].std(axis=0) + shape * form

    expected = mutual_best_fit(
        np.arange(90).reshape(9, 10),
        lambda a, b, _: heterogeneity(a | b) - heterogeneity(a) - heterogeneity(b),
        lambda cost, *_: cost < scale**2,
    )
    options = dict(scale=scale, shape=shape, compactness=compactness, weights=weights)
    result = rg.merge(rg.build(image, "pixels"), "multiresolution", **options).cut()
    assert 3 < result.num_nodes < 85
    assert same_partition(result.labels, expected)


def test_a_cost_of_exactly_scale_squared_is_not_under_it():
    graph = rg.build(np.array([[0, 4]]), "pixels")
    assert [len(rg.merge(graph, "multiresolution", scale=s, shape=0)) for s in (2, 2.01)] == [0, 1]


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_linkages_and_multicut_against_a_plain_loop(seed):
    image = noise(seed, (5, 6))
    for name, rule, options in [
        ("single_linkage", np.min, {}),
        ("average_linkage", np.mean, {}),
        ("complete_linkage", np.max, {}),
        ("multicut", lambda steps: np.sum(steps - 90), {"threshold": 90}),
    ]:
        labels, expected = np.arange(30).reshape(5, 6), []
        while costs := {
            pair: rule(np.array([abs(image[p] - image[q]) for p, q in rim]))
            for pair, rim in borders(labels).items()
        }:
            i, j = min(costs, key=costs.get)
            if options and costs[i, j] > 0:
                break
            expected.append(costs[i, j])
            labels[labels == j] = i
        tree = rg.merge(rg.build(image, "pixels"), name, **options)
        assert tree.costs.tolist() == pytest.approx(expected), name


def test_single_linkage_is_the_minimum_spanning_tree():
    graph = rg.build(PIXELS)
    links = coo_array((graph.edge_strength.numpy(), tuple(graph.edge_index.int().numpy())))
    expected = np.sort(minimum_spanning_tree(links).data)
    assert rg.merge(graph, "single_linkage").costs.tolist() == pytest.approx(expected)


def test_full_lambda_lowers_the_mumford_shah_energy_with_every_merge():
    graph, price = rg.build(noise(0), "pixels"), 9000
    tree = rg.merge(graph, "full_lambda", threshold=price)
    cuts = [tree.cut(regions=144 - k) for k in range(len(tree) + 1)]
    energy = [g.area @ g.std.square().sum(-1) + price * g.edge_length.sum() / 2 for g in cuts]
    assert len(tree) > 20
    assert (np.diff(energy) < 0).all()


def test_the_edge_penalty_merges_a_ramp_before_a_sharp_step():
    graph = rg.build(np.array([[0, 2, 3, 30, 35, 35]]), np.array([[0, 0, 1, 1, 2, 2]]))
    plain, penalised = (rg.score(graph, "edge_penalty", penalty=p)[:2] for p in (0, 2))
    growth = 4 * np.std([0, 2, 3, 30]) - 2 * 1 - 2 * 13.5, 4 * np.std([3, 30, 35, 35]) - 2 * 13.5
    assert plain.tolist() == pytest.approx(growth)
    assert (penalised / plain).tolist() == pytest.approx(np.exp([-6 / 1, -6 / 5]))


@pytest.mark.parametrize(
    "name", ["single_linkage", "average_linkage", "complete_linkage", "multicut"]
)
def test_a_gradient_takes_the_place_of_the_strength(name):
    graph, edges = rg.build(PIXELS), noise(0, (48, 48))
    expected = rg.merge(graph.with_edge_feature("strength", edges), name)
    assert_same_tree(rg.merge(graph, name, gradient=edges), expected)
    assert rg.merge(graph, name, gradient="angle").costs.max() < 90 < rg.score(graph, "ward").max()


@pytest.mark.parametrize("bands", [1, 3, 30])
def test_histograms_part_two_textures_of_one_mean(bands):
    truth = np.repeat([[0, 1]] * 48, 24, axis=1)
    image = 100 + np.random.default_rng(0).normal(0, 1 + 9 * truth[..., None], (48, 48, bands))
    graph = rg.build(image, np.arange(48)[:, None] // 6 * 8 + np.arange(48) // 6)
    assert same_partition(rg.merge(graph, "histogram", regions=2).cut().labels, truth)
    assert not same_partition(rg.merge(graph, "ward", regions=2).cut().labels, truth)


def test_the_normalised_cut_of_a_strip_has_the_value_on_paper():
    graph = rg.build(np.array([[0, 0, 0, 0, 6, 6]]), "pixels")
    value = np.exp(-5) * (1 / 4 + 1 / 2)  # the step is five times the mean one
    below, above = (
        rg.merge(graph, "normalised_cut", sharpness=1, threshold=value * k) for k in (0.99, 1.01)
    )
    assert (below.cut().area.tolist(), above.cut().area.tolist()) == ([6], [4, 2])


@pytest.mark.parametrize(
    "name, options",
    [
        ("normalised_cut", {"regions": 7}),
        ("leiden", {"resolution": 0.05}),
        ("multicut", {"threshold": 400}),
    ],
)
def test_partitions_find_the_fields(name, options):
    image, truth = farmland(size=128, fields=6)
    result = rg.merge(rg.build(image), name, min_area=50, **options).cut()
    assert rg.metrics.evaluate(result, truth + 1)["f"] > 0.93


def test_leiden_repeats_and_leaves_the_global_generator_alone():
    graph, state = rg.build(noise(0, (30, 30)), "pixels"), random.getstate()
    first, again, other = (rg.merge(graph, "leiden", seed=s).cut().labels for s in (1, 1, 2))
    assert torch.equal(first, again) and not torch.equal(first, other)
    assert random.getstate() == state
    assert rg.merge(graph, "leiden", regions=3).cut().num_nodes == 3


@every_method
def test_each_runs_compiled_and_keeps_the_law(name):
    image = rg.read(PIXELS, mask=noise(0, (48, 48)) > 5)
    graph = rg.build(image)
    keys = set(graph.keys())
    tree = rg.merge(graph, name, regions=12, min_area=6)  # a fallback would warn, and so fail
    result = tree.cut()
    assert tree.graph is graph and set(graph.keys()) == keys
    assert result.num_nodes < graph.num_nodes / 2
    labels = np.ma.masked_less(result.labels.numpy(), 0)
    assert_same_graph(result, rg.build(image, labels), 1e-7)


@every_method
@pytest.mark.filterwarnings("ignore:every region is flat")
def test_each_copes_with_nothing_to_do(name):
    flat = np.ones((4, 4, 2))
    assert rg.merge(rg.build(flat * np.nan), name).cut().num_nodes == 0
    assert rg.merge(rg.build(flat), name).cut().num_nodes == 1
    assert rg.merge(rg.build(flat, "pixels"), name, regions=1).cut().num_nodes == 1
    apart = rg.read(flat, mask=np.eye(4))
    assert rg.merge(rg.build(apart), name).cut().num_nodes == 4


@every_method
def test_a_stored_graph_merges_as_the_fresh_one(name, tmp_path):
    graph = rg.build(PIXELS)
    rg.save(graph, tmp_path / "a.rag")
    stored, options = rg.load(tmp_path / "a.rag"), {}
    if name in ("lsa", "lsah", "histogram", "bhattacharyya", "embedding"):
        with pytest.raises(ValueError, match="parameter `image`"):
            rg.merge(stored, name)
        options = {"image": PIXELS}
    assert_same_tree(rg.merge(stored, name, **options), rg.merge(graph, name))


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_method_of_ones_own(schedule):
    @rg.method
    def by_peak(graph, power=1):
        graph = graph.with_feature("peak", PIXELS[..., 0], combine="max")
        return dict(graph=graph, criterion=partial(gap, power=power), schedule="mutual")

    def gap(a, b, edge, power):
        return (a.peak - b.peak).abs() ** power

    graph = rg.build(PIXELS)
    by_hand = graph.with_feature("peak", PIXELS[..., 0], combine="max")
    expected = rg.merge(by_hand, gap, power=2, schedule=schedule)
    assert_same_tree(rg.merge(graph, by_peak, power=2, schedule=schedule), expected)
    assert_same_tree(rg.merge(graph, by_peak), rg.merge(by_hand, gap, power=1, schedule="mutual"))


def test_a_method_scores_each_graph_of_a_batch_alone_and_under_autograd():
    graphs = [rg.build(noise(seed) * 10**seed) for seed in (0, 1)]
    expected = torch.cat([rg.score(graph, "contrast") for graph in graphs])
    assert torch.equal(rg.score(Batch.from_data_list(graphs), "contrast"), expected)
    rg.score(graphs[0], "multiresolution")
    graphs[0].mean.requires_grad_()
    rg.score(graphs[0], "contrast").sum().backward()
    assert graphs[0].mean.grad.isfinite().all() and graphs[0].mean.grad.any()


@pytest.mark.parametrize(
    "criterion, options, message",
    [
        ("multiresolution", {"scal": 3}, "no parameter 'scal'; it has scale, shape, compactness"),
        ("ward", {"treshold": 3}, "no parameter 'treshold'; it has none"),
        ("multiresolution", {"shape": 2}, "`shape` must be a number, from 0 to 1"),
        ("multiresolution", {"weights": [1, 2]}, "each of the 4 bands"),
        ("multiresolution", {"scale": 3, "threshold": 3}, "sets its own threshold"),
        ("contrast", {"hue": "much"}, "`hue` must be a number"),
        ("lsa", {"image": PIXELS[:5]}, "is 48x5.*is 48x48"),
        (rg.method(lambda graph: graph), {}, "must return a dict"),
    ],
)
def test_mistakes(criterion, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rg.merge(rg.build(PIXELS), criterion, **options)


def test_angles_need_bands_and_local_ones_need_regions():
    with pytest.raises(ValueError, match="two bands"):
        rg.merge(rg.build(PIXELS[..., 0]), "gsa")
    graph = rg.build(PIXELS[:9, :9], "pixels")
    with pytest.warns(UserWarning, match="every region is flat"):
        tree = rg.merge(graph, "lsah", threshold=2)
    assert_same_tree(tree, rg.merge(graph, "gsa", threshold=2))


def test_a_method_with_a_start_and_a_default_threshold():
    graph = rg.build(np.array([[0, 9, 10, 14, 30]]), "pixels")

    @rg.method
    def staged(graph, start=None):
        start = start or rg.Hierarchy(graph, torch.tensor([[0, 1]]), torch.zeros(1).double())
        return dict(criterion="mean_distance", start=start, default_threshold=4)

    def labels(**options):
        return rg.merge(graph, staged, **options).cut().labels[0].tolist()

    assert labels() == [0, 0, 1, 1, 2]
    assert labels(threshold=3) == labels(regions=4) == [0, 0, 1, 2, 3]
    assert labels(regions=2) == [0, 0, 0, 0, 1]
    assert labels(threshold=-1) == labels(regions=5) == [0, 1, 2, 3, 4]
    with pytest.raises(ValueError, match="must be a Hierarchy of its graph"):
        labels(start=rg.merge(rg.build(np.eye(2), "pixels")))
