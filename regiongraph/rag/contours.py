"""The ultrametric contour map of a hierarchy."""

import numpy as np
from torch import Tensor

from .merge_tree import MergeTree, altitudes_of


def contour_map(tree: MergeTree, costs: Tensor, labels: np.ndarray, khalimsky: bool) -> np.ndarray:
    """As `Hierarchy.ucm` describes. `labels` are (H, W) leaves, and -1 where there is none."""
    altitudes, floor = altitudes_of(costs)
    altitudes = np.append(altitudes, np.inf)
    height, width = labels.shape
    out = np.full((2 * height - 1, 2 * width - 1) if khalimsky else labels.shape, floor)
    for grid, nodes in ((out, labels), (out.T, labels.T)):
        # From the pixels and not from the graph's edges, of which a user may have removed some.
        above, below = nodes[:-1], nodes[1:]
        y, x = np.nonzero((above != below) & (above >= 0) & (below >= 0))
        values = altitudes[tree.meeting(np.stack([above[y, x], below[y, x]]))[0]]
        if khalimsky:  # the side between the two pixels, and the corners at its ends
            last = len(grid.T) - 1
            cells = [(2 * y + 1, (2 * x + step).clip(0, last)) for step in (-1, 0, 1)]
        else:
            cells = [(y, x), (y + 1, x)]
        for cell in cells:
            grid[cell] = np.maximum(grid[cell], values)
    (out[::2, ::2] if khalimsky else out)[labels < 0] = np.nan
    return out
