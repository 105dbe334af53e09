"""`regiongraph segment`: its options, and the checks that need no heavy import."""

import math
from enum import StrEnum
from typing import Annotated

from typer import Argument, Exit, Option

from ..io.paths import check_exists, is_model
from . import flags
from .arguments import names_code, parse_parameters, parse_reading, parse_stops
from .jobs import Options, make_folders, plan
from .runner import run_all


class Schedule(StrEnum):
    greedy = "greedy"
    mutual = "mutual"
    parallel = "parallel"
    threshold = "threshold"


def segment(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Images, folders of images, or .rag files to cut again. FILE:NAME is a variable "
            "of a NetCDF, HDF or .mat file.",
        ),
    ],
    output: Annotated[
        list[str] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file to write; repeat for several. Polygons: .gpkg, .shp, .geojson, .fgb, "
            ".parquet. Features: .csv. Labels: .tif. Preview: .png. The whole hierarchy: .rag. "
            "With several images, {name} stands for each one's name: -o 'out/{name}.gpkg'.",
        ),
    ] = None,
    regions: Annotated[
        list[str] | None,
        Option(
            metavar="N",
            help="Stop at this many regions. 500,100,20 gives nested levels, in which each region "
            "knows its parent. Not in tiles.",
        ),
    ] = None,
    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="COST", help="Merge only borders that cost at most this; several give levels."
        ),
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
            "normalised_cut, learned, a trained model as FILE.safetensors, or your own as "
            "file.py:function.",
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
            "felzenszwalb, quickshift, pixels, a label raster, polygons, a trained segat as "
            "FILE.safetensors, or file.py:function.",
        ),
    ] = None,
    superpixel_param: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="A parameter of the superpixels, such as radius=5. A gradient may be a raster or "
            "a model: gradient=edges.tif, gradient=learned.",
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
    tile: Annotated[
        int | None,
        Option(
            min=1,
            metavar="PIXELS",
            help="Work in tiles of this side, such as 2048, in bounded memory and without seams. "
            "An image that does not fit in memory is tiled without it.",
        ),
    ] = None,
    overlap: Annotated[
        int | None,
        Option(min=3, metavar="PIXELS", help="Read this much around a tile; 32 to 128 by default."),
    ] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    stack: flags.Stack = False,
    bands: flags.Bands = None,
    window: flags.Window = None,
    mask: flags.Mask = None,
    nodata: flags.Nodata = None,
    channel_axis: flags.ChannelAxis = None,
    simplify: flags.Simplify = 0,
    device: flags.Device = "cpu",
    overwrite: flags.Overwrite = False,
) -> None:
    """Segment images, or cut saved hierarchies again.

    With neither --regions nor --threshold, the level is chosen from the hierarchy, unless the
    criterion stops by itself. A .rag file gives the level at which it was written. Of several
    images, one that fails is reported, the others go on, and the exit status is 1. A run in
    tiles that was killed goes on from its finished tiles.
    """
    reading = parse_reading(bands, window, nodata, channel_axis)
    stops = parse_stops(regions or [], threshold or [])
    if not math.isfinite(simplify + (size or 0)):
        raise ValueError("--simplify and --size must be numbers")
    parameters = parse_parameters("--param", param or [], ["threshold", "regions"])
    shaping = parse_parameters("--superpixel-param", superpixel_param or [], ["size"])
    if size is not None:
        shaping["size"] = size
        if superpixels in (None, "watershed"):
            raise ValueError("the watershed has no --size; add --superpixels slic, or another")
    for text in (criterion, superpixels):
        names_code(text)
        if text and is_model(text):
            check_exists(text)
    jobs, batch = plan(sources, stack, output or [], mask, superpixels)
    for job in jobs:
        if job.stored and (superpixels or shaping or reading or mask or stack):
            raise ValueError(
                f"{job.sources[0]} has its superpixels already; start from the image to change them"
            )
    make_folders(jobs, output or [])

    how = criterion, parameters, schedule and schedule.value, stops, min_area
    tiling = dict(tile=tile, overlap=overlap, workers=workers, scheduler=scheduler)
    tiling = {key: value for key, value in tiling.items() if value is not None}
    if run_all(jobs, Options(reading, shaping, *how, tiling, simplify, device, overwrite), batch):
        raise Exit(1)
