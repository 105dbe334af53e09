"""From an image to its region graph."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..image.canvas import canvas_of
from ..image.image import Image, georeference_of, origin_of
from ..image.types import ImageLike, SuperpixelsLike
from ..io.annotations.masks import Labels, from_polygons, read_raster
from ..io.annotations.polygons import files_of, is_polygons, read_polygons
from ..io.scene import open_scene
from ..superpixels import watershed
from ..utils.label_maps import connected_components
from ..utils.memory import check_segmenting
from ..utils.traits import traits_of
from ..utils.volumes import check_flat
from .graph import RegionGraph
from .measure import measure
from .pixel_map import changed


def build_graph(
    image: ImageLike,
    labels: SuperpixelsLike = watershed,
    channel_axis: int | None = None,
    zones: np.ndarray | None = None,
) -> RegionGraph:
    """`rg.build`, for `labels` that are a function, a label map or polygons.

    Superpixels are cut where the (H, W) `zones`, numbers from 0, change.
    """
    method, parameters = traits_of(labels), labels.keywords if isinstance(labels, partial) else {}
    if not isinstance(image, Image):
        with open_scene(image, channel_axis=channel_axis) as scene:
            check_segmenting(scene.name, scene.shape, scene.dtype, method, parameters)
            image = scene.read(hint=True)
    else:
        check_segmenting("the image", image.pixels.shape, image.pixels.dtype, method, parameters)
    origin, ids = origin_of(image), None
    if callable(labels) and method.connected:  # and its ids mean nothing
        superpixels = labels(image)
    else:
        own = own_labels(labels, image)
        superpixels, ids = connected_components(
            own.ids.data, image.valid & ~np.ma.getmaskarray(own.ids)
        )
        origin = replace(origin, files=origin.files + own.files)
    if zones is not None:
        both = superpixels * (count := np.int64(zones.max() + 1)) + zones
        superpixels, source = connected_components(both, superpixels >= 0)
        ids = None if ids is None else ids[source // count]
    graph = of_image(measure(image.pixels, superpixels, image.spacing), image)
    graph.grid = replace(graph.grid, ids=ids, origin=origin)
    return graph


def of_image(graph: RegionGraph, image: Image) -> RegionGraph:
    """Give a measured graph the georeference, the band names and the origin of its image."""
    facts = dict(georef=georeference_of(image), names=image.names, origin=origin_of(image))
    graph.grid = changed(graph.grid, **facts)
    return graph


def own_labels(labels: SuperpixelsLike, image: Image) -> Labels:
    if callable(labels):
        # Hide what lies under the mask, so that it cannot affect the result.
        labels = labels(replace(image, pixels=np.where(image.valid[..., None], image.pixels, 0)))
    if is_polygons(labels):
        check_flat(image.valid.shape, "a file of polygons", "give the fragments as a label volume")
        shapes = read_polygons(labels, on=canvas_of(image))
        return replace(from_polygons(shapes, georeference_of(image)), files=files_of(labels))
    return read_raster(labels, like=image)
