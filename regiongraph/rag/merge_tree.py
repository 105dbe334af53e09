"""The merges of a hierarchy as a binary tree in numpy, and the lowest common ancestors in it."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..utils.devices import moved, widest_float
from ..utils.jit import plain_kernel
from ..utils.jit.native import address, prefetch
from ..utils.union_find import find


class MergeTree(NamedTuple):
    """Of N `leaves` and M merges. Merge m is the tree node N + m. There may be several roots.

    Attributes:
        children: (M, 2) the tree nodes that each merge joins, first that with the lowest leaf.
        lowest: (N + M,) the lowest leaf of each tree node.
        links: (N, 2) the union-find forest as it was made: the leaf to which each was linked, and
            when. That is 2m for the first child of merge m, 2m + 1 for its second, 2M for never.
        device: that of the graph, which results follow.
    """

    leaves: int
    children: np.ndarray
    lowest: np.ndarray
    links: np.ndarray
    device: torch.device

    @staticmethod
    def of(pairs: Tensor, leaves: int, device: torch.device) -> "MergeTree":
        """The `pairs` must be known to lie below `leaves`."""
        children, lowest = pairs.cpu().numpy().copy(), np.arange(leaves + len(pairs))
        # Random access takes most of the time, so rows are narrow and hold all about one leader.
        links, rows = np.empty((leaves, 2), np.uint32), np.empty((leaves, 4), np.uint32)
        if not _link(children, lowest, links, rows):
            raise ValueError("in this hierarchy a region merges with itself; make it with rg.merge")
        return MergeTree(leaves, children, lowest, links, device)

    @property
    def size(self) -> int:
        return len(self.lowest)

    def parents(self) -> np.ndarray:
        """(N + M,); a root is its own parent."""
        parents = np.arange(self.size)
        parents[self.children] = np.arange(self.leaves, self.size)[:, None]
        return parents

    def roots(self) -> np.ndarray:
        return np.flatnonzero(self.parents() == np.arange(self.size))

    def meeting(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (2, P) pairs of different leaves, the merge that brings each together; M for none.

        Also gives, for each pair, whether `ends[0]` lies in the second child of that merge.
        """
        ends, when = np.ascontiguousarray(ends, np.int64), np.empty(ends.shape[1], np.int64)
        _meet(self.links, ends, 2 * len(self.children), when)
        return when >> 1, (when & 1).astype(bool)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """(N + M, ...) `values`, each with those of the tree node's descendants added."""
        sums = np.array(values, np.float64, order="C")
        self.add_up(sums.reshape(len(sums), math.prod(sums.shape[1:])))
        return sums

    def add_up(self, table: np.ndarray) -> None:
        """`totals` in place, of (N + M, K) float64."""
        _add_children(self.children, table)

    def tensor(self, array: np.ndarray) -> Tensor:
        return moved(torch.from_numpy(array), self.device, widest_float(self.device))


def altitudes_of(costs: Tensor) -> tuple[np.ndarray, float]:
    """(M,) the lowest threshold at which a cut takes each merge, and the altitude of the leaves.

    The leaves are at 0, or at the lowest finite altitude if that is negative. No merge is lower.
    """
    altitudes = np.maximum.accumulate(costs.cpu().double().numpy(force=True))
    if np.isnan(altitudes).any():
        raise ValueError("this hierarchy has a cost of NaN; make it again with rg.merge")
    floor = float(altitudes.min(initial=0, where=np.isfinite(altitudes)))
    return altitudes.clip(floor), floor


@plain_kernel
def _link(pairs: np.ndarray, lowest: np.ndarray, links: np.ndarray, rows: np.ndarray) -> bool:
    """Turn the `pairs` into children. False if one closes a cycle."""
    leaves = len(links)
    leader, node, size, low = rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3]
    for u in range(leaves):
        leader[u], node[u], size[u], low[u] = u, u, 1, u
        links[u, 0], links[u, 1] = u, 2 * len(pairs)
    for m in range(len(pairs)):
        for end in range(2):
            prefetch(address(rows, pairs[min(m + 8, len(pairs) - 1), end]))
        u, v = find(leader, pairs[m, 0]), find(leader, pairs[m, 1])
        if u == v:
            return False
        if size[u] < size[v]:  # union by size keeps the paths in `links` under log2(N) steps
            u, v = v, u
        side = 1 if low[v] > low[u] else 0
        pairs[m, side], pairs[m, 1 - side] = node[v], node[u]
        lowest[leaves + m] = low[u] = min(low[u], low[v])
        links[v, 0], links[v, 1] = u, 2 * m + side
        leader[v], node[u], size[u] = u, leaves + m, size[u] + size[v]
    return True


@plain_kernel
def _add_children(children: np.ndarray, sums: np.ndarray) -> None:
    leaves = len(sums) - len(children)
    for m in range(len(children)):
        for k in range(sums.shape[1]):
            sums[leaves + m, k] += sums[children[m, 0], k] + sums[children[m, 1], k]


@plain_kernel(boundscheck=True)
def _meet(links: np.ndarray, ends: np.ndarray, never: int, out: np.ndarray) -> None:
    """Two leaves meet at the last link on the path between them."""
    for i in range(len(out)):
        u, v, when = ends[0, i], ends[1, i], 0
        while u != v and when < never:
            if links[u, 1] <= links[v, 1]:
                u, when = links[u, 0], links[u, 1]
            else:  # the first leaf is in the other child
                v, when = links[v, 0], links[v, 1] ^ 1
        out[i] = when
