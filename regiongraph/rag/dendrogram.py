"""A hierarchy with its nodes ordered so that every region of every level is a contiguous range."""

from typing import NamedTuple

import numpy as np

from ..utils.jit import kernel
from ..utils.union_find import find
from .hierarchy import Hierarchy, merge_tree_of
from .merge_tree import MergeTree


class Dendrogram(NamedTuple):
    """Of N nodes and M merges.

    Attributes:
        place: (N,) the position of each node in that order.
        joined: (N,) for each position, the merge that joins it to the one before; M for none.
        spans: (M, 3) each merge joins the positions from the first number up to the second with
            those from the second up to the third.
    """

    place: np.ndarray
    joined: np.ndarray
    spans: np.ndarray
    tree: MergeTree

    @staticmethod
    def of(tree: Hierarchy) -> "Dendrogram":
        checked = merge_tree_of(tree)
        place, joined, spans = _arrange(tree.pairs.cpu().numpy().copy(), checked.leaves)
        return Dendrogram(place, joined, spans, checked)

    def regions(self, merges: int) -> np.ndarray:
        """(N,) the region at each position after so many merges, numbered in that order."""
        return (self.joined >= merges).cumsum() - 1

    def meeting(self, nodes: np.ndarray) -> np.ndarray:
        """(P,) the merge that brings each of (P, 2) different nodes together; M for none."""
        return self.tree.meeting(nodes.T)[0]


@kernel
def _arrange(pairs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # A region is a linked list that starts with its root.
    parent, last, following = np.arange(count), np.arange(count), np.full(count, -1)
    ends = np.empty((len(pairs), 3), np.int64)
    for step in range(len(pairs)):
        u, v = find(parent, pairs[step, 0]), find(parent, pairs[step, 1])
        ends[step, 0], ends[step, 1], ends[step, 2] = u, v, last[v]
        following[last[u]], last[u], parent[v] = v, last[v], u
    place, done = np.empty(count, np.int64), 0
    for root in range(count):
        node = root if parent[root] == root else -1
        while node >= 0:
            place[node], node, done = done, following[node], done + 1
    joined = np.full(count, len(pairs))
    for step in range(len(pairs)):
        for i in range(3):
            ends[step, i] = place[ends[step, i]] + (i == 2)
        joined[ends[step, 1]] = step
    return place, joined, ends
