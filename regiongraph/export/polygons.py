"""Regions as polygons with their features."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas
import shapely
from geopandas import GeoDataFrame, GeoSeries
from torch_geometric.data import Data

from ..image.georeference import Georeference
from ..image.ground import pixel_steps, sizes
from ..image.reproject import near_pole
from ..rag.accessors import pixel_map_of
from ..utils.label_maps import connected_components
from ..utils.volumes import check_flat
from .attribute_table import parents, to_dataframes
from .polygonize import dissolve
from .regularise import regularised
from .smooth import styled_outlines
from .style import OutlineStyle

_BEND = 16  # pixels between the vertices of a line that will not stay straight


def to_geodataframe(graph: Data, *style: Any) -> GeoDataFrame:
    """With the fields of an `OutlineStyle`."""
    return to_geodataframes([graph], shapes_of([graph], OutlineStyle(*style)))[0]


def to_geodataframes(
    levels: Sequence[Data], shapes: Sequence[np.ndarray], to_be_projected: bool = False
) -> list[GeoDataFrame]:
    """One for each of some nested levels, from fine to coarse, with their `shapes_of`."""
    georef = pixel_map_of(levels[0]).georef
    return [
        placed(table, polygons, georef, to_be_projected)
        for table, polygons in zip(to_dataframes(levels), shapes, strict=True)
    ]


def shapes_of(levels: Sequence[Data], style: OutlineStyle) -> list[np.ndarray]:
    """The polygons of nested levels, in pixel coordinates."""
    style.check_levels(len(levels))
    shapes = [in_pixels(levels[0], style)]
    for fine, coarse in pairwise(levels):
        # Simplified on its own, a parent would not have its children's outline.
        shapes.append(
            dissolve(shapes[-1], parents(fine, coarse)) if style else in_pixels(coarse, style)
        )
    return shapes


def placed(
    table: pandas.DataFrame, polygons: np.ndarray, georef: Georeference, to_be_projected: bool
) -> GeoDataFrame:
    """With polygons from pixel coordinates, and their sizes."""
    geometry = on_map(polygons, georef, to_be_projected)
    return GeoDataFrame(with_sizes(table, geometry, georef), geometry=geometry)


def with_sizes(
    table: pandas.DataFrame, geometry: GeoSeries, georef: Georeference
) -> pandas.DataFrame:
    """With `area_m2` and `perimeter_m`, if the CRS gives them and no feature has the name."""
    if not len(pixel_steps(georef)):
        return table
    taken = {name.casefold() for name in table}
    new = zip(("area_m2", "perimeter_m"), sizes(geometry.to_numpy(), geometry.crs), strict=True)
    return table.assign(**{name: values for name, values in new if name not in taken})


def of_one_type(frames: list[GeoDataFrame]) -> list[GeoDataFrame]:
    """A layer of a file has one type of geometry, so one MultiPolygon makes all so."""
    if not any((frame.geom_type == "MultiPolygon").any() for frame in frames):
        return frames

    def promoted(shapes: GeoSeries) -> GeoSeries:
        parts, index = shapely.get_parts(shapes.to_numpy(), return_index=True)
        return GeoSeries(shapely.multipolygons(parts, indices=index), crs=shapes.crs)

    return [frame.set_geometry(promoted(frame.geometry)) for frame in frames]


def on_map(polygons: np.ndarray, georef: Georeference, to_be_projected: bool) -> GeoSeries:
    """From pixel coordinates, with shells that run counter-clockwise on the map."""
    if georef.control or (to_be_projected and georef.crs):
        # Rounded, so that both sides of a boundary get exactly the same points.
        polar = georef.crs and near_pole(georef.to_map(georef.samples()), georef.crs)
        polygons = shapely.segmentize(polygons, 1 if polar else _BEND)
        polygons = shapely.transform(polygons, lambda xy: xy.round(7))
    crs = georef.crs.to_wkt(version="WKT2_2019") if georef.crs else None
    return GeoSeries(shapely.orient_polygons(shapely.transform(polygons, georef.to_map)), crs=crs)


def in_pixels(graph: Data, style: OutlineStyle) -> np.ndarray:
    pixel_map = pixel_map_of(graph)
    check_flat(pixel_map.georef.shape, "tracing polygons", "use `labels`, or write a .csv table")
    labels, style = pixel_map.label_array(), style.in_pixels(pixel_map.georef)
    pieces, region = connected_components(labels, labels >= 0)
    polygons = styled_outlines(pieces, len(region), style)
    if style.regularise and len(region):
        polygons = regularised(polygons, pixel_map.georef)
    if len(region) == pixel_map.count:
        return polygons
    # Must-links, or edges that the user has added, join regions that do not touch.
    several = np.bincount(region) > 1
    first = polygons[np.searchsorted(region, np.arange(pixel_map.count))]
    return np.where(several, shapely.multipolygons(polygons, indices=region), first)
