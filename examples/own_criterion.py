"""Write a criterion with a feature of your own, and score it against the built-in ones.

Give it a folder with `images` and `masks`, or one that has those in `train`.
"""

import sys

import numpy as np
import torch
from scipy.ndimage import gaussian_gradient_magnitude

import regiongraph as rg


def with_ridges(graph, image):
    """The slope of the blurred image, along each border and inside each region."""
    slope = gaussian_gradient_magnitude(image.pixels.mean(axis=-1), sigma=1.5)
    return graph.with_feature("slope", slope).with_edge_feature("slope", slope)


def ridge(a, b, edge):
    """A border holds if it stands out from the smoother side, and both sides are large."""
    relief = edge.slope / (torch.minimum(a.slope, b.slope) + 1)
    size = a.area * b.area / (a.area + b.area)
    return relief * ((a.mean - b.mean).norm(dim=-1) * size / edge.length).sqrt()


criteria = {"ridge (yours)": ridge, **{name: name for name in ("contrast", "full_lambda", "ward")}}
scores = {name: [] for name in criteria}
for image, labels in rg.datasets.LabelledImages(sys.argv[1]):
    graph = with_ridges(rg.build(image), image)
    for name, criterion in criteria.items():
        tree = rg.merge(graph, criterion)
        best = rg.metrics.levels(tree, labels, ignore=-1).best("f")
        scores[name].append([best["f"], best["qr"]])

print("At each image's best level; higher F and lower QR are better.")
for name, found in scores.items():
    f, qr = np.mean(found, axis=0)
    print(f"{name:<14} F {f:.3f}  QR {qr:.3f}")
