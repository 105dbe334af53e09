"""Criteria that take the weakest edge first, and test whether its regions may merge."""

import math

import torch
from torch import Tensor

from ...image.types import GradientLike, ImageLike
from ...rag.custom_features import on_boundaries
from ...rag.graph import RegionGraph
from ...rag.views import View
from ...utils.traits import traits
from ..method import method
from .common import check_number
from .linkage import single_linkage


@traits(tiles=False)
@method
def felzenszwalb(
    graph: RegionGraph,
    scale: float | None = None,
    gradient: GradientLike | None = None,
    image: ImageLike | None = None,
) -> dict:
    """Merge by the graph-based criterion of Felzenszwalb and Huttenlocher, on any superpixels.

    The cost is that of `single_linkage`. Two regions merge if it is at most
    `last_cost + scale / area` for both, where `last_cost` is the region's internal difference. The
    source is Felzenszwalb and Huttenlocher 2004 (doi:10.1023/B:VISI.0000022288.19776.77).

    Args:
        scale: their k, in units of edge strength times pixels; higher gives larger regions. The
            default is 300 for 8-bit values, and in proportion for another range of values.
        gradient, image: as for `average_linkage`.

    Examples:
        >>> graph = rg.build(np.array([[0, 1, 3, 9, 10]]), "pixels")
        >>> rg.merge(graph, "felzenszwalb", scale=2).cut().labels.tolist()
        [[0, 0, 0, 1, 1]]
    """
    asked = single_linkage(graph, gradient, image)
    values = graph.mean if gradient is None else asked["graph"].edge_strength
    k = 300 * _span(values) / 255 if scale is None else scale
    check_number("scale", k)

    def internal(a: View, b: View, edge: View) -> Tensor:
        return torch.minimum(a.last_cost + k / a.area, b.last_cost + k / b.area)

    return asked | dict(threshold=internal)


@traits(tiles=False)
@method
def srm(graph: RegionGraph, q: float = 32, span: float | None = None) -> dict:
    """Merge by statistical region merging (SRM).

    Edges are ordered by the largest difference of any band between their initial regions. Two
    regions merge if in every band `(mean_a - mean_b)^2 <= b(a)^2 + b(b)^2`, where

        b(R)^2 = g^2 * (min(g, area) * ln(1 + area) + ln(6 * pixels^2)) / (2 * q * area)

    for g = 256 grey levels. The source is Nock and Nielsen 2004 (doi:10.1109/TPAMI.2004.110). Their
    algorithm tests each pair of pixels once; here an edge is tested again when a region has grown.

    Args:
        q: their Q, the statistical complexity of the scene; higher gives more regions.
        span: the range of values that the 256 grey levels cover. The default is 255 if the values
            look like 8-bit ones, and else the range of the regions' means.

    Examples:
        >>> image = np.repeat([[20, 22, 200, 203]] * 30, 10, axis=1)
        >>> rg.merge(rg.build(image, "pixels"), "srm").cut().num_nodes
        2
    """
    check_number("q", q, low=1e-12)
    check_number("span", span := _span(graph.mean) if span is None else span, low=1e-300)
    certainty, g = math.log(6 * max(float(graph.area.sum()), 1) ** 2), 256
    first, second = graph.mean[graph.edge_index]
    graph = on_boundaries(graph, "step", (first - second).abs().amax(-1), "min")

    def bound(r: View) -> Tensor:
        return g**2 * (r.area.clamp(max=g) * r.area.log1p() + certainty) / (2 * q * r.area)

    def alike(a: View, b: View, edge: View) -> Tensor:
        return ((a.mean - b.mean) * (255 / span)).square().amax(dim=-1) <= bound(a) + bound(b)

    return dict(graph=graph, criterion=lambda a, b, edge: edge.step, threshold=alike)


def _span(values: Tensor) -> float:
    low, high = map(float, values.detach().aminmax()) if values.numel() else (0, 0)
    return 255 if low >= 0 and 1 < high <= 255 else (high - low) or 1
