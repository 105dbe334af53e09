import math

import numpy as np
import pytest
import torch

import regiongraph as rg
from regiongraph.metrics.overlap import of_rasters
from regiongraph.rag.hierarchy import merge_tree_of
from regiongraph.training.data.images import OUTSIDE, UNKNOWN
from regiongraph.training.data.node_targets import node_fits
from regiongraph.training.data.object_targets import object_targets
from tests.helpers import hills


def test_the_maps_of_a_square():
    labels = torch.full((15, 15), OUTSIDE)
    labels[5:10, 5:10], labels[0] = 4, UNKNOWN
    maps, weights = object_targets(labels, 0.25, background=True)
    width = math.log(5 / 32)
    assert maps[:, 7, 7].tolist() == pytest.approx([0, 1, 1, width, 0, 0], abs=1e-5)
    assert maps[:, 7, 5].tolist() == pytest.approx([1, 0.2, 1, width, 0.4, 0])
    assert maps[:, 9, 7].tolist() == pytest.approx([1, 0.2, 1, width, 0, -0.4])
    assert maps[:, 7, 4].tolist() == [1, 0, 0, 0, 0, 0]
    assert weights[:, [7, 4, 1, 0], 7].T.tolist() == [[1, 1, 1], [1, 1, 0], [0.25, 1, 0], [0, 0, 0]]
    assert torch.equal(object_targets(labels, 0, background=False)[1][1] > 0, labels == 4)


def test_the_best_iou_of_each_tree_node_is_that_of_its_pixels():
    tree = rg.merge(rg.build(hills(0, (20, 20))), "ward")
    truth = np.ma.masked_equal(np.add(*np.indices((20, 20)) // np.array([7, 9])[:, None, None]), 0)
    overlap = of_rasters(tree.graph.labels.numpy(), truth)
    fits = node_fits(merge_tree_of(tree), tree.features().area.numpy(), overlap)
    for node, fit in enumerate(fits):
        own = tree.cut(nodes=[node]).labels.numpy() == 0
        objects = [truth.data == i for i in np.unique(truth.compressed())]
        best = max(objects, key=lambda one: (one & own).sum() / (one | own).sum())
        shared = (best & own).sum()
        assert fit == pytest.approx([shared / (best | own).sum(), shared / best.sum()])
