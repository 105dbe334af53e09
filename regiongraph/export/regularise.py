"""Right-angled outlines for buildings.

A ring is divided into runs that are in turn parallel and perpendicular to one direction. Dynamic
programming finds the division with the least squared error plus a price for each
side, and the direction with the lowest total wins.
"""

import math

import numpy as np
import shapely

from ..image.georeference import Georeference
from ..image.ground import pixel_steps
from ..image.reproject import polygonal
from ..utils.jit import kernel

_POINTS = 120  # on a ring
_DETAIL = 0.06  # the steps that are kept, as a share of the square root of the area
_LEAST_IOU = 0.7


def regularised(polygons: np.ndarray, georef: Georeference) -> np.ndarray:
    """In pixel coordinates, with angles that are right on the ground, and without overlaps.

    A shape that is round, or that no right-angled one fits, is only simplified.
    """
    square = _to_square_pixels(georef)
    level = shapely.transform(polygons, lambda xy: xy @ square)
    fitted = np.array([_fitted(polygon) for polygon in level], object)
    fitted = shapely.transform(fitted, lambda xy: xy @ np.linalg.inv(square))
    frame = shapely.box(0, 0, *georef.shape[::-1])
    beyond = ~shapely.covers(frame, fitted)
    fitted[beyond] = _largest(shapely.intersection(fitted[beyond], frame))
    return _apart(fitted, polygons)


def _to_square_pixels(georef: Georeference) -> np.ndarray:
    """(2, 2), which keeps areas. Pixels in degrees are narrower than they are tall."""
    steps = pixel_steps(georef)
    own = steps[len(steps) // 2] if len(steps) else np.reshape(georef.transform[:6], (2, 3)).T[:2]
    matrix = np.linalg.cholesky(own @ own.T)
    return matrix / math.sqrt(np.linalg.det(matrix))


def _fitted(polygon: shapely.Polygon) -> shapely.Geometry:
    detail = max(_DETAIL * math.sqrt(polygon.area), 0.7)
    holes = [ring for ring in polygon.interiors if shapely.Polygon(ring).area > 9 * detail**2]
    rings = [_even(ring) for ring in (polygon.exterior, *holes)]

    def total(angle: float) -> float:
        return _fit(*rings[0], angle, 4 * detail**3)[0]

    angle = min(np.radians(np.arange(0, 90, 6)), key=total)
    angle = min(angle + np.radians([0, -1, 1, -2, 2, -3, 3]), key=total)
    shell, *inner = (_fit(*ring, angle, 4 * detail**3)[1] for ring in rings)
    shapes = polygonal(np.array([shapely.Polygon(one) for one in (shell, *inner)], object))
    fitted = _largest(np.array([shapes[0] - shapely.union_all(shapes[1:])]))[0]
    disc = polygon.centroid.buffer(math.sqrt(polygon.area / math.pi))
    fit, roundness = _iou(fitted, polygon), _iou(disc, polygon)
    if fit < _LEAST_IOU or roundness > max(fit, 0.92):
        return polygon.simplify(0.8)
    return fitted


def _even(ring: shapely.LinearRing) -> tuple[np.ndarray, float]:
    """(P, 2) points at equal distances along a ring, and that distance."""
    count = min(max(round(ring.length), 8), _POINTS)
    xy = shapely.get_coordinates(ring)
    along = np.r_[0, np.linalg.norm(np.diff(xy, axis=0), axis=1).cumsum()]
    places = (np.arange(count) + 0.5) * ring.length / count
    return np.stack([np.interp(places, along, axis) for axis in xy.T], 1), ring.length / count


def _fit(points: np.ndarray, step: float, angle: float, price: float) -> tuple[float, np.ndarray]:
    """The cost, and the (K, 2) corners. `price` is that of a side, in cubic pixels."""
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    turned = (points - points[0]) @ turn
    turned = np.roll(turned, -turned.sum(axis=1).argmax(), axis=0)  # to start at a corner
    corners = np.empty_like(turned)
    cost, count = _divide(turned, price / step, corners)
    return cost, corners[:count] @ turn.T + points[0]


@kernel
def _divide(points: np.ndarray, price: float, corners: np.ndarray) -> tuple[float, int]:
    """Runs on which x and y are in turn constant: an even number of them, and at least four."""
    size = len(points)
    sums, squares = np.zeros((2, size + 1)), np.zeros((2, size + 1))
    for i in range(size):
        for axis in range(2):
            sums[axis, i + 1] = sums[axis, i] + points[i, axis]
            squares[axis, i + 1] = squares[axis, i] + points[i, axis] ** 2
    lowest, count = np.inf, 0
    for first in range(2):
        # The state is the number of runs so far; after the fourth it goes back to 3.
        best, back = np.full((5, size + 1), np.inf), np.zeros((5, size + 1, 2), np.int64)
        best[0, 0] = 0
        for end in range(1, size + 1):
            for before in range(5):
                after, axis = before + 1 - 2 * (before == 4), (first + before) % 2
                for start in range(end):
                    total = sums[axis, end] - sums[axis, start]
                    error = squares[axis, end] - squares[axis, start] - total**2 / (end - start)
                    cost = best[before, start] + error + price
                    if cost < best[after, end]:
                        best[after, end] = cost
                        back[after, end, 0], back[after, end, 1] = before, start
        if best[4, size] < lowest:
            lowest, count = best[4, size], _corners(sums, back, first, corners)
    return lowest, count


@kernel
def _corners(sums: np.ndarray, back: np.ndarray, first: int, corners: np.ndarray) -> int:
    """Where the lines of the runs meet, from the last run to the first. Gives their number."""
    lines, count, state, end = np.empty(len(corners)), 0, np.int64(4), np.int64(len(corners))
    while end > 0:
        start = back[state, end, 1]
        state = back[state, end, 0]
        axis = (first + state) % 2
        lines[count] = (sums[axis, end] - sums[axis, start]) / (end - start)
        count += 1
        end = start
    for k in range(count):
        own = (first + 1 + k) % 2
        corners[k, own], corners[k, 1 - own] = lines[k], lines[(k + 1) % count]
    return count


def _apart(fitted: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Where two overlap, the smaller keeps its shape, so that none vanishes."""
    first, second = shapely.STRtree(fitted).query(fitted, "intersects")
    rank = np.argsort(np.argsort(shapely.area(rough), kind="stable"))
    later = rank[first] > rank[second]
    first, second = first[later], second[later]
    for k in np.argsort(rank[first], kind="stable"):
        i, j = first[k], second[k]
        fitted[i] = _largest(np.array([fitted[i] - fitted[j]]))[0]
    for i in np.flatnonzero(shapely.is_empty(fitted)):  # then it takes its own pixels back
        near = shapely.intersects(fitted, rough[i])
        rest = _largest(shapely.difference(fitted[near], rough[i]))
        fitted[near], fitted[i] = np.where(shapely.is_empty(rest), fitted[near], rest), rough[i]
    return fitted


def _largest(shapes: np.ndarray) -> np.ndarray:
    """The largest polygon of each."""
    parts = (shapely.get_parts(shape) for shape in polygonal(shapes))
    return np.array(
        [max(own, key=shapely.area, default=shapely.Polygon()) for own in parts], object
    )


def _iou(one: shapely.Geometry, other: shapely.Geometry) -> float:
    shared = (one & other).area
    return shared / (one.area + other.area - shared)
