"""Criteria on the regions' means and deviations."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ...rag.accessors import optional_pixel_map
from ...rag.graph import RegionGraph
from ...rag.hierarchy import chain
from ...rag.schema import corners
from ...rag.views import View, merged
from ...utils.traits import traits
from ...utils.volumes import face_areas
from ..merge_graph import merge_graph
from ..method import method
from .common import check_number, mean_strength


def ward(a: View, b: View, edge: View) -> Tensor:
    """Merge by Ward's criterion: the increase in the sum of squared errors.

    The cost, in squared image units, is `area_a * area_b / (area_a + area_b) * |mean_a -
    mean_b|^2`. The source is Ward 1963 (doi:10.1080/01621459.1963.10500845).

    Examples:
        >>> rg.score(rg.build(np.array([[1, 7]]), "pixels"), rg.criteria.ward).tolist()
        [18.0, 18.0]
    """
    return a.area * b.area / (a.area + b.area) * (a.mean - b.mean).square().sum(dim=-1)


def mean_distance(a: View, b: View, edge: View) -> Tensor:
    """Merge by the Euclidean distance between the mean colours, in image units (centroid linkage).

    Examples:
        >>> rg.score(rg.build(np.array([[[0, 0], [3, 4]]]), "pixels"), "mean_distance").tolist()
        [5.0, 5.0]
    """
    return (a.mean - b.mean).norm(dim=-1)


def full_lambda(a: View, b: View, edge: View) -> Tensor:
    """Merge by Ward's cost per unit of boundary length: the full lambda schedule.

    A threshold is the lambda of the Mumford-Shah energy, squared error + lambda * boundary length.
    Every merge with a cost below the threshold lowers that energy. The sources are Robinson et al.
    2002, and Mumford and Shah 1989 (doi:10.1002/cpa.3160420503).

    Examples:
        >>> graph = rg.build(np.array([[1, 7], [1, 7]]), np.array([[0, 1], [0, 1]]))
        >>> rg.score(graph, "full_lambda").tolist()
        [18.0, 18.0]
    """
    return ward(a, b, edge) / edge.length


@traits(batches=True)
@method
def multiresolution(
    graph: RegionGraph,
    scale: float | Sequence[float] | None = None,
    shape: float = 0.1,
    compactness: float = 0.5,
    weights: Sequence[float] | None = None,
) -> dict:
    """Merge by the increase in heterogeneity, as in eCognition's multiresolution segmentation.

    With area n, standard deviation s, perimeter l and bounding box perimeter b, the cost is the
    increase in

        (1 - shape) * sum(weights * n * s)
        + shape * (compactness * n * l / sqrt(n) + (1 - compactness) * n * l / b)

    All mutual best fits of a round merge at once, whereas eCognition visits them one at a time.
    Bounding boxes are axis-aligned. In a volume, l and b are surfaces, and n^(2/3) replaces
    sqrt(n). The source is Baatz and Schäpe 2000.

    Args:
        scale: a pair merges if its cost is below `scale ** 2`, so the value depends on the units of
            the image. Without it, the full hierarchy is built. Several scales give nested levels:
            each starts from the regions of the one before, and is `cut(threshold=scale ** 2)`.
        shape, compactness: the weights in the formula, from 0 to 1.
        weights: one for each band, not normalised; all 1 by default.

    Examples:
        >>> graph = rg.build(np.array([[0, 1, 3, 7, 4]]), "pixels")
        >>> rg.merge(graph, "multiresolution", scale=2, shape=0).cut().labels.tolist()
        [[0, 0, 1, 1, 1]]
    """
    scales = [] if scale is None else np.ravel(scale).tolist()
    for one in scales:
        check_number("scale", one)
    check_number("shape", shape, high=1)
    check_number("compactness", compactness, high=1)
    bands = _band_weights(graph, weights)
    spacing = getattr(getattr(optional_pixel_map(graph), "georef", None), "spacing", None)
    across, down, deep = face_areas(spacing, 3)

    def heterogeneity(r: View) -> Tensor:
        low, high = corners(r.bbox)
        if low.size(1) == 2:
            box, side = 2 * (high - low).sum(dim=-1), r.area.sqrt()
        else:
            x, y, z = (high - low).unbind(dim=1)
            box, side = 2 * (across * y * z + down * x * z + deep * x * y), r.area ** (2 / 3)
        outline = compactness * r.perimeter / side + (1 - compactness) * r.perimeter / box
        return r.area * ((1 - shape) * (bands * r.std).sum(dim=-1) + shape * outline)

    def cost(a: View, b: View, edge: View) -> Tensor:
        return _growth(heterogeneity, a, b, edge)

    limits = [math.nextafter(one**2, -math.inf) for one in sorted(scales)]
    start, under = None, max(limits, default=None)
    for limit in limits[:-1]:
        level = merge_graph(
            start.cut() if start else graph, cost, schedule="mutual", threshold=limit
        )
        start = chain(start, level) if start else level
    return dict(criterion=cost, threshold=under, schedule="mutual", start=start)


@method
def edge_penalty(graph: RegionGraph, penalty: float = 4) -> dict:
    """Merge by the increase in colour heterogeneity, reduced where the boundary is weak.

    The cost is the increase in `sum(area * std)`, times `exp(-epsilon / strength)`. Epsilon is
    `penalty` times the mean edge strength of the scene, so `penalty` does not depend on the units
    of the image.

    Examples:
        >>> graph = rg.build(np.array([[1, 7]]), "pixels")
        >>> round(float(rg.score(graph, "edge_penalty", penalty=1)[0]), 4)  # 6 / e
        2.2073
    """
    check_number("penalty", penalty)
    epsilon = penalty * mean_strength(graph)

    def cost(a: View, b: View, edge: View) -> Tensor:
        colour = _growth(lambda r: r.area * r.std.sum(dim=-1), a, b, edge)
        return colour * torch.exp(-epsilon / edge.strength.clamp(min=1e-30))

    return dict(criterion=cost)


def _growth(measure: Callable[[View], Tensor], a: View, b: View, edge: View) -> Tensor:
    return measure(merged(a, b, edge)) - (measure(a) + measure(b))


def _band_weights(graph: RegionGraph, weights: Sequence[float] | None) -> Tensor:
    count = graph.mean.size(-1)
    listed = [1.0] * count if weights is None else np.ravel(weights).tolist()
    if len(listed) != count:
        raise ValueError(f"`weights` needs one number for each of the {count} bands, got {weights}")
    for weight in listed:
        check_number("weights[i]", weight)
    return graph.mean.new_tensor(listed)
