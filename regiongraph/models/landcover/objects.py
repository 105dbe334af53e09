"""The superpixels of a block of a scene, each described at several levels of the hierarchy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch

from ...engines.criteria.boundary_contrast import contrast
from ...engines.merge_graph import merge_graph
from ...features.band_scaling import BandScaling
from ...features.common import added
from ...features.measure import exact_features, with_other_features
from ...features.request import ObjectFeatures
from ...features.scaled import in_image_units
from ...image.georeference import Georeference, Window
from ...image.image import Image, Origin, new_image
from ...io.windowed import WindowedReader
from ...rag.build_graph import build_graph
from ...rag.contract import contract
from ...rag.graph import RegionGraph
from ...rag.hierarchy import Hierarchy, merge_tree_of

# Stored models depend on everything in this file, so a change needs a new architecture.
AREAS = (32, 256, 2048, 16384)  # a level has the largest regions of at most so many pixels
STEPS = 8  # of smoothing the probabilities over the graph
_MARGIN = 128  # pixels around a block
_SHAPE = ("compactness", "eccentricity", "width")


class Objects(NamedTuple):
    """Of N superpixels.

    Attributes:
        features: (N, F) float32, of each and of the regions that hold it.
        spectra: (N, S) float32, from its own mean values alone.
        walk: (N, N) one step of a random walk, which rarely crosses a change of colour.
    """

    features: np.ndarray
    spectra: np.ndarray
    walk: scipy.sparse.csr_array

    def coarse_spectra(self) -> np.ndarray:
        """(N, S) those of the regions of up to 256 pixels."""
        levels = self.features.reshape(len(self.features), 1 + len(AREAS), -1)
        return levels[:, 1 + AREAS.index(256), : self.spectra.shape[1]]

    def near(self, nodes: np.ndarray) -> tuple["Objects", np.ndarray]:
        """Those on which the result at `nodes` depends, and the new numbers of `nodes`."""
        reached = np.bincount(nodes, minlength=len(self.features)).astype(float)
        for _ in range(STEPS):
            reached = (reached @ self.walk + reached > 0).astype(float)
        kept = np.flatnonzero(reached)
        part = Objects(self.features[kept], self.spectra[kept], self.walk[kept][:, kept])
        return part, np.searchsorted(kept, nodes)

    @staticmethod
    def joined(parts: Sequence["Objects"]) -> "Objects":
        features, spectra, walks = zip(*parts, strict=True)
        walk = scipy.sparse.csr_array(scipy.sparse.block_diag(walks))
        return Objects(np.concatenate(features), np.concatenate(spectra), walk)


@dataclass(frozen=True)
class Description:
    """How a scene is described. It is fixed at training, so that every block gets the same.

    Attributes:
        bands: their names.
        scaling: the fields of the `BandScaling` for segmenting, or None.
        features, rasters: the names of further object features, and of rasters for zonal ones.
        limits: the grey values of the texture.
        colour_step: the usual difference in `chromaticity` between neighbouring superpixels.
    """

    bands: Sequence[str]
    scaling: Any
    features: Sequence[str]
    rasters: Sequence[str]
    limits: Sequence[float]
    colour_step: float

    @property
    def side(self) -> int:
        """Of a block, in pixels. The features of one take up to about 1 GB."""
        width = len(self.bands) * (2 + len(self.features))
        return 2048 if width <= 16 else 1024 if width <= 96 else 512

    def blocks(self, part: Window) -> list[Window]:
        (rows, columns), side = part.slices, self.side
        return [
            Window(x, y, min(side, columns.stop - x), min(side, rows.stop - y))
            for y in range(rows.start, rows.stop, side)
            for x in range(columns.start, columns.stop, side)
        ]

    @torch.no_grad()
    def of_block(
        self, reader: WindowedReader, block: Window, rasters: Mapping[str, Any]
    ) -> tuple[Objects | None, np.ndarray]:
        """Those of the block and its margin, if it has any; and the (h, w) node of its pixels."""
        window = _around(block, reader.georef)
        image, inside = reader.read(window), block.moved(-window.column, -window.row).slices
        if not image.valid[inside].any():
            return None, np.full((block.height, block.width), -1, np.int32)
        place = reader.georef.cropped(window), image.names, Origin(part=(reader.georef, window))
        graph = self.superpixels(image := new_image(image.pixels, image.valid, *place))
        tree = merge_graph(graph, contrast)
        graph = in_image_units(graph, image) if self.scaling else graph
        names = (*_SHAPE, *(name for name in self.features if name not in _SHAPE))
        asked = ObjectFeatures(names, rasters=dict(rasters), limits=tuple(self.limits))
        graph = level = added(graph, exact_features(graph, asked))
        first = self._columns(level, asked)
        features = np.empty((graph.num_nodes, 1 + len(AREAS), first.shape[1]), np.float32)
        features[:, 0], node = first, np.arange(graph.num_nodes)
        for i, region in enumerate(_ancestors(tree), 1):
            cluster = np.empty(level.num_nodes, np.int64)
            cluster[node], node = region, region
            level = contract(level, cluster)
            features[:, i] = self._columns(level, asked)[node]
        objects = Objects(
            features.reshape(graph.num_nodes, -1), spectra(graph.mean.numpy()), self._walk(graph)
        )
        return objects, graph.grid.superpixels[inside]

    def superpixels(self, image: Image) -> RegionGraph:
        return build_graph(BandScaling(*self.scaling).image(image) if self.scaling else image)

    def with_colour_step(self, image: Image) -> "Description":
        graph = build_graph(image)
        steps = _colour_steps(graph)
        return replace(self, colour_step=float(np.median(steps[steps > 0])) if steps.any() else 1)

    def _columns(self, level: RegionGraph, asked: ObjectFeatures) -> np.ndarray:
        level = with_other_features(level, asked)
        columns = [spectra(level.mean.numpy()), level.std, level.area.log()]
        columns += [level[name].log1p() if name == "width" else level[name] for name in asked.names]
        for name in self.rasters:
            columns += [level[f"{name}_{figure}"] for figure in ("mean", "std", "min", "max")]
            columns.append(level[f"{name}_count"] / level.area)
        return _finite(np.column_stack([np.asarray(one) for one in columns]))

    def _walk(self, graph: RegionGraph) -> scipy.sparse.csr_array:
        """It takes an edge by its share of the boundary, and less where the colour changes."""
        (own, other), length = graph.edge_index.numpy(), graph.edge_length.numpy()
        count, change = graph.num_nodes, _colour_steps(graph) / (6 * self.colour_step)
        chance = 0.8 * length / np.bincount(own, length, count)[own] / (1 + change**2) ** 2
        moves = scipy.sparse.csr_array((chance, (own, other)), (count, count))
        return (moves + scipy.sparse.diags_array(1 - moves.sum(axis=1))).astype(np.float32)


def spectra(values: np.ndarray) -> np.ndarray:
    """(N, C) values, and the normalised difference of each pair among up to eight bands."""
    values, count = values.astype(np.float64), values.shape[1]
    pairs = list(combinations(np.linspace(0, count - 1, min(count, 8)).astype(int), 2))
    first, second = (values[:, [pair[side] for pair in pairs]] for side in (0, 1))
    total = np.abs(first) + np.abs(second)
    return _finite(np.hstack([values, (first - second) / np.where(total > 0, total, 1)]))


def chromaticity(values: np.ndarray) -> np.ndarray:
    """(N, C) without the brightness, which shading changes; unless there is nothing else."""
    total = np.abs(values).sum(axis=1, keepdims=True)
    return values / np.where(total > 0, total, 1) if values.shape[1] > 1 else values


def _colour_steps(graph: RegionGraph) -> np.ndarray:
    colour, (own, other) = chromaticity(graph.mean.numpy()), graph.edge_index.numpy()
    return np.sqrt(sum((band[own] - band[other]) ** 2 for band in colour.T))


def _finite(values: np.ndarray) -> np.ndarray:
    """As float32. A zonal minimum is infinite where its raster has no value."""
    return np.nan_to_num(values, posinf=0, neginf=0).clip(-1e30, 1e30).astype(np.float32)


def _ancestors(tree: Hierarchy) -> list[np.ndarray]:
    """For each of the `AREAS`, (N,) the region of each superpixel, numbered from 0."""
    nodes = merge_tree_of(tree)
    area = nodes.totals(np.pad(tree.graph.area.numpy(), (0, len(tree))))
    parent, levels = nodes.parents(), []
    for most in AREAS:
        top = np.where(area[parent] <= most, parent, np.arange(nodes.size))
        while ((higher := top[top]) != top).any():
            top = higher
        levels.append(np.unique(top[: nodes.leaves], return_inverse=True)[1])
    return levels


def _around(block: Window, georef: Georeference) -> Window:
    (height, width), (rows, columns) = georef.shape, block.slices
    left, top = max(columns.start - _MARGIN, 0), max(rows.start - _MARGIN, 0)
    right, bottom = min(columns.stop + _MARGIN, width), min(rows.stop + _MARGIN, height)
    return Window(left, top, right - left, bottom - top)
