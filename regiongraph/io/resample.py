"""Bringing a raster onto another grid, for a stack or a mask."""

from collections.abc import Callable

import numpy as np
from affine import Affine

from .place import Place, Window

Read = Callable[[Window], tuple[np.ndarray, np.ndarray]]


def read_onto(read: Read, source: Place, target: Place) -> tuple[np.ndarray, np.ndarray]:
    """The values and validity at the centres of `target`'s pixels; invalid outside `source`.

    The nearest pixel counts, so that values stay exact and nodata does not bleed.
    """
    height, width = target.shape
    x, y = np.arange(width)[None] + 0.5, np.arange(height)[:, None] + 0.5
    step = ~source.transform @ target.transform
    if (source.crs and target.crs and source.crs != target.crs) or source.control or target.control:
        centres = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 2)
        x, y = target.seen_from(source, centres).T.reshape(2, height, width)
    elif step.b or step.d:
        x, y = step @ (x, y)
    else:  # a row and a column say it all
        x, y = step.a * x + step.c, step.e * y + step.f
    (columns, across), (rows, down) = _nearest(x, source.shape[1]), _nearest(y, source.shape[0])
    left, top = int(columns.min()), int(rows.min())
    window = Window(left, top, int(columns.max()) - left + 1, int(rows.max()) - top + 1)
    values, valid = read(window)
    place = rows - top, columns - left
    return values[place], valid[place] & across & down


def stretched(source: Place, target: Place) -> Place:
    """`source` laid over all of `target`."""
    scale = Affine.scale(target.shape[1] / source.shape[1], target.shape[0] / source.shape[0])
    return Place(source.shape, target.crs, target.transform @ scale)


def covered(target: Place, source: Place) -> float:
    """Roughly the share of `target` that lies in `source`."""
    inward = target.samples() * 0.98 + np.array(target.shape[::-1]) * 0.01
    xy = target.seen_from(source, inward)
    return float(((xy >= -0.5) & (xy <= np.array(source.shape[::-1]) + 0.5)).all(axis=1).mean())


def _nearest(position: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    # The nudge keeps rounding from deciding for a centre that lies on a pixel's edge.
    index = np.floor(np.nan_to_num(position + 1e-6, nan=-1))
    return index.clip(0, size - 1).astype(np.intp), (index >= 0) & (index < size)
