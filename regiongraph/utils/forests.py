"""Connected components in torch, with few synchronisations. `union_find` has the compiled form."""

import torch
from torch import Tensor


def components(pairs: Tensor, count: int) -> tuple[Tensor, int]:
    """Number the groups that `pairs` (2, M) connect, in the order of their lowest nodes."""
    numbers = tree_numbers(lowest_nodes(pairs, count))
    return numbers, int(numbers.max()) + 1 if count else 0


def lowest_nodes(pairs: Tensor, count: int) -> Tensor:
    """For each node, the lowest to which `pairs` connect it.

    Takes at most 2 log2(count) rounds, usually about four, with one host synchronisation each.
    """
    parent = torch.arange(count, device=pairs.device)
    a, b = pairs
    while len(a):
        parent = parent.scatter_reduce(0, torch.maximum(a, b), torch.minimum(a, b), "amin")
        parent = roots(parent)
        a, b = parent.index_select(0, a), parent.index_select(0, b)
        apart = (a != b).nonzero().squeeze(1)
        a, b = a.index_select(0, apart), b.index_select(0, apart)
    return parent


def roots(parent: Tensor) -> Tensor:
    """Follow parents to the root by doubling, often enough that the host need not look."""
    parent = parent.int()  # half the memory traffic
    for _ in range(len(parent).bit_length()):
        parent = parent.index_select(0, parent)
    return parent.long()


def tree_numbers(root: Tensor, counted: Tensor | None = None) -> Tensor:
    """Number the trees of a forest from 0, in the order of their lowest nodes.

    A node that is not `counted` must be a tree of its own, and gets -1.
    """
    nodes = torch.arange(len(root), device=root.device)
    lowest = nodes.scatter_reduce(0, root, nodes, "amin").index_select(0, root)
    leads = lowest == nodes if counted is None else (lowest == nodes) & counted
    numbers = (leads.cumsum(0) - 1).index_select(0, lowest)
    return numbers if counted is None else torch.where(counted, numbers, -1)
