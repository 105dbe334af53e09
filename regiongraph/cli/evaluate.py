"""`regiongraph evaluate`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..io.atomic import atomic, identities
from ..io.paths import check_exists
from .arguments import check_outputs
from .console import one_line, telling_of_compilation


def evaluate(
    segments: Annotated[
        Path,
        Argument(
            help="A label raster, polygons (FILE:LAYER for one of several layers), a .rag file, or "
            "a folder of those."
        ),
    ],
    reference: Annotated[
        list[Path],
        Argument(
            help="A label raster, polygons in any CRS, a .mat file of BSDS500, or a folder whose "
            "files are named like the segments. Give several for several references."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print the scores as JSON.")] = False,
    image: Annotated[
        Path | None, Option(metavar="PATH", help="The image or images; adds uniformity and PSNR.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        Option(
            metavar="VALUE",
            help="A number or '#RRGGBB' that means unlabelled, in place of 0; repeat for several.",
        ),
    ] = None,
    tolerance: Annotated[
        float, Option(min=0, metavar="PIXELS", help="How far off a boundary may be.")
    ] = 2,
    level: Annotated[
        int | None, Option(min=1, metavar="N", help="Which level of a .mat file or a GeoTIFF.")
    ] = None,
    classes: Annotated[
        bool, Option("--classes", help="The values are classes: give accuracy, F1 and IoU.")
    ] = False,
    column: Annotated[
        str | None, Option(metavar="NAME", help="With --classes: the polygons' class column.")
    ] = None,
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
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing outputs.")] = False,
) -> None:
    """Score segments against a reference.

    Without --levels, a .rag file is scored at the level at which it was written.
    """
    inputs = [segments, *reference, *([image] if image else [])]
    for path in inputs:
        check_exists(path)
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
    print(json.dumps(_finite(scores), indent=2) if as_json else _as_text(scores))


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


def _finite(value: Any) -> Any:
    """JSON has no infinity, such as the PSNR of a perfect fit."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return value if math.isfinite(value) else None


def _as_text(scores: dict[str, Any]) -> str:
    def shown(value: float) -> str:
        return f"{value:.4f}" if isinstance(value, float) else str(value)

    lines = []
    for name, each in {**scores.get("files", {}), **scores.get("classes", {})}.items():
        main = [key for key in ("f", "qr", "covering", "f1", "iou", "pixels") if key in each]
        lines.append(f"{name:<20} " + "  ".join(f"{key} {shown(each[key])}" for key in main))
    lines += [""] if lines else []
    lines += [f"{key:<20} {shown(v)}" for key, v in scores.items() if not isinstance(v, dict)]
    return "\n".join(map(one_line, lines))
