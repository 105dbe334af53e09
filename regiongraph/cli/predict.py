"""`regiongraph predict`."""

import math
from functools import cache
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ..io.formats import CLASS_OUTPUTS
from ..io.paths import check_exists, suffix
from . import flags
from .arguments import check_input, parse_reading, parse_stop
from .console import note, stage, telling_of_compilation, tidy_when_terminated
from .jobs import Job, check_some, make_folders, plan
from .runner import run_each

EXAMPLES = flags.examples(
    "predict classifier.safetensors town.tif -o classes.tif -o classes.gpkg",
    "predict classifier.safetensors town.tif --segments town.rag -o objects.gpkg",
)


def predict(
    model: Annotated[
        str, Argument(metavar="MODEL", help="A classifier's file, as `train segat` writes it.")
    ],
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help="Images, or their folders.")],
    output: Annotated[
        list[str] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file to write; repeat for several. Classes with a colour table: .tif. Polygons "
            "with class and confidence: .gpkg, .shp, .geojson, .fgb, .parquet; their table: .csv. "
            "Preview: .png. With several images, {name} stands for each one's name.",
        ),
    ] = None,
    segments: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Give one class to each of these: a .rag file, a label raster or polygons. "
            "--regions and --threshold cut a .rag file.",
        ),
    ] = None,
    regions: flags.Regions = None,
    threshold: flags.Threshold = None,
    flips: flags.Flips = False,
    crop: Annotated[
        int,
        Option(
            metavar="PIXELS",
            help="The side of the squares that the classifier sees, a multiple of 128.",
        ),
    ] = 512,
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
    """Map the classes of images of any size, in overlapping squares.

    Of several images, one that fails is reported, the others go on, and the exit status is 1.
    """
    reading = parse_reading(bands, window, nodata, channel_axis)
    stop = parse_stop(regions, threshold)
    check_input(model)
    if stop != (None, None) and suffix(segments) != ".rag":
        raise ValueError(
            "--regions and --threshold cut a hierarchy; name it as --segments FILE.rag"
        )
    in_tiles = (workers, scheduler) != (None, None)
    if in_tiles and segments:
        raise ValueError("--segments are held whole, so leave out --workers and --scheduler")
    if not math.isfinite(simplify):
        raise ValueError("--simplify must be a number")
    check_some(output)
    jobs, batch = plan(sources, stack, output or [], mask, segments, CLASS_OUTPUTS)
    if stored := [job.sources[0] for job in jobs if job.stored]:
        raise ValueError(f"{stored[0]} keeps no pixels; name its image, and it as --segments")
    make_folders(jobs, output or [])

    @cache
    def loaded() -> Any:
        with stage("loading torch"):
            from ..engines.devices import check_device
            from ..models.files import load_classifier
            from ..models.windows import Tiling

        Tiling((), crop)
        return load_classifier(model).to(check_device(device))

    def run(job: Job) -> str:
        if job.superpixels:
            check_exists(job.superpixels)
        classifier, options = loaded(), dict(reading, mask=job.mask)
        from ..engines.tiles.job import Source
        from ..models.class_tiles import needs_tiles, predict_in_tiles
        from .tiled import REPORT

        source = Source.of(job.sources, **options)
        if large := not (in_tiles or segments) and needs_tiles(source, job.outputs):
            note(f"the polygons of {job.title} may not fit in memory, so it is done in tiles")
        if in_tiles or large:
            with tidy_when_terminated():
                how = flips, crop, simplify, workers, scheduler
                return _shares(predict_in_tiles(classifier, source, job.outputs, REPORT, *how))
        with telling_of_compilation():
            graph = job.superpixels and _segments(job, options, *stop)
            options |= dict(segments=graph, flips=flips, crop=crop, simplify=simplify)
            with stage("predicting") as bar, tidy_when_terminated():
                return _shares(
                    classifier.predict(job.sources, job.outputs, progress=bar, **options)
                )

    if run_each(jobs, batch, run, loaded, [model], overwrite):
        raise Exit(1)


def _shares(pixels: dict[str, int]) -> str:
    if not (total := sum(pixels.values())):
        return "no valid pixel (all are nodata or masked)"
    commonest = sorted(filter(pixels.get, pixels), key=pixels.__getitem__, reverse=True)
    shares = [f"{name} {pixels[name] / total:.1%}" for name in commonest[:8]]
    return ", ".join(shares + ["..."] * (len(commonest) > 8))


def _segments(job: Job, reading: dict[str, Any], regions: Any, threshold: Any) -> Any:
    from ..io.read import read
    from ..rag.build import build
    from ..rag.hierarchy import Hierarchy
    from ..rag.storage import load
    from .pipeline import cut
    from .recipe import Recipe

    assert job.superpixels is not None
    if suffix(job.superpixels) != ".rag":
        return build(read(job.sources, **reading), job.superpixels)
    if isinstance(item := load(job.superpixels), Hierarchy):
        return cut(item, Recipe(None, None, regions, threshold).cutting(Recipe.of(item.graph)))[0]
    if (regions, threshold) != (None, None):
        raise ValueError(f"{job.superpixels} is a graph, not a hierarchy; merge it with `segment`")
    return item
