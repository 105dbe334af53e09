"""The shape of regions: from their moments, and from their convex hulls."""

from itertools import pairwise

import numpy as np

from ..rag.accessors import pixel_map_of
from ..rag.derived import Derived, compactness, ellipse, ellipsoid, sphericity
from ..rag.graph import RegionGraph, check_graph
from ..rag.schema import Rule
from ..utils.jit import kernel
from ..utils.label_maps import slices
from ..utils.volumes import relative_spacing
from .common import Feature, Features, added, by_region, measured
from .names import CENTROID, ELLIPSE, FLAT, HULL


def shape(graph: RegionGraph) -> RegionGraph:
    """Add seven (N,) features of each region's shape, on the grid of pixels.

    Five are exact. `eccentricity`, `orientation`, `length` and `width` describe the ellipse with
    the same second moments, as in scikit-image's `regionprops`. The axes are in pixels, and the
    orientation in radians counter-clockwise from the vertical, above -π/2 and up to π/2.
    `compactness` is `4π area / perimeter²` (Polsby and Popper 1991), which is π/4 for a square.

    Two are not exact. `solidity` is the region's share of the pixels in its convex hull, as in
    `regionprops`. `rectangular_fit` is its share of the smallest rotated rectangle around it.

    A volume has no `orientation` and no `rectangular_fit`; docs/volumes.md defines the others.

    Examples:
        >>> labels = np.array([[0, 1, 1], [0, 1, 1], [0, 0, 0]])
        >>> graph = rg.features.shape(rg.build(labels, labels))
        >>> graph.solidity.round(decimals=2).tolist(), graph.length[1].item()
        ([0.83, 1.0], 2.0)
    """
    check_graph(graph, "rg.features.shape")
    return added(graph, moments(graph) | hulls(graph))


def moments(graph: RegionGraph) -> Features:
    sums, labels = np.zeros((graph.num_nodes, 13)), pixel_map_of(graph).label_array()
    _moments(slices(labels), sums)
    dims, spread, spacing = labels.ndim, f"{CENTROID}_cov", graph.grid.georef.spacing
    area, first, offset = sums[:, :1], sums[:, 1:4], sums[:, 4:7] / sums[:, :1]
    squares = (sums[:, [7, 8, 10, 8, 9, 11, 10, 11, 12]] / area).reshape(-1, 3, 3)
    covariance = (squares - offset[:, :, None] * offset[:, None, :])[:, :dims, :dims]
    sides = np.array(relative_spacing(spacing, dims)[::-1])
    figures = {name: Derived(ellipse, (spread, name)) for name in ELLIPSE}
    figures["compactness"] = Derived(compactness)
    if dims == 3:
        figures = {name: Derived(ellipsoid, (spread, name)) for name in ELLIPSE if name not in FLAT}
        figures["compactness"] = Derived(sphericity, (float(sides.max() ** 3 / sides.prod()),))
    centroid = (first + offset + 0.5)[:, :dims] * sides
    rule = Rule("covariance", "area", CENTROID, columns_as="hidden")
    return {
        CENTROID: Feature(Rule("mean", "area", columns_as="hidden"), centroid),
        spread: Feature(rule, covariance * np.outer(sides, sides)),
        **{name: Feature(figure) for name, figure in figures.items()},
    }


def hulls(graph: RegionGraph) -> Features:
    labels = pixel_map_of(graph).label_array()
    order, starts = by_region(labels, graph.num_nodes)
    if labels.ndim == 3:
        volumes = [_hull_volume(order[a:b], labels.shape) for a, b in pairwise(starts)]
        return measured("shape", {"solidity": np.diff(starts) / volumes})
    sizes = np.empty((2, graph.num_nodes))
    _hulls(order, starts, *labels.shape, *sizes)
    return measured("shape", dict(zip(HULL, np.diff(starts) / sizes, strict=True)))


def _hull_volume(voxels: np.ndarray, shape: tuple[int, ...]) -> float:
    """Of the convex hull of their corners. Only the two ends of each row matter."""
    from scipy.spatial import ConvexHull

    new_row = np.diff(voxels // shape[2], prepend=-1, append=-1) != 0
    ends = np.stack(np.unravel_index(voxels[new_row[:-1] | new_row[1:]], shape), axis=1)
    return ConvexHull((ends[:, None] + np.indices((2, 2, 2)).reshape(3, 8).T).reshape(-1, 3)).volume


@kernel
def _moments(labels: np.ndarray, sums: np.ndarray) -> None:
    """Area, the first pixel, and sums of offsets from it, which are small and so do not cancel."""
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                i = labels[z, y, x]
                if i >= 0:
                    if sums[i, 0] == 0:
                        sums[i, 1], sums[i, 2], sums[i, 3] = x, y, z
                    dx, dy, dz = x - sums[i, 1], y - sums[i, 2], z - sums[i, 3]
                    sums[i, 0] += 1
                    terms = dx, dy, dz, dx * dx, dx * dy, dy * dy, dx * dz, dy * dz, dz * dz
                    for k, term in enumerate(terms):
                        sums[i, 4 + k] += term


@kernel
def _hulls(
    order: np.ndarray,
    starts: np.ndarray,
    height: int,
    width: int,
    convex: np.ndarray,
    rectangle: np.ndarray,
) -> None:
    """The pixels in each region's convex hull, and the area of its smallest rectangle.

    Only the ends of each row matter. The right side is mirrored, so that it is a left side too.
    """
    rows, ends = np.empty(height, np.int64), np.empty((2, height), np.int64)
    points, sizes = np.empty((2, 2 * height + 2, 2), np.int64), np.empty(2, np.int64)
    for i in range(len(convex)):
        count = 0
        for p in order[starts[i] : starts[i + 1]]:
            y, x = divmod(p, width)
            if count == 0 or rows[count - 1] != y:
                rows[count], ends[0, count] = y, x
                count += 1
            ends[1, count - 1] = -x
        # In half pixels. scikit-image takes the middles of a pixel's sides, and not its corners.
        convex[i] = rows[count - 1] - rows[0] + 1
        for side in range(2):
            size = _left_hull(rows[:count], ends[side], 0, points[side])
            convex[i] -= _sum_of_first_columns(points[side, :size])
            sizes[side] = _left_hull(rows[:count], ends[side], 1, points[side])
        rectangle[i] = _smallest_rectangle(points[0, : sizes[0]], points[1, : sizes[1]]) / 4


@kernel
def _left_hull(rows: np.ndarray, first: np.ndarray, corners: int, hull: np.ndarray) -> int:
    """Andrew's monotone chain, from the top, as (x, y) in half pixels. Gives its size."""
    size = 0
    for k in range(len(rows)):
        for dy in (-1, 0, 1):
            x, y = 2 * first[k] - (1 if corners or dy == 0 else 0), 2 * rows[k] + dy
            if size and hull[size - 1, 1] == y:
                if hull[size - 1, 0] <= x:
                    continue
                size -= 1
            while size > 1:
                ax, ay = hull[size - 2, 0], hull[size - 2, 1]
                if (hull[size - 1, 0] - ax) * (y - ay) < (x - ax) * (hull[size - 1, 1] - ay):
                    break
                size -= 1
            hull[size, 0], hull[size, 1] = x, y
            size += 1
    return size


@kernel
def _sum_of_first_columns(hull: np.ndarray) -> int:
    """Over all rows, of the first pixel whose centre is not left of the hull."""
    total = 0
    for k in range(len(hull) - 1):
        x, y = hull[k, 0], hull[k, 1]
        dx, dy = hull[k + 1, 0] - x, hull[k + 1, 1] - y
        for row in range(y + (y & 1), y + dy, 2):
            total -= -(x * dy + dx * (row - y)) // (2 * dy)
    return total


@kernel
def _smallest_rectangle(left: np.ndarray, mirrored: np.ndarray) -> float:
    """One of its sides lies on an edge of the hull (Freeman and Shapira 1975)."""
    best, hull = np.inf, np.empty((len(left) + len(mirrored), 2))
    for k in range(len(left)):
        hull[k, 0], hull[k, 1] = left[k, 0], left[k, 1]
    for k in range(len(mirrored)):
        hull[-1 - k, 0], hull[-1 - k, 1] = -mirrored[k, 0], mirrored[k, 1]
    for k in range(len(hull)):
        dx, dy = hull[k, 0] - hull[k - 1, 0], hull[k, 1] - hull[k - 1, 1]
        low = near = np.inf
        high = far = -np.inf
        for j in range(len(hull)):
            along, across = hull[j, 0] * dx + hull[j, 1] * dy, hull[j, 0] * dy - hull[j, 1] * dx
            low, high = min(low, along), max(high, along)
            near, far = min(near, across), max(far, across)
        best = min(best, (high - low) * (far - near) / (dx * dx + dy * dy))
    return best
