"""The options that mean the same in several commands."""

from enum import StrEnum
from typing import Annotated

from typer import Option


class _Schedule(StrEnum):
    greedy = "greedy"
    mutual = "mutual"
    parallel = "parallel"
    threshold = "threshold"


Criterion = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="contrast (the default), ward, mean_distance, full_lambda, multiresolution, "
        "edge_penalty, spectral_angle, gsa, lsa, lsah, histogram, single_linkage, "
        "average_linkage, boundary_strength, complete_linkage, multicut, leiden, "
        "normalised_cut, learned, a trained model as FILE.safetensors, or your own as "
        "file.py:function.",
    ),
]
Param = Annotated[
    list[str] | None,
    Option(
        "--param",
        "-p",
        metavar="NAME=VALUE",
        help="A parameter of the criterion, such as scale=25 or weights=1,1,2; repeat for "
        "several. A wrong name lists the right ones.",
    ),
]
Schedule = Annotated[
    _Schedule | None,
    Option(help="The order of merging; greedy, unless the criterion has its own."),
]
Superpixels = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="watershed (the default), angle_watershed, mr_maa_ws, compact_watershed, slic, "
        "felzenszwalb, quickshift, pixels, a label raster, polygons, a trained segat as "
        "FILE.safetensors, or file.py:function.",
    ),
]
SuperpixelParam = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="A parameter of the superpixels, such as radius=5. A gradient may be a raster or "
        "a model: gradient=edges.tif, gradient=learned.",
    ),
]
Size = Annotated[
    float | None,
    Option(
        min=1,
        metavar="PIXELS",
        help="Pixels in a superpixel of compact_watershed, slic, felzenszwalb or quickshift; "
        "100 by default.",
    ),
]
Stack = Annotated[
    bool, Option("--stack", help="The sources are the bands of one image, of any resolutions.")
]
Bands = Annotated[
    str | None,
    Option(metavar="LIST", help="Bands by number from 1 or by name: 4,3,2 or 1-30 or red,nir."),
]
Window = Annotated[
    str | None,
    Option(metavar="COLUMN,ROW,WIDTH,HEIGHT", help="Only this part, in pixels from top left."),
]
Mask = Annotated[
    str | None,
    Option(metavar="FILE", help="Only inside these polygons, or where this raster is not 0."),
]
Nodata = Annotated[
    str | None,
    Option(
        metavar="VALUE",
        help="A value that means no data, besides the file's own; off for none at all.",
    ),
]
ChannelAxis = Annotated[
    int | None,
    Option(metavar="N", help="The band axis of a .npy or .mat file: 0, or -1 as usual."),
]
Simplify = Annotated[
    float,
    Option(min=0, metavar="PIXELS", help="Simplify polygons by this many pixels, without gaps."),
]
Flips = Annotated[
    bool, Option("--flips", help="Average a classifier over the image's four mirror images.")
]
Workers = Annotated[
    int | None,
    Option(
        min=0,
        metavar="N",
        help="Work in tiles on this many local Dask processes, or with 0 in this one. By default, "
        "one for each core that memory allows.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work in tiles on an existing Dask cluster: tcp://HOST:8786."),
]
Device = Annotated[str, Option(metavar="NAME", help="Where torch works: cpu, cuda or cuda:N.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing outputs.")]
