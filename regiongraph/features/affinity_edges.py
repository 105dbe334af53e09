"""A network's affinities as edge features, with lifted edges for those of long range."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..image.types import FilePath, TensorLike
from ..io.readers.stored_volumes import read_stored
from ..rag.accessors import attributes_of, pixel_map_of, tables_of
from ..rag.custom_features import attach, check_name
from ..rag.graph import RegionGraph, check_graph
from ..rag.raster_samples import to_tensor
from ..rag.schema import LIFTED, SUM, Rule, grouped, neutral, nonzero, rows
from ..rag.tables import Tables, edge_keys, ends_of
from ..rag.views import derived_value
from ..utils.paths import is_path

RULES = {
    "affinity_count": SUM,
    "affinity": Rule("mean", "affinity_count"),
    "long_affinity_count": SUM,
    "long_affinity": Rule("mean", "long_affinity_count"),
    "lifted": LIFTED,
}


class Pairs(NamedTuple):
    """Pairs of nodes, each with the sum of some affinities and their number."""

    keys: Tensor  # as `edge_keys`
    total: Tensor
    size: Tensor


def affinities(
    graph: RegionGraph,
    affinities: TensorLike | FilePath,
    offsets: TensorLike | None = None,
    *,
    strides: Sequence[int] | None = None,
    pairs: TensorLike | None = None,
) -> RegionGraph:
    """Add affinities as edge features, and lifted edges between regions that do not touch.

    An affinity is high if two pixels are in one object. `edge_affinity` is its mean over the
    adjacent pixel pairs between two regions, and `edge_long_affinity` over the pairs of all other
    offsets. `edge_affinity_count` and `edge_long_affinity_count` are the numbers of those pairs.

    A lifted edge (Keuper et al. 2015, doi:10.1109/ICCV.2015.204) has `edge_lifted` 1 and
    `edge_length` 0. It is contracted like any edge, but its cost is infinite until its two regions
    touch. The features are exact, and differentiable with respect to the affinities.

    Args:
        graph: a graph of pixels or of superpixels, in 2D or 3D.
        affinities: (K, H, W) or (K, D, H, W), or their file. `affinities[k][p]` is between the
            pixels `p` and `p + offsets[k]`. Bytes are divided by 255.
        offsets: (K, 2) or (K, 3) whole numbers, in the order of the array's axes: (z,) y, x.
        strides: use the long-range affinities only at every n-th pixel along each axis.
        pairs: instead of `offsets`, (P, 2) nodes of any graph, for (P,) `affinities`. Those of
            nodes that touch count as `edge_affinity`.

    Examples:
        >>> graph = rg.build(np.zeros((1, 3)), "pixels")
        >>> values = [[[0.9, 0.8, 0]], [[0.1, 0, 0]]]
        >>> graph = rg.features.affinities(graph, values, [[0, 1], [0, 2]])
        >>> graph.edge_index[:, :3].tolist(), graph.edge_lifted[:3].tolist()
        ([[0, 0, 1], [1, 2, 2]], [0.0, 1.0, 0.0])
        >>> merged = rg.contract(graph, [0, 0, 1])
        >>> merged.edge_affinity.tolist(), merged.edge_long_affinity.tolist()
        ([0.8, 0.8], [0.1, 0.1])
    """
    check_graph(graph, "rg.features.affinities")
    tables = tables_of(graph)
    for name in () if tables.schema.has_lifted else RULES:
        check_name(graph, "edge_", name)
        if f"edge_{name}" in graph:
            raise ValueError(f"the graph already has a feature 'edge_{name}'; rename or delete it")
    if pairs is None:
        short, long = pixel_pairs(graph, affinities, offsets, strides)
    elif offsets is None and strides is None:
        short, long = _node_pairs(tables, affinities, pairs)
    else:
        raise ValueError("give either `offsets`, or `pairs` of nodes")
    own = edge_keys(tables.ends[0], tables.ends[1], tables.count)
    keys, place = torch.cat([own, short.keys, long.keys]).unique(return_inverse=True)
    old, *places = place.split([len(own), len(short.keys), len(long.keys)])
    features = {"lifted": short.total.new_ones(len(keys)).index_copy(0, old, _lifted(tables))}
    for name, found, at in zip(("affinity", "long_affinity"), (short, long), places, strict=True):
        features[f"{name}_count"] = size = grouped(found.size, at, len(keys))
        features[name] = grouped(found.total, at, len(keys)) / nonzero(size)
    both = {name: values.repeat(2) for name, values in features.items()}
    return attach(_with_edges(graph, tables, keys, old), "edge_", both, RULES)


def pixel_pairs(
    graph: RegionGraph, source: Any, offsets: Any, strides: Sequence[int] | None
) -> tuple[Pairs, Pairs]:
    """Those of adjacent pixels, and the others. Two nodes appear at most once for each offset."""
    pixel_map, dtype = pixel_map_of(graph), tables_of(graph).dtype
    labels, shape = pixel_map.labels.to(graph.edge_index.device), pixel_map.georef.shape
    moves, steps = _checked_offsets(offsets, strides, len(shape))
    empty = labels.new_empty(0), *labels.new_empty(2, 0, dtype=dtype)
    found = [Pairs(*empty)], [Pairs(*empty)]
    are_pixels = pixel_map.count == int((labels >= 0).sum())
    for move, values in zip(moves, _channels(source, len(moves), shape), strict=True):
        is_long = sum(map(abs, move)) > 1
        here, there = _ends(shape, move, steps if is_long else [1] * len(shape))
        a, b = labels[here].flatten(), labels[there].flatten()
        across = ((a != b) & (torch.minimum(a, b) >= 0)).nonzero().squeeze(1)
        keys = edge_keys(rows(a, across), rows(b, across), pixel_map.count)
        total = _finite(rows(values.to(labels.device)[here].flatten(), across).to(dtype))
        size = torch.ones_like(total)
        found[is_long].append(Pairs(keys, total, size) if are_pixels else summed(keys, total, size))
    short, long = (Pairs(*map(torch.cat, zip(*parts, strict=True))) for parts in found)
    return short, long


def summed(keys: Tensor, total: Tensor, size: Tensor) -> Pairs:
    """With each pair of nodes once."""
    keys, group = keys.unique(return_inverse=True)
    return Pairs(keys, grouped(total, group, len(keys)), grouped(size, group, len(keys)))


def _ends(shape: Sequence[int], move: list[int], steps: list[int]) -> tuple[tuple, tuple]:
    """The slices of the pixels that have another at this offset, and of those others."""
    here, there = [], []
    for size, offset, step in zip(shape, move, steps, strict=True):
        first = -(min(offset, 0) // step) * step
        end = max(size - max(offset, 0), first)
        here.append(slice(first, end, step))
        there.append(slice(first + offset, end + offset, step))
    return tuple(here), tuple(there)


def _checked_offsets(offsets: Any, strides: Any, dims: int) -> tuple[list[list[int]], list[int]]:
    moves = np.asarray(offsets.tolist() if isinstance(offsets, Tensor) else offsets)
    if moves.ndim == 1 and not len(moves) % dims:  # as the command gives them
        moves = moves.reshape(-1, dims)
    whole = moves.dtype.kind in "iu" and moves.shape[1:] == (dims,)
    if not (whole and len(moves) and moves.any(axis=1).all()):
        raise ValueError(
            f"`offsets` needs {dims} whole numbers for each channel of the affinities, not all 0, "
            f"such as {(-np.eye(dims, dtype=int)).tolist()}; got {offsets!r:.80}"
        )
    steps = np.asarray([1] * dims if strides is None else strides)
    if steps.shape != (dims,) or steps.dtype.kind not in "iu" or steps.min() < 1:
        raise ValueError(f"`strides` must be {dims} whole numbers from 1, got {strides!r}")
    return moves.tolist(), steps.tolist()


def _channels(source: Any, count: int, shape: tuple[int, ...]) -> Iterator[Tensor]:
    values = source
    if is_path(source):
        values, axes = read_stored(source)[:2]
        if len(axes) == len(shape) + 1 and (named := [a for a in axes if a in "CS"]):
            values = np.moveaxis(values, axes.index(named[0]), 0)
    values = values if isinstance(values, Tensor) else np.asarray(values)
    values = values[0] if values.ndim == len(shape) + 2 and len(values) == 1 else values
    if values.shape != (count, *shape):
        raise ValueError(
            f"`affinities` has shape {tuple(values.shape)}, but must be {(count, *shape)}: one "
            "channel for each of the `offsets`, and the channels first"
        )
    for channel in values:
        tensor = to_tensor(channel, "affinities")
        yield tensor / 255 if channel.dtype in (np.uint8, torch.uint8) else tensor


def _node_pairs(tables: Tables, values: Any, pairs: Any) -> tuple[Pairs, Pairs]:
    ends = torch.as_tensor(pairs, device=tables.ends.device)
    total = _finite(to_tensor(values, "affinities").to(tables.dtype).to(ends.device))
    if ends.shape != (*total.shape[:1], 2) or total.dim() != 1 or ends.is_floating_point():
        raise ValueError(
            f"`pairs` must be (P, 2) nodes and `affinities` (P,); got {tuple(ends.shape)} and "
            f"{tuple(total.shape)}"
        )
    a, b = ends.long().T
    if ((a == b) | (torch.minimum(a, b) < 0) | (torch.maximum(a, b) >= tables.count)).any():
        raise ValueError(f"each of the `pairs` must be two nodes from 0 to {tables.count - 1}")
    keys, touching = edge_keys(a, b, tables.count), tables.ends[:, _lifted(tables) == 0]
    is_short = torch.isin(keys, edge_keys(touching[0], touching[1], tables.count))
    short, long = (
        Pairs(keys[own], total[own], torch.ones_like(total[own])) for own in (is_short, ~is_short)
    )
    return short, long


def _finite(values: Tensor) -> Tensor:
    if not values.isfinite().all():
        raise ValueError("`affinities` has NaN or infinite values; fill them, or mask those pixels")
    return values


def _lifted(tables: Tables) -> Tensor:
    if tables.schema.has_lifted:
        return tables.edges["lifted"].to(tables.dtype)
    return tables.ends.new_zeros(tables.ends.size(1), dtype=tables.dtype)


def _with_edges(graph: RegionGraph, tables: Tables, keys: Tensor, old: Tensor) -> RegionGraph:
    """A copy with the edges `keys`, among which those of `tables` are at `old`."""
    out, stored, index = copy.copy(graph), attributes_of(graph), graph.edge_index
    column = rows(old, tables.border_of(*index)) + len(keys) * (index[0] > index[1])
    for key, values in stored.items():
        if key != "edge_index" and isinstance(values, Tensor) and graph.is_edge_attr(key):
            kind = getattr(tables.schema.edges.get(key.removeprefix("edge_")), "kind", "")
            values = values.to(tables.dtype) if kind and not values.is_floating_point() else values
            filled = values.new_full((2 * len(keys), *values.shape[1:]), neutral(kind))
            out[key] = filled.index_copy(0, column, values)
    ends = ends_of(keys, tables.count)
    out["edge_index"] = torch.cat([ends, ends.flip(0)], dim=1)
    for key, rule in tables.schema.derived.items():
        if key.startswith("edge_") and rule.function is not None and rule.columns is None:
            out[key] = derived_value(attributes_of(out), tables.schema, key)
    return out
