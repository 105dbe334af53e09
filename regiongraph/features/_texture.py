"""Texture from the grey-level co-occurrence matrix (GLCM) of each region."""

from itertools import product
from numbers import Integral

import numpy as np

from ..image.types import ImageLike
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph, check_graph
from ..utils.jit import kernel
from .common import Features, added, band_index, by_region, measured, pixels_of
from .names import GLCM

_LEVELS = 32


def texture(
    graph: RegionGraph,
    image: ImageLike | None = None,
    *,
    band: int | str | None = None,
    levels: int = _LEVELS,
    limits: tuple[float, float] | None = None,
) -> RegionGraph:
    """Add `glcm_contrast`, `glcm_homogeneity`, `glcm_entropy` and `glcm_correlation`, each (N,).

    A region has one symmetric grey-level co-occurrence matrix (GLCM), which counts all pairs of
    its pixels that touch at a side or a corner. The four figures are those of Haralick, Shanmugam
    and Dinstein 1973, as scikit-image's `graycoprops` defines them. They are not exact. A region of
    one pixel counts as flat.

    Args:
        graph: a graph with a label map.
        image: any image on the graph's grid. The default is the one that the graph was built from.
        band: its number from 1, or its name. The default is the mean of all bands.
        levels: the number of grey levels, from 2 to 256.
        limits: the range of values that is divided into those. The default is 0 to 256 for bytes,
            and otherwise the 1st to the 99th percentile. Give it to compare several images.

    Examples:
        >>> stripes = np.array([[0, 64, 0, 9, 9]], np.uint8)
        >>> rg.features.texture(rg.build(stripes, np.array([[0, 0, 0, 1, 1]]))).glcm_contrast
        tensor([64.,  0.], dtype=torch.float64)
    """
    check_graph(graph, "rg.features.texture")
    return added(graph, cooccurrence(graph, image, band, levels, limits))


def cooccurrence(
    graph: RegionGraph,
    image: ImageLike | None = None,
    band: int | str | None = None,
    levels: int = _LEVELS,
    limits: tuple[float, float] | None = None,
) -> Features:
    if not (isinstance(levels, Integral) and 2 <= levels <= 256):
        raise ValueError(f"`levels` must be a whole number from 2 to 256, got {levels!r}")
    if limits is not None and not (np.shape(limits) == (2,) and 0 < np.diff(limits)[0] < np.inf):
        raise ValueError(f"`limits` must be a lower and a higher number, got {limits!r}")
    pixels, pixel_map = pixels_of(graph, image, "texture"), pixel_map_of(graph)
    if band is not None:
        names = pixel_map.names if image is None else ()
        pixels = pixels[..., band_index(band, names, pixels.shape[-1], "the texture"), None]
    labels = pixel_map.label_array()
    order, starts = by_region(labels, graph.num_nodes)
    flat, order = np.ascontiguousarray(pixels).reshape(labels.size, -1), order[: starts[-1]]
    if limits is None and (pixels.dtype == np.uint8 or not len(order)):
        limits = (0, 256)
    elif limits is None:  # of a sample in raster order, so that all levels have the same
        valid = np.flatnonzero(labels >= 0)
        sample = flat[valid[:: 1 + len(valid) // 500_000]].mean(axis=1, dtype=np.float64)
        low, high = np.percentile(sample, [1, 99])
        limits = (low, high) if high > low else (sample.min(), sample.max() + (np.ptp(sample) == 0))
    grey, out = np.zeros(labels.size, np.uint8), np.empty((len(GLCM), graph.num_nodes))
    _quantise(flat, labels.ravel(), float(limits[0]), float(limits[1]), int(levels), grey)
    # To the 4 neighbours that follow a pixel, or to the 13 that follow a voxel.
    moves = np.array(list(product((-1, 0, 1), repeat=3))[14 : 18 if labels.ndim == 2 else 27])
    _glcm(grey, labels.ravel(), *labels.shape[-2:], moves, order, starts, int(levels), out)
    return measured("texture", dict(zip(GLCM, out, strict=True)))


@kernel
def _quantise(
    pixels: np.ndarray, labels: np.ndarray, low: float, high: float, levels: int, grey: np.ndarray
) -> None:
    for p in range(len(labels)):
        if labels[p] >= 0:
            total = 0.0
            for band in range(pixels.shape[1]):
                total += pixels[p, band]
            level = (total / pixels.shape[1] - low) * levels / (high - low)
            grey[p] = int(min(max(level, 0), levels - 1))


@kernel
def _glcm(
    grey: np.ndarray,
    labels: np.ndarray,
    height: int,
    width: int,
    moves: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    levels: int,
    out: np.ndarray,
) -> None:
    """Keeps the upper triangle of the matrix, and a list of its cells that are not 0."""
    counts, used = np.zeros(levels * levels, np.int64), np.empty(levels * levels + 1, np.int64)
    for i in range(out.shape[1]):
        cells = pairs = 0
        for p in order[starts[i] : starts[i + 1]]:
            x, y = p % width, p // width % height
            for k in range(len(moves)):
                dz, dy, dx = moves[k, 0], moves[k, 1], moves[k, 2]
                q = p + dx + (dy + dz * height) * width
                inside = 0 <= x + dx < width and 0 <= y + dy < height and q < len(labels)
                if inside and labels[q] == i:
                    cell = min(grey[p], grey[q]) * levels + max(grey[p], grey[q])
                    used[cells] = cell
                    cells += counts[cell] == 0
                    counts[cell] += 1
                    pairs += 1
        contrast = homogeneity = entropy = mean = square = 0.0
        for cell in used[:cells]:
            a, b = divmod(cell, levels)
            share, counts[cell] = counts[cell] / pairs, 0
            contrast += share * (a - b) ** 2
            homogeneity += share / (1 + (a - b) ** 2)
            entropy -= share * np.log(share if a == b else share / 2)
            a, b = a - used[0] // levels, b - used[0] // levels  # so that a flat region gives 0
            mean += share * (a + b) / 2
            square += share * (a * a + b * b) / 2
        variance = square - mean * mean
        out[0, i], out[1, i], out[2, i] = contrast, homogeneity if pairs else 1, entropy
        out[3, i] = 1 - contrast / (2 * variance) if variance > 0 else 1
