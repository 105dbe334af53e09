"""Regions as polygons with their features."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from geopandas import GeoDataFrame, GeoSeries
from torch_geometric.data import Data

from ..image.georeference import Georeference
from ..image.reproject import near_pole
from ..rag.accessors import pixel_map_of
from ..utils.formats import check_simplify
from ..utils.label_maps import connected_components
from .attribute_table import parents, to_dataframes
from .polygonize import outlines, simplified

_BEND = 16  # pixels between the vertices of a line that will not stay straight


def to_geodataframes(
    levels: Sequence[Data], simplify: float, to_be_projected: bool = False
) -> list[GeoDataFrame]:
    """One for each of some nested levels, from fine to coarse."""
    check_simplify(simplify)
    georef, shapes = pixel_map_of(levels[0]).georef, [in_pixels(levels[0], simplify)]
    for fine, coarse in pairwise(levels):
        # Simplified on its own, a parent would not have its children's outline.
        shapes.append(
            dissolve(shapes[-1], parents(fine, coarse)) if simplify else in_pixels(coarse, 0)
        )
    return [
        GeoDataFrame(table, geometry=on_map(polygons, georef, to_be_projected))
        for table, polygons in zip(to_dataframes(levels), shapes, strict=True)
    ]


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


def in_pixels(graph: Data, simplify: float) -> np.ndarray:
    pixel_map = pixel_map_of(graph)
    labels = pixel_map.label_array()
    pieces, region = connected_components(labels, labels >= 0)
    polygons = simplified(outlines(pieces, len(region)), simplify)
    if len(region) == pixel_map.count:
        return polygons
    # Must-links, or edges that the user has added, join regions that do not touch.
    several = np.bincount(region) > 1
    first = polygons[np.searchsorted(region, np.arange(pixel_map.count))]
    return np.where(several, shapely.multipolygons(polygons, indices=region), first)


def dissolve(polygons: np.ndarray, parent: np.ndarray) -> np.ndarray:
    groups = np.split(polygons[parent.argsort()], np.bincount(parent).cumsum())[:-1]
    return np.array([shapely.union_all(group) for group in groups], object)
