"""Smoothing the outlines of a label map, so that neighbours keep one common boundary.

Every boundary is filtered between the points where three regions meet, by the method of Taubin
1995, which does not shrink shapes. Its arithmetic is symmetric, so both sides get the same points.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from ..utils.jit import kernel
from ..utils.label_maps import connected_components
from .polygonize import outlines, simplified
from .style import OutlineStyle

_PASSES, _SHRINK, _INFLATE = 60, 0.5, -0.51
# How far a vertex may move, in pixels. Those of a polygon that breaks get the next. Under half a
# pixel no two edges can cross, so the last is only for what would lose its area.
_LIMITS = np.array([1.5, 0.45, 0.0])
_TOLERANCE = 0.5  # pixels, for dropping vertices that add nothing


def styled_outlines(
    labels: np.ndarray,
    count: int,
    style: OutlineStyle,
    corner: tuple[int, ...] = (0, 0),
    beyond: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """As `outlines`, smoothed and simplified by a style that is in pixels."""
    if style.smooth:
        return smooth_outlines(labels, count, corner, style.simplify)
    return simplified(outlines(labels, count, corner, beyond), style.simplify)


def smooth_outlines(
    labels: np.ndarray, count: int, corner: tuple[int, ...] = (0, 0), simplify: float = 0
) -> np.ndarray:
    """As `outlines`. The border of the map stays as it is, so tiles still fit together."""
    if not count:
        return np.empty(0, object)
    gaps, ids = connected_components(labels, labels < 0)  # as regions, so that none is crossed
    labels = np.where(labels < 0, gaps + count, labels)
    rough = outlines(labels, count + len(ids))
    kind, xy, (rings, shells) = shapely.to_ragged_array(shapely.segmentize(rough, 1))
    xy, owner = xy.round(), np.repeat(np.arange(len(rough)), np.diff(rings[shells]))
    at = tuple(xy[:, ::-1].astype(np.intp).T)
    stage, area = _junctions(labels) * np.uint8(len(_LIMITS) - 1), shapely.area(rough)
    unsure = np.ones(len(rough), bool)
    while True:
        moved = np.empty_like(xy)
        _taubin(xy, rings, _LIMITS[stage[at]], moved)
        polygons = shapely.from_ragged_array(kind, moved, (rings, shells))
        unsure[unsure] = ~_sound(polygons[unsure], area[unsure])
        if not unsure.any():
            break
        before = stage[at]
        stage[tuple(axis[unsure[owner]] for axis in at)] = np.minimum(
            before[unsure[owner]] + 1, len(_LIMITS) - 1
        )
        unsure[owner[stage[at] != before]] = True
    polygons = shapely.coverage_simplify(
        polygons, max(simplify, _TOLERANCE), simplify_boundary=False
    )
    return shapely.transform(polygons[:count], lambda points: points + corner)


def _sound(polygons: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Valid, not turned inside out, and of about the same size."""
    upright = shapely.is_ccw(shapely.get_exterior_ring(polygons))
    change = np.abs(shapely.area(polygons) / area - 1)
    return shapely.is_valid(polygons) & upright & (change < 0.3)


def _junctions(labels: np.ndarray) -> np.ndarray:
    """(H + 1, W + 1) the corners of pixels where more than two sides meet, and the border."""
    upright, flat = labels[:, 1:] != labels[:, :-1], labels[1:] != labels[:-1]
    sides = upright[1:].astype(np.uint8) + upright[:-1] + flat[:, 1:] + flat[:, :-1]
    return np.pad(sides > 2, 1, constant_values=True)


@kernel
def _taubin(xy: np.ndarray, rings: np.ndarray, limit: np.ndarray, out: np.ndarray) -> None:
    for ring in range(len(rings) - 1):
        start, size = rings[ring], rings[ring + 1] - rings[ring] - 1  # without the repeated point
        now, then = np.empty(size + 2), np.empty(size + 2)
        for axis in range(2):
            home, most = xy[start : start + size, axis].copy(), limit[start : start + size]
            now[1:-1] = home
            for step in range(2 * _PASSES):
                share = _INFLATE if step % 2 else _SHRINK
                now[0], now[-1] = now[-2], now[1]
                for i in range(size):
                    moved = now[i + 1] + share * ((now[i] + now[i + 2]) / 2 - now[i + 1])
                    then[i + 1] = min(max(moved, home[i] - most[i]), home[i] + most[i])
                now, then = then, now
            out[start : start + size, axis], out[start + size, axis] = now[1:-1], now[1]
