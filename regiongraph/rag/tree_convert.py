"""A hierarchy in the formats of SciPy and Higra, which both need one root."""

from typing import Any

import numpy as np
from torch import Tensor

from ..utils.extras import has
from ..utils.jit import kernel
from ..utils.report import warn
from .merge_tree import MergeTree, altitudes_of


def to_linkage(tree: MergeTree, costs: Tensor) -> np.ndarray:
    if tree.leaves < 2:
        raise ValueError(f"a linkage matrix needs at least 2 regions; this graph has {tree.leaves}")
    altitudes, floor = altitudes_of(costs)
    if floor < 0:
        warn(
            f"SciPy takes no negative distances, so {-floor!r} was added to every cost; add it to "
            "your thresholds too",
        )
    heights = altitudes - floor
    top = 2 * heights.max(initial=0, where=np.isfinite(heights)) or 1.0  # inf cannot be plotted
    # Roots join two by two from a queue, since SciPy's `dendrogram` recurses once for each level.
    roots = tree.roots()
    queue = np.concatenate([roots, tree.size + np.arange(len(roots) - 1)])
    children = np.concatenate([tree.children, queue[:-1].reshape(-1, 2)])
    heights = np.concatenate([heights.clip(max=top), np.full(len(roots) - 1, top)])
    return np.column_stack([children, heights, _count_leaves(children)])


def to_higra(tree: MergeTree, costs: Tensor, ends: Tensor) -> tuple[Any, np.ndarray]:
    """`ends` are the (2, E) edges among the leaves."""
    if not has("higra"):
        raise ImportError("to_higra needs Higra; install it with pip install higra")
    import higra

    if tree.leaves == 0:
        raise ValueError("a Higra tree needs at least 1 region; this graph has 0")
    of_merges, floor = altitudes_of(costs)
    parents, altitudes = tree.parents(), np.concatenate([np.full(tree.leaves, floor), of_merges])
    if len(roots := tree.roots()) > 1:
        parents[roots] = tree.size
        parents, altitudes = np.append(parents, tree.size), np.append(altitudes, np.inf)
    result, leaf_graph = higra.Tree(parents), higra.UndirectedGraph(tree.leaves)
    leaf_graph.add_edges(*ends.cpu().numpy())
    higra.CptHierarchy.link(result, leaf_graph)
    return result, altitudes


@kernel
def _count_leaves(children: np.ndarray) -> np.ndarray:
    """Under each merge of a tree with one root."""
    leaves = len(children) + 1
    count = np.ones(leaves + len(children))
    for m in range(len(children)):
        count[leaves + m] = count[children[m, 0]] + count[children[m, 1]]
    return count[leaves:]
