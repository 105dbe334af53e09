"""The polygons of one finished tile. This imports no torch, so the caller can draw them."""

from collections.abc import Iterator

import numpy as np

from ..export.polygonize import dissolve
from ..export.smooth import styled_outlines
from ..export.style import OutlineStyle
from ..utils.label_maps import connected_components
from .global_ids import GlobalIds
from .quadtree import QuadNode


def tile_polygons(
    global_ids: GlobalIds, tile: QuadNode, style: OutlineStyle
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each level, the tile's parts of polygons and the ids of their regions.

    Smoothing and simplifying leave the tile border as it is, so the parts still fit.
    """
    window = global_ids.store.quadtree.window(tile)
    finer, shapes = np.empty(0, int), np.empty(0, object)
    for level in range(len(global_ids.ends)):
        painted = global_ids.of_pixels(tile, level)
        labels, ids = connected_components(painted, painted > 0)
        if not len(ids):
            break
        if level and style:  # on its own, a parent would not get its children's outline
            parent = np.empty(len(shapes) + 1, np.int64)  # the last is for invalid pixels
            parent[finer] = labels
            shapes = dissolve(shapes, parent[:-1])
        else:
            beyond = global_ids.around(tile, level)
            shapes = styled_outlines(labels, len(ids), style, window[:2], beyond)
        finer = labels
        yield shapes, ids
