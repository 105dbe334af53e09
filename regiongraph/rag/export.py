"""A graph to the file that a suffix names."""

import os
from typing import Any

import numpy as np

from ..io.formats import RASTER_SUFFIXES, output_suffix
from ..io.picture import picture
from ..io.read import read
from ..io.write import write_picture, write_raster, write_vector
from .graph import RegionGraph, check_graph
from .storage import save


def write(graph: RegionGraph, path: str | os.PathLike, *, simplify: float = 0.0) -> None:
    """Write a graph atomically, in the format of the path's suffix. An older file is replaced.

    `.gpkg`, `.fgb` and `.geojson` (in WGS 84) hold `graph.to_geodataframe(simplify)`, `.tif` the
    regions numbered from 1 with nodata 0, `.png` a preview, and `.rag` the graph itself.

    Example:
        >>> rg.write(rg.build(np.array([[1, 4]]), "pixels"), folder / "labels.tif")
        >>> rg.read(folder / "labels.tif").pixels[..., 0].tolist()
        [[1, 2]]
    """
    check_graph(graph, "rg.write")
    suffix = output_suffix(path)
    if suffix == ".rag":
        save(graph, path)
    elif suffix == ".png":
        write_picture(path, preview(graph))
    elif suffix in RASTER_SUFFIXES:
        numbers = (graph._grid().label_array() + 1).view(np.uint32)
        write_raster(path, numbers[..., None], graph.crs, graph.transform, nodata=0)
    else:
        write_vector(path, graph.to_geodataframe(simplify))


def preview(graph: RegionGraph, image: Any = None) -> np.ndarray:
    """(H, W, 4) bytes of the borders over `image`, the graph's own image, or the regions' means."""
    labels = graph._grid().label_array()
    pixels = graph.grid.pixels
    if image is not None:
        image = read(image)
        if image.valid.shape != labels.shape:
            raise ValueError(f"the image is {image.valid.shape} but the graph {labels.shape}")
        pixels, labels = image.pixels, np.where(image.valid, labels, -1)
    return picture(painted(graph) if pixels is None else pixels, labels)


def painted(graph: RegionGraph) -> np.ndarray:
    """(H, W, C) with every region in its mean colour."""
    mean = graph.mean.detach().cpu().float().numpy()
    return np.vstack([mean, np.zeros(mean.shape[1:], mean.dtype)])[graph._grid().label_array()]
