"""From an image to its region graph."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch

from ..io.image import Image
from ..io.labels import read_raster
from ..io.read import read
from ..superpixels import METHODS
from ..superpixels._pieces import pieces
from .features import BUILT_IN
from .graph import RegionGraph
from .grid import Grid
from .scan import measure_borders, measure_regions


def build(image: Any, labels: Any = "watershed", *, channel_axis: int | None = None) -> RegionGraph:
    """Cut an image into superpixels, and measure them and their borders.

    Args:
        image: anything that `rg.read` takes.
        labels: the name of a method in `rg.superpixels`; or your own (H, W) map of integer ids,
            as an array, a tensor or a raster's path; or a function from an `Image` to such a map.
            Every integer is an id, 0 and -1 too; to leave pixels out, mask the image or pass a
            masked array. Nodes are numbered in the order of their ids, an id that falls into
            pieces gives a node for each, and `graph.ids` leads back.
        channel_axis: the band axis of an array or a tensor, if it is not the usual one.

    Example:
        >>> graph = rg.build(np.array([[1, 5, 2, 9]]), np.array([[70, 30, 30, 70]]))
        >>> graph.labels.tolist(), graph.ids.tolist()
        ([[1, 0, 0, 2]], [30, 70, 70])
    """
    image = read(image, channel_axis=channel_axis)
    if isinstance(labels, str) and labels in METHODS:
        labels = METHODS[labels]
    if any(getattr(labels, "func", labels) is method for method in METHODS.values()):
        superpixels, ids = labels(image), None  # in pieces already, and its ids mean nothing
        count = int(superpixels.max()) + 1
    else:
        superpixels, ids = pieces(*_own_labels(labels, image))
        count = len(ids)
    with ThreadPoolExecutor(min(2, torch.get_num_threads())) as pool:
        borders = pool.submit(measure_borders, image.pixels, superpixels, count)
        regions = pool.submit(measure_regions, image.pixels, superpixels, count)
        (index, edges), nodes = borders.result(), regions.result()
    owner = torch.from_numpy(np.arange(count))
    return RegionGraph(
        edge_index=torch.from_numpy(index),
        num_nodes=count,
        **{name: torch.from_numpy(values) for name, values in nodes.items()},
        **{f"edge_{name}": torch.from_numpy(values) for name, values in edges.items()},
        schema=BUILT_IN,
        grid=Grid(superpixels, owner, count, ids, image.crs, image.transform, image.pixels),
    )


def _own_labels(labels: Any, image: Image) -> tuple[np.ndarray, np.ndarray]:
    """A user's integer ids, and where they count."""
    if callable(labels):
        # Hide what lies under the mask, so that it cannot sway the result.
        hidden = np.where(image.valid[..., None], image.pixels, 0)
        labels = labels(Image(hidden, image.valid, image.crs, image.transform))
    elif isinstance(labels, str | os.PathLike) and not os.path.exists(labels):
        raise ValueError(
            f"{str(labels)!r} is neither a label raster nor a superpixel method; "
            f"choose from {', '.join(METHODS)}"
        )
    found = read_raster(labels)
    if isinstance(labels, str | os.PathLike):
        found.check_grid(str(labels), image.valid.shape, image.transform, "the image")
    elif found.ids.shape != image.valid.shape:
        raise ValueError(
            f"the labels have shape {found.ids.shape} but the image is {image.valid.shape} with "
            f"{image.pixels.shape[-1]} bands; give one id a pixel, or check `channel_axis`"
        )
    return found.ids.data, image.valid & ~np.ma.getmaskarray(found.ids)
