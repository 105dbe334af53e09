from itertools import pairwise

import numpy as np
import pytest
import shapely
from networkx.utils import UnionFind

import regiongraph as rg
from regiongraph.engines.corrector import Corrector, broken
from regiongraph.export.polygonize import outline_of
from regiongraph.io.annotations.corrections import Corrections, Edit
from tests.helpers import noise, same_partition

SIDE = 14


def corrected(tree, regions, ends=(), same=(), edits=()):
    corrections = Corrections(np.reshape(ends, (-1, 2, 2)) + 0.5, np.array(same, bool), edits)
    cluster = tree.clusters(regions=regions).numpy()
    labels = Corrector(tree).apply(cluster, np.ones(regions, bool), corrections).labels
    return labels, broken(labels, corrections)


def row(*values):
    return rg.merge(rg.build(np.array([values]), "pixels"), "mean_distance")


def scene(seed, pairs):
    random = np.random.default_rng(seed)
    tree = rg.merge(rg.build(noise(seed, (SIDE, SIDE, 3)), "pixels"), "ward")
    return tree, random.integers(0, SIDE, (pairs, 2, 2)), random.random(pairs) < 0.4


def slowly(tree, regions, ends, same):
    """The pairs from the last; then the edges, merge by merge, unless a pair forbids it."""
    sets, apart, graph = UnionFind(), [], tree.graph

    def join(a, b):
        if not any({sets[a], sets[b]} == {sets[u], sets[v]} for u, v in apart):
            sets.union(a, b)

    for (a, b), one in zip((ends @ [1, SIDE])[::-1].tolist(), same[::-1], strict=True):
        if one:
            join(a, b)
        elif sets[a] != sets[b]:
            apart.append((a, b))
    edges = graph.edge_index.T[graph.edge_strength.argsort()].numpy()
    for count in range(graph.num_nodes - 1, regions - 1, -1):
        before, after = (tree.clusters(regions=n).numpy()[edges] for n in (count + 1, count))
        for a, b in edges[(before[:, 0] != before[:, 1]) & (after[:, 0] == after[:, 1])].tolist():
            join(a, b)
    return [sets[node] for node in range(graph.num_nodes)]


def test_a_row_that_can_be_worked_out():
    tree = row(0, 1, 5, 6, 20, 22)
    assert corrected(tree, 2)[0].tolist() == [[0, 0, 0, 0, 1, 1]]
    assert corrected(tree, 2, [[0, 0], [3, 0]], [False])[0].tolist() == [[1, 1, 2, 2, 0, 0]]
    assert corrected(tree, 3, [[0, 0], [5, 0]], [True])[0].tolist() == [[0, 0, 1, 1, 0, 0]]
    edits = [Edit.of(shapely.box(1, 0, 3, 1)), Edit.of(shapely.box(5, 0, 9, 1), "delete")]
    assert corrected(tree, 1, edits=edits)[0].tolist() == [[0, 2, 2, 1, 1, -1]]
    labels, lost = corrected(tree, 1, [[2, 0], [4, 0], [1, 0], [2, 0]], [True, False], edits)
    assert (labels.tolist(), lost) == ([[0, 1, 1, 1, 1, -1]], 1)


def test_the_later_of_two_that_conflict_counts():
    ends = [[0, 0], [1, 0]] * 2
    for same in ([True, False], [False, True]):
        labels, lost = corrected(row(0, 1), 1, ends, same)
        assert (labels[0, 0] == labels[0, 1], lost) == (same[1], 1)
    edits = [Edit.of(shapely.box(0, 0, 2, 1), "delete"), Edit.of(shapely.box(1, 0, 3, 1))]
    assert corrected(row(0, 1, 2), 3, edits=edits)[0].tolist() == [[-1, 0, 0]]


@pytest.mark.parametrize("seed", range(4))
def test_pairs_are_constraints_on_the_merges_and_levels_stay_nested(seed):
    tree, ends, same = scene(seed, 12)
    levels = [corrected(tree, regions, ends, same)[0] for regions in (60, 9, 1)]
    for regions, labels in zip((60, 9, 1), levels, strict=True):
        assert same_partition(labels, slowly(tree, regions, ends, same))
        assert len(np.unique(labels)) == labels.max() + 1
    for fine, coarse in pairwise(levels):
        assert same_partition(fine, fine * SIDE**2 + coarse)


@pytest.mark.parametrize("seed", range(12))
def test_an_edit_changes_nothing_else_and_holds_at_every_level(seed):
    tree, ends, same = scene(seed, 6)
    same[:], edits, random = same & (seed % 2 == 0), [], np.random.default_rng(seed)
    labels, lost = corrected(tree, 12, ends, same)
    for kind in ("object", "delete", "object"):
        mask = labels == random.choice(labels[labels >= 0])
        edits.append(Edit.of(outline_of(mask), kind))
        wanted = np.where(mask & (kind == "delete"), -1, labels)
        labels = corrected(tree, 12, ends, same, edits)[0]
        assert same_partition(labels, wanted) and np.array_equal(labels < 0, wanted < 0)
    for regions in (SIDE**2, 40, 1):
        other, now_lost = corrected(tree, regions, ends, same, edits)
        assert np.array_equal(other == other[mask][0], mask) and now_lost <= lost


def test_a_region_is_kept_for_any_kept_or_edited_part():
    tree, edits = row(0, 10, 30, 70), [Edit.of(shapely.box(3, 0, 4, 1))]
    corrections = Corrections(np.array([[[0.5, 0.5], [1.5, 0.5]]]), np.array([True]), edits)
    found = Corrector(tree).apply(np.arange(4), np.array([0, 1, 0, 0], bool), corrections)
    assert found.only_kept().labels.tolist() == [[0, 0, -1, 1]]
    assert found.only_kept().edited.tolist() == [False, True]
