"""`Classifier.predict` in tiled mode. Connected components join across tiles like regions."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch

from ... import __version__
from ...image.georeference import Georeference, Window
from ...image.legend import Legend
from ...image.types import ImageLike
from ...io.fingerprint import fingerprint
from ...io.windowed import WindowedReader
from ...rag.schema import Rule, Schema
from ...rag.tables import Tables
from ...tiling.checkpoints import load
from ...tiling.global_ids import GlobalIds
from ...tiling.images import ClassPicture, Raster
from ...tiling.partial_merge import MergePass
from ...tiling.quadtree import Quadtree
from ...tiling.run import running
from ...tiling.seams import OpenRegions, Seam, pairs_around
from ...tiling.source import Source, local_workers
from ...tiling.writers import write_rows
from ...utils.deferred import Deferred, SchedulerLike
from ...utils.formats import is_table
from ...utils.label_maps import connected_components
from ...utils.memory import available_memory
from ...utils.report import Progress, StageProgress
from .finishing import MapOptions
from .write import ClassBlock, check_request, class_columns

NO_SEGMENTS_IN_TILES = "`segments` is not supported with `workers` or `scheduler`; leave one out"
_COMPONENTS = Schema(
    {"area": Rule("sum"), "confidence": Rule("mean", "area"), "kind": Rule("min")}, {}
)


class BlockClassifier(Protocol):
    """A `Classifier` or an `ObjectClassifier`."""

    classes: tuple[str, ...]
    values: tuple[int, ...]
    colours: tuple[str, ...]
    training: bool

    def eval(self) -> "BlockClassifier": ...

    def buffers(self) -> Iterator[torch.Tensor]: ...

    def tile_side(self, shape: Sequence[int], crop: int) -> int: ...

    def predict_blocks(
        self,
        reader: WindowedReader,
        flips: bool,
        crop: int,
        progress: Callable | None = None,
        part: Window | None = None,
    ) -> Iterator[ClassBlock]: ...


@dataclass(frozen=True)
class ClassifyWorker:
    """A `TileWorker`, whose regions are the connected components of each class."""

    model: BlockClassifier
    source: Source
    georef: Georeference
    flips: bool
    crop: int
    device: str = "cpu"  # of merging, of which there is none

    @cached_property
    def legend(self) -> Legend:
        return Legend(self.model.classes, self.model.values, self.model.colours)

    def cut(self, window: Window) -> tuple[OpenRegions, np.ndarray]:
        classes = np.empty((window.height, window.width), np.int16)
        confidence = np.empty(classes.shape, np.float32)
        with self.source.opened() as (_, reader):
            for block, probabilities, _ in self.model.predict_blocks(
                reader, self.flips, self.crop, part=window
            ):
                here = window.shared_with(block)
                confidence[here], classes[here] = (one.numpy() for one in probabilities.max(dim=0))
        labels, kinds = connected_components(classes, valid := confidence > 0)
        area, total = (np.bincount(labels[valid], w, len(kinds)) for w in (None, confidence[valid]))
        nodes = dict(area=area.astype(float), confidence=total / area, kind=kinds)
        ends = torch.zeros(2, 0, dtype=torch.int64)
        tables = Tables(
            len(kinds), ends, {k: torch.from_numpy(v) for k, v in nodes.items()}, {}, _COMPONENTS
        )

        pair, _, outer = pairs_around(window)
        node = torch.from_numpy(np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]).long()
        kept = ((outer >= 0) & (outer < torch.tensor(self.georef.shape))).all(dim=1) & (node >= 0)
        seam = Seam(pair[kept], node[kept], tables.nodes["kind"][node[kept]], {})
        return OpenRegions(tables, torch.zeros(tables.count, dtype=torch.int64), seam), labels

    def attempts(self) -> list[list[MergePass]]:
        return [[MergePass(None, 0)]]

    def table(self, columns: dict, features: Mapping[str, np.ndarray]) -> Any:
        values = (features[name] for name in ("kind", "confidence", "area"))
        return class_columns(columns["region"], self.legend, *values)


def needs_tiles(image: ImageLike, reading: Mapping[str, Any], outputs: Sequence[Path]) -> bool:
    """Whether the polygons of a whole map may not fit in memory; they take 35 bytes a pixel."""
    if not any(map(is_table, outputs)):
        return False
    needed = 35 * math.prod(Source(image, None, dict(reading)).header.georef.shape)
    return needed > min(available_memory() / 2, 2e9)


def predict_in_tiles(
    model: BlockClassifier,
    source: Source,
    outputs: Sequence[Any],
    progress: Progress,
    flips: bool,
    crop: int,
    options: MapOptions,
    workers: int | None,
    scheduler: SchedulerLike | None,
) -> dict[str, int]:
    """As `Classifier.predict`."""
    paths = list(map(Path, outputs))
    with source.opened() as (scene, reader):
        scene.announce()
        check_request(paths, reader.files)
    georef, style = reader.georef, options.style.in_pixels(reader.georef)
    quadtree = Quadtree(georef.shape, model.tile_side(georef.shape, crop))
    device = str(next(model.buffers()).device)
    count = local_workers(workers, scheduler, len(quadtree.tiles), 1e9, device)
    if model.training:  # threads of one worker share it, so none may switch its mode
        model = copy.deepcopy(model).eval()
    worker = ClassifyWorker(model, source, georef, flips, crop)

    def rows(path: Path, global_ids: GlobalIds, progress: StageProgress) -> None:
        write_rows(
            path, global_ids, scene.canvas, (), progress, worker.legend if options.legend else None
        )

    same = fingerprint([__version__, worker, reader.files, quadtree], files=True)
    with running(paths, quadtree, scheduler, count, progress) as run:
        run.merge(Deferred(ClassifyWorker, model, source, georef, flips, crop), same, np.zeros(0))
        images = Raster(georef, worker.legend), ClassPicture(worker.legend, options.legend)
        run.write(paths, style, georef, *images, rows)
        pixels = np.zeros(len(model.classes))
        for record in map(run.store.record, quadtree.quads()):
            pixels += np.bincount(load(record, "0/kind"), load(record, "0/area"), len(pixels))
    return dict(zip(model.classes, pixels.astype(np.int64).tolist(), strict=True))
