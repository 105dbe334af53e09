"""`write`."""

import os
from collections.abc import Sequence
from typing import Any

from ..export.contour_raster import write_ucm
from ..export.files import LevelWriter
from ..export.style import OutlineStyle
from ..rag.graph import RegionGraph, check_graph
from ..rag.hierarchy import Hierarchy
from ..utils.formats import is_ucm
from ..utils.paths import suffix
from ..viewer.page import write_hierarchy


def write(
    graph: RegionGraph | Sequence[RegionGraph] | Hierarchy,
    path: str | os.PathLike,
    *,
    simplify: float | str = 0.0,
    smooth: bool = False,
    regularise: bool = False,
) -> None:
    """Write segments as polygons, a raster, a table or a graph, according to the path's suffix.

    `.gpkg`, `.shp`, `.fgb`, `.parquet` and `.geojson` (in WGS 84) contain
    `graph.to_geodataframe(simplify)`, and `.csv` its columns. `.tif` is a label map with regions
    numbered from 1 and nodata 0. `.png` is a preview, and `.rag` is the graph itself. The write is
    atomic. An existing file is replaced, unless the graph was built from it.

    A list of cuts of one hierarchy gives nested levels, numbered from the finest. A GeoPackage has
    one layer for each level, and a GeoTIFF one band. The column `parent` is the number of the
    containing region in the next level.

    A hierarchy is written to `.html`: a page with a slider over its levels, which needs no server.
    Or to `.ucm.tif`: its ultrametric contour map `tree.ucm()`, rounded up to float32, with nodata
    NaN.

    Args:
        simplify: the tolerance of polygon simplification: pixels, or a length such as "2m".
            Neighbours keep a common boundary. Without `smooth`, the outer boundary of all regions
            is unchanged.
        smooth: round off the steps of the pixels, without gaps or overlaps.
        regularise: give right angles to objects on a background, such as buildings.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 9]]), "pixels"), "mean_distance")
        >>> rg.write([tree.cut(regions=3), tree.cut(regions=2)], folder / "labels.tif")
        >>> rg.read(folder / "labels.tif").pixels[0].T.tolist()
        [[1, 2, 3], [1, 1, 2]]
    """
    if suffix(path) == ".html":
        if not isinstance(graph, Hierarchy):
            raise TypeError(
                "a .html file shows a hierarchy; pass the result of rg.merge, not a cut"
            )
        write_hierarchy(graph, path)
        return
    if is_ucm(path):
        if not isinstance(graph, Hierarchy):
            raise TypeError(
                "a .ucm.tif file is the ultrametric contour map of a hierarchy; pass the result of "
                "rg.merge, not a cut"
            )
        write_ucm(graph, path)
        return
    levels: list[Any] = list(graph) if isinstance(graph, list | tuple) and graph else [graph]
    for level in levels:
        check_graph(level, "rg.write")
    LevelWriter(levels, OutlineStyle(simplify, smooth, regularise)).write(path)
