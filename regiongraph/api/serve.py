"""What `rg.view` does once its arguments are checked."""

import copy
import os
import socket
import threading
import warnings
import webbrowser
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import torch

from ..image.georeference import Window
from ..image.image import Image, georeference_of, origin_of
from ..image.types import ImageLike
from ..io.annotations import pairs
from ..io.annotations.editor import EditedFile
from ..io.overview import read_overview
from ..io.read import read
from ..io.scene import open_scene
from ..models.merge.taught import can_build_on
from ..models.serialization import load
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph
from ..resolver import brings_superpixels, unbound
from ..utils.paths import is_path
from ..utils.report import Progress, begin, no_progress
from ..viewer.content import Commands
from ..viewer.overview import Overview
from ..viewer.server import Viewer
from ..viewer.session import Session, Sources
from . import command_line
from .jobs import ImageJob
from .levels import with_level
from .params import SegmentParams
from .segment import read_image
from .whole import build_hierarchy, check_criterion, for_viewer

if TYPE_CHECKING:
    from geopandas import GeoSeries

_OVERVIEW = 2560  # pixels a side, at most


class ViewFiles(NamedTuple):
    """Those of `rg.view`. `reference` has been read."""

    image: ImageLike | None
    pairs: Path
    samples: Path
    reference: "GeoSeries | None"


def first_view(
    job: ImageJob, pixels: Image | None, params: SegmentParams, files: ViewFiles, progress: Progress
) -> Session | Overview:
    """Without the `pixels` of an image, only its overview. A window of an image has one too."""
    if job.stored or (pixels and params.window is None):
        return _session(job, pixels, params, files, progress)
    reading = replace(params, window=None).reading
    with warnings.catch_warnings(action="ignore"), open_scene(job.source, **reading) as scene:
        marks = EditedFile(files.pairs, scene.georef, pairs.FORMAT)

    def segment(window: Window) -> Session:
        own = replace(params, window=tuple(window))
        return _session(job, read_image(job, own, True, no_progress), own, files, no_progress)

    small = partial(read_overview, job.source, _OVERVIEW, **reading)
    overview = Overview(job.title, len(scene.bands), marks, small, segment)
    if pixels:
        overview.show(_session(job, pixels, params, files, progress))
    else:
        check_criterion(params)
        marks.read()
        begin(progress, "reading the overview")
        overview.picture  # noqa: B018 (here, so that a fault shows at once)
    return overview


def _session(
    job: ImageJob, pixels: Image | None, params: SegmentParams, files: ViewFiles, progress: Progress
) -> Session:
    part = origin_of(pixels).part if pixels and params.window is not None else None
    window = part[1] if part else None
    params = replace(params, window=window and tuple(window))  # as it was cut to fit
    with torch.no_grad():
        tree, recipe, prepared, criterion = merged = build_hierarchy(
            job, pixels, params, True, progress
        )
        if not tree.graph.num_nodes:
            raise ValueError(f"{job.title} has no valid pixel to view; check `nodata` and `mask`")
        recipe = with_level(tree, recipe, progress)
        first = for_viewer(job, params, merged._replace(recipe=recipe))
        first.prepared = prepared or recipe.prepared_on(tree.graph)
    if prepared is None or not command_line.has_every_level(recipe, prepared, criterion):
        stored = copy.copy(tree.graph)  # which is what its command cuts
        stored.grid = replace(stored.grid, pixels=None)
        as_stored = replace(recipe, criterion=recipe.criterion_name)
        first.small = cache(partial(as_stored.for_small_regions, stored))
    image, classify = (params.param or {}).get("image", files.image), None
    if not job.stored:
        classify = command_line.for_classes(job, params)
    elif image is not None:
        pixels = read(image)
        first.tree = replace(tree, graph=_on_image(tree.graph, pixels, str(image)))
        classify = command_line.for_classes(replace(job, source=image), params)
    # A fit builds on the criterion on screen, where it can.
    start = load("learned") if recipe.criterion == "learned" and pixels else unbound(criterion)[0]
    if not job.stored and brings_superpixels(criterion, job.labels, params.superpixel_params):
        job = replace(job, labels=recipe.criterion)  # which a fitted model needs as well
        params = replace(params, superpixel_param=recipe.parameters)
    named = image is None or is_path(image)
    commands = command_line.for_superpixels(job, params) if named else Commands()
    start = start if can_build_on(start) else None
    given = job.title, files.pairs, files.samples, files.reference
    session = Session(first, Sources(*given, pixels, image, start, commands, classify, window))
    session.marks.read()  # so that a fault shows at once
    return session


def serve(
    first: Session | Overview, listening: socket.socket, browser: bool, token: bool
) -> Viewer:
    if not os.access(first.marks.path.parent, os.W_OK):
        warnings.warn(
            f"{first.marks.name} cannot be written; to save edits and marked pairs, give `pairs` "
            "in another folder",
            stacklevel=3,
        )
    viewer = Viewer(first, listening, token)
    # Other users would see a token among the browser's arguments.
    if browser and not token:  # some browsers do not return until they are closed
        threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
    return viewer


def _on_image(graph: RegionGraph, image: Image, name: str) -> RegionGraph:
    graph = copy.copy(graph)
    georeference_of(image).check(name, pixel_map_of(graph).georef, "the hierarchy")
    pixels = image.pixels.copy()
    pixels[~image.valid] = 0
    graph.grid = replace(graph.grid, pixels=pixels, origin=origin_of(image))
    return graph
