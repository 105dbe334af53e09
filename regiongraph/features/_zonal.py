"""Zonal statistics of a raster on any grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from affine import Affine

from ..image.georeference import Georeference, Window
from ..image.image import window_on
from ..image.types import ImageLike
from ..io.readers.resample import read_onto
from ..io.scene import Scene, open_scene
from ..rag.graph import RegionGraph, check_graph
from ..rag.schema import Rule
from ..utils.jit import kernel
from ..utils.report import warn
from .common import Feature, Features, added
from .names import zonal_name
from .zones import Zones, zones_of

_SIDE = 1024  # of a block of samples


def zonal(graph: RegionGraph, raster: ImageLike, name: str | None = None) -> RegionGraph:
    """Add the zonal statistics of a raster, such as heights, on any grid and in any CRS.

    With the name "height", they are `height_mean`, `height_std`, `height_min` and `height_max`,
    each (N,) or for K bands (N, K), in the raster's units. `height_count` is the area of the
    region, in pixels of the image, that has a value. Where it is 0, tables leave the others empty.
    All are exact.

    Each pixel of the image takes the raster's value at its centre, without interpolation. If the
    raster is finer, the pixel is divided until its parts are no larger than the raster's cells.

    Args:
        graph: a graph with a label map.
        raster: any source that `rg.read` accepts. Without georeferencing, it must have the size of
            the image. Nodata is skipped.
        name: the start of the features' names. The default is the name of the file.

    Examples:
        >>> graph = rg.build(np.zeros((1, 4)), np.array([[0, 0, 1, 1]]))
        >>> graph = rg.features.zonal(graph, np.array([[2, 4, 7, np.nan]]), "height")
        >>> graph.height_mean.tolist(), graph.height_count.tolist()
        ([3.0, 7.0], [2.0, 1.0])
    """
    check_graph(graph, "rg.features.zonal")
    name = zonal_name(raster) if name is None else name
    graph = added(graph, statistics([zones_of(graph)], graph.num_nodes, raster, name))
    check_covered(graph, name)
    return graph


def check_covered(graph: RegionGraph, name: str) -> None:
    if graph.num_nodes and not graph[f"{name}_count"].any():
        warn(f"the raster {name!r} has no value in any region; check its place and its CRS")


def statistics(parts: Sequence[Zones], count: int, raster: ImageLike, name: str) -> Features:
    with open_scene(raster) as scene:
        area = np.zeros(count)
        mean, squares, low, high = (
            np.full((count, scene.shape[-1]), start) for start in (0.0, 0.0, np.inf, -np.inf)
        )
        for part in parts:
            for labels, values, share in _samples(part, scene):
                _accumulate(labels, values, share, area, mean, squares, low, high)
    std = np.sqrt(squares / np.where(area > 0, area, 1)[:, None])
    rule, weight = partial(Rule, columns_as="counted"), f"{name}_count"
    figures = {
        "mean": (rule("mean", weight), mean),
        "std": (rule("std", weight, f"{name}_mean"), std),
        "min": (rule("min"), low),
        "max": (rule("max"), high),
    }
    return {weight: Feature(Rule("sum"), area)} | {
        f"{name}_{figure}": Feature(own, values[:, 0] if values.shape[1] == 1 else values)
        for figure, (own, values) in figures.items()
    }


def _samples(zones: Zones, scene: Scene) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Blocks of (S,) labels and (S, K) values, and the share of a pixel that each stands for."""
    labels, georef, source = zones.labels, zones.georef, scene.whole

    def read(window: Window) -> tuple[np.ndarray, np.ndarray]:
        image = scene.within(window).read()
        return image.pixels, image.valid

    if not (georef.is_georeferenced and source.is_georeferenced):
        window = window_on(georef, zones.origin, source, scene.name)
        georef, source = Georeference(source.shape).cropped(window), Georeference(source.shape)
    split = _split(georef, source)
    for block in _blocks(georef, source, max(_SIDE // split, 1)):
        own = labels[block.slices]
        if own.max() < 0:
            continue
        part = georef.cropped(block)
        if split > 1:
            part = replace(
                part,
                shape=(split * block.height, split * block.width),
                transform=part.transform @ Affine.scale(1 / split),
            )
            own = own.repeat(split, axis=0).repeat(split, axis=1)
        values, valid = read_onto(read, source, part, smooth=False)
        flat = values.reshape(own.size, -1).astype(np.float64)
        yield np.where(valid, own, -1).ravel(), flat, 1 / split**2


def _split(georef: Georeference, source: Georeference) -> int:
    """Into how many parts a side of a pixel is divided."""
    if georef.control:  # which cannot be scaled
        return 1
    middle = np.array(source.shape[::-1]) / 2
    cell = source.seen_from(georef, middle + np.array([[0, 0], [1, 0], [0, 1]]))
    side = np.linalg.norm(cell[1:] - cell[0], axis=1).min()
    return math.ceil(0.99 / side) if side > 1e-3 else _SIDE if side > 0 else 1


def _blocks(georef: Georeference, source: Georeference, side: int) -> Iterator[Window]:
    """Of a small, fine raster, only those near it, since each takes as many samples."""
    size, start = np.array(georef.shape[::-1]), np.zeros(2, int)
    end = size
    if side < _SIDE // 2 and np.isfinite(seen := source.seen_from(georef, source.samples())).all():
        margin = 1 + 0.02 * np.ptp(seen, axis=0)
        ends = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        start, end = (one.clip(0, size).astype(int) for one in ends)
    for row, column in product(range(start[1], end[1], side), range(start[0], end[0], side)):
        yield Window(column, row, int(min(side, end[0] - column)), int(min(side, end[1] - row)))


@kernel
def _accumulate(
    labels: np.ndarray,
    values: np.ndarray,
    share: float,
    area: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Welford's update, with weights."""
    for p, i in enumerate(labels):
        if i >= 0:
            area[i] += share
            for band in range(values.shape[1]):
                value = values[p, band]
                gap = value - mean[i, band]
                mean[i, band] += gap * (share / area[i])
                squares[i, band] += share * gap * (value - mean[i, band])
                low[i, band], high[i, band] = min(low[i, band], value), max(high[i, band], value)
