"""`regiongraph evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...api.evaluate import evaluate as run_evaluation
from .. import flags, format_scores
from ..arguments import parse_list, parse_reading
from ..progress_bar import ProgressBar

EXAMPLES = flags.examples(
    "evaluate labels.tif reference.gpkg --json",
    "evaluate scene.rag reference.gpkg --levels -o levels.png",
    "evaluate classifier.safetensors town --scales 1,0.5",
)


def evaluate(
    segments: Annotated[
        str,
        Argument(
            help="A label raster, polygons (FILE:LAYER selects a layer), a .rag file, or a folder "
            "of such files. Or the .safetensors file of a classifier."
        ),
    ],
    reference: Annotated[
        list[str],
        Argument(
            help="The ground truth: a label raster, polygons in any CRS, a file of COCO, LabelMe, "
            "CVAT, YOLO or BSDS500, or a folder whose files are named like the segments. Give "
            "several if an image has several ground truths. For a classifier, a folder of labelled "
            "images, as for `train`."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print the scores as JSON.")] = False,
    image: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The image, or the folder of images. Adds the metrics uniformity and PSNR.",
        ),
    ] = None,
    ignore: flags.Ignore = None,
    tolerance: Annotated[
        float,
        Option(min=0, metavar="PIXELS", help="The distance within which two boundaries match."),
    ] = 2,
    level: Annotated[
        int | None,
        Option(min=1, metavar="N", help="The level to use, of a .mat file or a GeoTIFF."),
    ] = None,
    match_iou: Annotated[
        float,
        Option(metavar="IOU", help="The IoU from which a segment and an object are a match."),
    ] = 0.5,
    background: Annotated[
        bool,
        Option(
            "--background",
            help="The unlabelled area holds no object, so a segment there is a false positive.",
        ),
    ] = False,
    pieces: Annotated[
        bool,
        Option(
            "--pieces",
            help="Each connected piece of the ground truth is an object, as in a binary mask.",
        ),
    ] = False,
    volume: flags.Volume = False,
    classes: flags.Classes = False,
    column: flags.Column = None,
    levels: Annotated[
        bool,
        Option("--levels", help="Evaluate every level of .rag hierarchies, and report the best."),
    ] = False,
    score: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --levels, the metric that selects the best level: f (the default), qr, "
            "object_iou, precision, recall, covering, pri or vi.",
        ),
    ] = None,
    output: Annotated[
        list[Path] | None,
        Option(
            "--output", "-o", metavar="FILE", help="With --levels: a .png plot or a .csv table."
        ),
    ] = None,
    scales: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="For a classifier: the relative resolutions to evaluate at, such as "
            "1,0.75,0.5,0.25.",
        ),
    ] = None,
    split: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For a classifier: train, val or test. The default is val, if it exists.",
        ),
    ] = None,
    eroded: Annotated[
        bool,
        Option(
            "--eroded",
            help="For a classifier on Vaihingen or Potsdam: use the masks with eroded boundaries.",
        ),
    ] = False,
    flips: flags.Flips = False,
    bands: flags.Bands = None,
    device: flags.Device = "cpu",
    overwrite: flags.Overwrite = False,
) -> None:
    """Evaluate segments or classes against ground truth.

    Segments get F, QR, covering and other metrics. The F value (F) is the harmonic mean of region
    precision and recall; 1 is best. The quality rate (QR) is the mean of 1 - IoU (intersection over
    union) between each ground-truth object and its best segment; 0 is best. The object IoU is the
    mean of the highest IoU of each object of 30 pixels or more; 1 is best.

    With --classes, and for a classifier, the metrics are the overall, user's and producer's
    accuracy, kappa, F1, IoU and the confusion matrix, and the ground truth may be reference points.
    Without --levels, a .rag file is evaluated at the level at which it was written.
    """
    with ProgressBar() as bar:
        scores = run_evaluation(
            segments,
            reference,
            **parse_reading(bands, None, None, None),
            ignore=ignore or None,
            outputs=output or (),
            scales=parse_list("--scales", scales, float, "numbers, as in 1,0.5"),
            image=image,
            tolerance=tolerance,
            level=level,
            match_iou=match_iou,
            background=background,
            pieces=pieces,
            volume=volume,
            classes=classes,
            column=column,
            levels=levels,
            score=score,
            split=split,
            eroded=eroded,
            flips=flips,
            device=device,
            overwrite=overwrite,
            progress=bar,
        )
    as_text = format_scores.by_scale if scales else format_scores.as_text
    print(format_scores.as_json(scores) if as_json else as_text(scores))
