"""`Patches`: the polygons of a map of classes that arrives in blocks."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..io.place import Window
from ..superpixels._pieces import pieces
from .outlines import outlines


class Patches:
    """Keeps outlines, and no pixels but the edges of blocks whose neighbour is still to come."""

    def __init__(self) -> None:
        self.count = 0
        self.found: list[tuple[np.ndarray, ...]] = []
        self.links = [np.empty((2, 0), np.int64)]
        self.edges: dict[tuple[int, int, int], np.ndarray] = {}

    def add(self, window: Window, classes: np.ndarray, confidence: np.ndarray) -> None:
        """Blocks lie on one grid, and come after those above and to the left of them."""
        labels, kinds = pieces(classes, valid := classes >= 0)
        shapes = np.empty(0, object)
        if len(kinds):
            points, *offsets = outlines(labels, len(kinds))
            points += window.column, window.row
            shapes = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
        sums = (
            np.bincount(labels[valid], weight, len(kinds)) for weight in (confidence[valid], None)
        )
        self.found.append((shapes, kinds, *sums))
        both = np.stack([labels + np.int64(self.count), classes])
        self.count += len(kinds)
        for axis, (down, across) in {1: (window.height, 0), 2: (0, window.width)}.items():
            before = self.edges.pop((axis, window.row, window.column), None)
            if before is not None:
                first = both.take(0, axis)
                same = (first[1] == before[1]) & (first[1] >= 0)
                self.links.append(np.unique([first[0, same], before[0, same]], axis=1))
            self.edges[axis, window.row + down, window.column + across] = both.take(-1, axis)

    def joined(self, simplify: float) -> tuple[np.ndarray, ...]:
        """Each 4-connected patch's polygon in pixels, class, mean confidence and area."""
        shapes, kinds, confidence, area = map(np.concatenate, zip(*self.found, strict=True))
        if not self.count:
            return shapes, kinds, confidence, area
        links = np.concatenate(self.links, axis=1)
        matrix = coo_array((np.ones(links.shape[1]), links), shape=(self.count, self.count))
        patch = connected_components(matrix, directed=False)[1]
        first, sizes = np.unique(patch, return_index=True, return_counts=True)[1:]
        order, ends, whole = patch.argsort(kind="stable"), sizes.cumsum(), shapes[first]
        for i in np.flatnonzero(sizes > 1):
            whole[i] = shapely.union_all(shapes[order[ends[i] - sizes[i] : ends[i]]])
        if simplify:
            # Where blocks meet, two neighbours need not have the same vertices along their border.
            whole = shapely.segmentize(whole, 1)
            whole = shapely.transform(whole, np.round)
            whole = shapely.coverage_simplify(whole, simplify, simplify_boundary=False)
        area = np.bincount(patch, area)
        return whole, kinds[first], np.bincount(patch, confidence) / area, area
