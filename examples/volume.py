"""Agglomerate the supervoxels of a volume in four ways, and score each against the ground truth.

With no arguments it generates cells. Or give it a boundary map and the ground truth.
"""

import sys

import numpy as np
from scipy import ndimage

import regiongraph as rg


def generated(shape=(24, 64, 64)):
    """Voronoi cells, and membranes with noise and gaps."""
    random, seeds = np.random.default_rng(0), np.zeros(shape, int)
    seeds.flat[random.choice(seeds.size, 20, replace=False)] = np.arange(1, 21)
    truth = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, None, False, True))]
    walls = np.any(np.gradient(truth), axis=0) + random.normal(0, 0.8, shape)
    return ndimage.gaussian_filter(walls, 1).clip(0, 1), truth


boundaries, truth = sys.argv[1:] or generated()
volume = rg.read(boundaries, volume=True)
boundaries = volume.pixels[..., 0]
graph = rg.build(volume, rg.superpixels.watershed(volume, gradient=boundaries))
graph = graph.with_edge_feature("strength", boundaries)


def small_first(a, b, edge):
    """The mean boundary, which counts less for a small contact and a small region."""
    return edge.strength * (1 - 1 / a.area.minimum(b.area).sqrt())


print(f"{graph.num_nodes} supervoxels. Variation of information in bits; lower is better.")
for name, criterion, options in [
    ("mean boundary", "boundary_strength", {}),
    ("yours", small_first, {}),
    ("median boundary", "quantile_linkage", dict(gradient=boundaries)),
    ("multicut", "multicut", dict(refine=True)),
]:
    segments = rg.merge(graph, criterion, threshold=0.45, **options).cut()
    vi = rg.metrics.evaluate(segments, truth)["vi"]
    print(f"{name:<16} {segments.num_nodes:>4} segments  VI {vi:.2f}")
