"""`view`: the viewer's server. An image is read before torch is imported."""

import errno
import os
import socket
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..engines.schedules import Schedule
from ..image.types import (
    BandsLike,
    CriterionLike,
    LabelsLike,
    PolygonsLike,
    SuperpixelsLike,
    WindowLike,
)
from ..utils import paths
from ..utils.atomic import check_writable
from ..utils.formats import PAIRS, output_suffix
from ..utils.report import Progress, begin, no_progress, notice
from .jobs import ImageJob, SourceLike
from .params import SegmentParams, check_one_level
from .segment import plan_segmenting, read_image

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from ..image.image import Image
    from ..viewer.server import Viewer

DEFAULT_PORT = 8765


def view(
    source: SourceLike,
    *,
    port: int | None = None,
    no_browser: bool = False,
    pairs: str | os.PathLike | None = None,
    image: str | os.PathLike | None = None,
    regions: int | None = None,
    threshold: float | None = None,
    object_size: float | str | None = None,
    criterion: CriterionLike | None = None,
    param: Mapping[str, Any] | None = None,
    schedule: Schedule | None = None,
    superpixels: SuperpixelsLike | None = None,
    superpixel_param: Mapping[str, Any] | None = None,
    size: float | None = None,
    stack: bool = False,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    mask: LabelsLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    mask_clouds: bool = False,
    device: str = "cpu",
    progress: Progress | None = None,
    samples: str | os.PathLike | None = None,
    reference: PolygonsLike | None = None,
    token: bool = False,
) -> "Viewer":
    """Segment an image, and explore, correct and classify it in a browser; see docs/viewer.md.

    This is the command `regiongraph view`, with the same options. The page is served to this
    machine only, from a background thread. End a script with `rg.view(...).wait()`. A scene of
    over 25 megapixels opens as an overview, on which you pick the window to segment.

    Args:
        source: one image, or a graph, a hierarchy or a .rag file, as for `rg.segment`.
        port: on 127.0.0.1; 0 is any free port. The default is 8765, or a free one if that is used.
        no_browser: do not open the page.
        token: serve only requests that carry a random token, which `url` includes. No browser is
            opened. Without it, other users of the machine are refused only on Linux.
        pairs: the .geojson file of edits and marked pairs, which is created or added to. The
            default is NAME.pairs.geojson beside the source, or in the current folder.
        samples: likewise for the samples of classes; NAME.samples.geojson by default.
        reference: polygons in any CRS, whose outlines are drawn over the image.
        image: for a .rag file, which has no pixels: the path of the image to show.
        regions, threshold: the level at which the page opens.
        object_size: as for `rg.segment`.
        criterion, param, schedule, superpixels, superpixel_param, size: as for `rg.segment`.
        stack, bands, window, mask, nodata, channel_axis, mask_clouds: as for `rg.segment`.
        device, progress: as for `rg.segment`.

    Returns:
        The running server. `url` is the page's address, `close()` stops it, and `wait()` blocks
        until Ctrl-C and then stops it. As a context manager it stops at the end of the block.

    Examples:
        >>> options = dict(port=0, no_browser=True, pairs=folder / "pairs.geojson")
        >>> with rg.view(np.eye(16), **options) as viewer:
        ...     viewer.url
        'http://127.0.0.1:.../'
    """
    check_one_level(regions, threshold)
    params = SegmentParams(
        regions=regions,
        threshold=threshold,
        object_size=object_size,
        criterion=criterion,
        param=param,
        schedule=schedule,
        superpixels=superpixels,
        superpixel_param=superpixel_param,
        size=size,
        stack=stack,
        bands=bands,
        window=window,
        mask=mask,
        nodata=nodata,
        channel_axis=channel_axis,
        mask_clouds=mask_clouds,
        device=device,
    )
    job, *others = plan_segmenting(source, (), params).jobs
    if others:
        raise ValueError(
            f"the viewer shows one image, not {len(others) + 1}; name one, or add `stack=True` if "
            "they are its bands"
        )
    for path in filter(paths.is_path, [*job.files, job.mask, image, reference]):
        paths.check_exists(path)
    if image is not None and not job.stored:
        raise ValueError("`image` goes with a .rag file; leave it out")
    pairs, samples = _own_file(job, "pairs", pairs), _own_file(job, "samples", samples)
    if pairs.resolve() == samples.resolve():
        raise ValueError("`pairs` and `samples` are the same file; give each its own")
    progress = progress or no_progress
    with _listen(port) as listening:  # before the slow steps, so that a mistake shows at once
        pixels = None if job.stored else _unless_too_large(job, params, progress)
        outlines = None if reference is None else _reference(reference, pixels)
        begin(progress, "loading torch")
        from .serve import ViewFiles, first_view, serve

        first = first_view(
            job, pixels, params, ViewFiles(image, pairs, samples, outlines), progress
        )
        return serve(first, listening, not no_browser, bool(token))


def _unless_too_large(job: ImageJob, params: SegmentParams, progress: Progress) -> "Image | None":
    from ..io.writers.preview import TooLargeToView
    from ..utils.memory import TooManyPixels, cause_of

    try:
        return read_image(job, params, True, progress)
    except (TooLargeToView, TooManyPixels, MemoryError) as error:
        if params.window is not None:
            raise
        if isinstance(error, MemoryError):
            notice(f"{cause_of(error)}, so it opens as an overview")
        return None


def _reference(source: PolygonsLike, pixels: "Image | None") -> "GeoSeries":
    from ..image.canvas import canvas_of
    from ..io.annotations.polygons import check_some, is_polygons, read_polygons

    if not is_polygons(source):
        raise ValueError("`reference` must be polygons, such as a .gpkg file, and not a raster")
    check_some(shapes := read_polygons(source, on=canvas_of(pixels) if pixels else None))
    return shapes


def _own_file(job: ImageJob, kind: str, given: str | os.PathLike | None) -> Path:
    """By default beside the source; or in the current folder, if that is not a plain file."""
    file = paths.split(job.files[0])[0] if job.files else ""
    folder = os.path.dirname(file) if os.path.exists(file) else ""
    path = Path(folder, f"{job.name}.{kind}.geojson") if given is None else Path(given)
    output_suffix(path, PAIRS)
    check_writable(path)
    return path


def _listen(port: int | None) -> socket.socket:
    if port is not None and not (isinstance(port, Integral) and 0 <= port <= 65535):
        raise ValueError(f"`port` must be a whole number from 0 to 65535, got {port!r}")
    try:
        return socket.create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error.strerror})"
        raise OSError(
            f"port {port} {cause}; give another `port`, or leave it out to get a free one"
        ) from None
