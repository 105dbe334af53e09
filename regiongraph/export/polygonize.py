"""Tracing the outlines of a label map.

GDAL's polygoniser drops the vertex where a third region meets a straight side. Neighbours then have
different vertices along one boundary, and simplifying them opens gaps. This tracer keeps it.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from ..utils.jit import plain_kernel
from ..utils.label_maps import box_of, connected_components


def outlines(
    labels: np.ndarray,
    count: int,
    corner: Sequence[int] = (0, 0),
    beyond: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """The polygons of `count` 4-connected regions, in pixel coordinates.

    `corner` is the column and row at which a tile lies in its scene. `beyond` has the ids of the
    pixels above, below, left and right of a tile; each change of id adds a vertex to the tile
    border.
    """
    if not count:
        return np.empty(0, object)
    padded = np.pad(labels, 1, constant_values=-1)
    sides = padded[0, 1:-1], padded[-1, 1:-1], padded[1:-1, 0], padded[1:-1, -1]
    for side, ids in zip(sides, beyond, strict=False):
        side -= np.cumsum(np.diff(ids, prepend=ids[0]) != 0, dtype=side.dtype)
    flat, upright = (np.count_nonzero(np.diff(padded, axis=axis)) for axis in (0, 1))
    # Each side of a pixel gives its two regions a point each at most, and a ring repeats one.
    points, starts = np.empty((3 * flat + 2 * upright, 2), np.int32), np.zeros(flat + 1, np.int64)
    region, walked = np.empty(flat, np.int32), np.zeros(padded.size, bool)
    ring_count = _trace(padded.ravel(), padded.shape[1], walked, points, starts, region)
    starts, region = starts[: ring_count + 1], region[:ring_count]
    order = np.argsort(region, kind="stable")  # the scan meets a shell before its holes
    sizes = np.diff(starts)[order]
    rings = np.concatenate([[0], sizes.cumsum()])
    points = points[np.arange(rings[-1]) + np.repeat(starts[order] - rings[:-1], sizes)]
    shells = np.searchsorted(region[order], np.arange(count + 1))
    points = points + np.array(corner, np.float64)
    return shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, (rings, shells))


def outline_of(mask: np.ndarray, corner: Sequence[int] = (0, 0)) -> shapely.Geometry:
    """The polygon, or the multipolygon, of the pixels where an (H, W) `mask` is true."""
    rows, columns = box_of(mask)
    pieces, source = connected_components(mask[rows, columns], mask[rows, columns])
    parts = outlines(pieces, len(source), (corner[0] + columns.start, corner[1] + rows.start))
    return parts[0] if len(parts) == 1 else shapely.multipolygons(parts)


def simplified(polygons: np.ndarray, tolerance: float) -> np.ndarray:
    """Neighbours keep a common boundary, and the outer boundary of them all stays as it is."""
    if not (tolerance and len(polygons)):
        return polygons
    return shapely.coverage_simplify(polygons, tolerance, simplify_boundary=False)


def dissolve(polygons: np.ndarray, parent: np.ndarray) -> np.ndarray:
    groups = np.split(polygons[parent.argsort()], np.bincount(parent).cumsum())[:-1]
    return np.array([shapely.union_all(group) for group in groups], object)


@plain_kernel
def _trace(
    label: np.ndarray,
    stride: int,
    walked: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    regions: np.ndarray,
) -> int:
    """Walk every ring with its region on the right hand, from the top side of a pixel."""
    step = (1, stride, -1, -stride)  # east, south, west, north
    corner = (1, stride + 1, stride, 0)  # where a pixel's side ends
    size = rings = 0
    for first in range(stride, len(label)):
        region = label[first]
        if region < 0 or walked[first] or label[first - stride] == region:
            continue
        p, heading = first, 0
        while True:
            walked[p] |= heading == 0
            ahead, left = step[heading], step[(heading + 3) % 4]
            y, x = divmod(p + corner[heading], stride)
            turned = True
            if label[p + ahead + left] == region:
                # Also where the region touches itself at a corner: crossing over there makes
                # a hole that touches the shell, which is valid, not a ring that touches itself.
                p, heading = p + ahead + left, (heading + 3) % 4
            elif label[p + ahead] == region:
                turned = label[p + left] != label[p + ahead + left]
                p += ahead
            else:
                heading = (heading + 1) % 4
            if turned:
                points[size, 0], points[size, 1] = x - 1, y - 1
                size += 1
            if p == first and heading == 0:
                break
        points[size, 0], points[size, 1] = points[starts[rings], 0], points[starts[rings], 1]
        size += 1
        regions[rings], starts[rings + 1] = region, size
        rings += 1
    return rings
