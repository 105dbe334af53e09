"""`Corrections`: the labelled pairs and the edits of a pairs file, on a grid of pixels."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import rasterio.features
import shapely
from affine import Affine

from ...image.georeference import Georeference, Window
from ...utils.report import note, warn
from ...utils.urls import public
from .collection import Feature, Placement, read_collection
from .pairs import DELETE, FORMAT, OBJECT, ends_and_same, is_edit

ROUNDING = 0.1  # pixels by which a corner may have moved on its way through map coordinates


class Edit:
    """A polygon in pixel coordinates, whose pixels are one region, or are `deleted`."""

    def __init__(self, feature: Feature):
        self.feature, self.deleted = feature, feature.properties["edit"] == DELETE
        self._last: tuple[Window, np.ndarray] | None = None  # the viewer asks after every change

    def __reduce__(self) -> tuple:
        return Edit, (self.feature,)  # without the pixels

    @staticmethod
    def of(shape: shapely.Geometry, kind: str = OBJECT) -> "Edit":
        return Edit(Feature(shape, dict(edit=kind)))

    def pixels(self, window: Window) -> tuple[Window, np.ndarray] | None:
        """The part of `window` around it, and which pixels there have their centre inside."""
        if (shape := self.feature.shape).is_empty:
            return None
        (rows, columns), (x0, y0, x1, y1) = (
            window.slices,
            shape.bounds + ROUNDING * np.array([1, 1, -1, -1]),
        )
        left, top = max(math.floor(x0), columns.start), max(math.floor(y0), rows.start)
        right, bottom = min(math.ceil(x1), columns.stop), min(math.ceil(y1), rows.stop)
        if right <= left or bottom <= top:
            return None
        box, last = Window(left, top, right - left, bottom - top), self._last
        if last is None or last[0] != box:
            inside, corner = np.zeros((box.height, box.width), np.uint8), (left, top)
            rasterio.features.rasterize([shape], out=inside, transform=Affine.translation(*corner))
            self._last = last = box, inside.view(bool)
        return last


class Corrections(NamedTuple):
    """Of P pairs, in pixel coordinates. Where they conflict, a later pair or edit counts.

    Attributes:
        ends: (P, 2, 2) x and y of both points; NaN where the grid's CRS does not reach.
        same: (P,) whether they are of one object.
    """

    ends: np.ndarray
    same: np.ndarray
    edits: Sequence[Edit]

    @staticmethod
    def read(path: str | os.PathLike, georef: Georeference) -> "Corrections":
        _, crs, features = read_collection(path, FORMAT)
        features = list(map(Placement(georef, crs).on_grid, features))
        found = Corrections(*ends_and_same(features), list(map(Edit, filter(is_edit, features))))
        if lost := found._outside(georef.whole):
            text = f"{lost:,} of the {found.size:,} pairs and edits of {public(path)}"
            (warn if lost == found.size else note)(
                f"{text} lie outside the image, and are left out"
            )
        return found

    @property
    def size(self) -> int:
        return len(self.same) + len(self.edits)

    @property
    def deleted(self) -> np.ndarray:
        """For each edit, and last False, for the pixels of none."""
        return np.array([*(edit.deleted for edit in self.edits), False])

    def zones(self, window: Window) -> np.ndarray:
        """(h, w) int32, the place in `edits` of the one at each pixel, or -1."""
        zones = np.full((window.height, window.width), -1, np.int32)
        for number, edit in enumerate(self.edits):
            if found := edit.pixels(window):
                box, inside = found
                np.copyto(
                    zones[box.moved(-window.column, -window.row).slices], number, where=inside
                )
        return zones

    def zones_at(self, xy: np.ndarray) -> np.ndarray:
        """(...) the `zones` of the pixels at (..., 2) points, in a scene of any size."""
        centres, zones = (
            shapely.points(np.nan_to_num(np.floor(xy), nan=-9) + 0.5),
            np.full(xy.shape[:-1], -1),
        )
        shapes = np.array([edit.feature.shape for edit in self.edits], object)
        edit, point = shapely.STRtree(centres.ravel()).query(shapes, "contains")
        np.maximum.at(zones.ravel(), point, edit)
        return zones

    def seen_from(self, window: Window) -> "Corrections":
        """In the pixel coordinates of a part of the grid, without the edits that lie elsewhere."""
        corner = np.array([window.column, window.row])
        near = (edit.feature for edit in self.edits if edit.pixels(window))
        moved = (
            one._replace(shape=shapely.transform(one.shape, lambda xy: xy - corner)) for one in near
        )
        return Corrections(self.ends - corner, self.same, list(map(Edit, moved)))

    def _outside(self, whole: Window) -> int:
        inside = whole.contains(self.ends).all(axis=1)
        frame = shapely.box(0, 0, whole.width, whole.height)
        shapes = (edit.feature.shape for edit in self.edits)  # degrees may pass for pixels
        near = sum(frame.intersects(one.envelope) and one.area > 0.01 for one in shapes)
        return self.size - int(inside.sum()) - near
