"""How well each node of a merge tree fits an object: the targets of a `General`'s scorer."""

import numpy as np

from ...metrics.overlap import Overlap
from ...rag.merge_tree import MergeTree
from ...utils.jit import kernel


def node_fits(tree: MergeTree, area: np.ndarray, overlap: Overlap) -> np.ndarray:
    """(N + M, 2): each tree node's highest IoU with an object, and the share of it that it holds.

    `area` is that of all tree nodes, and the segments of `overlap` are the leaves.
    """
    starts = overlap.object.searchsorted(np.arange(len(overlap.object_area) + 1))
    return _fits(tree.parents(), area, starts, overlap.segment, overlap.area, overlap.object_area)


@kernel
def _fits(
    parents: np.ndarray,
    area: np.ndarray,
    starts: np.ndarray,
    leaves: np.ndarray,
    shared: np.ndarray,
    objects: np.ndarray,
) -> np.ndarray:
    fits, held = np.zeros((len(parents), 2)), np.zeros(len(parents))
    last, touched = np.full(len(parents), -1), np.empty(len(parents), np.int64)
    for one in range(len(objects)):
        count = 0
        for row in range(starts[one], starts[one + 1]):
            node = leaves[row]
            while last[node] != one:
                last[node], held[node], touched[count] = one, 0, node
                node, count = parents[node], count + 1
            held[leaves[row]] = shared[row]
        for node in np.sort(touched[:count]):  # children come before their parent
            iou = held[node] / (area[node] + objects[one] - held[node])
            if iou > fits[node, 0]:
                fits[node, 0], fits[node, 1] = iou, held[node] / objects[one]
            if parents[node] != node:
                held[parents[node]] += held[node]
    return fits
