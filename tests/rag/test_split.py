import pickle

import numpy as np
import pytest
import torch

import regiongraph as rg
from regiongraph.rag.split import regrouped
from regiongraph.utils.label_maps import connected_components
from tests.helpers import assert_same_graph, random_graph


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_graph_that_is_built_from_the_labels(seed):
    image, graph = random_graph(seed)
    ids = np.random.default_rng(seed).integers(0, 4, (4, 4)).repeat(3, 0).repeat(3, 1)
    labels, source = connected_components(ids, image.valid & (ids > 0))
    expected = rg.build(rg.read(image, mask=labels >= 0), labels)
    found = regrouped(graph, labels, len(source))
    assert_same_graph(found.coalesce(), expected.coalesce())


def test_parts_share_a_sum_and_inherit_the_rest(caplog):
    graph = rg.build(np.array([[1, 2, 3, 6, 9]]), np.array([[0, 0, 0, 0, 1]]))
    graph = graph.with_feature("mass", values=torch.tensor([8.0, 5]), combine="sum")
    graph = graph.with_feature("age", values=torch.tensor([2.0, 6]))
    graph = graph.with_edge_feature("fence", values=torch.tensor([7.0, 7]))
    found = regrouped(graph, labels := np.array([[0, 0, 0, 1, 1]], np.int32), 2)
    assert (found.mass.tolist(), found.age.tolist()) == ([6, 7], [2, 4])
    assert (found.mean.tolist(), found.edge_fence.tolist()) == ([[2], [7.5]], [0, 0])
    apart = regrouped(graph, np.array([[0, 0, 0, 1, 2]], np.int32), 3).coalesce()
    assert apart.edge_fence.tolist() == [0, 0, 7, 7] and not caplog.text

    stored = regrouped(pickle.loads(pickle.dumps(graph)), labels, 2)
    assert (stored.mean.tolist(), stored.area.tolist()) == ([[3], [6]], [3, 2])
    assert "has no pixels" in caplog.text
