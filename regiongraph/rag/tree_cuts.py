"""Cuts that are not horizontal: choosing tree nodes that do not overlap, and their graph."""

import numpy as np
import torch
from torch import Tensor

from ..image.types import TensorLike
from ..utils.jit import kernel
from .accessors import tables_of
from .contract import contract_connected
from .graph import RegionGraph
from .merge_tree import MergeTree


def optimal_nodes(tree: MergeTree, values: TensorLike, name: str, cover: bool) -> np.ndarray:
    """Those with the lowest total "energy" or the highest total "score", by their lowest leaves."""
    array = _as_array(values)
    if array.shape != (tree.size,) or array.dtype.kind not in "biuf":
        raise ValueError(
            f"`{name}` must hold one number for each of the {tree.size} tree nodes, as "
            f"tree.features() does; got {array.dtype} of shape {array.shape}"
        )
    sign = 1.0 if name == "energy" else -1.0
    energy = sign * array.astype(np.float64)
    if not (energy > -np.inf).all():
        raise ValueError(
            f"`{name}` has NaN or {-sign * np.inf}; give a number, or {sign * np.inf} for a tree "
            "node that must not be chosen"
        )
    nodes = np.flatnonzero(_choose(tree.children, energy, cover))
    if np.isinf(energy[nodes]).any():
        raise ValueError(
            f"every cut has a tree node whose `{name}` is {sign * np.inf}; give the leaves finite "
            "values"
        )
    return nodes[tree.lowest[nodes].argsort()]


def cut_at_nodes(graph: RegionGraph, tree: MergeTree, nodes: TensorLike) -> RegionGraph:
    """Its node i is the tree node `nodes[i]`. Leaves under none of them are removed."""
    array = _as_array(nodes)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(
            f"`nodes` must be a list of the numbers of tree nodes, got {array.dtype} of shape "
            f"{array.shape}; for a mask, pass mask.nonzero()[:, 0]"
        )
    if ((array < 0) | (array >= tree.size)).any():
        raise ValueError(
            f"`nodes` names tree nodes {array.min()} to {array.max()}, of only {tree.size}"
        )
    array, count = array.astype(np.int64), len(array)
    owner = np.full(tree.size, -1)
    owner[array] = np.arange(count)
    _hand_down(tree.children, owner)
    if len(lost := np.flatnonzero(owner[array] != np.arange(count))):
        inner = array[lost[0]]
        raise ValueError(
            f"`nodes` must not overlap, but tree node {array[owner[inner]]} contains {inner}; "
            "choose them with tree.best_nodes"
        )
    cluster = tree.tensor(owner[: tree.leaves])
    if not (kept := cluster >= 0).all():
        graph, cluster = graph.subgraph(kept), cluster[kept]
    return contract_connected(graph, tables_of(graph), cluster, count)


def _as_array(values: TensorLike) -> np.ndarray:
    if isinstance(values, Tensor):  # numpy has no bfloat16
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)
    return np.asarray(values)


@kernel
def _choose(children: np.ndarray, energy: np.ndarray, cover: bool) -> np.ndarray:
    """Dynamic programming: a node is taken if it does as well as the best choice below it."""
    leaves = len(energy) - len(children)
    best, taken = np.empty(len(energy)), np.empty(len(energy), np.bool_)
    for node in range(len(energy)):
        below = np.inf if cover else 0.0
        if node >= leaves:
            below = best[children[node - leaves, 0]] + best[children[node - leaves, 1]]
        taken[node] = energy[node] <= below and (cover or energy[node] < 0)
        best[node] = energy[node] if taken[node] else below
    inside = np.zeros(len(energy), np.bool_)
    for m in range(len(children) - 1, -1, -1):
        inside[children[m, 0]] = inside[children[m, 1]] = inside[leaves + m] or taken[leaves + m]
    return taken & ~inside


@kernel
def _hand_down(children: np.ndarray, owner: np.ndarray) -> None:
    """Give each tree node the `owner` of its highest ancestor that has one."""
    leaves = len(owner) - len(children)
    for m in range(len(children) - 1, -1, -1):
        if owner[leaves + m] >= 0:
            owner[children[m, 0]] = owner[children[m, 1]] = owner[leaves + m]
