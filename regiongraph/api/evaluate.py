"""`evaluate`: the scores of segments, of a map of classes, or of a classifier."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import metrics
from ..image.types import BandsLike, ImageLike, OutputsLike
from ..io.writers.outputs import write_each
from ..resolver import resolve_classifier
from ..utils import paths
from ..utils.atomic import atomic, identities
from ..utils.report import Progress, begin, no_progress
from ..utils.volumes import not_for_volumes
from .batch import check_new_outputs
from .jobs import output_list
from .params import given

if TYPE_CHECKING:
    from ..metrics.inputs import ReferenceLike, SegmentsLike
    from ..metrics.level_scores import Levels
    from ..models.landcover.classifier import Classifier


def evaluate(
    segments: "SegmentsLike | Classifier",
    reference: "ReferenceLike",
    *,
    image: ImageLike | None = None,
    ignore: int | str | Sequence[int | str] | None = None,
    tolerance: float = 2,
    level: int | None = None,
    match_iou: float = 0.5,
    background: bool = False,
    pieces: bool = False,
    classes: bool = False,
    column: str | None = None,
    levels: bool = False,
    score: str | None = None,
    outputs: OutputsLike = (),
    scales: Sequence[float] | None = None,
    split: str | None = None,
    eroded: bool = False,
    flips: bool = False,
    bands: BandsLike | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    progress: Progress | None = None,
    volume: bool = False,
) -> dict[str, Any]:
    """Score segments, a map of classes or a classifier against ground truth.

    This is the command `regiongraph evaluate`, with the same options. It calls
    `rg.metrics.evaluate`, `rg.metrics.classes`, `rg.metrics.levels` or `rg.training.evaluate`.
    docs/scores.md defines every score.

    Args:
        segments: as for `rg.metrics.evaluate`; or a `Classifier` or its .safetensors file.
        reference: the ground truth, or a list of several, as for `rg.metrics.evaluate`. For a
            classifier, a folder of labelled images.
        image, tolerance, level, match_iou, background, pieces, volume: as for
            `rg.metrics.evaluate`.
        ignore: the values of the ground truth that mean unlabelled; 0 by default.
        classes, column: score a map of classes, as `rg.metrics.classes` does.
        levels: score every level of a hierarchy, and return the best.
        score: with `levels`, the score by which the best is chosen; "f" by default.
        outputs: with `levels`, a .png plot or a .csv table of all levels, or a list of those.
        scales, split, eroded, flips, bands: for a classifier, as for `rg.training.evaluate`.
        device: where a classifier from a file runs.
        overwrite, progress: as for `rg.segment`.

    Returns:
        The scores by name, as `regiongraph evaluate --json` prints them. With `scales`, a dict of
        such results with the keys "1", "0.5" and so on.

    Examples:
        >>> truth = np.repeat([[1, 2, 3]] * 20, 20, axis=1)
        >>> _ = rg.segment(truth * 40, folder / "scene.rag", regions=3)
        >>> scores = rg.evaluate(folder / "scene.rag", truth)
        >>> scores["segments"], scores["f"]
        (3, 1.0)
    """
    references = reference if isinstance(reference, list | tuple) else [reference]
    inputs = list(filter(paths.is_path, [segments, *references, image]))
    files = list(map(Path, output_list(outputs)))
    for path in inputs:
        paths.check_exists(path)
    from ..image.image import is_a  # after the checks, as it takes a moment

    is_model = paths.is_model(segments) or is_a(segments, "torch.nn", "Module")
    if (background or match_iou != 0.5) and (is_model or classes or levels):
        raise ValueError(
            "`match_iou` and `background` are for one level of segments, not for `levels`, "
            "`classes` or a classifier"
        )
    if pieces and (is_model or classes):
        raise ValueError("`pieces` makes objects, so it is not for `classes` or a classifier")
    if volume and (is_model or classes):
        raise not_for_volumes("scoring classes", "leave out `classes`, to score objects")
    if is_model:
        if image is not None or level or levels or score or files or len(references) != 1:
            raise ValueError(
                "a classifier is scored on one folder, without `image`, `level`, `levels`, `score` "
                "or `outputs`"
            )
        options = given(ignore=ignore, column=column, bands=bands, eroded=eroded or None)
        options |= dict(split=split, flips=flips)
        return _of_classifier(segments, references[0], scales, device, progress, options)
    if scales is not None or split or eroded or flips or bands is not None or device != "cpu":
        raise ValueError(
            "`scales`, `split`, `eroded`, `flips`, `bands` and `device` are for a classifier"
        )
    if (files or score) and not levels:
        raise ValueError(
            "`outputs` and `score` belong to `levels=True`; add that, or leave them out"
        )
    if column and not classes:
        raise ValueError("`column` belongs to `classes=True`; add that, or leave it out")
    if levels + classes + (image is not None or level is not None) > 1:
        raise ValueError(
            "`levels` and `classes` cannot be combined, nor used with `image` or `level`"
        )
    ignore = 0 if ignore is None else ignore
    if classes:
        return metrics.classes(segments, reference, ignore=ignore, column=column)
    if not levels:
        options = dict(image=image, ignore=ignore, tolerance=tolerance, level=level)
        options |= dict(match_iou=match_iou, background=background, pieces=pieces, volume=volume)
        return metrics.evaluate(segments, reference, **options)
    if files:
        inputs += [file for one in filter(os.path.isdir, inputs) for file in Path(one).iterdir()]
        check_new_outputs(files, identities(inputs), overwrite, suffixes=(".png", ".csv"))
    by_level = metrics.levels(segments, reference, ignore=ignore, pieces=pieces)  # type: ignore[arg-type]  # it checks
    best = by_level.best(score or "f")
    write_each(files, partial(_write_levels, by_level, score or "f"))
    return best


def _of_classifier(
    model: Any,
    data: Any,
    scales: Sequence[float] | None,
    device: str,
    progress: Progress | None,
    options: dict[str, Any],
) -> dict[str, Any]:
    count = begin(progress or no_progress, "scoring")
    from .. import training

    if not hasattr(model := resolve_classifier(model, device), "network"):
        raise ValueError(
            "a model of `rg.classify` is scored by its map; write that with `rg.predict`, and give "
            "it here with `classes=True`"
        )
    by_scale = training.evaluate(
        model,
        data,
        scales=[1] if scales is None else scales,
        progress=count,
        **options,
    )
    return by_scale[1] if scales is None else {f"{k:g}": one for k, one in by_scale.items()}


def _write_levels(levels: "Levels", score: str, path: Path) -> None:
    from matplotlib.figure import Figure

    with atomic(path) as scratch:
        if path.suffix.lower() == ".csv":
            columns = [name for name in levels.table if name != "object_iou" or name == score]
            levels.table[columns].to_csv(scratch, float_format="%.8g")
        else:
            figure = Figure(layout="constrained")
            levels.plot(score, figure.subplots())
            figure.savefig(scratch, format="png", dpi=150)
