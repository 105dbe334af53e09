"""Lengths and areas on the ground, whatever the units and the distortion of a CRS."""

from typing import Any

import numpy as np
import pyproj
import shapely

from .georeference import Georeference
from .reproject import transformer

_FLAT = 50e3  # metres. Up to this size a polygon counts as flat, which errs by under 1e-5


def pixel_steps(georef: Georeference | None) -> np.ndarray:
    """(P, 2, 3) metres that a column and a row span, at some places; none without a CRS."""
    if georef is None or not georef.crs:
        return np.empty((0, 2, 3))
    corners = np.minimum(georef.samples(), np.array(georef.shape[::-1]) - 1) + 0.5
    sides = corners[:, None] + np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])
    crs = pyproj.CRS(georef.crs.to_wkt())
    points = _in_space(georef.to_map(sides.reshape(-1, 2)), crs).reshape(-1, 4, 3)
    steps = points[:, :2] - points[:, 2:]
    return steps[np.isfinite(steps).all(axis=(1, 2)) & steps.any(axis=2).all(axis=1)]


def sizes(polygons: np.ndarray, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    """(N,) areas in m² and perimeters in m, on the ellipsoid. Holes must run against shells."""
    scale = _scale(polygons, crs)
    area, perimeter = shapely.area(polygons) * scale**2, shapely.length(polygons) * scale
    others = np.flatnonzero(np.isnan(scale))
    for start in range(0, len(others), 20_000):  # to bound the memory
        part = others[start : start + 20_000]
        area[part], perimeter[part], extent = _as_flat(polygons[part], crs)
        for i in part[extent > _FLAT] if crs.geodetic_crs else ():
            area[i], perimeter[i] = _geodesic(polygons[i], crs)
    return area, perimeter


def _scale(polygons: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """(N,) metres in a map unit; NaN unless that is the same all over a polygon, in any direction.

    In a conformal projection such as UTM it mostly is, and no vertex needs projecting.
    """
    low, high = shapely.bounds(polygons).reshape(-1, 2, 2).transpose(1, 0, 2)
    corners = low[:, None] + (high - low)[:, None] * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    points = _in_space(corners.reshape(-1, 2), crs).reshape(-1, 4, 3)
    first, second = [0, 2, 0, 1, 0], [1, 3, 2, 3, 3]  # the sides of the box, and a diagonal
    on_ground, on_map = (
        np.linalg.norm(p[:, first] - p[:, second], axis=2) for p in (points, corners)
    )
    scales = on_ground / on_map
    even = (np.ptp(scales, axis=1) < 1e-5 * scales[:, 0]) & (on_ground[:, -1] < _FLAT)
    return np.where(even & (not crs.is_geographic), scales[:, -1], np.nan)


def _as_flat(polygons: np.ndarray, crs: pyproj.CRS) -> tuple[np.ndarray, ...]:
    """Area, perimeter and extent, from the chords between the vertices. It needs no loop."""
    _, xy, (rings, *nested) = shapely.to_ragged_array(polygons, include_z=False)
    first = rings[nested[0][nested[1]] if len(nested) > 1 else nested[0]]
    points = _in_space(xy, crs)
    points -= np.repeat(points[first[:-1]], np.diff(first), axis=0)
    step = np.diff(points, axis=0, append=points[-1:])
    step[rings[1:] - 1] = 0  # from one ring to the next
    area = np.linalg.norm(np.add.reduceat(np.cross(points, step), first[:-1]), axis=1) / 2
    perimeter = np.add.reduceat(np.sqrt(np.einsum("ij,ij->i", step, step)), first[:-1])
    extent = np.maximum.reduceat(np.einsum("ij,ij->i", points, points), first[:-1]) ** 0.5
    # The corners of a band around the globe, or of all of it, may lie together.
    wide = np.ptp(shapely.bounds(polygons)[:, ::2], axis=1) > (90 if crs.is_geographic else 1e7)
    return area, perimeter, np.where(wide, np.inf, extent)


def _geodesic(polygon: shapely.Geometry, crs: pyproj.CRS) -> tuple[float, float]:
    """An edge is straight on the map, so it is cut into short geodesics."""
    area = perimeter = 0.0
    geod: Any = crs.get_geod()
    for part in shapely.get_parts(shapely.segmentize(polygon, polygon.length / 400)):
        for i, ring in enumerate(shapely.get_rings(part)):
            lon, lat = _in_radians(shapely.get_coordinates(ring), crs)
            inside, length = geod.polygon_area_perimeter(lon, lat, radians=True)
            area, perimeter = area + (-1 if i else 1) * abs(inside), perimeter + length
    return area, perimeter


def _in_radians(xy: np.ndarray, crs: Any) -> np.ndarray:
    datum = crs.geodetic_crs
    angles = np.array(transformer(crs, datum).transform(*xy.T))
    return np.where(np.isfinite(angles), angles, np.nan) * datum.axis_info[0].unit_conversion_factor


def _in_space(xy: np.ndarray, crs: Any) -> np.ndarray:
    """(N, 3) metres from the centre of the ellipsoid; on a plane for a local CRS."""
    if crs.geodetic_crs is None:
        known = crs.axis_info and crs.axis_info[0].unit_name.lower() != "unknown"
        unit = crs.axis_info[0].unit_conversion_factor if known else np.nan
        return np.c_[xy, np.zeros(len(xy))] * unit
    (lon, lat), a = _in_radians(xy, crs), crs.ellipsoid.semi_major_metre
    squeeze, sine = (crs.ellipsoid.semi_minor_metre / a) ** 2, np.sin(lat)
    radius = a / np.sqrt(1 - (1 - squeeze) * sine**2)
    across = radius * np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), radius * squeeze * sine], axis=1)
