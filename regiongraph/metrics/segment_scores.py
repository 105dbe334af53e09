"""`evaluate` and `objects`: segments against ground truth."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..image.image import georeference_of
from ..image.types import ImageLike
from ..io.annotations.masks import Labels, from_polygons
from ..io.annotations.matching import (
    Ignore,
    errors_about,
    is_folder,
    pair_up,
    partner,
    partners,
    several,
)
from ..io.read import read
from ..utils.formats import IMAGE_INPUTS
from . import inputs
from .boundaries import boundary_scores
from .inputs import ReferenceLike, SegmentsLike
from .object_scores import ObjectCounts, count_objects, object_scores
from .overlap import Overlap, of_polygons, of_rasters
from .region_scores import matched, region_scores
from .uniformity import uniformity_scores

if TYPE_CHECKING:
    from pandas import DataFrame


def evaluate(
    segments: SegmentsLike,
    reference: ReferenceLike,
    *,
    image: ImageLike | None = None,
    ignore: Ignore = 0,
    tolerance: float = 2,
    level: int | None = None,
    match_iou: float = 0.5,
    background: bool = False,
    pieces: bool = False,
    volume: bool = False,
) -> dict[str, Any]:
    """Evaluate a segmentation against one or several ground truths, and return all metrics.

    The F value (F) is the harmonic mean of region precision and recall; 1 is best.
    Under-segmentation lowers precision, and over-segmentation lowers recall. The quality rate (QR)
    is the mean of 1 - intersection over union between each ground-truth object and its best
    segment; 0 is best. The object IoU is the mean, over the objects of 30 pixels or more, of the
    highest intersection over union with a segment; 1 is best. docs/scores.md has all formulas.

    The sources are Zhang et al. 2015 for F (doi:10.1016/j.isprsjprs.2015.01.009), Zhang et al. 2019
    for QR (doi:10.3390/rs11121414), Arbeláez et al. 2011 for `covering` and `pri`
    (doi:10.1109/TPAMI.2010.161), Meilă 2007 for `vi` (doi:10.1016/j.jmva.2006.11.013), Kirillov et
    al. 2019 for `pq` (arXiv:1801.00868), and Arganda-Carreras et al. 2015 for `adapted_rand_error`
    (doi:10.3389/fnana.2015.00142).

    Args:
        segments: a `RegionGraph`; (H, W) ids as an array, a tensor or the path of a raster, where 0
            is an id unless it is nodata; polygons, as a GeoDataFrame or a path; or a folder of
            files.
        reference: the ground truth, in the same forms, with polygons in any CRS; or a list of
            ground truths; or a file of BSDS500, COCO, LabelMe, CVAT or YOLO. In folders, files are
            paired by name.
        image: the image, or a folder of images. It adds `uniformity` and `psnr`.
        ignore: the values of a ground-truth raster that mean unlabelled: numbers, or "#RRGGBB".
        tolerance: the distance in pixels within which two boundaries match.
        level: selects a segmentation, from 1, in a .mat file or a GeoTIFF with several levels.
        match_iou: the intersection over union from which a segment and an object are a match.
        background: the unlabelled area is known to hold no object. A segment there is then a false
            positive; otherwise it is not counted.
        pieces: take each connected piece of the ground truth as an object, as for a binary mask.
        volume: the label maps are 3D. A graph of a volume implies that.

    Returns:
        A dict with `precision`, `recall`, `f`, `gose`, `guse`, `te`, `ose`, `use`, `mi`, `qr`,
        `covering`, `pri`, `vi` (bits), `achievable_accuracy`, `undersegmentation`,
        `adapted_rand_error`, `vi_split`, `vi_merge`, and the numbers of `segments` and `objects`.
        Unless both inputs are polygons, it also has `boundary_precision` and `boundary_recall`.
        Each value is the mean over the ground truths. A folder gives the mean over its files, and
        the metrics of each file under `files`.

        `object_iou`, `object_precision`, `object_recall`, `object_f1` and `pq` are computed from
        the objects of all files together, as are the counts `scored_objects`, `matched_objects` and
        `false_segments`. If no object has 30 pixels, only those counts are given.

    Examples:
        >>> scores = rg.metrics.evaluate([[7, 7, 7, 8, 8]], [[1, 1, 2, 2, 0]])
        >>> scores["precision"], scores["recall"], round(scores["qr"], 3)
        (0.75, 0.75, 0.5)
        >>> truth = np.repeat([[1, 2, 0]], 40, axis=1)
        >>> scores = rg.metrics.evaluate(np.repeat([[7, 8, 9]], 40, axis=1), truth, background=True)
        >>> scores["object_iou"], scores["object_f1"], scores["false_segments"]
        (1.0, 0.8, 1)
    """
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"`tolerance` must be 0 or more pixels, got {tolerance}")
    if not 0 < match_iou <= 1:
        raise ValueError(f"`match_iou` must be above 0 and at most 1, got {match_iou}")
    options = image, ignore, tolerance, level, match_iou, background, pieces, volume
    if not is_folder(segments):
        return _summary([_one(segments, partners(segments, reference), *options)])
    files = {}
    for name, (path, references) in pair_up(segments, reference).items():
        with errors_about(path):
            files[name] = _one(path, references, *options)
    each = {name: _summary([result]) for name, result in files.items()}
    return {**_summary(list(files.values())), "files": each}


def objects(
    segments: SegmentsLike,
    reference: ReferenceLike,
    *,
    ignore: Ignore = 0,
    level: int | None = None,
    pieces: bool = False,
    volume: bool = False,
) -> "DataFrame":
    """Evaluate how well each ground-truth object is matched by a segment.

    The metrics are equations 14 to 17 of Zhang et al. 2019 (doi:10.3390/rs11121414). The arguments
    are those of `evaluate`, for one segmentation and one ground truth.

    Returns:
        One row for each object, indexed by its id, or for polygons by its row number from 1. The
        columns are its `area`, the id of the `segment` with the highest matching index, and the
        `ose`, `use`, `mi` and `qr` of that pair. The quality rate `qr` is 1 - intersection over
        union. Areas are in pixels. If both inputs are polygons, they are in the units of the
        segments' CRS, or in square metres if that is in degrees.

    Examples:
        >>> rg.metrics.objects([[7, 7, 7, 8]], [[1, 1, 2, 2]]).round(2)
                area  segment   ose  use    mi    qr
        object
        1        2.0        7  0.67  1.0  0.67  0.33
        2        2.0        8  1.00  0.5  0.50  0.50
    """
    import pandas

    own = inputs.read_segments(segments, level, references=several(reference), volume=volume)
    on = inputs.canvas_for(segments, own)
    references = inputs.read_objects_of(reference, ignore, on, pieces)
    if len(references) != 1:
        raise ValueError(
            f"objects takes one ground truth, but `reference` has {len(references)}; pass them one "
            "at a time"
        )
    table, ids, _ = _compare(own, references[0])
    columns = matched(table.check())
    columns["segment"] = pandas.array(ids, "Int64").take(columns["segment"], allow_fill=True)
    index = pandas.Index(table.object_ids, name="object")
    return pandas.DataFrame({"area": table.object_area, **columns}, index)


class _Result(NamedTuple):
    """Of one segmentation: the scores to average, its labelled area, and the counts to add."""

    scores: dict[str, float]
    area: float
    counts: list[ObjectCounts]


def _summary(results: list[_Result]) -> dict[str, Any]:
    labelled = [result for result in results if result.area]
    means = _mean([result.scores for result in labelled], [result.area for result in labelled])
    return means | object_scores(counts for result in results for counts in result.counts)


def _one(
    source: SegmentsLike,
    references: list,
    image: ImageLike | None,
    ignore: Ignore,
    tolerance: float,
    level: int | None,
    match_iou: float,
    background: bool,
    pieces: bool,
    volume: bool,
) -> _Result:
    segments = inputs.read_segments(source, level, references=references, volume=volume)
    truths = inputs.read_objects_of(references, ignore, inputs.canvas_for(source, segments), pieces)
    compared = [_compare(segments, other) for other in truths]
    for table, _, _ in compared:
        if not background:
            table.check(may_be_empty=isinstance(segments, Labels))
    counts = [count_objects(table, match_iou, background) for table, _, _ in compared]
    compared = [one for one in compared if len(one[0].object_area)]
    areas = [table.object_area.sum() for table, _, _ in compared]
    scores = _mean([region_scores(table) for table, _, _ in compared], areas)
    if rasters := [pair for _, _, pair in compared if pair is not None]:
        scores |= boundary_scores(rasters[0][0], [ids for _, ids in rasters], tolerance)
    if image is not None:
        volume = isinstance(segments, Labels) and segments.georef.is_volume
        picture = read(partner(source, image, IMAGE_INPUTS), volume=volume)
        if not isinstance(segments, Labels):
            segments = from_polygons(segments, georeference_of(picture))
        segments.georef.check("the result", georeference_of(picture), "the image")
        scores |= uniformity_scores(inputs.numbered(segments)[0], picture)
    return _Result(scores, sum(areas), counts)


def _compare(segments: Any, reference: Any) -> tuple[Overlap, np.ndarray, tuple | None]:
    """The overlaps, the segments' ids, and both sides as rasters unless both are polygons."""
    if not isinstance(segments, Labels) and not isinstance(reference, Labels):
        return of_polygons(segments, reference), segments.index.values, None
    segments, reference = inputs.on_one_grid(segments, reference)
    numbers, ids = inputs.numbered(segments)
    return of_rasters(numbers, reference.ids), ids, (numbers, reference.ids)


def _mean(scores: list[dict[str, float]], areas: list[float]) -> dict[str, float]:
    """Plain means, but covering goes by labelled area, as in the benchmark of BSDS500."""
    mean = {}
    for name in scores[0] if scores else ():
        if all(name in s for s in scores):
            values = [s[name] for s in scores]
            weights = areas if name == "covering" else None
            alike = len(set(values)) == 1  # so that a count stays whole
            mean[name] = values[0] if alike else float(np.average(values, weights=weights))
    return mean
