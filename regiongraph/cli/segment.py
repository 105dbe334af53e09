"""`regiongraph segment`: its options, and the checks that need no heavy import."""

import math
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .arguments import check_input, check_outputs, names_code
from .console import one_line, stage


class Schedule(StrEnum):
    greedy = "greedy"
    mutual = "mutual"
    parallel = "parallel"
    threshold = "threshold"


def segment(
    source: Annotated[Path, Argument(help="An image, or a .rag file to cut again.")],
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file to write; repeat for several. Polygons: .gpkg, .fgb, .geojson. "
            "Labels: .tif. Preview: .png. The whole hierarchy: .rag.",
        ),
    ] = None,
    regions: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop at this many regions.")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="COST", help="Merge only borders that cost at most this.")
    ] = None,
    min_area: Annotated[
        int | None,
        Option(min=1, metavar="PIXELS", help="Afterwards, merge away regions of fewer pixels."),
    ] = None,
    criterion: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="ward (the default), mean_distance, spectral_angle, boundary_strength, "
            "or your own as file.py:function.",
        ),
    ] = None,
    schedule: Annotated[
        Schedule | None, Option(help="The order of merging; greedy by default.")
    ] = None,
    superpixels: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="watershed (the default), slic, pixels, a label raster, or file.py:function.",
        ),
    ] = None,
    size: Annotated[
        float | None,
        Option(min=1, metavar="PIXELS", help="For slic: pixels in a superpixel; 100 by default."),
    ] = None,
    simplify: Annotated[
        float,
        Option(
            min=0, metavar="PIXELS", help="Simplify polygons by this many pixels, without gaps."
        ),
    ] = 0,
    device: Annotated[
        str, Option(metavar="NAME", help="Where torch works: cpu, cuda or cuda:N.")
    ] = "cpu",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing outputs.")] = False,
) -> None:
    """Segment an image, or cut a saved hierarchy again.

    With none of --regions, --threshold and --min-area, an image gets one region for every 1,000
    pixels, and a .rag file the level at which it was written.
    """
    check_input(source)
    names_code(criterion)
    inputs = (
        [source] if superpixels is None or names_code(superpixels) else [source, Path(superpixels)]
    )
    outputs = output or []
    check_outputs(outputs, inputs, overwrite)
    if not math.isfinite(simplify + (size or 0)) or math.isnan(threshold or 0):
        raise ValueError("--threshold, --simplify and --size must be numbers")
    if size is not None and superpixels != "slic":
        raise ValueError("--size applies to --superpixels slic only; add that, or leave it out")
    if superpixels is not None and source.suffix.lower() == ".rag":
        raise ValueError(
            f"{source} has its superpixels already; start from the image to change them"
        )

    started = time.perf_counter()
    with stage("loading torch"):
        from .pipeline import Recipe, run
    recipe = Recipe(criterion, schedule and schedule.value, regions, threshold, min_area)
    made = run(source, outputs, recipe, superpixels or "watershed", size, simplify, device)
    taken, written = time.perf_counter() - started, ", ".join(map(str, outputs))
    print(one_line(f"{source.name}: {made} in {taken:.1f} s; wrote {written}"))
