"""The extremes and the percentiles of each band."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from ..image.types import ImageLike
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph, check_graph
from ..rag.schema import Rule
from ..utils.jit import kernel
from .common import Feature, Features, added, by_region, measured, pixels_of
from .names import PERCENTILES


def spectral(
    graph: RegionGraph,
    image: ImageLike | None = None,
    *,
    percentiles: Sequence[float] = PERCENTILES,
) -> RegionGraph:
    """Add the minimum, maximum, median and percentiles of each band, in the image's units.

    `min` and `max` are exact. `median` and `p10`, `p25` and so on are not; they interpolate
    linearly, as `numpy.percentile` does. For quantiles in a criterion, use a histogram of
    `with_feature`. Each feature is (N, C).

    Args:
        graph: a graph with a label map.
        image: any image on the graph's grid. The default is the one that the graph was built from.
        percentiles: from 0 to 100. 2.5 gives the feature `p2_5`.

    Examples:
        >>> graph = rg.build(np.array([[1, 2, 9, 7]]), np.array([[0, 0, 0, 1]]))
        >>> graph = rg.features.spectral(graph, percentiles=[25])
        >>> graph.max.tolist(), graph.median.tolist(), graph.p25.tolist()
        ([[9.0], [7.0]], [[2.0], [7.0]], [[1.5], [7.0]])
    """
    check_graph(graph, "rg.features.spectral")
    return added(graph, extremes(graph, image) | quantiles(graph, image, percentiles))


def extremes(graph: RegionGraph, image: ImageLike | None = None) -> Features:
    pixels, labels = pixels_of(graph, image, "'min' or 'max'"), pixel_map_of(graph).label_array()
    low, high = (np.full((graph.num_nodes, pixels.shape[-1]), end) for end in (np.inf, -np.inf))
    _extremes(pixels.reshape(-1, pixels.shape[-1]), labels.ravel(), low, high)
    return {
        "min": Feature(Rule("min", columns_as="bands"), low),
        "max": Feature(Rule("max", columns_as="bands"), high),
    }


def quantiles(
    graph: RegionGraph, image: ImageLike | None = None, percentiles: Sequence[float] = PERCENTILES
) -> Features:
    listed = np.ravel(percentiles).tolist()
    if not all(isinstance(one, Real) and 0 <= float(one) <= 100 for one in listed):
        raise ValueError(f"`percentiles` must be numbers from 0 to 100, got {percentiles!r}")
    shares = {"median": 0.5} | {f"p{one:f}".rstrip("0").rstrip("."): one / 100 for one in listed}
    pixels = pixels_of(graph, image, "a median or a percentile")
    order, starts = by_region(pixel_map_of(graph).label_array(), graph.num_nodes)
    out = np.empty((len(shares), graph.num_nodes, pixels.shape[-1]))
    rank = np.array([*shares.values()])[:, None] * (np.diff(starts) - 1)
    below, above = (starts[:-1] + to(rank).astype(np.int64) for to in (np.floor, np.ceil))
    for band in range(pixels.shape[-1]):
        values = pixels[..., band].ravel()[order[: starts[-1]]].astype(np.float64)
        _sort_each(values, starts)
        out[..., band] = values[below] + (rank % 1) * (values[above] - values[below])
    names = (name.replace(".", "_") for name in shares)
    return measured("spectral", dict(zip(names, out, strict=True)), "bands")


@kernel
def _extremes(pixels: np.ndarray, labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    for p, i in enumerate(labels):
        if i >= 0:
            for band in range(pixels.shape[1]):
                value = np.float64(pixels[p, band])
                low[i, band], high[i, band] = min(low[i, band], value), max(high[i, band], value)


@kernel
def _sort_each(values: np.ndarray, starts: np.ndarray) -> None:
    for i in range(len(starts) - 1):
        values[starts[i] : starts[i + 1]].sort()
