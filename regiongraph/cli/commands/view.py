"""`regiongraph view`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...api.view import DEFAULT_PORT
from ...api.view import view as start_viewer
from .. import flags
from ..arguments import as_source, parse_level, parse_parameters, parse_reading
from ..console import flag_translator, one_line
from ..progress_bar import ProgressBar

EXAMPLES = flags.examples(
    "view scene.tif --regions 50",
    "view scene.rag --image scene.tif",
    "view scene.tif --reference reference.gpkg",
)


def view(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="An image or a .rag file; with --stack, the files of the bands.",
        ),
    ],
    port: Annotated[
        int | None,
        Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"The port on 127.0.0.1; 0 selects any free port. Default: {DEFAULT_PORT}, if it "
            "is free.",
        ),
    ] = None,
    no_browser: Annotated[
        bool,
        Option("--no-browser", help="Print the address of the page, and do not open a browser."),
    ] = False,
    token: Annotated[
        bool,
        Option(
            "--token",
            help="Serve only requests that carry the random token in the printed address. Without "
            "it, other users of the machine are refused only on Linux.",
        ),
    ] = False,
    pairs: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The .geojson file of your edits and labelled pairs, which is created or "
            "extended. The default is NAME.pairs.geojson next to the source.",
        ),
    ] = None,
    samples: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The .geojson file of your samples of classes, which is created or extended. The "
            "default is NAME.samples.geojson next to the source.",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="FILE", help="Polygons in any CRS, to draw over the image."),
    ] = None,
    image: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The image to show under a .rag file, which contains no pixel values.",
        ),
    ] = None,
    regions: flags.Regions = None,
    threshold: flags.Threshold = None,
    object_size: flags.ObjectSize = None,
    criterion: flags.Criterion = None,
    param: flags.Param = None,
    schedule: flags.Schedule = None,
    superpixels: flags.Superpixels = None,
    superpixel_param: flags.SuperpixelParam = None,
    size: flags.Size = None,
    stack: flags.Stack = False,
    bands: flags.Bands = None,
    window: flags.Window = None,
    mask: flags.Mask = None,
    nodata: flags.Nodata = None,
    mask_clouds: flags.MaskClouds = False,
    channel_axis: flags.ChannelAxis = None,
    device: flags.Device = "cpu",
) -> None:
    """Explore, correct and classify a segmentation in a browser.

    You can select a level, merge, split and delete regions, fit a model to labelled pairs, and
    classify by clicking samples. Each change is saved immediately. A scene of over 25 megapixels
    opens as an overview, on which you pick a window. The page is served only to this machine, until
    you press Ctrl-C.
    """
    with ProgressBar() as bar:
        viewer = start_viewer(
            as_source(sources),
            **parse_reading(bands, window, nodata, channel_axis, mask_clouds),
            **parse_level(regions, threshold),
            object_size=object_size,
            criterion=criterion,
            param=parse_parameters("--param", param),
            schedule=schedule,
            superpixels=superpixels,
            superpixel_param=parse_parameters("--superpixel-param", superpixel_param),
            size=size,
            port=port,
            no_browser=no_browser,
            token=token,
            pairs=pairs,
            samples=samples,
            reference=reference,
            image=image,
            stack=stack,
            mask=mask,
            device=device,
            progress=bar,
        )
    viewer.first.translate = flag_translator()
    title, pairs_file = viewer.session.title, viewer.session.marks.name
    print(
        one_line(
            f"{title}: edits and labelled pairs are saved to {pairs_file}; Ctrl-C ends the viewer"
        )
    )
    print(viewer.url, flush=True)
    viewer.wait()
