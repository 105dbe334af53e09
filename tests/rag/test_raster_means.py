"""The compiled means of a raster, against sums by numpy."""

import numpy as np
import pytest

import regiongraph as rg
from tests.helpers import noise


@pytest.mark.parametrize("shape", [(30, 41, 1), (41, 30, 3), (1, 50, 2), (50, 1, 1), (25, 2, 1)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
def test_the_means_of_regions_and_of_boundaries(shape, dtype):
    values, valid = noise(0, shape).astype(dtype), noise(1, shape[:2]) > 20
    ids = (noise(2, shape[:2]) - 160).clip(0) // 10  # a sea with dozens of neighbours
    graph = rg.build(rg.read(values, mask=valid, channel_axis=-1), ids.astype(int))
    graph = graph.with_feature("own", values, channel_axis=-1)
    graph = graph.with_edge_feature("own", values, channel_axis=-1)
    labels, values, samples = graph.labels.numpy(), values.astype(float), {}
    for p in np.ndindex(labels.shape):
        for q in ((p[0] + 1, p[1]), (p[0], p[1] + 1)):
            if q[0] < shape[0] and q[1] < shape[1]:
                samples.setdefault(frozenset([labels[p], labels[q]]), []).extend(
                    [values[p], values[q]]
                )
    expected = [values[labels == i].mean(axis=0) for i in range(graph.num_nodes)]
    np.testing.assert_allclose(graph.own, expected, rtol=1e-6)
    expected = [np.mean(samples[frozenset(ends)], axis=0) for ends in graph.edge_index.T.tolist()]
    np.testing.assert_allclose(graph.edge_own, expected, rtol=1e-6)


def test_equal_values_give_exactly_that_value():
    graph, tenth = rg.build(noise(0, (40, 40))), np.full((40, 40), 0.1)
    assert (graph.with_feature("own", tenth).own == 0.1).all()
    assert (graph.with_edge_feature("own", tenth).edge_own == 0.1).all()
