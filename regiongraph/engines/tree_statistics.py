"""Measuring every tree node and every level of a hierarchy, to choose among the levels."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.hierarchy import Hierarchy, merge_tree_of
from ..utils.jit import kernel
from .criteria.boundary_contrast import appearance
from .criteria.common import average, variance


class TreeStatistics(NamedTuple):
    """Of N initial regions and M merges. Level m is that after m merges.

    Contrast and squared error are those of `rg.criteria.contrast`, so they have no unit.

    Attributes:
        children: (M, 2) the tree nodes that each merge joins.
        area, perimeter: (N + M,) of each tree node.
        error: (N + M,) its squared error in colour and texture, between its initial regions.
        outer: (N + M, 3) its boundary with other regions: the length, and the sums of the contrast
            and of its logarithm along that length.
        inner: (N + M, 2) the length and the summed contrast of the boundaries inside it.
        removed: (M, 3) as `outer`, for the boundary that each merge removes.
        explained: (M + 1,) at each level, the fraction of the initial regions' variance.
        unexplained: (M + 1,) the fraction of the pixels' variance that is within regions.
        density: (M + 1,) the boundary length divided by the number of pixels.
        linked: the number of first merges that are must-links, which hold at every level.
    """

    children: np.ndarray
    area: np.ndarray
    perimeter: np.ndarray
    error: np.ndarray
    outer: np.ndarray
    inner: np.ndarray
    removed: np.ndarray
    explained: np.ndarray
    unexplained: np.ndarray
    density: np.ndarray
    linked: int

    @property
    def leaves(self) -> int:
        return len(self.area) - len(self.children)

    @property
    def pixels(self) -> float:
        return float(self.area[: self.leaves].sum())

    def lifetimes(self) -> tuple[np.ndarray, np.ndarray]:
        """(N + M,) the first level at which each node is a region, and the one after its last."""
        levels = np.arange(1, len(self.children) + 1)
        end = np.full(len(self.area), len(levels) + 1)
        end[self.children] = levels[:, None]
        return np.r_[np.zeros(self.leaves, int), levels], end

    def by_level(self, values: np.ndarray) -> np.ndarray:
        """(M + 1,) the sum of (N + M,) values over the regions of each level."""
        first, second = self.children.T
        changes = values[self.leaves :] - values[first] - values[second]
        return np.r_[values[: self.leaves].sum(), changes].cumsum()


@torch.no_grad()
def measure_tree(tree: Hierarchy) -> TreeStatistics:
    binary, tables = merge_tree_of(tree), tables_of(tree.graph)
    look, _, steps = appearance(tables, hue=4)
    area, ends, children = tables.nodes["area"], tables.ends.cpu().numpy(), binary.children
    length, contrast = _array(tables.edges["length"]), _array(steps)
    edges, merge = (
        (length, length * contrast, length * np.log(contrast + 0.1)),
        binary.meeting(ends),
    )
    removed = np.stack([np.bincount(merge[0], x, len(tree) + 1)[:-1] for x in edges], axis=1)
    around = np.stack([sum(np.bincount(end, x, tables.count) for end in ends) for x in edges], 1)
    error = _added_errors(children, binary.lowest, _array(area), _array(look))
    perimeter = _array(tables.nodes["perimeter"]) if "perimeter" in tables.nodes else around[:, 0]

    def summed(leaves: np.ndarray, added: np.ndarray) -> np.ndarray:
        return binary.totals(np.concatenate([leaves, added]))

    # No level explains the variance within the initial regions, which is known only for the bands.
    between, pixels = variance(tables.nodes["mean"], area), float(area.sum())
    within = float(average(tables.nodes["std"].square(), area).sum())
    explained = 1 - error.cumsum() / (pixels * max(variance(look, area), 1e-12))
    return TreeStatistics(
        children,
        area=summed(_array(area), np.zeros(len(tree))),
        perimeter=summed(perimeter, -2 * removed[:, 0]),
        error=summed(np.zeros(tables.count), error[1:]),
        outer=summed(around, -2 * removed),
        inner=summed(np.zeros((tables.count, 2)), removed[:, :2]),
        removed=removed,
        explained=explained,
        unexplained=(1 - explained * between / ((between + within) or 1)).clip(0),
        density=(length.sum() - np.r_[0, removed[:, 0].cumsum()]).clip(0) / pixels,
        linked=int((tree.costs == -torch.inf).cumprod(0).sum()),
    )


def _array(values: Tensor) -> np.ndarray:
    return values.double().cpu().numpy().copy()


@kernel
def _added_errors(
    children: np.ndarray, lowest: np.ndarray, area: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """The squared error that each merge adds, after a 0. A region has its lowest leaf's row."""
    error = np.zeros(len(children) + 1)
    for m in range(len(children)):
        u, v = lowest[children[m, 0]], lowest[children[m, 1]]
        share = area[v] / (area[u] + area[v])
        for band in range(mean.shape[1]):
            gap = mean[v, band] - mean[u, band]
            error[m + 1] += area[u] * share * gap * gap
            mean[u, band] += share * gap
        area[u] += area[v]
    return error
