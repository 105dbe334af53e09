"""The options that mean the same in several commands."""

from typing import Annotated

from typer import Option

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
