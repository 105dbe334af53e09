"""The polygons of a map of classes that fits in memory. In tiled mode, `tiling` traces them."""

import numpy as np

from ..image.georeference import Window
from ..utils.label_maps import connected_components
from .polygonize import outlines, simplified
from .smooth import smooth_outlines
from .style import OutlineStyle


class ClassMap:
    """Collects a map that arrives in blocks, in 6 bytes a pixel."""

    def __init__(self, shape: tuple[int, ...]):
        self.classes, self.confidence = np.empty(shape, np.int16), np.empty(shape, np.float32)
        self.windows: list[Window] = []

    def add(self, window: Window, classes: np.ndarray, confidence: np.ndarray) -> None:
        """`classes` are -1 where there is no data."""
        self.classes[window.slices], self.confidence[window.slices] = classes, confidence
        self.windows.append(window)

    def polygons(self, style: OutlineStyle) -> tuple[np.ndarray, ...]:
        """Each connected component's polygon in pixels, class, mean confidence and area.

        They are in the order of the blocks in which they start. This frees the map.
        """
        labels, classes = connected_components(self.classes, self.classes >= 0)
        area, total = np.zeros((2, len(classes)))
        order = []
        for window in self.windows:
            valid = labels[window.slices] >= 0
            own, first, which = np.unique(labels[window.slices][valid], True, True)
            new = area[own] == 0
            order.append(own[new][np.lexsort((first[new], classes[own[new]]))])
            area[own] += np.bincount(which, minlength=len(own))
            total[own] += np.bincount(which, self.confidence[window.slices][valid], len(own))
        del self.classes, self.confidence
        ordered = np.concatenate(order)
        if style.smooth:
            shapes = smooth_outlines(labels, len(classes), simplify=style.simplify)[ordered]
        else:
            shapes = simplified(outlines(labels, len(classes))[ordered], style.simplify)
        return shapes, classes[ordered], (total / area)[ordered], area[ordered]
