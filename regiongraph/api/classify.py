"""`classify`: from a scene and a few samples to a map, a model and an accuracy report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from ..features.request import ObjectFeatures
from ..image.types import BandsLike, ImageLike, LabelsLike, OutputsLike, PolygonsLike, WindowLike
from ..utils import paths
from ..utils.deferred import SchedulerLike
from ..utils.formats import CLASS_OUTPUTS
from ..utils.report import Progress, begin, no_progress
from .batch import Outcome, results, run_batch
from .jobs import ImageJob, JobBatch, SourceLike, plan_jobs
from .params import check_band_weights, given
from .predict import PredictParams, check_has_pixels, predict_one

_OUTPUTS = (*CLASS_OUTPUTS, ".safetensors")


@dataclass(frozen=True)
class ClassifyParams:
    """The keyword arguments of `rg.classify`. `mapping` has those that `rg.predict` has too."""

    samples: Any
    column: str | None
    estimator: Any
    features: Any
    standardise: bool
    band_weights: Sequence[float] | None
    seed: int
    mapping: PredictParams

    def __post_init__(self) -> None:
        if self.samples is None:
            raise ValueError("give `samples`: points or polygons, with their class in a column")
        if paths.is_path(self.samples):
            paths.check_exists(self.samples)
        if not (self.estimator is None or hasattr(self.estimator, "fit")):
            raise TypeError(f"`estimator` needs `fit` and `predict`; got {self.estimator!r:.60}")
        if not (isinstance(self.seed, Integral) and 0 <= self.seed < 2**32):
            raise ValueError(f"`seed` must be a whole number from 0, got {self.seed!r}")
        check_band_weights(self.band_weights)
        ObjectFeatures.of(self.features, None, None)


def classify(
    source: ImageLike,
    outputs: OutputsLike = (),
    *,
    samples: PolygonsLike | None = None,
    column: str | None = None,
    estimator: Any = None,
    features: str | Sequence[str] | None = None,
    zonal: ImageLike | Sequence[ImageLike] | Mapping[str, ImageLike] | None = None,
    standardise: bool = False,
    band_weights: Sequence[float] | None = None,
    seed: int = 0,
    segments: SourceLike | LabelsLike | None = None,
    dissolve: bool | None = None,
    min_area: float | str | None = None,
    within: PolygonsLike | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    stack: bool = False,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    mask: LabelsLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    mask_clouds: bool = False,
    simplify: float | str = 0.0,
    smooth: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Classify an image from samples, by object-based image analysis (OBIA), and write the map.

    This is the command `regiongraph classify`, with the same options and the same result. It fits
    a forest to the features of superpixels at five levels of the hierarchy.
    docs/classification.md describes the method.

    Args:
        source, stack: one image, as for `rg.segment`.
        outputs: as for `rg.predict`. A .png has a legend, and a .gpkg a style for QGIS. A
            .safetensors file gets the model.
        samples: points, lines or polygons in any CRS, as a file or a GeoDataFrame.
        column: the column with their classes, as text or whole numbers. The default is the only
            column, or "class". A column "colour" may give each class's colour as '#RRGGBB'.
        estimator: any classifier with scikit-learn's `fit`, and `predict_proba` or `predict`. It is
            cloned, and gets the classes as numbers from 0. The default is an
            `ExtraTreesClassifier`.
        features, zonal: further inputs of the classifier, as for `rg.segment`.
        standardise, band_weights: for the segmentation, as for `rg.segment`. The classifier reads
            all bands, whatever their units.
        seed: the random seed of the forest, the folds, and the pixels taken from large polygons.
        segments, dissolve, min_area, within, workers, scheduler, simplify, smooth: as for
            `rg.predict`.
        bands, window, mask, nodata, channel_axis, mask_clouds: as for `rg.read`.
        overwrite, progress: as for `rg.segment`.

    Returns:
        A dict with the scores of `rg.metrics.classes`, from five-fold cross-validation in which
        each polygon stays in one fold. `samples` has the samples and their pixels for each class,
        and `model` is the `ObjectClassifier`. If a map is written, `pixels` has those of each
        class.

    Examples:
        >>> from geopandas import GeoDataFrame, points_from_xy
        >>> scene = np.repeat([[10, 90]] * 9, 10, axis=1)
        >>> points = points_from_xy([2, 4, 15, 17], [3, 6, 3, 6])
        >>> samples = GeoDataFrame({"cover": ["sea", "sea", "land", "land"]}, geometry=points)
        >>> report = rg.classify(scene, folder / "map.gpkg", samples=samples, column="cover")
        >>> report["kappa"], report["pixels"]
        (1.0, {'land': 90, 'sea': 90})
    """
    mapping = PredictParams(
        segments=segments,
        dissolve=dissolve,
        min_area=min_area,
        within=within,
        zonal=zonal,
        workers=workers,
        scheduler=scheduler,
        stack=stack,
        reading=given(
            bands=bands,
            window=window,
            nodata=nodata,
            channel_axis=channel_axis,
            mask_clouds=mask_clouds or None,
        ),
        mask=mask,
        simplify=simplify,
        smooth=smooth,
        overwrite=overwrite,
    )
    params = ClassifyParams(
        samples, column, estimator, features, standardise, band_weights, seed, mapping
    )
    batch = plan_classifying(source, outputs, params)
    return results(batch, classify_each(batch, params, progress or no_progress))


def plan_classifying(source: SourceLike, outputs: OutputsLike, params: ClassifyParams) -> JobBatch:
    own = params.mapping
    if not own.stack and len(plan_jobs(source, (), False, None, None).jobs) > 1:
        raise ValueError(
            "classify takes one image; add `stack=True` if these are its bands, or save the model "
            "and apply it to the others with `rg.predict`"
        )
    batch = plan_jobs(source, outputs, own.stack, own.mask, own.segments, _OUTPUTS)
    check_has_pixels(batch)
    return batch._replace(several=False)


def classify_each(batch: JobBatch, params: ClassifyParams, progress: Progress) -> Iterator[Outcome]:
    def run(job: ImageJob) -> dict[str, Any]:
        if paths.is_path(job.labels):
            paths.check_exists(job.labels)
        return _classify_one(job, params, progress)

    also_read = [params.samples, *params.mapping.also_read]
    return run_batch(batch, run, lambda: None, also_read, params.mapping.overwrite, _OUTPUTS)


def _classify_one(job: ImageJob, params: ClassifyParams, progress: Progress) -> dict[str, Any]:
    from ..io.annotations.samples import Samples
    from ..io.windowed import open_windowed

    mapping = params.mapping
    stored = [path for path in job.outputs if paths.is_model(path)]
    maps: list[Path] = [path for path in job.outputs if path not in stored]
    with open_windowed(job.source, job.mask, **mapping.reading) as reader:
        samples = Samples.read(params.samples, params.column, reader.canvas)
        samples.legend  # noqa: B018 (which may refuse them, before the slow steps)
        mapping.check_for(reader.georef)
        begin(progress, "loading torch")
        from ..models.landcover.forest import Forest
        from ..models.landcover.object_classifier import CANNOT_STORE
        from ..models.serialization import save
        from ..training.from_samples import DescribedScene, FitOptions, fit_to_samples

        if stored and not (params.estimator is None or Forest.can_hold(params.estimator)):
            raise TypeError(CANNOT_STORE)
        features = ObjectFeatures.of(params.features, None, mapping.zonal)
        scaling = params.standardise, params.band_weights
        options = FitOptions(params.estimator, features, *scaling, params.seed)
        model = fit_to_samples(DescribedScene(reader, options), samples, progress)
    for path in stored:
        save(model, path)
    report = dict(model.record)
    if maps:
        report["pixels"] = predict_one(model, replace(job, outputs=maps), mapping, progress)
    model.last_block.clear()
    return report | {"model": model}
