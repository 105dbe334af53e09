"""The spectral angle, and the three methods of Zhang et al. 2019 (doi:10.3390/rs11121414)."""

import warnings
from typing import Any

import torch
from torch import Tensor

from ...image.types import ImageLike
from ...rag.graph import RegionGraph
from ...rag.views import View, merged
from ...utils.global_stats import scene_wide
from ..method import method
from .common import average, check_number, image_of


def spectral_angle(a: View, b: View, edge: View) -> Tensor:
    """Merge by the spectral angle between the mean spectra, in degrees.

    It ignores brightness, so it needs at least two bands. Black is at 90 degrees to every other
    colour, and at 0 to itself. This is equation 3 of Zhang et al. 2019 (doi:10.3390/rs11121414).
    The paper's arc cosine loses half of its digits at small angles, so the same angle is computed
    from the chord between the two unit vectors.

    Examples:
        >>> graph = rg.build(np.array([[[2, 0], [9, 9]]]), "pixels")
        >>> round(float(rg.score(graph, "spectral_angle")[0]), 6)
        45.0
    """
    u = a.mean / a.mean.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    v = b.mean / b.mean.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    tangent = (u - v).norm(dim=-1) / (u + v).norm(dim=-1).clamp(min=1e-30)
    return torch.rad2deg(2 * torch.atan(tangent))


@method
def gsa(graph: RegionGraph, threshold: float = 3) -> dict:
    """Merge by mutual best fit, with a global spectral angle (GSA) `threshold` in degrees.

    This is equation 19 of Zhang et al. 2019 (doi:10.3390/rs11121414).

    Examples:
        >>> graph = rg.build(np.array([[[90, 10], [90, 12], [90, 30]]]), "pixels")
        >>> rg.merge(graph, "gsa", threshold=3).cut().labels.tolist()
        [[0, 0, 1]]
    """
    check_number("threshold", threshold)
    if graph.mean.size(-1) < 2:
        raise ValueError("a spectral angle needs two bands or more; choose another `criterion`")
    return dict(criterion=spectral_angle, threshold=threshold, schedule="mutual")


@method
def lsa(graph: RegionGraph, threshold: float = 3, image: ImageLike | None = None) -> dict:
    """Merge with a local spectral angle (LSA) threshold, which is higher for homogeneous regions.

    This is `gsa` with the threshold `threshold / (T / T_g)` for each region. T is the standard
    deviation of the region's brightness, which is the mean over bands. T_g is the area-weighted
    mean of T over the initial regions. See equations 4 and 18 of Zhang et al. 2019
    (doi:10.3390/rs11121414). The paper does not say which of the two regions sets the threshold;
    here a pair must satisfy both.

    Args:
        threshold: the paper's alpha, in degrees.
        image: needed only if the graph was loaded from a file, and so has no pixels.

    Examples:
        >>> image = np.array([[[90, 10], [92, 10], [90, 20], [92, 20], [9, 90], [49, 90]]])
        >>> graph = rg.build(image, np.array([[0, 0, 1, 1, 2, 2]]))
        >>> [rg.merge(graph, name, threshold=3).cut().num_nodes for name in ("gsa", "lsa")]
        [3, 2]
    """
    plain = gsa(graph, threshold)
    graph = graph.with_feature("brightness", _brightness(graph, image), combine="moments")
    usual = _usual_deviation(graph)

    def limit(a: View, b: View, edge: View) -> Tensor:
        homogeneity = torch.maximum(a.brightness_std, b.brightness_std) / usual
        return threshold / homogeneity.clamp(min=1e-12)

    return {**plain, "graph": graph, "threshold": limit if usual else threshold}


@method
def lsah(graph: RegionGraph, threshold: float = 4, image: ImageLike | None = None) -> dict:
    """Merge with a local spectral angle threshold from pair and boundary homogeneity (LSAH).

    This is `lsa` with the threshold `threshold / LH`. LH is the mean of `T_pair / T_g` and
    `T_boundary / T_pair`, weighted by the areas of the pair and of the boundary. See equations 5 to
    13 of Zhang et al. 2019 (doi:10.3390/rs11121414). The arguments are those of `lsa`.

    The boundary consists of both pixels of every adjacent pixel pair between the two regions. So a
    pixel at a corner counts twice, where the paper counts it once. This makes the statistics
    exactly additive when boundaries are joined.

    Examples:
        >>> image = np.array([[[90, 10], [92, 10], [82, 20], [80, 20], [9, 90], [49, 90]]])
        >>> graph = rg.build(image, np.array([[0, 0, 1, 1, 2, 2]]))
        >>> [rg.merge(graph, name, threshold=3).cut().num_nodes for name in ("gsa", "lsah")]
        [3, 2]
    """
    plain = gsa(graph, threshold)
    brightness = _brightness(graph, image)
    graph = graph.with_feature("brightness", brightness, combine="moments")
    graph = graph.with_edge_feature("brightness", brightness, combine="moments")
    usual = _usual_deviation(graph)

    def limit(a: View, b: View, edge: View) -> Tensor:
        pair, rim = merged(a, b, edge), 2 * edge.length
        inner = pair.brightness_std / usual
        boundary = edge.brightness_std / pair.brightness_std.clamp(min=1e-12 * usual)
        homogeneity = (pair.area * inner + rim * boundary) / (pair.area + rim)
        return threshold / homogeneity.clamp(min=1e-12)

    return {**plain, "graph": graph, "threshold": limit if usual else threshold}


def _brightness(graph: RegionGraph, image: ImageLike | None) -> Any:
    return image_of(graph, image).pixels.mean(axis=-1, dtype=float)


def _usual_deviation(graph: RegionGraph) -> float:
    """Equations 9 and 10."""
    usual = scene_wide("homogeneity", float(average(graph.brightness_std, graph.area)))
    if usual == 0 and graph.num_edges:
        warnings.warn(
            "every region is flat, so homogeneities cannot be compared and the threshold is "
            "global, as in gsa; start from larger superpixels",
            stacklevel=5,
        )
    return usual
