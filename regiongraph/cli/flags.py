"""The options that mean the same in several commands."""

from typing import Annotated, Any

from typer import Option

from .. import criteria, superpixels
from ..engines import schedules
from .arguments import parse_amount


def examples(*lines: str) -> str:
    """The end of a command's help. After \\b, lines stay as they are."""
    return "\n".join(["\b\nExamples:", *(f"  regiongraph {line}" for line in lines)])


Criterion = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"The merge criterion; contrast by default. One of {', '.join(dir(criteria))}; a "
        "trained model as FILE.safetensors; or your own as file.py:function. "
        "`regiongraph info NAME` describes a criterion.",
    ),
]
Param = Annotated[
    list[str] | None,
    Option(
        "--param",
        "-p",
        metavar="NAME=VALUE",
        help="A parameter of the criterion, such as scale=25 or weights=1,1,2; repeat for several.",
    ),
]
Schedule = Annotated[
    schedules.Schedule | None,
    Option(
        metavar="NAME",
        help="The merging strategy. greedy merges the edge with the lowest cost in each step; "
        "mutual and parallel merge many edges in each round; threshold does all merges at once; "
        "device is close to greedy in under 60 rounds. The default is greedy, unless the criterion "
        "sets another, and on a GPU it is device.",
    ),
]
Superpixels = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The initial over-segmentation; watershed by default, but --criterion general has "
        "its own. One of "
        f"{', '.join(dir(superpixels))}; a label raster or polygons; a trained segat as "
        "FILE.safetensors; or your own as file.py:function. `regiongraph info NAME` describes a "
        "method.",
    ),
]
SuperpixelParam = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="A parameter of the superpixel method, such as radius=5. A gradient may be a raster "
        "or a model: gradient=edges.tif, gradient=learned.",
    ),
]
Size = Annotated[
    float | None,
    Option(
        min=1,
        metavar="PIXELS",
        help="The target area of a superpixel, for fast_slic and the other methods that have a "
        "size; 100 by default.",
    ),
]
Stack = Annotated[
    bool,
    Option(
        "--stack", help="Read the sources as the bands of one image. Their resolutions may differ."
    ),
]
Bands = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The bands to read, by number from 1 or by name: 4,3,2 or 1-30 or red,nir.",
    ),
]
Window = Annotated[
    str | None,
    Option(
        metavar="COLUMN,ROW,WIDTH,HEIGHT",
        help="Read only this part, in pixels from the top left corner.",
    ),
]
Mask = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Use only the pixels inside these polygons, or where this raster is not 0.",
    ),
]
MaskClouds = Annotated[
    bool,
    Option(
        "--mask-clouds",
        help="Leave out the clouds, cirrus and shadows that a Sentinel-2 or Landsat product marks.",
    ),
]
Nodata = Annotated[
    str | None,
    Option(
        metavar="VALUE",
        help="A nodata value, in addition to the file's own. 'off' disables nodata values.",
    ),
]
ChannelAxis = Annotated[
    int | None,
    Option(metavar="N", help="The band axis of a .npy or .mat file: 0, or -1 (the default)."),
]
Volume = Annotated[
    bool,
    Option("--volume", help="The files are 3D volumes: multi-page TIFF, .npy, HDF5 or Zarr."),
]
Spacing = Annotated[
    str | None,
    Option(
        metavar="Z,Y,X",
        help="With --volume, the size of a voxel, such as 40,4,4. The default is that in the file.",
    ),
]
Simplify = Annotated[
    Any,
    Option(
        parser=parse_amount,
        metavar="LENGTH",
        help="The tolerance of polygon simplification: pixels, or a length such as 2m. It leaves "
        "no gaps between polygons.",
    ),
]
Smooth = Annotated[
    bool,
    Option(
        "--smooth", help="Round off the steps of the pixels in polygons, without gaps or overlaps."
    ),
]
MinArea = Annotated[
    Any,
    Option(
        parser=parse_amount,
        metavar="AREA",
        help="The minimum mapping unit: afterwards, merge each smaller region into a neighbour. "
        "Pixels, or an area such as 0.5ha or 50m2.",
    ),
]
Within = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Polygons, such as parcels. No segment crosses them, each gets their attributes, and "
        "pixels outside them are left out.",
    ),
]
Standardise = Annotated[
    bool,
    Option(
        "--standardise",
        help="Divide each band by its standard deviation, for the superpixels and the criterion. "
        "Use it for bands in different units, such as a height beside RGB.",
    ),
]
BandWeights = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="A weight for each band, for the superpixels and the criterion: 1,1,1,2. A weight of "
        "0 leaves the band out.",
    ),
]
Features = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="Object features: any of spectral,indices,shape,texture,neighbours, or single ones "
        "such as ndvi,eccentricity.",
    ),
]
Index = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=A,B",
        help="The normalised difference of two bands, by number or name: ndvi=4,3; repeat for "
        "several.",
    ),
]
Zonal = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="A raster on any grid, such as heights, whose statistics become features; repeat for "
        "several. NAME=FILE names its columns.",
    ),
]
Segments = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Assign one class to each of these segments: a .rag file, a label raster or polygons.",
    ),
]
Dissolve = Annotated[
    bool | None,
    Option(
        "--dissolve/--no-dissolve",
        help="Whether neighbours of one class become one polygon. By default they do, except with "
        "--segments.",
    ),
]
Regions = Annotated[
    str | None,
    Option(metavar="N", help="Select the level of the hierarchy with this number of regions."),
]
Threshold = Annotated[
    str | None,
    Option(
        metavar="COST", help="Select the level before the first merge that costs more than this."
    ),
]
ObjectSize = Annotated[
    Any,
    Option(
        parser=parse_amount,
        metavar="LENGTH",
        help="The typical width of an object: pixels, or a length such as 40m. It guides the "
        "automatic level, unless the criterion has a parameter object_size, which receives it.",
    ),
]
Ignore = Annotated[
    list[str] | None,
    Option(
        metavar="VALUE",
        help="A number or '#RRGGBB' colour that means unlabelled; repeat for several. It replaces "
        "the default, which is 0, and in a folder of labelled images also black.",
    ),
]
Column = Annotated[
    str | None,
    Option(metavar="NAME", help="For labels as points or polygons: the column with the classes."),
]
Classes = Annotated[bool, Option("--classes", help="The labels are classes, not objects.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="Random seed.")]
Flips = Annotated[
    bool,
    Option(
        "--flips",
        help="Test-time augmentation: average a classifier over the image and its three mirror "
        "images.",
    ),
]
Workers = Annotated[
    int | None,
    Option(
        min=0,
        metavar="N",
        help="Use tiled mode, with this number of local Dask processes; 0 runs it in this "
        "process. The default is one per core, as memory allows.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Use tiled mode, on an existing Dask cluster: tcp://HOST:8786."),
]
Device = Annotated[str, Option(metavar="NAME", help="The torch device: cpu, cuda, cuda:N or mps.")]
Dtype = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="That of the features: float64, or float32, which is faster on most GPUs.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing outputs.")]
