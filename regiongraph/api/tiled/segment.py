"""`segment_tiled`: from a scene of any size to its files."""

import math
import os
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...image.georeference import Window
from ...image.types import CriterionLike, ImageLike, OutputsLike, SuperpixelsLike
from ...io.annotations.polygons import files_of
from ...io.fingerprint import fingerprint
from ...io.scene import Scene, checked_window
from ...resolver import DEFAULT_CRITERION, DEFAULT_SUPERPIXELS, superpixel_traits, unbound
from ...tiling.dask_executor import WorkerTask
from ...tiling.global_ids import GlobalIds
from ...tiling.images import Raster, RegionPicture
from ...tiling.quadtree import Quadtree
from ...tiling.run import TiledRun, running
from ...tiling.source import READING, Source, check_count, local_workers, with_absolute_paths
from ...tiling.writers import write_rows
from ...utils import paths
from ...utils.atomic import check_outputs
from ...utils.deferred import Deferred, SchedulerLike
from ...utils.extras import has_dask, to_install
from ...utils.formats import CLASS_OUTPUTS, needs_hierarchy, output_suffix
from ...utils.memory import available_memory, check_memory, memory_to_segment, size_of
from ...utils.report import Progress, StageProgress, begin, counted, note, only_stage, warn
from ..jobs import ImageJob, warn_of_no_regions
from ..params import SegmentParams
from .request import TiledRequest

LARGEST_TILE = 2048  # pixels a side, unless one is asked for
_TILE_BYTES = 1.2e9  # the maximum memory of a tile whose size is chosen automatically


class _Default(str):
    """A default that can be told from the same value given by the caller."""


_UNLESS_OWN = _Default(DEFAULT_SUPERPIXELS)  # a criterion may bring its own superpixels


def segment_tiled(
    image: ImageLike,
    outputs: OutputsLike,
    criterion: CriterionLike | None = None,
    *,
    threshold: float | Callable | Sequence[float] | None = None,
    min_area: float | str | None = None,
    schedule: str | None = None,
    superpixels: SuperpixelsLike = _UNLESS_OWN,
    tile: int | None = None,
    overlap: int | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    simplify: float | str = 0.0,
    device: str = "cpu",
    progress: Callable[[int, int], None] | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Segment a scene of any size in tiled mode, on Dask, in bounded memory.

    Regions are merged across the seams between tiles. docs/tiles.md describes the algorithm, and
    docs/results/tiles.md the agreement of each criterion with its untiled result. Finished tiles
    are saved in a checkpoint folder next to the first output, so an interrupted run resumes from
    them. The algorithm follows Lu, Zlateski and Seung 2021 (arXiv:2106.10795). For object features,
    `within`, `standardise` or `smooth`, call `rg.segment` with a `tile`.

    Args:
        image: any source that `rg.read` accepts. Each worker reads its own windows of a file. An
            image in memory is sent in full to every worker.
        outputs: files in the formats of `rg.write`, except `.rag`. Existing files are replaced.
        criterion, min_area, schedule: as for `rg.merge`.
        threshold: as for `rg.merge`, or several numbers for nested levels. The default is the
            criterion's own threshold, or else the cost at `rg.auto_level` of a sample of the scene.
        superpixels: the `labels` of `rg.build`. If it is not given, "general" uses its own.
        tile: the side of a tile in pixels. The default is 2048, or less if memory is low or there
            are many bands.
        overlap: the extra pixels that are read around a tile. The default is 32 to 192, depending
            on the methods.
        workers: the number of processes in a local cluster. The default is one per core, as memory
            allows. With 0, everything runs in the calling process, so you can use a debugger.
        scheduler: an existing cluster, as a `distributed.Client` or the address of a scheduler.
        simplify: as for `rg.write`.
        progress: called with the number of finished tiles and the total number.
        parameters: `bands`, `window`, `nodata`, `mask` and `channel_axis` of `rg.read`, and the
            parameters of the criterion. An array or a raster on the grid of the scene is cropped to
            each tile. `object_size`, `min_confidence` and `objects_only` are as for `rg.segment`,
            unless the criterion has parameters of those names.

    Returns:
        A dict. `regions` is the number of regions at each level. `threshold` is the threshold, if
        it was chosen automatically. `schedule` is the schedule used. `tiles` is the number of
        tiles, and `reused` the number taken from a checkpoint. `remainder` is the largest number of
        open regions that a quadtree node passed on. `disk` is the size of the checkpoints in bytes.

    Examples:
        >>> scene = np.pad(np.full((20, 20), 100), 22)
        >>> options = dict(threshold=10, tile=32, workers=0)
        >>> rg.segment_tiled(scene, folder / "a.tif", "mean_distance", **options)["regions"]
        [2]
        >>> sorted(np.unique(rg.read(folder / "a.tif").pixels, return_counts=True)[1].tolist())
        [400, 3696]
    """
    # Unlike `rg.segment`, this gives a level for each threshold, also for equal ones.
    levels: list = list(threshold) if isinstance(threshold, list | tuple) else [threshold]
    reading = {key: parameters.pop(key) for key in (*READING, "mask") if key in parameters}
    labels = None if superpixels is _UNLESS_OWN else superpixels
    params = SegmentParams(
        regions=parameters.pop("regions", None),
        threshold=levels if len(levels) > 1 else next(iter(levels), None),
        min_area=min_area,
        criterion=criterion,
        param=parameters,
        schedule=schedule,
        superpixels=labels,
        tile=tile,
        overlap=overlap,
        workers=workers,
        scheduler=scheduler,
        simplify=simplify,
        device=device,
        **reading,
    )
    files = [outputs] if isinstance(outputs, str | os.PathLike) else outputs
    job = ImageJob(image, "", list(map(Path, files)), params.mask, labels)
    if threshold is None:  # several scales give thresholds
        levels = [own for _, own in params.stops]
    made = segment_in_tiles(job, params, only_stage("tiles", progress), sorted(levels))
    if not made["regions"][0]:
        warn_of_no_regions(job, bool(params.selection))
    return made


def segment_in_tiles(
    job: ImageJob,
    params: SegmentParams,
    progress: Progress,
    thresholds: Sequence[Any],
    largest: int = LARGEST_TILE,
) -> dict[str, Any]:
    """`thresholds` has one for each level, from the finest; or only None.

    `largest` limits the side of the scene's sample, and of a tile that is chosen automatically.
    """
    outputs, labels = job.outputs, job.labels
    _check(params, outputs)
    source = Source.of(job.source, job.mask, **params.reading)
    with source.opened() as (scene, reader):
        georef, names, files = scene.georef, [band.name for band in scene.bands], reader.files
    scene.announce()
    params = params.in_pixels(georef)
    criterion, parameters = unbound(params.criterion)
    superpixels, superpixel_params = unbound(DEFAULT_SUPERPIXELS if labels is None else labels)
    request = TiledRequest(
        source,
        DEFAULT_CRITERION if criterion is None else criterion,
        parameters | dict(params.param or {}),
        superpixels,
        superpixel_params | params.superpixel_params,
        params.schedule,
        tuple(threshold for threshold in thresholds if threshold is not None),
        params.min_area,
        params.overlap,
        str(params.device),
        object_size=params.object_size,
        own_superpixels=labels is None,
        selection=params.selection,
        within=params.within,
        standardise=bool(params.standardise),
        band_weights=params.band_weights,
        features=params.object_features,
        pairs=params.pairs,
        sample_window=_sample_window(params.sample_window, scene),
    )
    corrections = None
    if params.pairs is not None:
        from ...io.annotations.corrections import Corrections  # late, since it imports pyproj

        corrections = Corrections.read(params.pairs, georef)
    tile, workers, scheduler = params.tile, params.workers, params.scheduler
    check_outputs(outputs, [*files, *(file for one in request.parts for file in files_of(one))])

    more = 3 if request.runs_a_network else 1  # times the memory
    sides = (side for side in (2048, 1024, 512, 256, 128) if side <= largest)
    most = min(_TILE_BYTES, available_memory() / 2 / more)
    usual = next((side for side in sides if _bytes(request, scene, side) <= most), 64)
    request, quadtree = _for_workers(request, usual**2), Quadtree(georef.shape, int(tile or usual))
    each = more * _bytes(request, scene, quadtree.tile)
    if scheduler is None:
        remedy = "give a smaller `tile`, or fewer `bands`"
        check_memory(each, f"a tile of {quadtree.tile:,} pixels", remedy)
        if workers is None and not has_dask():
            note(f"working on one core; for more, {to_install('dask')}")
    count = local_workers(workers, scheduler, len(quadtree.tiles), each, request.device)

    def write_table(path: Path, global_ids: GlobalIds, progress: StageProgress) -> None:
        write_rows(path, global_ids, scene.canvas, names, progress)

    same = fingerprint([__version__, request, files, quadtree], files=True)
    with running(outputs, quadtree, scheduler, count, progress) as run:
        ready = Deferred(_resolve, request)
        begin(progress, "measuring the scene")
        samples = 1 if request.sample_window else math.prod(georef.shape) / request.sample
        settings, facts, chosen = _measure(run, ready, samples)
        if chosen is not None:
            note(f"chose `threshold={chosen:.6g}`; give another for more or fewer regions")
        if corrections:
            begin(progress, "correcting")
            task = WorkerTask(_pin, (run.workers.share(ready), settings, chosen, corrections))
            ((corrections, lost),) = run.workers.start({"pairs": task})
            if lost:
                warn(
                    f"{counted(lost, 'pair')} of {params.pairs} cannot be kept: a later pair or an "
                    "edit says the opposite, both ends lie in one superpixel, or the regions do "
                    "not touch, which tiled mode needs; correct those places with edits"
                )
        worker = Deferred(_start_worker, ready, settings, chosen, corrections)
        made = run.merge(worker, same, np.array([*facts["signs"], chosen or 0]))
        run.write(
            outputs, params.style, georef, Raster(georef), RegionPicture(params.style), write_table
        )
    return {**made, "threshold": chosen, "schedule": facts["schedule"]}


def _measure(
    run: TiledRun, request: Deferred, samples: float
) -> tuple[Deferred, dict[str, Any], float | None]:
    """The settings, their facts, and a threshold if they have none.

    `samples` is the size of the scene divided by the size of one sample.
    """
    shared = run.workers.share(request)
    ((settings, facts),) = run.workers.start(
        {"all": WorkerTask(_measure_scene, (shared, run.folder))}
    )
    if facts["stops"]:
        return settings, facts, None
    count = min(1 + 2 * int(samples / 40), 7)  # odd, so that the median is one of them
    tasks = {
        str(i): WorkerTask(_choose_threshold, (shared, settings, i / count)) for i in range(count)
    }
    return settings, facts, statistics.median(run.workers.start(tasks))


def _sample_window(window: Any, scene: Scene) -> Window | None:
    """Like `window`, it counts from the corner of the file."""
    if window is None:
        return None
    found = checked_window(window, scene.whole, scene.name, "sample_window")
    found = found.moved(-scene.window.column, -scene.window.row)
    rows, columns = found.slices
    if min(found[:2]) < 0 or columns.stop > scene.window.width or rows.stop > scene.window.height:
        raise ValueError(
            "`sample_window` must lie within `window`; both count from the file's corner"
        )
    return found


def _check(params: SegmentParams, outputs: list[Path]) -> None:
    if params.regions is not None:
        raise ValueError(
            "`regions` is not supported in tiled mode; give `threshold`, or neither, and a "
            "threshold is chosen automatically"
        )
    if params.regularise:
        raise ValueError(
            "`regularise` is not supported in tiled mode, since an object may lie in two tiles; "
            "give a `window` that fits in memory"
        )
    params.object_features.check_in_tiles()
    check_count("tile", params.tile, 1)
    check_count("overlap", params.overlap, 3)  # a watershed looks two pixels beyond a seam's pair
    if not outputs:
        raise ValueError("nothing to write; tiled mode needs `outputs`, such as segments.gpkg")
    for path in outputs:
        if needs_hierarchy(path):
            raise ValueError(
                f"{path} needs all superpixels in memory, which tiled mode does not have; write "
                "a label .tif or polygons, with several values of `threshold` for several levels"
            )
        output_suffix(path, CLASS_OUTPUTS)


def _for_workers(request: TiledRequest, sample: int) -> TiledRequest:
    """Make paths absolute. A name such as "ward" stays a name, even if such a file exists."""

    def absolute(value: Any) -> Any:
        return with_absolute_paths(value) if paths.suffix(value) else value

    superpixel_params, parameters, rasters = (
        {k: absolute(v) for k, v in d.items()}
        for d in (request.superpixel_params, request.parameters, request.features.rasters)
    )
    named = dict(
        criterion=absolute(request.criterion),
        superpixels=absolute(request.superpixels),
        within=absolute(request.within),
        pairs=with_absolute_paths(request.pairs),
        features=replace(request.features, rasters=rasters),
    )
    return replace(
        request, superpixel_params=superpixel_params, parameters=parameters, sample=sample, **named
    )


def _bytes(request: TiledRequest, scene: Scene, tile: int) -> float:
    """The memory that a tile needs, with the default overlap."""
    height, width, bands = scene.shape
    side = tile + 2 * (request.overlap or 32)
    method = superpixel_traits(request.superpixels)
    return memory_to_segment(
        (min(side, height), min(side, width), bands),
        scene.dtype,
        method,
        size_of(request.superpixel_params),
    )


# The tasks import their code when they run, since only the workers need torch.


def _resolve(request: TiledRequest) -> TiledRequest:
    from .scene_stats import resolved

    return resolved(request)


def _measure_scene(request: TiledRequest, folder: Path) -> tuple[Deferred, dict[str, Any]]:
    from .scene_stats import measure_scene

    return measure_scene(request, folder)


def _choose_threshold(*arguments: Any) -> float:
    from .scene_stats import auto_threshold

    return auto_threshold(*arguments)


def _pin(*arguments: Any) -> tuple[Any, int]:
    from .pinning import pinned

    return pinned(*arguments)


def _start_worker(*arguments: Any) -> object:
    from .worker import SegmentWorker

    return SegmentWorker(*arguments)
