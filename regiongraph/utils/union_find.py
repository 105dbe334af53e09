"""Union-find for compiled kernels. `forests` has its parallel form in torch."""

import numpy as np

from .jit import kernel, plain_kernel


@kernel(inline="always")
def find(parent: np.ndarray, node: int) -> int:
    """The root of `node` in the forest `parent`, with path halving. A root is its own parent."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def numbered_components(pairs: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """The groups that (M, 2) `pairs` connect, in the order of their lowest nodes, and how many."""
    parent = np.arange(count)
    return parent, _number(pairs, parent)


@plain_kernel(boundscheck=True)
def _number(pairs: np.ndarray, parent: np.ndarray) -> int:
    groups = 0
    for i in range(len(pairs)):
        u, v = find(parent, pairs[i, 0]), find(parent, pairs[i, 1])
        parent[max(u, v)] = min(u, v)
    for node in range(
        len(parent)
    ):  # a parent comes before its children, so it has its number already
        if parent[node] == node:
            parent[node], groups = groups, groups + 1
        else:
            parent[node] = parent[parent[node]]
    return groups
