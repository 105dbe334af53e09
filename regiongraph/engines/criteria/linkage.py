"""Criteria that read only the edge strength.

The methods take a `gradient` that replaces the graph's own edge strength: "sobel", "angle", a
function of the `Image`, or a boundary map as an array, a tensor or the path of a raster. The first
three need `image` if the graph was loaded from a file.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from torch import Tensor

from ...image.types import GradientLike, ImageLike
from ...rag.accessors import pixel_map_of, schema_of
from ...rag.custom_features import on_boundaries
from ...rag.graph import RegionGraph
from ...rag.raster_samples import samples_of
from ...rag.views import View
from ...superpixels.gradients import NAMES, gradient_image
from ...utils.global_stats import scene_wide
from ...utils.traits import traits
from ..method import method
from .common import check_number, image_of, thinned


def boundary_strength(a: View, b: View, edge: View) -> Tensor:
    """Merge by the mean edge strength along the boundary, which is average linkage.

    Examples:
        >>> graph = rg.build(np.array([[0, 2], [0, 6]]), np.array([[0, 1], [0, 1]]))
        >>> rg.score(graph, "boundary_strength").tolist()
        [4.0, 4.0]
    """
    return edge.strength


@traits(batches=True)
@method
def average_linkage(
    graph: RegionGraph, gradient: GradientLike | None = None, image: ImageLike | None = None
) -> dict:
    """Merge by average linkage: the mean edge strength, or mean `gradient`, along the boundary.

    `gradient` is "sobel", "angle", a function of the `Image`, or a boundary map. Without it, this
    equals `boundary_strength`. The first three need `image` if the graph was loaded from a file.

    Examples:
        >>> graph = rg.build(np.zeros((1, 3)), "pixels")
        >>> rg.merge(graph, "average_linkage", gradient=[[0, 2, 8]]).costs.tolist()
        [1.0, 5.0]
    """
    return dict(graph=with_strength(graph, gradient, image), criterion=boundary_strength)


@traits(batches=True)
@method
def single_linkage(
    graph: RegionGraph, gradient: GradientLike | None = None, image: ImageLike | None = None
) -> dict:
    """Merge by single linkage: the lowest strength among the initial edges of a boundary.

    The parameters are those of `average_linkage`.

    Examples:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "single_linkage").costs.tolist()
        [1.0, 4.0]
    """
    graph = with_strength(graph, gradient, image)
    graph = on_boundaries(graph, "weakest", graph.edge_strength, "min")
    return dict(graph=graph, criterion=lambda a, b, edge: edge.weakest)


@traits(batches=True)
@method
def complete_linkage(
    graph: RegionGraph, gradient: GradientLike | None = None, image: ImageLike | None = None
) -> dict:
    """Merge by complete linkage: the highest strength among the initial edges of a boundary.

    The parameters are those of `average_linkage`.

    Examples:
        >>> graph = rg.build(np.array([[0, 1], [4, 9]]), np.array([[0, 1], [2, 2]]))
        >>> rg.merge(graph, "complete_linkage").costs.tolist()
        [1.0, 8.0]
    """
    graph = with_strength(graph, gradient, image)
    graph = on_boundaries(graph, "strongest", graph.edge_strength, "max")
    return dict(graph=graph, criterion=lambda a, b, edge: edge.strongest)


@method
def quantile_linkage(
    graph: RegionGraph,
    quantile: float = 0.5,
    bins: int | Sequence[float] = 64,
    gradient: GradientLike | None = None,
    image: ImageLike | None = None,
) -> dict:
    """Merge by a quantile of the strength along the boundary, such as its median, as in waterz.

    Unlike the mean, it ignores a short gap in a strong boundary. Each edge has a histogram: of the
    `gradient` at the pixels along it, or else of the strengths of its initial edges, weighted by
    their lengths. The source is Funke et al. 2019 (doi:10.1109/TPAMI.2018.2835450).

    Args:
        quantile: from 0 to 1.
        bins: the number of bins, which hold about equal shares of the scene's values; or their
            edges. The cost is exact to within one bin. Each takes 32 bytes per edge.
        gradient, image: as for `average_linkage`.

    Examples:
        >>> graph = rg.build(np.zeros((3, 2)), np.array([[0, 1]] * 3))
        >>> gap = [[8, 8], [8, 8], [0, 0]]
        >>> rg.merge(graph, "quantile_linkage", gradient=gap).costs.tolist()
        [8.0]
    """
    check_number("quantile", quantile, high=1)
    raster = _gradient_map(graph, gradient, image)
    if isinstance(bins, Integral):
        check_number("bins", bins, low=1)
        bins = scene_wide("bins", _even_bins(graph, raster, int(bins)))
    source: Any = dict(values=graph.edge_strength) if raster is None else dict(raster=raster)
    graph = graph.with_edge_feature(
        "counts", **source, combine="histogram", bins=bins, quantile=quantile
    )
    return dict(graph=graph, criterion=lambda a, b, edge: edge.counts_quantile)


def with_strength(
    graph: RegionGraph, gradient: GradientLike | None, image: ImageLike | None
) -> RegionGraph:
    raster = _gradient_map(graph, gradient, image)
    return graph if raster is None else graph.with_edge_feature("strength", raster)


def _gradient_map(
    graph: RegionGraph, gradient: GradientLike | None, image: ImageLike | None
) -> np.ndarray | None:
    if gradient is None:
        return None
    if not (callable(gradient) or (isinstance(gradient, str) and gradient in NAMES)):
        # Only the image's size matters.
        image = np.zeros(pixel_map_of(graph).georef.shape, np.uint8)
    return gradient_image(image_of(graph, image), gradient)


def _even_bins(graph: RegionGraph, raster: np.ndarray | None, count: int) -> list[float]:
    """The edges of bins that hold about equal shares of the values along the boundaries."""
    if raster is None:
        strength = graph.edge_strength
        weights = graph.edge_length if schema_of(graph).has_lifted else None
    else:
        strength, _, _, weights = samples_of(graph, raster, None, of_edges=True)
    values = (strength if weights is None else strength[weights > 0]).numpy(force=True)
    if not len(values):
        return [0.0] * (count + 1)
    inner = np.quantile(thinned(values), np.arange(1, count) / count)
    return [float(values.min()), *inner.tolist(), float(values.max())]
