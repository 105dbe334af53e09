"""What `rg.view` does once its arguments are checked."""

import copy
import os
import socket
import threading
import warnings
import webbrowser
from dataclasses import replace
from pathlib import Path

import torch

from ..image.image import Image, georeference_of, origin_of
from ..image.types import ImageLike
from ..io.read import read
from ..models.merge.taught import can_build_on
from ..models.serialization import load
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph
from ..resolver import brings_superpixels, unbound
from ..utils.paths import is_path
from ..utils.report import Progress
from ..viewer.server import Viewer
from ..viewer.session import Session
from . import command_line
from .jobs import ImageJob
from .levels import with_level
from .params import SegmentParams
from .whole import build_hierarchy, for_viewer


def open_session(
    job: ImageJob,
    pixels: Image | None,
    params: SegmentParams,
    image: ImageLike | None,
    pairs: Path,
    progress: Progress,
) -> Session:
    """`image` is the file to show under a stored hierarchy."""
    with torch.no_grad():
        tree, recipe, prepared, criterion = merged = build_hierarchy(
            job, pixels, params, True, progress
        )
        if not tree.graph.num_nodes:
            raise ValueError(f"{job.title} has no valid pixel to view; check `nodata` and `mask`")
        recipe = with_level(tree, recipe, progress)
        first = for_viewer(job, params, merged._replace(recipe=recipe))
        first.prepared = prepared or recipe.prepared_on(tree.graph)
    image = (params.param or {}).get("image", image)
    if image is not None and job.stored:
        first.tree = replace(tree, graph=_on_image(tree.graph, image))
    # A fit builds on the criterion on screen, where it can.
    start = unbound(criterion)[0]
    if recipe.criterion == "learned" and (pixels or image is not None):
        start = load("learned")
    if pixels and brings_superpixels(criterion, job.labels, params.superpixel_params):
        job = replace(job, labels=recipe.criterion)  # which a fitted model needs as well
        params = replace(params, superpixel_param=recipe.parameters)
    source = command_line.for_superpixels(job, params) if image is None or is_path(image) else None
    return Session(first, job.title, pairs, source, start if can_build_on(start) else None, image)


def serve(session: Session, listening: socket.socket, browser: bool) -> Viewer:
    if not os.access(session.marks.path.parent, os.W_OK):
        warnings.warn(
            f"{session.marks.name} cannot be written; to save marked pairs, give `pairs` in "
            "another folder",
            stacklevel=3,
        )
    viewer = Viewer(session, listening)
    if browser:  # some browsers do not return until they are closed
        threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
    return viewer


def _on_image(graph: RegionGraph, source: ImageLike) -> RegionGraph:
    image, graph = read(source), copy.copy(graph)
    georeference_of(image).check(str(source), pixel_map_of(graph).georef, "the hierarchy")
    pixels = image.pixels.copy()
    pixels[~image.valid] = 0
    graph.grid = replace(graph.grid, pixels=pixels, origin=origin_of(image))
    return graph
