"""Pairing the two directions of each edge among the columns of `edge_index`."""

from typing import TypeGuard

import numpy as np
import torch
from torch import Tensor

from ..utils.devices import on_host
from ..utils.jit import kernel, plain_kernel
from .tables import edge_keys

Columns = Tensor | slice


def is_edge_index(index: object) -> TypeGuard[Tensor]:
    return isinstance(index, Tensor) and index.shape[:-1] == (2,) and index.dtype == torch.int64


def check_edge_index(index: object) -> None:
    if not is_edge_index(index):
        received = (index.shape, index.dtype) if isinstance(index, Tensor) else type(index)
        raise ValueError(f"edge_index must be a (2, 2E) tensor of int64, got {received}")


def check_nodes(low: int, high: int, count: int) -> None:
    if low < 0 or high >= count:
        raise ValueError(f"edge_index names nodes {low} to {high}, of only {count} nodes")


def check_edges(index: Tensor, count: int) -> None:
    """For any graph, whose edges need not be in both directions."""
    check_edge_index(index)
    if index.numel():
        check_nodes(int(index.min()), int(index.max()), count)


def directions(index: Tensor, count: int) -> tuple[Columns, Columns]:
    """The columns that lead from a lower node to a higher one, and the reverse of each.

    Self-loops are in neither.
    """
    half = index.size(1) // 2
    if on_host(index) or not index.numel():
        array = np.ascontiguousarray(index.numpy()) if index.numel() else np.empty((2, 0), np.int64)
        if _as_built(array, count):
            return slice(half), slice(half, None)  # so nothing needs to be copied
        if count <= 16 * len(array[0]) and (pairs := _paired(array, count)).size:
            return torch.from_numpy(pairs[0]), torch.from_numpy(pairs[1])
    elif not index.size(1) % 2 and _is_as_built(index[:, :half], index[:, half:], count):
        return slice(half), slice(half, None)
    a, b = index
    keys = 2 * edge_keys(a, b, count) + (a > b)
    keys, order = torch.where(a == b, torch.iinfo(torch.int64).max, keys).sort()
    edges = (a != b).sum()
    # Sorted, each even key must be followed by the next number, and that by a higher one.
    at = torch.arange(len(keys), device=keys.device)
    gap = keys.diff(append=keys[-1:] + 1)
    sound = torch.where(at % 2 == 0, (keys % 2 == 0) & (gap == 1), gap != 0) | (at >= edges)
    low, high, size, paired = torch.stack([*index.aminmax(), edges, sound.all()]).tolist()
    check_nodes(low, high, count)
    if size % 2 or not paired:
        raise ValueError("edge_index must list each edge once in each direction")
    forward, by_position = order[:size:2].sort()
    return forward, order[1:size:2][by_position]


def in_columns(there: Tensor, back: Tensor, index: Tensor, count: int) -> Tensor:
    """One row for each column of `index`, from those of each direction. A self-loop gets zeros."""
    forward, backward = directions(index, count)
    values = torch.cat([there, back])
    if isinstance(forward, Tensor) and isinstance(backward, Tensor):
        zeros = values.new_zeros(index.size(1), *values.shape[1:])
        return zeros.index_copy(0, torch.cat([forward, backward]), values)
    return values


def _is_as_built(there: Tensor, back: Tensor, count: int) -> bool:
    """`_as_built` in torch, which spares a device the sort."""
    a, b = there
    sound = (a >= 0) & (a < b) & (b < count) & (there.flip(0) == back).all(dim=0)
    return bool(sound.all() & ((a * count + b).diff() > 0).all())


@plain_kernel
def _as_built(index: np.ndarray, count: int) -> bool:
    """Whether the edges are sorted, with the lower node first, and then follow in reverse."""
    half, sound, last = index.shape[1] // 2, index.shape[1] % 2 == 0, -1
    for e in range(half):
        a, b = index[0, e], index[1, e]
        sound &= (a >= 0) & (a < b) & (b < count) & (a * count + b > last)
        sound &= (index[0, half + e] == b) & (index[1, half + e] == a)
        last = a * count + b
    return sound


@kernel
def _paired(index: np.ndarray, count: int) -> np.ndarray:
    """(2, E) `directions` without sorting; nothing if `index` has a fault, which that reports."""
    size, nothing = index.shape[1], np.empty((2, 0), np.int64)
    # For each node, a linked list of the columns that join it to a higher one.
    first, following, place = np.full(count, -1), np.empty(size, np.int64), np.empty(size, np.int64)
    rising = falling = 0
    for column in range(size):
        a, b = index[0, column], index[1, column]
        if min(a, b) < 0 or max(a, b) >= count:
            return nothing
        if a != b:
            following[column], first[min(a, b)], place[column] = first[min(a, b)], column, rising
        rising, falling = rising + (a < b), falling + (a > b)
    pairs, seen = np.full((2, rising), -1), np.full(count, -1)
    for node in range(count):
        for direction in range(2):
            column = first[node]
            while column >= 0:
                if index[direction, column] == node:
                    other = index[1 - direction, column]
                    known = seen[other] >= 0 and index[0, seen[other]] == node
                    if not known and direction == 0:
                        seen[other] = column
                    if known != (direction == 1) or pairs[direction, place[seen[other]]] >= 0:
                        return nothing
                    pairs[direction, place[seen[other]]] = column
                column = following[column]
    return pairs if rising == falling else nothing
