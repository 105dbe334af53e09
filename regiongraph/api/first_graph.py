"""From an image to the graph of its superpixels, with the options of `segment`."""

from collections.abc import Callable

from ..features.band_scaling import BandScaling, warn_of_ignored_bands
from ..features.scaled import in_image_units
from ..image.canvas import canvas_of
from ..image.image import Image, georeference_of
from ..image.types import SuperpixelsLike
from ..io.annotations.parcels import Parcels
from ..rag.build_graph import build_graph, of_image
from ..rag.build_torch import graph_on_device
from ..rag.graph import RegionGraph
from ..rag.measure import measured
from ..rag.within import with_attributes, with_rows
from ..resolver import (
    DEFAULT_SUPERPIXELS,
    brings_superpixels,
    own_superpixels,
    resolve_superpixels,
    unbound,
)
from ..superpixels.on_device import torch_form
from ..utils.devices import check_device, check_dtype, unless_cpu
from ..utils.paths import is_path
from ..utils.report import Progress, begin, notice
from ..utils.traits import traits_of
from .head_start import HeadStart
from .params import SegmentParams


def first_graph(
    image: Image,
    labels: SuperpixelsLike | None,
    criterion: Callable,
    params: SegmentParams,
    progress: Progress,
    early: HeadStart | None = None,
) -> tuple[RegionGraph, Callable, BandScaling | None]:
    """The graph in the image's units, the criterion for it, and how its bands are to be scaled."""
    zones, device = None, check_device(params.device)
    if params.within is not None:
        parcels = Parcels(params.within, canvas_of(image))
        zones = parcels.rows(georeference_of(image))
        image = parcels.inside(image, zones)
    scaling = BandScaling.of(image, params.standardise, params.band_weights)
    check_bands(image, criterion, params.standardise, params.band_weights)
    seen = scaling.image(image) if scaling else image
    if brings_superpixels(criterion, labels, params.superpixel_params):
        begin(progress, "finding objects")
        labels, criterion = own_superpixels(criterion, seen, device)
    labels = DEFAULT_SUPERPIXELS if labels is None else labels
    resolved = resolve_superpixels(labels, params.superpixel_params, unless_cpu(device))
    begin(progress, "finding superpixels")
    if early:
        graph = of_image(measured(seen.pixels, *early()), seen)
    elif (
        device.type != "cpu"
        and torch_form(resolved)
        and not (scaling or params.within is not None or params.object_features)
    ):
        graph = graph_on_device(seen, resolved, device, check_dtype(params.dtype, device))
    else:  # also where features are measured on the host
        graph = build_graph(seen, resolved, zones=zones)
    if 0.001 < (left := 1 - float(graph.area.sum()) / max(int(image.valid.sum()), 1)) < 1:
        name = labels if is_path(labels) else "`superpixels`"
        notice(f"{name} gives no id to {left:.1%} of the valid pixels, which join no region")
    graph = in_image_units(graph, image) if scaling else graph
    if zones is not None:
        graph = with_attributes(with_rows(graph, zones), parcels)
    return graph, criterion, scaling


def check_bands(image: Image, criterion: Callable, standardise: bool, weights: object) -> None:
    """Say where a band counts less, or a weight does less, than the user may expect."""
    if traits_of(criterion).network:
        if weights is not None and len(set(weights) - {0}) > 1:  # type: ignore[call-overload]
            notice("a network scales each band itself, so `band_weights` may only leave bands out")
    elif not (standardise or weights is not None or "weights" in unbound(criterion)[1]):
        warn_of_ignored_bands(image)
