"""The rasters and pictures of a tiled run. Workers make a part for each tile; the caller joins."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..export.style import OutlineStyle
from ..image.georeference import Georeference, Window
from ..image.legend import Legend
from ..io.writers.class_maps import Preview, class_band, class_values
from ..io.writers.preview import Subsampling, border_pixels, draw, picture
from ..io.writers.rasters import BLOCK, Bands, compress, write_compressed, write_picture
from ..utils.formats import level_names
from .checkpoints import load
from .global_ids import GlobalIds
from .quadtree import QuadNode

if TYPE_CHECKING:
    from .tasks import TileWorker

Part = dict[str, np.ndarray]
Parts = Iterable[tuple[Window, Part]]  # with the window of each one's tile


class ImageOutput(Protocol):
    def part(self, worker: "TileWorker", global_ids: GlobalIds, tile: QuadNode) -> Part: ...

    def join(self, path: Path, global_ids: GlobalIds, parts: Parts) -> None: ...


@dataclass(frozen=True)
class Raster:
    """The ids of the regions, with a band for each level; or with a `legend` their classes."""

    georef: Georeference
    legend: Legend | None = None

    def part(self, worker: "TileWorker", global_ids: GlobalIds, tile: QuadNode) -> Part:
        """The TIFF blocks that start in the tile. They may reach into the next tiles."""
        quadtree, bands = global_ids.store.quadtree, self._bands(global_ids)
        (top, bottom), (left, right) = spans = [
            [min(-(-end // BLOCK) * BLOCK, size) for end in (part.start, part.stop)]
            for part, size in zip(quadtree.window(tile).slices, quadtree.shape, strict=True)
        ]
        window = Window(left, top, right - left, bottom - top)
        pixels = np.empty((window.height, window.width, bands.number), bands.dtype)
        reached = (range(start // quadtree.tile, -(-end // quadtree.tile)) for start, end in spans)
        for row, column in product(*reached) if pixels.size else ():
            there = quadtree.window(other := QuadNode(0, row, column))
            pixels[window.shared_with(there)] = self._values(global_ids, other)[
                there.shared_with(window)
            ]
        return compress(window, pixels)

    def join(self, path: Path, global_ids: GlobalIds, parts: Parts) -> None:
        write_compressed(path, self.georef, self._bands(global_ids), (part for _, part in parts))

    def _bands(self, global_ids: GlobalIds) -> Bands:
        if self.legend:
            return class_band(self.legend)
        levels, dtype = len(global_ids.ends), "u4" if global_ids.ends.max() < 2**32 else "u8"
        return Bands(np.dtype(dtype), 0, levels, level_names(levels) if levels > 1 else [])

    def _values(self, global_ids: GlobalIds, tile: QuadNode) -> np.ndarray:
        if self.legend:
            return class_values(self.legend, _classes(global_ids, tile))
        return _ids(global_ids, tile)


@dataclass(frozen=True)
class RegionPicture:
    """The image with the boundaries of the regions."""

    style: OutlineStyle

    def part(self, worker: "TileWorker", global_ids: GlobalIds, tile: QuadNode) -> Part:
        part = _thinned(worker, global_ids, tile, _ids(global_ids, tile))
        if self.style:
            from .tile_polygons import tile_polygons

            quadtree = global_ids.store.quadtree
            thinning = Subsampling(quadtree.shape)
            lines = np.zeros((len(global_ids.ends), *thinning.shape), np.float32)
            for level, (shapes, _) in enumerate(tile_polygons(global_ids, tile, self.style)):
                draw(lines[level], shapes, quadtree.window(tile), thinning.step)
            part["drawn"] = np.flatnonzero(lines)
            part["cover"] = lines.ravel()[part["drawn"]]
        return part

    def join(self, path: Path, global_ids: GlobalIds, parts: Parts) -> None:
        thinning, pixels = Subsampling(global_ids.store.quadtree.shape), None
        labels = np.empty((*thinning.shape, len(global_ids.ends)), np.int64)
        valid, seams = np.zeros((2, *thinning.shape), bool)
        lines = np.zeros((len(global_ids.ends) * bool(self.style), *thinning.shape), np.float32)
        for window, part in parts:
            if pixels is None:  # `picture` treats bytes as a photo
                pixels = np.empty((*thinning.shape, 3), "u1" if part["balanced"] else "f8")
            at = thinning.of(window)[1]
            pixels[at], valid[at], labels[at] = part["pixels"], part["valid"], part["labels"]
            if self.style:
                seams[at][-1:], seams[at][:, -1:] = True, True
                np.maximum.at(lines.ravel(), part["drawn"], part["cover"])
        assert pixels is not None
        borders = [border_pixels(own) for own in np.moveaxis(labels, -1, 0)]
        if self.style:  # a boundary that runs along a seam stays there
            borders = [np.maximum(a, b & seams) for a, b in zip(lines, borders, strict=True)]
        write_picture(path, picture(pixels, valid, borders))


@dataclass(frozen=True)
class ClassPicture:
    """The image tinted by its classes."""

    legend: Legend
    with_legend: bool

    def part(self, worker: "TileWorker", global_ids: GlobalIds, tile: QuadNode) -> Part:
        return _thinned(worker, global_ids, tile, _classes(global_ids, tile))

    def join(self, path: Path, global_ids: GlobalIds, parts: Parts) -> None:
        preview = Preview(global_ids.store.quadtree.shape, self.legend, self.with_legend)
        for window, part in parts:
            preview.add_thinned(window, part)
        write_picture(path, preview.rgba())


def _ids(global_ids: GlobalIds, tile: QuadNode) -> np.ndarray:
    """(h, w, levels)"""
    return np.dstack([global_ids.of_pixels(tile, level) for level in range(len(global_ids.ends))])


def _classes(global_ids: GlobalIds, tile: QuadNode) -> np.ndarray:
    """(h, w, 1) indices of the legend, and -1 for nodata."""
    atoms = load(global_ids.store.record(tile), "atoms")
    return global_ids.store.pixels(tile, global_ids.feature(tile, atoms, "kind", -1))[..., None]


def _thinned(
    worker: "TileWorker", global_ids: GlobalIds, tile: QuadNode, labels: np.ndarray
) -> Part:
    window = (quadtree := global_ids.store.quadtree).window(tile)
    with worker.source.opened() as (_, reader):
        return Subsampling(quadtree.shape).take(window, reader.read(window), labels)
