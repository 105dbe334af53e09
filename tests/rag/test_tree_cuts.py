from itertools import product

import numpy as np
import pytest
import torch

import regiongraph as rg
from tests.helpers import assert_same_graph, labels, noise, random_graph, same_partition
from tests.rag.trees import TREES, by_hand, leaves_under, row


def choices(tree):
    """Every set of tree nodes that do not overlap."""
    sets = leaves_under(tree)
    for taken in product((False, True), repeat=len(sets)):
        nodes = np.flatnonzero(taken).tolist()
        covered = [leaf for node in nodes for leaf in sets[node]]
        if len(covered) == len(set(covered)):
            yield nodes, len(covered) == tree.graph.num_nodes


@pytest.mark.parametrize("regions", [1, 2, 6])
def test_no_choice_of_nodes_is_better(regions):
    tree = rg.merge(rg.build(noise(regions, (2, 3, 3)), "pixels"), "ward", regions=regions)
    sets, every, random = leaves_under(tree), list(choices(tree)), np.random.default_rng(0)
    for _ in range(15):
        score = random.normal(size=len(sets)) * np.sqrt(list(map(len, sets)))
        for cover in (False, True):
            allowed = (nodes for nodes, covers in every if covers or not cover)
            best = max(allowed, key=lambda nodes: score[nodes].sum())
            best = sorted(best, key=lambda node: min(sets[node]))
            assert tree.best_nodes(score, cover=cover).tolist() == best
        owner = tree.optimal_cut(-score).labels.flatten().numpy()
        regions = [set(np.flatnonzero(owner == i)) for i in range(owner.max() + 1)]
        assert regions == [sets[node] for node in best]


@pytest.mark.parametrize("ties", [False, True])
def test_the_optimal_cut_is_higras(ties):
    higra = pytest.importorskip("higra")
    image = noise(5, (12, 11, 3))
    tree = rg.merge(rg.build(image, "pixels"), "mean_distance")
    nodes = tree.features()
    energy = nodes.area * nodes.std.square().sum(dim=1) + 4000 * nodes.perimeter
    if ties:
        energy = nodes.area + (nodes.area > 9)
    theirs = higra.labelisation_optimal_cut_from_energy(tree.to_higra()[0], energy.numpy())
    cut = tree.optimal_cut(energy.requires_grad_())
    assert 1 < cut.num_nodes < 132 and same_partition(cut.labels, theirs)
    assert_same_graph(cut, rg.build(image, cut.labels))


@pytest.mark.parametrize("kind", TREES)
def test_an_energy_for_each_region_gives_the_roots_and_a_reward_the_leaves(kind):
    tree = TREES[kind]()
    ones = torch.ones(len(tree.parents))
    assert_same_graph(tree.optimal_cut(ones), tree.cut())
    assert tree.best_nodes(ones).tolist() == list(range(tree.graph.num_nodes))
    nothing = tree.cut(nodes=tree.best_nodes(0 * ones))
    assert nothing.num_nodes == 0 and (nothing.labels == -1).all()


def test_chosen_nodes_are_the_graph_of_their_pixels_and_can_be_written(tmp_path):
    image, graph = random_graph(3)
    tree = rg.merge(graph, "ward")
    features = tree.features()
    nodes = tree.best_nodes(4 - (features.area - 9).abs()).flip(0)
    chosen, sets = tree.cut(nodes=nodes), leaves_under(tree)
    expected = np.full(graph.labels.shape, -1)
    for i, node in enumerate(nodes):
        expected[np.isin(graph.labels, list(sets[node]))] = i
    assert len(nodes) > 3 and chosen.area.sum() < graph.area.sum()
    assert_same_graph(chosen, rg.build(image, np.ma.masked_less(expected, 0)))
    torch.testing.assert_close(chosen.perimeter, features.perimeter[nodes])
    rg.write(chosen, tmp_path / "a.tif")
    rg.save(chosen, tmp_path / "a.rag")
    assert (labels(tmp_path / "a.tif") == expected + 1).all()
    assert_same_graph(rg.load(tmp_path / "a.rag"), chosen)
    assert chosen.to_geodataframe().area.tolist() == chosen.area.tolist()


def test_an_infinite_energy_forbids_a_node():
    tree, inf = by_hand(row(0, 1, 5), [[0, 1], [0, 2]], [1, 2]), np.inf
    assert tree.optimal_cut([inf, 0, 0, 9, inf]).labels.tolist() == [[0, 0, 1]]
    assert tree.best_nodes([-inf, 1, 0, -inf, -inf]).tolist() == [1]
    with pytest.raises(ValueError, match="every cut has a tree node whose `energy` is inf"):
        tree.optimal_cut([inf, 0, 0, inf, inf])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda tree: tree.optimal_cut([1, 2, 3]),
            "`energy` must hold one number for each of the 5",
        ),
        (lambda tree: tree.optimal_cut([1, 2, 3, 4, np.nan]), "`energy` has NaN or -inf"),
        (lambda tree: tree.best_nodes([1, 2, 3, 4, np.inf]), "`score` has NaN or inf"),
        (lambda tree: tree.best_nodes(torch.ones(5, 1)), r"shape \(5, 1\)"),
        (lambda tree: tree.cut(nodes=[1, 4]), "tree node 4 contains 1"),
        (lambda tree: tree.cut(nodes=[2, 2]), "must not overlap"),
        (lambda tree: tree.cut(nodes=[-1]), "of only 5"),
        (lambda tree: tree.cut(nodes=[5]), "of only 5"),
        (lambda tree: tree.cut(nodes=torch.ones(5) > 0), "for a mask"),
        (lambda tree: tree.cut(nodes=[1], regions=2), "either `nodes`"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(by_hand(row(0, 1, 5), [[0, 1], [0, 2]], [1, 2]))
