"""`TiledRun`: one tiled run, from the checkpoints of an earlier run to the outputs."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..export.style import OutlineStyle
from ..image.georeference import Georeference
from ..io.writers.outputs import write_each
from ..utils.deferred import Deferred, SchedulerLike
from ..utils.formats import is_table, output_suffix
from ..utils.locks import reserved
from ..utils.report import Progress, StageProgress, begin, note, notice
from .checkpoints import (
    TileStore,
    check_shared,
    claim,
    folder_for,
    is_intact,
    load_all,
    mark_written,
    save,
)
from .dask_executor import Executor, WorkerTask, connected
from .global_ids import GlobalIds
from .images import ImageOutput
from .quadtree import QuadNode, Quadtree
from .writers import polygon_kind

Writer = Callable[[Path, GlobalIds, StageProgress], None]


class TiledRun:
    def __init__(self, workers: Executor, folder: Path, quadtree: Quadtree, progress: Progress):
        self.workers, self.folder = workers, folder
        self.quadtree, self.progress = quadtree, progress

    def merge(self, worker: Deferred, fingerprint: str, figures: np.ndarray) -> dict[str, Any]:
        """Compute the quadtree nodes that are missing. `worker` gives a `TileWorker`."""
        folder, replaced = claim(self.folder, fingerprint, figures)
        if replaced:
            note("the input or the options have changed, so earlier tiles are not used")
        self.store, self.worker = TileStore(folder, self.quadtree), self.workers.share(worker)
        tasks: dict[str, WorkerTask] = {}
        self._plan(self.quadtree.root, False, tasks)
        total = len(self.quadtree.tiles)
        done = reused = total - sum(not task.arguments[-1].height for task in tasks.values())
        if reused:
            note(f"resuming from {reused:,} finished tiles of {total:,}")
        self.progress("tiles", done, total)
        for quad in self.workers.start(tasks):
            if not quad.height:
                self.progress("tiles", done := done + 1, total)
        shutil.rmtree(self.store.scratch, ignore_errors=True)
        self.global_ids = GlobalIds(self.store)
        counts = self.global_ids.prepare()
        regions, largest = counts[:, :-1].sum(axis=0).tolist(), int(counts[:, -1].max())
        disk = sum(path.stat().st_size for path in folder.glob("*.npz"))
        return dict(regions=regions, tiles=total, reused=reused, remainder=largest, disk=disk)

    def _plan(self, quad: QuadNode, to_be_joined: bool, tasks: dict[str, WorkerTask]) -> None:
        record, open_regions = self.store.record(quad), self.store.open_regions(quad)
        done = is_intact(record) and (not to_be_joined or is_intact(open_regions))
        for child in (children := self.quadtree.children(quad)):
            self._plan(child, not done, tasks)
        if not done:
            record.unlink(missing_ok=True)
            after = tuple(child.name for child in children if child.name in tasks)
            tasks[quad.name] = WorkerTask(_merge, (self.worker, self.store, quad), after)

    def write(
        self,
        paths: Sequence[Path],
        style: OutlineStyle,
        georef: Georeference,
        raster: ImageOutput,
        picture: ImageOutput,
        rows: Writer,
    ) -> None:
        """The workers make the parts of the images, and then trace the polygons for `rows`."""
        tables, tiles = list(filter(is_table, paths)), sorted(self.quadtree.tiles)
        images = {"raster": raster, "picture": picture}
        names = {p: "picture" if output_suffix(p) == ".png" else "raster" for p in paths}
        parts = {}
        for name in dict.fromkeys(names[path] for path in paths if path not in tables):
            shared = self.worker, self.store, images[name], name
            tasks = {tile.name: WorkerTask(_make_part, (*shared, tile)) for tile in tiles}
            parts[name] = self.workers.start(tasks)
        kinds, tasks = sorted({kind for path in tables if (kind := polygon_kind(path))}), {}
        kinds = kinds or ["plain"] * bool(georef.crs)  # a table without polygons has their sizes
        for quad in self.global_ids.quads if tables else ():
            arguments = self.worker, self.store, quad, kinds, style
            after = tuple(child.name for child in self.quadtree.children(quad))
            tasks[quad.name] = WorkerTask(_polygonize, arguments, after)
        traced = self.workers.start(tasks)

        def as_they_are_ready() -> Iterator[Path]:
            yield from (path for path in paths if path not in tables)
            count = begin(self.progress, "polygons")
            for done, _ in enumerate(traced, 1):
                count(done, len(tasks))
            self.workers.close()
            yield from tables

        def write(path: Path) -> None:
            count = begin(self.progress, f"writing {path.name}")
            if path in tables:
                rows(path, self.global_ids, count)
            else:
                name = names[path]
                for done, _ in enumerate(parts[name], 1):
                    count(done, len(tiles))
                made = (load_all(self.store.part(tile, name)) for tile in tiles)
                placed = zip(map(self.quadtree.window, tiles), made, strict=True)
                images[name].join(path, self.global_ids, placed)
            mark_written(self.folder, path)

        write_each(as_they_are_ready(), write)


@contextmanager
def running(
    outputs: Sequence[Path],
    quadtree: Quadtree,
    scheduler: SchedulerLike | None,
    workers: int,
    progress: Progress,
) -> Iterator[TiledRun]:
    """Checkpoints are kept beside the first output, and deleted if the block succeeds."""
    with reserved(outputs):
        folder = folder_for(outputs[0])
        try:
            with connected(scheduler, workers) as executor:
                yield TiledRun(executor, folder, quadtree, progress)
        except BaseException:
            with suppress(OSError):
                if any(folder.glob("*/*.npz")):
                    notice(f"finished tiles are kept in {folder}; run it again to resume from them")
                else:
                    shutil.rmtree(folder)
            raise
        shutil.rmtree(folder, ignore_errors=True)


def _make_part(
    worker: Any, store: TileStore, image: ImageOutput, name: str, tile: QuadNode
) -> QuadNode:
    check_shared(store.scratch)
    save(store.part(tile, name), image.part(worker, GlobalIds(store), tile), compress=False)
    return tile


# These tasks import their code when they run, since only the workers need torch.


def _merge(worker: Any, store: TileStore, quad: QuadNode) -> QuadNode:
    from .tasks import merge_children, merge_tile

    return (merge_children if quad.height else merge_tile)(worker, store, quad)


def _polygonize(*arguments: Any) -> QuadNode:
    from .polygonize import write_node_rows

    return write_node_rows(*arguments)
