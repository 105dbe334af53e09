"""`regiongraph evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..io.atomic import atomic, identities
from ..io.paths import check_exists, is_model
from . import flags, tables
from .arguments import check_outputs, parse_list, parse_reading
from .console import stage, telling_of_compilation

EXAMPLES = flags.examples(
    "evaluate labels.tif reference.gpkg --json",
    "evaluate scene.rag reference.gpkg --levels -o levels.png",
    "evaluate classifier.safetensors town --scales 1,0.5",
)


def evaluate(
    segments: Annotated[
        Path,
        Argument(
            help="A label raster, polygons (FILE:LAYER for one of several layers), a .rag file, or "
            "a folder of those. Or a classifier's .safetensors file."
        ),
    ],
    reference: Annotated[
        list[Path],
        Argument(
            help="A label raster, polygons in any CRS, a .mat file of BSDS500, or a folder whose "
            "files are named like the segments. Give several for several references. For a "
            "classifier, a folder of labelled images, as for `train`."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print the scores as JSON.")] = False,
    image: Annotated[
        Path | None,
        Option(metavar="FILE", help="The image, or their folder; adds uniformity and PSNR."),
    ] = None,
    ignore: flags.Ignore = None,
    tolerance: Annotated[
        float, Option(min=0, metavar="PIXELS", help="How far off a boundary may be.")
    ] = 2,
    level: Annotated[
        int | None, Option(min=1, metavar="N", help="Which level of a .mat file or a GeoTIFF.")
    ] = None,
    classes: flags.Classes = False,
    column: flags.Column = None,
    levels: Annotated[
        bool, Option("--levels", help="Score every level of .rag hierarchies, and give the best.")
    ] = False,
    score: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --levels: f (the default), qr, precision, recall, covering, pri or vi.",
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
        Option(metavar="LIST", help="For a classifier: the resolutions, such as 1,0.75,0.5,0.25."),
    ] = None,
    split: Annotated[
        str | None,
        Option(metavar="NAME", help="For a classifier: train, val or test; val if there is one."),
    ] = None,
    eroded: Annotated[
        bool, Option("--eroded", help="For a classifier on ISPRS: the masks without boundaries.")
    ] = False,
    flips: flags.Flips = False,
    bands: flags.Bands = None,
    device: flags.Device = "cpu",
    overwrite: flags.Overwrite = False,
) -> None:
    """Score segments, classes or a classifier against labels.

    Segments get F (1 is best), QR (0 is best), covering and more; with --classes, and for a
    classifier, the scores are accuracy, F1, IoU and the confusion. Without --levels, a .rag file
    is scored at the level at which it was written.
    """
    inputs = [segments, *reference, *([image] if image else [])]
    for path in inputs:
        check_exists(path)
    if is_model(segments):
        if image or level or levels or score or output or len(reference) > 1:
            raise ValueError(
                "a classifier takes one folder, and no --image, --level(s), --score or -o"
            )
        own = parse_reading(bands, None, None, None) | dict(ignore=ignore or None, column=column)
        own["scales"] = parse_list("--scales", scales, float, "numbers, as in 1,0.5") or [1]
        own |= {"eroded": True} if eroded else {}
        each = _of_model(segments, reference[0], device, split=split, flips=flips, **own)
        named = {f"{scale:g}": one for scale, one in each.items()}
        print(tables.as_json(named if scales else each[1]) if as_json else tables.by_scale(each))
        return
    if scales or split or eroded or flips or bands or device != "cpu":
        raise ValueError(
            "--scales, --split, --eroded, --flips, --bands and --device are for a classifier"
        )
    if (output or score) and not levels:
        raise ValueError("-o and --score belong to --levels; add that, or leave them out")
    if column and not classes:
        raise ValueError("--column belongs to --classes; add that, or leave it out")
    if levels + classes + bool(image or level) > 1:
        raise ValueError("--levels and --classes go with neither each other, --image nor --level")
    if output:
        inputs += [file for folder in filter(Path.is_dir, inputs) for file in folder.iterdir()]
        check_outputs(output, identities(inputs), overwrite, suffixes=(".png", ".csv"))

    from .. import metrics

    unlabelled: Any = ignore or 0
    with telling_of_compilation():
        if classes:
            scores = metrics.classes(segments, reference, ignore=unlabelled, column=column)
        elif levels:
            found = metrics.levels(segments, reference, ignore=unlabelled)
            scores = found.best(score or "f")
            for path in output or []:
                _write(found, score or "f", path)
        else:
            options: Any = dict(image=image, ignore=unlabelled, tolerance=tolerance, level=level)
            scores = metrics.evaluate(_as_written(segments), reference, **options)
    print(tables.as_json(scores) if as_json else tables.as_text(scores))


def _of_model(path: Path, data: Path, device: str, **options: Any) -> dict[float, dict[str, Any]]:
    with stage("scoring") as bar, telling_of_compilation():
        from .. import training
        from ..engines.devices import check_device
        from ..models.files import load_classifier

        model = load_classifier(path).to(check_device(device))
        return training.evaluate(model, data, progress=bar, **options)


def _as_written(path: Path) -> Any:
    from ..rag.hierarchy import Hierarchy
    from ..rag.storage import load
    from .pipeline import cut
    from .recipe import Recipe

    item = load(path) if path.suffix.lower() == ".rag" else path
    return cut(item, Recipe.of(item.graph))[0] if isinstance(item, Hierarchy) else path


def _write(levels: Any, score: str, path: Path) -> None:
    from matplotlib.figure import Figure

    with atomic(path) as scratch:
        if path.suffix.lower() == ".csv":
            levels.table.to_csv(scratch, float_format="%.8g")
        else:
            figure = Figure(layout="constrained")
            levels.plot(score, figure.subplots())
            figure.savefig(scratch, format="png", dpi=150)
