"""`segment`: the whole pipeline, from an image to its segments and their files.

An image is read before torch is imported, so that a mistake shows at once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..engines.schedules import Schedule
from ..image.types import (
    BandsLike,
    CriterionLike,
    FilePath,
    ImageLike,
    LabelsLike,
    OutputsLike,
    PolygonsLike,
    SuperpixelsLike,
    WindowLike,
)
from ..resolver import DEFAULT_CRITERION, DEFAULT_SUPERPIXELS, superpixel_traits
from ..utils.deferred import SchedulerLike
from ..utils.paths import check_exists, suffix
from ..utils.report import Progress, begin, no_progress, notice
from .batch import Outcome, results, run_batch
from .jobs import ImageJob, JobBatch, SourceLike, filled, plan_jobs, warn_of_no_regions
from .params import SegmentParams

if TYPE_CHECKING:
    from ..image.image import Image


class Segmented(NamedTuple):
    result: Any  # what `rg.segment` returns
    regions: list[int]  # at each level
    parts: int  # the superpixels, or in tiled mode the tiles
    tiled: bool
    merged_by: tuple[str, str] | None  # criterion and schedule; None if a stored tree was cut


def segment(
    source: SourceLike,
    outputs: OutputsLike = (),
    *,
    regions: int | Sequence[int] | None = None,
    threshold: float | Sequence[float] | Callable | None = None,
    object_size: float | str | None = None,
    min_area: float | str | None = None,
    min_confidence: float | None = None,
    objects_only: bool = False,
    criterion: CriterionLike | None = None,
    param: Mapping[str, Any] | None = None,
    schedule: Schedule | None = None,
    superpixels: SuperpixelsLike | None = None,
    superpixel_param: Mapping[str, Any] | None = None,
    size: float | None = None,
    tile: int | None = None,
    overlap: int | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    stack: bool = False,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    mask: LabelsLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    mask_clouds: bool = False,
    within: PolygonsLike | None = None,
    standardise: bool = False,
    band_weights: Sequence[float] | None = None,
    features: str | Sequence[str] | None = None,
    index: Mapping[str, Sequence[int | str]] | None = None,
    zonal: ImageLike | Sequence[ImageLike] | Mapping[str, ImageLike] | None = None,
    simplify: float | str = 0.0,
    smooth: bool = False,
    regularise: bool = False,
    device: str = "cpu",
    dtype: Any = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    pairs: FilePath | None = None,
    sample_window: WindowLike | None = None,
) -> Any:
    """Segment an image: find superpixels, merge them, choose a level and write the outputs.

    This is the command `regiongraph segment`, with the same options and the same result. With
    neither `regions` nor `threshold`, the level is that of `rg.auto_level`, unless the criterion
    has its own stopping rule. An image that does not fit in memory is processed in tiles. What is
    chosen automatically is logged to the logger "regiongraph".

    Args:
        source: an image, as `rg.read` takes it. Or a graph, a hierarchy or a .rag file; a hierarchy
            is cut again, by default at the level at which it was written. Or a folder or a list of
            paths, which are segmented one by one.
        outputs: a path or a list of paths, in the formats of `rg.write`. A .rag or .html file gets
            the whole hierarchy, and a .ucm.tif file its ultrametric contour map. `{name}` stands
            for the name of each image.
        regions: stop at this number of regions. A list gives nested levels. Not in tiled mode.
        threshold: merge only edges that cost at most this. A list gives nested levels.
        object_size: the typical width of an object, the square root of its area: pixels, or a
            length such as "40m". A criterion that has a parameter of this name receives it.
            Otherwise it guides the automatic level, in place of `regions`, `threshold` or a model's
            default threshold.
        min_area: after the level is chosen, merge every smaller region into a neighbour. It is a
            number of pixels, or an area on the ground such as "0.5ha" or "50m2".
        min_confidence: then drop the regions whose `confidence` is lower. "general" gives one.
        objects_only: then drop the regions whose `objectness` is under 0.5, as background.
        pairs: a pairs file, as the viewer saves it. Its pairs are hard constraints on the chosen
            level, and its edits are applied; see docs/corrections.md.
        criterion, schedule: as for `rg.merge`. The default criterion is "contrast".
        param: the parameters of the criterion, such as `{"scale": 25}`. Several scales of
            "multiresolution" give nested levels.
        superpixels: the `labels` of `rg.build`; "watershed" by default, but "general" has its own.
        superpixel_param: the parameters of the superpixel method, such as
            `{"gradient": "learned"}`.
        size: the pixels in a superpixel, for "slic" and the other methods that have a size.
        tile, overlap, workers, scheduler: as for `rg.segment_tiled`. Each selects tiled mode.
        sample_window: in tiled mode, which it selects, the (column, row, width, height) from which
            scene-wide statistics are taken. A `threshold` then means what it does in that `window`.
        stack: the listed sources are the bands of one image.
        bands, window, mask, nodata, channel_axis, mask_clouds: as for `rg.read`.
        volume, spacing: as for `rg.read`. A volume has no polygons, viewer or tiled mode.
        within: polygons in any CRS, such as parcels. No segment crosses them, each gets their
            attributes, and pixels outside them are left out.
        standardise: divide each band by its standard deviation, for the superpixels and the
            criterion. Features keep the image's units.
        band_weights: then multiply each band by its weight. A weight of 0 leaves the band out.
        features: the object features of `rg.features` to add: any of "spectral", "indices",
            "shape", "texture" and "neighbours", or single ones such as "eccentricity". The
            criterion can read those that are exact, and tiled mode supports only those.
        index: normalised differences with their two bands, such as `{"ndvi": (4, 3)}`.
        zonal: a raster on any grid, whose statistics are added; or a list, or a dict by name.
        simplify, smooth, regularise: as for `rg.write`.
        device: where torch computes: "cpu", "cuda", "cuda:N" or "mps". On a GPU the default
            `schedule` is "device", and an image that exceeds its memory is processed in tiles.
        dtype: of the features, as for `rg.build`. Tiled mode always has float64.
        overwrite: replace outputs that exist. An input is never replaced.
        progress: called with the name of a stage, the steps done, and their number or 0.

    Returns:
        The `RegionGraph` of the segments; or, if `regions` or `threshold` is a list, a list of
        graphs from fine to coarse. Tiled mode never has the whole graph in memory, so it needs
        `outputs` and returns the summary dict of `rg.segment_tiled`. A folder or a list of images
        gives a dict of such results by `{name}`; if one image fails, the others are completed and
        then its error is raised.

    Examples:
        >>> stripes = np.repeat([[10, 50, 90]] * 60, 20, axis=1)
        >>> noisy = stripes + np.random.default_rng(0).normal(0, 2, stripes.shape)
        >>> rg.segment(noisy, folder / "segments.gpkg").area.tolist()
        [1200.0, 1200.0, 1200.0]
        >>> [level.num_nodes for level in rg.segment(noisy, regions=[2, 30], criterion="ward")]
        [30, 2]
    """
    from ..image.image import is_volume

    params = SegmentParams(
        regions=regions,
        threshold=threshold,
        object_size=object_size,
        min_area=min_area,
        min_confidence=min_confidence,
        objects_only=objects_only,
        criterion=criterion,
        param=param,
        schedule=schedule,
        superpixels=superpixels,
        superpixel_param=superpixel_param,
        size=size,
        tile=tile,
        overlap=overlap,
        workers=workers,
        scheduler=scheduler,
        stack=stack,
        bands=bands,
        window=window,
        mask=mask,
        nodata=nodata,
        channel_axis=channel_axis,
        mask_clouds=mask_clouds,
        within=within,
        standardise=standardise,
        band_weights=band_weights,
        features=features,
        index=index,
        zonal=zonal,
        simplify=simplify,
        smooth=smooth,
        regularise=regularise,
        device=device,
        dtype=dtype,
        overwrite=overwrite,
        volume=volume or is_volume(source),
        spacing=spacing,
        pairs=pairs,
        sample_window=sample_window,
    )
    batch = plan_segmenting(source, outputs, params)
    outcomes = segment_each(batch, params, progress or no_progress)
    return results(
        batch, (one._replace(result=one.result and one.result.result) for one in outcomes)
    )


def plan_segmenting(source: SourceLike, outputs: OutputsLike, params: SegmentParams) -> JobBatch:
    batch = plan_jobs(source, outputs, params.stack, params.mask, params.superpixels)
    for job in batch.jobs:
        if job.stored:
            params.check_for_stored(job.title)
        if params.volume:
            params.check_for_volume(job.outputs)
    return batch


def segment_each(batch: JobBatch, params: SegmentParams, progress: Progress) -> Iterator[Outcome]:
    """The result of each outcome is a `Segmented`."""

    def prepare() -> None:
        if not params.asks_for_tiles:
            begin(progress, "loading torch")
            from .whole import check_criterion

            check_criterion(params)

    def run(job: ImageJob) -> Segmented:
        if (pairs := filled(params.pairs, job.name)) is not None:
            check_exists(pairs)
        segmented = _whole_or_tiled(job, replace(params, pairs=pairs), progress)
        if not segmented.regions[0]:
            warn_of_no_regions(job, bool(params.selection or pairs))
        return segmented

    also_read = [
        params.criterion,
        params.within,
        *(filled(params.pairs, job.name) for job in batch.jobs),
        *params.object_features.rasters.values(),
        *(params.param or {}).values(),
        *params.superpixel_params.values(),
    ]
    return run_batch(batch, run, prepare, also_read, params.overwrite)


def read_image(job: ImageJob, params: SegmentParams, for_page: bool, progress: Progress) -> "Image":
    """Refuses an image that is too large to segment whole, or `for_page` too large to view."""
    from ..image.image import Image
    from ..io.read import masked, read
    from ..io.scene import open_scene
    from ..io.writers.preview import check_viewable
    from ..utils.memory import check_segmenting

    begin(progress, "reading")
    if params.volume:
        spacing = params.spacing
        return read(job.source, mask=job.mask, volume=True, spacing=spacing, **params.reading)
    method = superpixel_traits(DEFAULT_SUPERPIXELS if job.labels is None else job.labels)
    with open_scene(job.source, **params.reading) as scene:
        if for_page:
            check_viewable(scene.name, scene.shape)
        parameters = params.superpixel_params
        check_segmenting(scene.name, scene.shape, scene.dtype, method, parameters, for_page)
        if not isinstance(job.source, Image):
            return masked(scene.read(hint=True), job.mask)
    return read(job.source, mask=job.mask, **params.reading)  # which takes an `Image` as it is


def _whole_or_tiled(job: ImageJob, params: SegmentParams, progress: Progress) -> Segmented:
    from ..utils.memory import TooManyPixels, cause_of, is_device_full

    if not params.asks_for_tiles:
        for_page = any(suffix(path) == ".html" for path in job.outputs)
        try:
            return _whole(job, params, for_page, progress)
        except (MemoryError, TooManyPixels, RuntimeError) as error:
            if (
                job.stored
                or for_page
                or params.volume
                or (isinstance(error, RuntimeError) and not is_device_full(error))
            ):
                raise
            if not job.outputs:
                raise MemoryError(
                    f"{cause_of(error)}; give `outputs`, so that it is processed in tiles, or "
                    "read a part of it with `window`"
                ) from error
            notice(f"{cause_of(error)}, so it is done in tiles")
    return _tiled(job, params, progress)


def _whole(job: ImageJob, params: SegmentParams, for_page: bool, progress: Progress) -> Segmented:
    image = None if job.stored else read_image(job, params, for_page, progress)
    begin(progress, "loading torch")
    from .head_start import head_start

    with head_start(image, job.labels, params) as early:
        from .whole import segment_whole

        levels, (tree, recipe, prepared, _) = segment_whole(job, image, params, progress, early)
    return Segmented(
        levels if params.several_levels else levels[0],
        [level.num_nodes for level in levels],
        tree.graph.num_nodes,
        False,
        (recipe.criterion_name or "", recipe.schedule) if prepared else None,
    )


def _tiled(job: ImageJob, params: SegmentParams, progress: Progress) -> Segmented:
    from ..utils.memory import cause_of, is_device_full
    from .tiled.segment import LARGEST_TILE, segment_in_tiles

    thresholds, side = [threshold for _, threshold in params.stops], LARGEST_TILE
    while True:
        try:
            summary = segment_in_tiles(job, params, progress, thresholds, side)
            break
        except RuntimeError as error:
            if not is_device_full(error):
                raise
            if params.tile is not None or (side := side // 2) < 128:
                remedy = "leave out `tile`" if params.tile else "use cpu as the `device`"
                raise MemoryError(f"{cause_of(error)}; {remedy}") from error
            notice(f"{cause_of(error)}, so it is done again in tiles of {side} pixels")
    name = DEFAULT_CRITERION if params.criterion is None else str(params.criterion)
    return Segmented(
        summary, summary["regions"], summary["tiles"], True, (name, summary["schedule"])
    )
