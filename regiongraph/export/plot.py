"""A graph's boundaries drawn over its image."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from torch_geometric.data import Data

from ..image.image import origin_of
from ..image.types import ImageLike
from ..io.read import read
from ..io.writers.preview import border_pixels, draw, picture
from ..io.writers.volumes import three_slices
from ..rag.accessors import pixel_map_of


def preview(
    levels: Sequence[Data],
    image: ImageLike | None = None,
    background: np.ndarray | None = None,
    shapes: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """(H, W, 4) bytes: boundaries over `image`, the graph's own image, or the regions' means.

    The (H, W, C) `background` stands in for the graph's image. With `shapes`, the polygons of each
    level in pixel coordinates, their outlines are drawn. Of a volume, it shows three slices.
    """
    labels, pixel_map = [pixel_map_of(level).label_array() for level in levels], levels[0].grid
    pixels, rgb = pixel_map.pixels if background is None else background, pixel_map.origin.rgb
    valid = pixel_map.superpixels >= 0  # also under regions that were dropped
    if image is not None:
        image = read(image, volume=pixel_map.georef.is_volume)
        if image.valid.shape != labels[0].shape:
            raise ValueError(
                f"`image` has shape {image.valid.shape}, but the graph has {labels[0].shape}"
            )
        labels = [np.where(image.valid, one, -1) for one in labels]
        pixels, rgb, valid = image.pixels, origin_of(image).rgb, valid & image.valid
    elif pixels is None:
        pixels, valid = painted(levels[0]), labels[0] >= 0
    if pixel_map.georef.is_volume:
        cut = partial(three_slices, spacing=pixel_map.georef.spacing, gap=0)
        pixels, valid, labels = cut(pixels), cut(valid), [cut(one + 1) for one in labels]
    if shapes is None:
        return picture(pixels, valid, list(map(border_pixels, labels)), rgb)
    lines = [draw(np.zeros(valid.shape, np.float32), own, pixel_map.georef.whole) for own in shapes]
    return picture(pixels, valid, lines, rgb)


def painted(graph: Data) -> np.ndarray:
    """(H, W, C) with every region in its mean colour."""
    mean = graph.mean.detach().cpu().float().numpy()
    return np.vstack([mean, np.zeros(mean.shape[1:], mean.dtype)])[
        pixel_map_of(graph).label_array()
    ]
