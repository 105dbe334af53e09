"""The ultrametric contour map as a GeoTIFF."""

import os

import numpy as np

from ..io.writers.rasters import write_raster
from ..rag.accessors import pixel_map_of
from ..rag.hierarchy import Hierarchy
from ..utils.atomic import check_spares, identities


def write_ucm(tree: Hierarchy, path: str | os.PathLike) -> None:
    pixel_map = pixel_map_of(tree.graph)
    check_spares(path, identities(pixel_map.origin.files))
    exact = tree.ucm().cpu().numpy()
    # Rounded up, so that every float32 threshold, such as a value read from the file, gives the
    # boundaries of the cut at that threshold.
    with np.errstate(over="ignore"):
        values = exact.astype(np.float32)
        np.nextafter(values, np.float32(np.inf), out=values, where=values < exact)
    write_raster(path, values[..., None], pixel_map.georef, nodata=np.nan, names=["ucm"])
