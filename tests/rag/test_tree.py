"""The hierarchy as a tree: its numbering, its levels, and its conversions."""

import copy
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.cluster import hierarchy as scipy_hierarchy
from skimage.segmentation import find_boundaries

import regiongraph as rg
from tests.helpers import noise, same_partition
from tests.rag.trees import TREES, by_hand, leaves_under, row, thresholds

every_tree = pytest.mark.parametrize("kind", TREES)
CALLS = {
    "parents": lambda tree: tree.parents,
    "children": lambda tree: tree.children,
    "features": lambda tree: tree.features().perimeter,
    "ucm": lambda tree: tree.ucm(),
    "saliency": rg.saliency,
    "rescored": lambda tree: rg.saliency(tree, "multiresolution"),
    "best_nodes": lambda tree: tree.best_nodes(np.ones(tree.graph.num_nodes + len(tree))),
    "optimal_cut": lambda tree: tree.optimal_cut(np.ones(tree.graph.num_nodes + len(tree))).area,
    "nodes": lambda tree: tree.cut(nodes=[0]).area,
    "linkage": lambda tree: torch.from_numpy(tree.to_linkage()),
}


@every_tree
def test_parents_and_children_follow_the_merges(kind):
    tree = TREES[kind]()
    sets, count = leaves_under(tree), tree.graph.num_nodes
    parents = list(range(len(sets)))
    for node, (a, b) in enumerate(tree.children.tolist(), count):
        assert sets[a] | sets[b] == sets[node] and min(sets[a]) < min(sets[b])
        parents[a] = parents[b] = node
    assert tree.parents.tolist() == parents and tree.children.shape == (len(tree), 2)


def test_wards_tree_is_higras():
    higra = pytest.importorskip("higra")
    image = noise(0, (9, 8, 3))
    peer, _ = higra.binary_partition_tree_ward_linkage(
        higra.get_4_adjacency_graph((9, 8)), image.reshape(-1, 3)
    )
    assert rg.merge(rg.build(image, "pixels"), "ward").parents.tolist() == peer.parents().tolist()


@every_tree
def test_clusters_are_the_nodes_of_the_cut(kind):
    tree = TREES[kind]()
    stops = [dict(threshold=t) for t in thresholds(tree)[::4]] + [dict(regions=3), {}]
    for stop in stops:
        cluster = torch.cat([tree.clusters(**stop), torch.tensor([-1])])
        assert torch.equal(cluster[tree.graph.labels], tree.cut(**stop).labels)


@pytest.mark.parametrize("kind", [kind for kind in TREES if kind != "no node"])
def test_higras_horizontal_cuts_are_the_clusters(kind):
    higra = pytest.importorskip("higra")
    tree = TREES[kind]()
    peer, altitudes = tree.to_higra()
    assert higra.test_altitudes_increasingness(peer, altitudes)
    for t in thresholds(tree):
        theirs = higra.labelisation_horizontal_cut_from_threshold(peer, altitudes, t)
        assert same_partition(theirs, tree.clusters(threshold=t))
    inner = (tree.parents != torch.arange(len(tree.parents))).nonzero()[:, 0]
    assert peer.parents()[inner.numpy()].tolist() == tree.parents[inner].tolist()


def test_higras_cuts_by_number_and_its_saliency_are_ours():
    higra = pytest.importorskip("higra")
    tree = rg.merge(rg.build(noise(3, (7, 6, 3)), "pixels"), "average_linkage")
    peer, altitudes = tree.to_higra()
    for count in (1, 2, 9, 42):
        theirs = higra.labelisation_horizontal_cut_from_num_regions(peer, altitudes, count)
        assert same_partition(theirs, tree.clusters(regions=count))
    assert np.tile(higra.saliency(peer, altitudes), 2).tolist() == rg.saliency(tree).tolist()


def test_without_higra_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr("regiongraph.rag.tree_convert.has", lambda _: False)
    with pytest.raises(ImportError, match="pip install higra"):
        TREES["one node"]().to_higra()


@pytest.mark.parametrize("kind", [kind for kind in TREES if "node" not in kind])
def test_scipy_takes_the_linkage_and_cuts_it_alike(kind):
    tree = TREES[kind]()
    with warnings.catch_warnings(record=True, action="always") as said:
        linkage = tree.to_linkage()
    shift = -float(tree.costs[0]) if kind == "negative" else 0
    assert [repr(shift) in str(one.message) for one in said] == [True] * (kind == "negative")
    assert scipy_hierarchy.is_valid_linkage(linkage, throw=True)
    assert scipy_hierarchy.is_monotonic(linkage) and np.isfinite(linkage).all()
    order = scipy_hierarchy.dendrogram(linkage, no_plot=True)["leaves"]
    assert sorted(order) == list(range(tree.graph.num_nodes))
    assert scipy_hierarchy.to_tree(linkage).count == tree.graph.num_nodes  # it checks every count
    for t in thresholds(tree):
        theirs = scipy_hierarchy.fcluster(linkage, t + shift, "distance")
        assert same_partition(theirs, tree.clusters(threshold=t))


def test_a_forest_with_a_constraint_and_an_inversion_worked_out():
    tree = by_hand(row(0, 0, 0, 0, 0, 0), [[0, 2], [4, 3], [1, 2]], [-np.inf, 3, 1])
    joins = [[5, 7, 6, 3], [8, 9, 6, 6]]
    assert tree.to_linkage().tolist() == [[0, 2, 0, 2], [3, 4, 3, 2], [6, 1, 3, 3], *joins]
    assert tree.ucm(khalimsky=True)[0, 1::2].tolist() == [3, 3, np.inf, 3, np.inf]
    pytest.importorskip("higra")
    peer, altitudes = tree.to_higra()
    assert peer.parents().tolist() == [6, 8, 6, 7, 7, 9, 8, 9, 9, 9]
    assert altitudes.tolist() == [0] * 7 + [3, 3, np.inf]


def test_what_a_format_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="at least 2 regions"):
        TREES["one node"]().to_linkage()
    for call in (rg.Hierarchy.to_linkage, rg.Hierarchy.ucm):
        with pytest.raises(ValueError, match="NaN"):
            call(by_hand(row(1, 2), [[0, 1]], [np.nan]))
    pytest.importorskip("higra")
    with pytest.raises(ValueError, match="at least 1 region"):
        TREES["no node"]().to_higra()


@every_tree
def test_the_thresholded_contour_map_is_the_boundaries_of_the_cut(kind):
    tree = TREES[kind]()
    ucm, between = tree.ucm().numpy(), tree.ucm(khalimsky=True).numpy()
    invalid = tree.graph.labels.numpy() < 0
    assert (np.isnan(ucm) == invalid).all() and (np.isnan(between[::2, ::2]) == invalid).all()
    for t in thresholds(tree):
        labels = np.where(invalid, np.nan, tree.cut(threshold=t).labels)
        down, right = (np.abs(np.diff(labels, axis=axis)) > 0 for axis in (0, 1))
        assert ((between[1::2, ::2] > t) == down).all()
        assert ((between[::2, 1::2] > t) == right).all()
        thick = np.zeros_like(invalid)
        for part, sides in ((thick, down), (thick.T, right.T)):
            part[1:] |= sides
            part[:-1] |= sides
        assert ((ucm > t) == thick).all()
        assert invalid.any() or (thick == find_boundaries(labels.astype(int))).all()


def test_the_khalimsky_grid_is_higras():
    higra = pytest.importorskip("higra")
    image, grid = noise(4, (9, 7)), higra.get_4_adjacency_graph((9, 7))
    peer, altitudes = higra.bpt_canonical(
        grid, higra.weight_graph(grid, image, higra.WeightFunction.L1)
    )
    expected = higra.graph_4_adjacency_2_khalimsky(grid, higra.saliency(peer, altitudes))
    ours = rg.merge(rg.build(image, "pixels"), "single_linkage").ucm(khalimsky=True)
    np.testing.assert_allclose(ours, expected, rtol=1e-12)


@pytest.mark.parametrize("name", CALLS)
def test_a_graph_without_pixels_lacks_only_the_contour_map(name):
    tree = TREES["partial"]()
    bare = replace(tree, graph=copy.copy(tree.graph))
    del bare.graph.grid
    if name == "ucm":
        with pytest.raises(ValueError, match="no pixels"):
            bare.ucm()
    else:
        assert torch.equal(CALLS[name](bare), CALLS[name](tree))


@pytest.mark.parametrize("name", CALLS)
def test_altered_pairs_reach_no_kernel(name):
    for value in (-1, 10**9, 0):
        tree = TREES["greedy"]()
        tree.pairs[5] = value
        with pytest.raises(ValueError, match=r"unknown nodes|with itself"):
            CALLS[name](tree)
