"""Regions as polygons with their features."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from geopandas import GeoDataFrame

from .outlines import outlines

if TYPE_CHECKING:
    from .graph import RegionGraph

_PARTS = {"bbox": ("x0", "y0", "x1", "y1"), "pos": ("x", "y")}


def to_geodataframe(graph: "RegionGraph", simplify: float) -> GeoDataFrame:
    if not 0 <= simplify < np.inf:
        raise ValueError(f"simplify is a tolerance of 0 or more pixels, got {simplify}")
    grid = graph._grid()
    polygons = np.empty(0, object)
    if grid.count:
        points, *offsets = outlines(grid.label_array(), grid.count)
        polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
        if simplify:
            polygons = shapely.coverage_simplify(polygons, simplify, simplify_boundary=False)
        polygons = shapely.transform(polygons, lambda xy: np.column_stack(grid.transform @ xy.T))
        polygons = shapely.orient_polygons(polygons)  # shells counter-clockwise on the map
    crs = grid.crs.to_wkt(version="WKT2_2019") if grid.crs else None
    return GeoDataFrame(_columns(graph), geometry=polygons, crs=crs)


def _columns(graph: "RegionGraph") -> dict[str, np.ndarray]:
    columns = {"region": np.arange(1, graph.num_nodes + 1)}
    if graph.grid.ids is not None:
        columns["source_id"] = graph.grid.lowest_ids()
    for name, feature in graph._tables().nodes.items():
        values = feature.detach().cpu().double().numpy()
        if values.ndim == 1:
            new = {name: values}
        else:
            values = values.reshape(len(values), np.prod(values.shape[1:]))
            parts = _PARTS.get(name, range(1, values.shape[1] + 1))
            new = {f"{name}_{part}": column for part, column in zip(parts, values.T, strict=True)}
        if clash := new.keys() & columns.keys():
            raise ValueError(f"two features give the column {clash.pop()!r}; rename one of them")
        columns |= new
    return columns
