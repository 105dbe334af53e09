"""`regiongraph segment`."""

from typing import Annotated

from typer import Argument, Exit, Option

from ...api.params import SegmentParams
from ...api.segment import Segmented, plan_segmenting, segment_each
from ...utils.report import counted
from .. import flags
from ..arguments import (
    as_source,
    parse_indices,
    parse_levels,
    parse_parameters,
    parse_reading,
    parse_spacing,
    parse_weights,
    parse_window,
    parse_zonal,
)
from ..console import print_outcomes
from ..progress_bar import ProgressBar

EXAMPLES = flags.examples(
    "segment scene.tif -o segments.gpkg -o preview.png -o scene.rag",
    "segment scene.rag --regions 200,40 --simplify 1 -o levels.gpkg",
    "segment scene.tif --features shape,texture --min-area 50m2 --smooth -o shapes.gpkg",
    "segment scene.tif --criterion my.py:weak_border --regions 50 -o own.tif",
    "segment photos/ --criterion learned -o 'out/{name}.geojson'",
)


def segment(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Images, folders of images, or .rag files to cut again. FILE:NAME selects a "
            "variable of a NetCDF, HDF or .mat file.",
        ),
    ],
    output: Annotated[
        list[str] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file to write; repeat for several. Polygons: .gpkg, .shp, .geojson, .fgb, "
            ".parquet. Features: .csv. Label map: .tif. Preview: .png. The full hierarchy: .rag, "
            ".html for a web page, or .ucm.tif for its ultrametric contour map. With several "
            "images, {name} is replaced by the name of each image: -o 'out/{name}.gpkg'.",
        ),
    ] = None,
    regions: Annotated[
        list[str] | None,
        Option(
            metavar="N",
            help="Stop at this number of regions. 500,100,20 gives nested levels, with the parent "
            "of each region. Not supported in tiled mode.",
        ),
    ] = None,
    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="COST",
            help="Merge only edges that cost at most this. Several values give nested levels.",
        ),
    ] = None,
    object_size: flags.ObjectSize = None,
    min_area: flags.MinArea = None,
    min_confidence: Annotated[
        float | None,
        Option(
            min=0,
            max=1,
            metavar="P",
            help="Drop the regions of lower confidence, such as 0.4. It needs --criterion general, "
            "or a model that was trained from it.",
        ),
    ] = None,
    objects_only: Annotated[
        bool,
        Option(
            "--objects-only",
            help="Drop the regions that are background. It needs --criterion general, or a model "
            "that was trained with --background.",
        ),
    ] = False,
    pairs: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The .geojson file that `regiongraph view` saves. Its pairs are hard constraints "
            "on the chosen level, and its edits are applied.",
        ),
    ] = None,
    criterion: flags.Criterion = None,
    param: flags.Param = None,
    schedule: flags.Schedule = None,
    superpixels: flags.Superpixels = None,
    superpixel_param: flags.SuperpixelParam = None,
    size: flags.Size = None,
    tile: Annotated[
        int | None,
        Option(
            min=1,
            metavar="PIXELS",
            help="Use tiled mode, with tiles of this side, such as 2048. Memory is bounded, and "
            "regions merge across tiles. An image that does not fit in memory is tiled "
            "automatically.",
        ),
    ] = None,
    overlap: Annotated[
        int | None,
        Option(
            min=3,
            metavar="PIXELS",
            help="Extra pixels to read around each tile; 32 to 192 by default.",
        ),
    ] = None,
    sample_window: Annotated[
        str | None,
        Option(
            metavar="COLUMN,ROW,WIDTH,HEIGHT",
            help="Use tiled mode, with the scene-wide statistics of this part. A --threshold then "
            "means what it does with that --window.",
        ),
    ] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    stack: flags.Stack = False,
    bands: flags.Bands = None,
    window: flags.Window = None,
    mask: flags.Mask = None,
    nodata: flags.Nodata = None,
    mask_clouds: flags.MaskClouds = False,
    channel_axis: flags.ChannelAxis = None,
    volume: flags.Volume = False,
    spacing: flags.Spacing = None,
    within: flags.Within = None,
    standardise: flags.Standardise = False,
    band_weights: flags.BandWeights = None,
    features: flags.Features = None,
    index: flags.Index = None,
    zonal: flags.Zonal = None,
    simplify: flags.Simplify = 0,
    smooth: flags.Smooth = False,
    regularise: Annotated[
        bool,
        Option(
            "--regularise",
            help="Give right angles to the polygons of buildings. It needs objects on a "
            "background, as from --objects-only.",
        ),
    ] = False,
    device: flags.Device = "cpu",
    dtype: flags.Dtype = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Segment images, or cut saved hierarchies again.

    With neither --regions nor --threshold, the level is selected automatically, unless the
    criterion has its own stopping rule. A .rag file is then cut at the level at which it was
    written.

    If one of several images fails, the command reports it, continues with the others, and exits
    with status 1. An interrupted run in tiled mode resumes from its finished tiles.
    """
    params = SegmentParams(
        **parse_reading(bands, window, nodata, channel_axis, mask_clouds),
        **parse_levels(regions or [], threshold or []),
        object_size=object_size,
        min_area=min_area,
        min_confidence=min_confidence,
        objects_only=objects_only,
        criterion=criterion,
        param=parse_parameters("--param", param),
        schedule=schedule,
        superpixels=superpixels,
        superpixel_param=parse_parameters("--superpixel-param", superpixel_param),
        size=size,
        tile=tile,
        overlap=overlap,
        workers=workers,
        scheduler=scheduler,
        stack=stack,
        mask=mask,
        volume=volume,
        spacing=parse_spacing(spacing),
        within=within,
        standardise=standardise,
        band_weights=parse_weights(band_weights),
        features=features,
        index=parse_indices(index),
        zonal=parse_zonal(zonal),
        simplify=simplify,
        smooth=smooth,
        regularise=regularise,
        device=device,
        dtype=dtype,
        overwrite=overwrite,
        pairs=pairs,
        sample_window=parse_window("--sample-window", sample_window),
    )
    if not output:
        raise ValueError("nothing to write; name an output, such as -o segments.gpkg")
    batch, bar = plan_segmenting(as_source(sources), output, params), ProgressBar()
    if print_outcomes(segment_each(batch, params, bar), bar, _summary):
        raise Exit(1)


def _summary(segmented: Segmented) -> str:
    *finer, coarsest = segmented.regions
    regions = "".join(f"{count:,} / " for count in finer) + counted(coarsest, "region")
    parts = counted(segmented.parts, "tile" if segmented.tiled else "superpixel")
    return f"{regions} from {parts} ({', '.join(segmented.merged_by or ['cut again'])})"
