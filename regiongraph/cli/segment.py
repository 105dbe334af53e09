"""`regiongraph segment`: its options, and the checks that need no heavy import."""

import math
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .arguments import check_input, check_outputs, names_code, parse_parameters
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
            help="contrast (the default), ward, mean_distance, full_lambda, multiresolution, "
            "edge_penalty, spectral_angle, gsa, lsa, lsah, histogram, single_linkage, "
            "average_linkage, boundary_strength, complete_linkage, multicut, leiden, "
            "normalised_cut, or your own as file.py:function.",
        ),
    ] = None,
    param: Annotated[
        list[str] | None,
        Option(
            "--param",
            "-p",
            metavar="NAME=VALUE",
            help="A parameter of the criterion, such as scale=25 or weights=1,1,2; repeat for "
            "several. A wrong name lists the right ones.",
        ),
    ] = None,
    schedule: Annotated[
        Schedule | None,
        Option(help="The order of merging; greedy, unless the criterion has its own."),
    ] = None,
    superpixels: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="watershed (the default), angle_watershed, mr_maa_ws, compact_watershed, slic, "
            "felzenszwalb, quickshift, pixels, a label raster, or file.py:function.",
        ),
    ] = None,
    superpixel_param: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="A parameter of the superpixels, such as radius=5 or gradient=edges.tif.",
        ),
    ] = None,
    size: Annotated[
        float | None,
        Option(
            min=1,
            metavar="PIXELS",
            help="Pixels in a superpixel of compact_watershed, slic, felzenszwalb or quickshift; "
            "100 by default.",
        ),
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

    With neither --regions nor --threshold, the level is chosen from the hierarchy, unless the
    criterion stops by itself. A .rag file gives the level at which it was written.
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
    parameters = parse_parameters("--param", param or [], ["threshold", "regions"])
    shaping = parse_parameters("--superpixel-param", superpixel_param or [], ["size"])
    if size is not None:
        shaping["size"] = size
        if superpixels in (None, "watershed"):
            raise ValueError("the watershed has no --size; add --superpixels slic, or another")
    if (superpixels is not None or shaping) and source.suffix.lower() == ".rag":
        raise ValueError(
            f"{source} has its superpixels already; start from the image to change them"
        )

    started = time.perf_counter()
    with stage("loading torch"):
        from .pipeline import run
        from .recipe import Recipe
    recipe = Recipe(
        criterion, schedule and schedule.value, regions, threshold, min_area, parameters
    )
    made = run(source, outputs, recipe, (superpixels or "watershed", shaping), simplify, device)
    taken, written = time.perf_counter() - started, ", ".join(map(str, outputs))
    print(one_line(f"{source.name}: {made} in {taken:.1f} s; wrote {written}"))
