import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import regiongraph as rg
from regiongraph.rag.dendrogram import Dendrogram
from tests.helpers import random_graph, same_partition


def test_a_row_worked_out():
    tree = rg.merge(rg.build(np.array([[0, 4, 5, 20]]), "pixels"), "mean_distance", regions=2)
    row = Dendrogram.of(tree)
    assert (row.place.tolist(), row.joined.tolist()) == ([0, 1, 2, 3], [2, 1, 0, 2])
    assert row.spans.tolist() == [[1, 2, 3], [0, 1, 3]]
    assert row.meeting(np.array([[2, 1], [0, 2], [0, 3]])).tolist() == [0, 1, 2]


@given(st.integers(0, 1000), st.floats(0, 1))
def test_every_level_is_the_cut(seed, share):
    tree = rg.merge(random_graph(seed, 7)[1], "ward", schedule="parallel")
    row, merges = Dendrogram.of(tree), int(share * len(tree))
    cut = tree.cut(regions=tree.graph.num_nodes - merges)
    assert same_partition(row.regions(merges)[row.place], cut.grid.owner)
    assert row.meeting(tree.pairs.numpy()).tolist() == list(range(len(tree)))
