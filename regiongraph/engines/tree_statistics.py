"""Measuring every tree node and every level of a hierarchy, to choose among the levels."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..rag.accessors import is_of_volume, tables_of
from ..rag.hierarchy import Hierarchy, merge_tree_of
from ..rag.merge_tree import MergeTree
from ..utils.jit import plain_kernel
from ..utils.threads import side_by_side
from .criteria.boundary_contrast import Appearance, appearance

_CHUNK = 1 << 16  # rows whose temporaries fit the cache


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
        dims: 2, or 3 for a volume.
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
    dims: int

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
        values = np.ascontiguousarray(values, np.float64)
        _by_level(
            self.children,
            values,
            values[: self.leaves].sum(),
            out := np.empty(len(self.children) + 1),
        )
        return out


@torch.no_grad()
def measure_tree(tree: Hierarchy, known: Appearance | None = None) -> TreeStatistics:
    """`known` is the graph's `appearance` with the default `hue`, if that is at hand."""
    binary, tables = merge_tree_of(tree), tables_of(tree.graph)
    look, _, contrast = map(_array, known or appearance(tables, hue=4))
    area, mean, std = (_array(tables.nodes[name]) for name in ("area", "mean", "std"))
    ends, length = tables.ends.numpy(force=True), _array(tables.edges["length"])
    perimeter = _array(tables.nodes["perimeter"]) if "perimeter" in tables.nodes else None
    error, pixels = np.zeros(len(tree) + 1), area.sum()

    def variances() -> tuple[np.ndarray, float, float]:
        _added_errors(binary.children, binary.lowest, area.copy(), look.copy(), error)
        explained = 1 - error.cumsum() / (pixels * max(_variance(look, area), 1e-12))
        # No level explains the variance within the initial regions, known only for the bands.
        return explained, _variance(mean, area), _mean_square(std, area)

    (table, removed), (explained, between, within) = side_by_side(
        lambda: _of_edges(binary, ends, length, contrast), variances, len(tree)
    )
    leaves = table[: tables.count]
    leaves[:, 5], leaves[:, 6] = area, leaves[:, 0] if perimeter is None else perimeter
    table[tables.count :, 7] = error[1:]
    binary.add_up(table)
    return TreeStatistics(
        binary.children,
        area=table[:, 5].copy(),
        perimeter=table[:, 6],
        error=table[:, 7],
        outer=table[:, :3],
        inner=table[:, 3:5],
        removed=removed,
        explained=explained,
        unexplained=(1 - explained * between / ((between + within) or 1)).clip(0),
        density=(length.sum() - np.r_[0, removed[:, 0].cumsum()]).clip(0) / pixels,
        linked=int((tree.costs == -torch.inf).cumprod(0).sum()),
        dims=3 if is_of_volume(tree.graph) else 2,
    )


def _of_edges(
    binary: MergeTree, ends: np.ndarray, length: np.ndarray, contrast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each tree node adds to the sums of its children, and what each merge removes.

    Reaching a tree node takes most of the time, so all its sums lie in one row.
    """
    table, removed = np.zeros((binary.size, 8)), np.zeros((len(binary.children) + 1, 3))
    for start in range(0, len(length), _CHUNK):
        part = slice(start, start + _CHUNK)
        terms = np.stack([np.ones(len(own := contrast[part])), own, np.log(own + 0.1)], axis=1)
        pairs = ends[:, part].copy()
        _add_edges(pairs, binary.meeting(pairs)[0], terms * length[part, None], table, removed)
    merges, removed = table[binary.leaves :], removed[:-1]
    for start in range(0, len(merges), _CHUNK):
        own, gone = merges[start : start + _CHUNK], removed[start : start + _CHUNK]
        own[:, :3], own[:, 3:5], own[:, 6] = -2 * gone, gone[:, :2], -2 * gone[:, 0]
    return table, removed


def _array(values: Tensor) -> np.ndarray:
    return np.asarray(values.detach().cpu().double().numpy(), order="C")


def _mean_square(values: np.ndarray, area: np.ndarray) -> float:
    """Summed over the bands. Unlike BLAS, `einsum` rounds alike on any number of threads."""
    return float(np.einsum("ij,ij,i->", values, values, area) / max(area.sum(), 1))


def _variance(values: np.ndarray, area: np.ndarray) -> float:
    mean, pixels, total = np.einsum("ij,i->j", values, area), max(area.sum(), 1), 0.0
    for start in range(0, len(area), _CHUNK):
        gaps = values[start : start + _CHUNK] - mean / pixels
        total += np.einsum("ij,ij,i->", gaps, gaps, area[start : start + _CHUNK])
    return float(total / pixels)


@plain_kernel
def _by_level(children: np.ndarray, values: np.ndarray, first: float, out: np.ndarray) -> None:
    out[0], merged = first, values[len(values) - len(children) :]
    for m in range(len(children)):
        out[m + 1] = out[m] + (merged[m] - values[children[m, 0]] - values[children[m, 1]])


@plain_kernel
def _add_edges(
    ends: np.ndarray, merge: np.ndarray, terms: np.ndarray, table: np.ndarray, removed: np.ndarray
) -> None:
    """Add the `terms` of each edge to its two leaves, and to the merge that removes it."""
    for e in range(len(merge)):
        for k in range(3):
            table[ends[0, e], k] += terms[e, k]
            table[ends[1, e], k] += terms[e, k]
            removed[merge[e], k] += terms[e, k]


@plain_kernel
def _added_errors(
    children: np.ndarray, lowest: np.ndarray, area: np.ndarray, mean: np.ndarray, error: np.ndarray
) -> None:
    """The squared error that each merge adds, after a 0. A region has its lowest leaf's row."""
    for m in range(len(children)):
        u, v = lowest[children[m, 0]], lowest[children[m, 1]]
        share = area[v] / (area[u] + area[v])
        for band in range(mean.shape[1]):
            gap = mean[v, band] - mean[u, band]
            error[m + 1] += area[u] * share * gap * gap
            mean[u, band] += share * gap
        area[u] += area[v]
