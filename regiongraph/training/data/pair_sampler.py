"""What DeepMerge learns from: the superpixels of an image, and pairs of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array, triu
from torch import Tensor

from ...models.merge.deepmerge import superpixel_merges
from ...nn.deepmerge_sampling import Samples, sample, squeeze, windows, with_gain
from ...rag.build_graph import build_graph
from ...rag.graph import RegionGraph
from .augment import Augmentation
from .edge_targets import agreement, objects_held

_REACH = 100  # pixels apart at which a pair that does not touch counts 1/e
# Pairs within an object, between two, and between one and what lies outside all. Most edges are of
# the last kind, from which an encoder would learn to give all objects the same embedding.
_KINDS = (0.45, 0.35, 0.2)


class PairSamples(NamedTuple):
    x: Tensor  # (C, H, W) normalised
    samples: Samples
    pairs: np.ndarray  # (P, 2) superpixels
    same: np.ndarray  # (P,) from 0 to 1
    chance: np.ndarray  # (P,) of being drawn
    shares: csr_array | None = None  # with a mask, as `agreement` takes them
    graph: RegionGraph | None = None  # of the superpixels, for frozen features


class PairBatch(NamedTuple):
    """B superpixels as an encoder takes them, and P pairs among those."""

    windows: list[Tensor]
    features: Tensor
    pairs: Tensor
    same: Tensor
    weight: Tensor


def superpixels(x: Tensor, levels: float) -> RegionGraph:
    return superpixel_merges(build_graph(x, channel_axis=0), x, levels).cut()


def from_mask(x: Tensor, labels: Tensor, levels: float) -> PairSamples | None:
    """With the pairs up to two edges apart, since a verge often lies between two objects.

    None if the mask tells nothing of any.
    """
    graph = superpixels(x, levels)
    area, count = graph.area.numpy(), graph.num_nodes
    touch = csr_array((np.ones(graph.num_edges), tuple(graph.edge_index.numpy())), (count, count))
    # A pair weighs by the paths between its two regions; a direct edge counts as four.
    near = triu(4 * touch + touch @ touch, k=1).tocoo()
    a, b = near.row.astype(np.int64), near.col.astype(np.int64)
    shares = csr_array(objects_held(graph, labels).multiply(1 / area[:, None]))
    same, chance = _judged(shares, a, b, near.data * np.minimum(area[a], area[b]) ** 0.5)
    return (
        PairSamples(x, sample(graph, x), np.c_[a, b], same, chance, shares, graph)
        if chance.any()
        else None
    )


def _judged(
    shares: csr_array, a: np.ndarray, b: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The target of each pair, and `weight` balanced over the kinds of pair."""
    same, known = agreement(shares, a, b)
    inside = shares[:, 1:].sum(axis=1) > 0.5
    kind = np.where(same > 0.5, 0, np.where(inside[a] & inside[b], 1, 2))
    return same, balanced(kind, known * weight, _KINDS)


def balanced(kind: np.ndarray, weight: np.ndarray, parts: Sequence[float]) -> np.ndarray:
    """Chances by `weight`, with the given part for each kind that occurs."""
    totals = np.bincount(kind, weight, len(parts))
    chance = weight * (parts / np.where(totals > 0, totals, 1))[kind]
    return chance / (chance.sum() or 1)


def draw(
    pair_samples: PairSamples, count: int, sides: tuple[int, ...], random: np.random.Generator
) -> PairBatch:
    """`count` pairs, with each superpixel at one of its centres.

    A mask also tells how all others among them pair up. That costs no run of the network, and it
    keeps the embedding from drifting across an object, which would leave that in pieces.
    """
    chosen, samples = (
        random.choice(len(pair_samples.pairs), count, p=pair_samples.chance),
        pair_samples.samples,
    )
    nodes = torch.from_numpy(pair_samples.pairs[chosen].ravel())
    luck = torch.from_numpy(random.random(len(samples.node)))
    centres = samples.centres[((samples.node == nodes[:, None]) * luck).argmax(dim=1)]
    pairs, same, weight = (
        np.arange(2 * count).reshape(-1, 2),
        pair_samples.same[chosen],
        np.ones(count),
    )
    if pair_samples.shares is not None:
        others = np.c_[np.triu_indices(2 * count, 1)]
        near = np.exp(-torch.pdist(centres.double()).numpy() / _REACH)
        a, b = nodes.numpy()[others.T]
        also, near = _judged(pair_samples.shares, a, b, near * (a != b))
        pairs, same = np.r_[pairs, others], np.r_[same, also]
        weight = np.r_[weight, count * near]
    seen = windows(pair_samples.x, centres, samples.widths[nodes], sides)
    augment = Augmentation.for_pairs(random, len(pair_samples.x))
    seen = list(map(augment, seen))
    features = with_gain(samples.features[nodes], augment.gain, augment.offset)
    return PairBatch(
        squeeze(seen, features), features, *map(torch.from_numpy, (pairs, same, weight))
    )
