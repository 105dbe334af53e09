"""`regiongraph view`: its options, and the checks that need no heavy import."""

import errno
import os
import socket
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..io import paths
from ..io.formats import PAIRS, output_suffix
from . import flags
from .arguments import parse_merging, parse_reading, parse_stop
from .console import stage
from .jobs import Options, check_stored, plan
from .runner import read_image

_PORT = 8765
EXAMPLES = flags.examples("view scene.tif --regions 50", "view scene.rag --image scene.tif")


def view(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="An image or a .rag file; with --stack, its bands."),
    ],
    port: Annotated[
        int | None,
        Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"On 127.0.0.1; 0 is any that is free. By default {_PORT}, or else a free one.",
        ),
    ] = None,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Only print the page's address.")
    ] = False,
    pairs: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The .geojson file of your marks, which is made or added to. By default "
            "NAME.pairs.geojson beside the source.",
        ),
    ] = None,
    image: Annotated[
        str | None,
        Option(metavar="FILE", help="For a .rag file, which keeps no pixels: the image to show."),
    ] = None,
    regions: flags.Regions = None,
    threshold: flags.Threshold = None,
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
    channel_axis: flags.ChannelAxis = None,
    device: flags.Device = "cpu",
) -> None:
    """See all levels in a browser, and teach a model by clicking.

    Choose a level there, and export it. The page is served to this machine alone, until Ctrl-C.
    Marks are saved as you make them.
    """
    reading = parse_reading(bands, window, nodata, channel_axis)
    stops = [parse_stop(regions, threshold)]
    parameters, shaping = parse_merging(criterion, param, superpixels, superpixel_param, size)
    job, *others = plan(sources, stack, [], mask, superpixels)[0]
    if others:
        raise ValueError(
            f"view shows one image, not {len(others) + 1}; name one, or add --stack for its bands"
        )
    for path in filter(None, (*job.sources, job.mask, image)):
        paths.check_exists(path)
    check_stored(job, superpixels or shaping or reading or mask or stack)
    if image and not job.stored:
        raise ValueError("--image goes with a .rag file; leave it out")
    pairs = pairs or _beside(job.sources[0], job.name)
    output_suffix(pairs, PAIRS)
    if not pairs.parent.is_dir():
        raise ValueError(f"cannot write {pairs}: create the folder {pairs.parent} first")

    how = criterion, parameters, schedule, stops, None
    options = Options(reading, shaping, *how, {}, 0, device, False)
    with _listen(port) as listening:  # before the slow steps, so that a fault shows at once
        pixels = None if job.stored else read_image(job, options, for_page=True)
        with stage("loading torch"):
            from .serving import open_session, serve
        serve(open_session(job, pixels, options, image, pairs), listening, not no_browser)


def _beside(source: str, name: str) -> Path:
    """For a source in an archive or on the web, in the current folder."""
    file = paths.split(source)[0]
    return Path(os.path.dirname(file) if os.path.exists(file) else "", f"{name}.pairs.geojson")


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", _PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error.strerror})"
        raise OSError(
            f"port {port} {cause}; give another --port, or leave it out to get a free one"
        ) from None
