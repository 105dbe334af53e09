"""The ultrametric contour map of a hierarchy."""

from itertools import product

import numpy as np
from torch import Tensor

from .merge_tree import MergeTree, altitudes_of


def contour_map(tree: MergeTree, costs: Tensor, labels: np.ndarray, khalimsky: bool) -> np.ndarray:
    """As `Hierarchy.ucm` describes. `labels` are leaves, and -1 where there is none."""
    altitudes, floor = altitudes_of(costs)
    altitudes = np.append(altitudes, np.inf)
    out = np.full([2 * side - 1 for side in labels.shape] if khalimsky else labels.shape, floor)
    for axis in range(labels.ndim):
        grid, nodes = np.moveaxis(out, axis, 0), np.moveaxis(labels, axis, 0)
        # From the pixels and not from the graph's edges, of which a user may have removed some.
        above, below = nodes[:-1], nodes[1:]
        y, *others = at = np.nonzero((above != below) & (above >= 0) & (below >= 0))
        values = altitudes[tree.meeting(np.stack([above[at], below[at]]))[0]]
        cells = [(y, *others), (y + 1, *others)]
        if khalimsky:  # the side between the two pixels, and the corners around it
            around = (
                [(2 * x + step).clip(0, size - 1) for step in (-1, 0, 1)]
                for x, size in zip(others, grid.shape[1:], strict=True)
            )
            cells = list(product([2 * y + 1], *around))
        for cell in cells:
            grid[cell] = np.maximum(grid[cell], values)
    out[(slice(None, None, 1 + khalimsky),) * labels.ndim][labels < 0] = np.nan
    return out
