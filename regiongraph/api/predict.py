"""`predict`: land-cover inference on images of any size."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ..export.style import OutlineStyle
from ..image.types import BandsLike, FilePath, ImageLike, LabelsLike, OutputsLike, WindowLike
from ..resolver import resolve_classifier
from ..utils import paths
from ..utils.deferred import SchedulerLike
from ..utils.formats import CLASS_OUTPUTS
from ..utils.report import Progress, begin, no_progress, notice
from ..utils.units import check_simplify
from .batch import Outcome, results, run_batch
from .jobs import ImageJob, JobBatch, SourceLike, output_list, plan_jobs
from .params import Stop, check_one_level, given

if TYPE_CHECKING:
    from ..models.landcover.classifier import Classifier
    from ..rag.graph import RegionGraph

_NEEDS_HIERARCHY = "`regions` and `threshold` cut a hierarchy; give its .rag file as `segments`"


@dataclass(frozen=True)
class PredictParams:
    """The keyword arguments of `rg.predict`. `reading` has those of `rg.read`, except `mask`."""

    segments: Any
    regions: int | None
    threshold: float | None
    flips: bool
    crop: int
    workers: int | None
    scheduler: Any
    stack: bool
    reading: dict[str, Any]
    mask: Any
    simplify: float
    device: str
    overwrite: bool

    def __post_init__(self) -> None:
        check_simplify(self.simplify)
        if self.stop != (None, None) and self.segments is None:
            raise ValueError(_NEEDS_HIERARCHY)

    @property
    def stop(self) -> Stop:
        return check_one_level(self.regions, self.threshold)

    @property
    def asks_for_tiles(self) -> bool:
        return self.workers is not None or self.scheduler is not None


def predict(
    model: "Classifier | str | os.PathLike",
    source: ImageLike,
    outputs: OutputsLike,
    *,
    segments: SourceLike | LabelsLike | None = None,
    regions: int | None = None,
    threshold: float | None = None,
    flips: bool = False,
    crop: int = 512,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    stack: bool = False,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    mask: LabelsLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    simplify: float = 0.0,
    device: str = "cpu",
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run a land-cover classifier on an image, and write its map of classes.

    This is the command `regiongraph predict`, with the same options and the same result. If the
    polygons of the map may not fit in memory, the image is processed in tiles.

    Args:
        model: a `Classifier`, or its .safetensors file.
        source, stack: an image, or a folder or a list of images, as for `rg.segment`.
        outputs, flips, crop, workers, scheduler, simplify: as for `Classifier.predict`.
        segments: give one class to each of these: a graph, a hierarchy or a .rag file; or a label
            map or polygons, as `rg.build` takes them.
        regions, threshold: the level at which a hierarchy of `segments` is cut. The default is the
            level at which it was written.
        bands, window, mask, nodata, channel_axis: as for `rg.read`.
        device: where a model from a file runs. A `Classifier` runs where its weights are.
        overwrite, progress: as for `rg.segment`.

    Returns:
        The number of pixels of each class, by its name. A folder or a list of images gives a dict
        of such results by `{name}`.

    Examples:
        >>> model, image = rg.models.Classifier("node-gat", 3), np.zeros((20, 30, 3), np.uint8)
        >>> sum(rg.predict(model, image, folder / "classes.tif").values())
        600
    """
    reading = given(bands=bands, window=window, nodata=nodata, channel_axis=channel_axis)
    params = PredictParams(
        segments=segments,
        regions=regions,
        threshold=threshold,
        flips=flips,
        crop=crop,
        workers=workers,
        scheduler=scheduler,
        stack=stack,
        reading=reading,
        mask=mask,
        simplify=simplify,
        device=device,
        overwrite=overwrite,
    )
    batch = plan_predicting(source, outputs, params)
    return results(batch, predict_each(model, batch, params, progress or no_progress))


def plan_predicting(source: SourceLike, outputs: OutputsLike, params: PredictParams) -> JobBatch:
    if not output_list(outputs):
        raise ValueError("nothing to write; name an output, such as `outputs='classes.tif'`")
    batch = plan_jobs(source, outputs, params.stack, params.mask, params.segments, CLASS_OUTPUTS)
    if stored := [job.title for job in batch.jobs if job.stored]:
        raise ValueError(f"{stored[0]} has no pixels; give its image, and pass it as `segments`")
    return batch


def predict_each(
    model: "Classifier | FilePath", batch: JobBatch, params: PredictParams, progress: Progress
) -> Iterator[Outcome]:
    if paths.is_path(model):
        paths.check_exists(model)

    @cache
    def classifier() -> "Classifier":
        begin(progress, "loading torch")
        from ..models.landcover.sliding_window import SlidingWindow

        SlidingWindow((), params.crop)  # which checks it
        return resolve_classifier(model, params.device)

    def run(job: ImageJob) -> dict[str, int]:
        if paths.is_path(job.labels):
            paths.check_exists(job.labels)
        return _predict_one(classifier(), job, params, progress)

    return run_batch(batch, run, classifier, [model], params.overwrite)


def _predict_one(
    model: "Classifier", job: ImageJob, params: PredictParams, progress: Progress
) -> dict[str, int]:
    from ..models.landcover.tiled import NO_SEGMENTS_IN_TILES, needs_tiles, predict_in_tiles
    from ..tiling.source import Source

    reading = params.reading | given(mask=job.mask)
    options: dict[str, Any] = dict(flips=params.flips, crop=params.crop, simplify=params.simplify)
    tiled = params.asks_for_tiles
    if not tiled and job.labels is None and needs_tiles(job.source, params.reading, job.outputs):
        notice(f"the polygons of {job.title} may not fit in memory, so it is done in tiles")
        tiled = True
    if tiled:
        if job.labels is not None:
            raise ValueError(NO_SEGMENTS_IN_TILES)
        options |= dict(workers=params.workers, scheduler=params.scheduler)
        options["style"] = OutlineStyle(options.pop("simplify"))
        source = Source.of(job.source, **reading)
        return predict_in_tiles(model, source, job.outputs, progress, **options)
    if job.labels is not None:
        options["segments"] = _segments(job, reading, params.stop)
    count = begin(progress, "predicting")
    return model.predict(job.source, job.outputs, progress=count, **options, **reading)


def _segments(job: ImageJob, reading: dict[str, Any], stop: Stop) -> "RegionGraph":
    from ..io.read import read
    from ..rag.graph import RegionGraph
    from ..rag.hierarchy import Hierarchy
    from ..rag.storage import load
    from .build import build
    from .levels import stored_level

    item = load(job.labels) if paths.is_rag(job.labels) else job.labels
    if isinstance(item, Hierarchy):
        return stored_level(item, stop)
    if stop != (None, None):
        raise ValueError(_NEEDS_HIERARCHY)
    return item if isinstance(item, RegionGraph) else build(read(job.source, **reading), item)
