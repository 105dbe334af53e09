"""What DeepMerge learns from: the superpixels of an image, and pairs of them."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ..models.deepmerge import first_merges
from ..models.sampling import Samples, regraded, sample, squeeze, windows
from ..rag.build import build
from ..rag.graph import RegionGraph
from .targets import agreement, objects_held

_REACH = 100  # pixels apart at which a pair that does not touch counts 1/e


class Sheet(NamedTuple):
    x: Tensor  # (C, H, W) normalised
    samples: Samples
    pairs: np.ndarray  # (P, 2) superpixels
    same: np.ndarray  # (P,) from 0 to 1
    chance: np.ndarray  # (P,) of being drawn
    shares: csr_array | None = None  # with a mask, as `agreement` takes them


class Drawn(NamedTuple):
    """B superpixels as an encoder takes them, and P pairs among those."""

    windows: list[Tensor]
    features: Tensor
    pairs: Tensor
    same: Tensor
    weight: Tensor


def superpixels(x: Tensor, levels: float) -> RegionGraph:
    return first_merges(build(x, channel_axis=0), x, levels).cut()


def from_mask(x: Tensor, labels: Tensor, levels: float) -> Sheet | None:
    """With all borders, unless the mask tells nothing of any."""
    graph = superpixels(x, levels)
    area, (a, b) = graph.area.numpy(), graph._tables().ends.numpy()
    shares = csr_array(objects_held(graph, labels).multiply(1 / area[:, None]))
    same, known = agreement(shares, a, b)
    if not known.any():
        return None
    chance = balanced(same, known * np.minimum(area[a], area[b]) ** 0.5)
    return Sheet(x, sample(graph, x), np.c_[a, b], same, chance, shares)


def balanced(same: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Chances by `weight`, with as many pairs of one object as of two where there are both."""
    kinds = weight * (same > 0.5), weight * (same <= 0.5)
    chance = np.sum([kind / (kind.sum() or 1) for kind in kinds], axis=0)
    return chance / chance.sum()


def draw(sheet: Sheet, count: int, sides: tuple[int, ...], random: np.random.Generator) -> Drawn:
    """`count` pairs, with each superpixel at one of its centres.

    A mask also tells how all others among them pair up. That costs no run of the network, and it
    keeps the embedding from drifting across an object, which would leave that in pieces.
    """
    chosen, samples = random.choice(len(sheet.pairs), count, p=sheet.chance), sheet.samples
    nodes = torch.from_numpy(sheet.pairs[chosen].ravel())
    luck = torch.from_numpy(random.random(len(samples.node)))
    centres = samples.centres[((samples.node == nodes[:, None]) * luck).argmax(dim=1)]
    pairs, same, weight = np.arange(2 * count).reshape(-1, 2), sheet.same[chosen], np.ones(count)
    if sheet.shares is not None:
        others = np.c_[np.triu_indices(2 * count, 1)]
        also, known = agreement(sheet.shares, *nodes.numpy()[others.T])
        near = known * np.exp(-torch.pdist(centres.double()).numpy() / _REACH)
        pairs, same = np.r_[pairs, others], np.r_[same, also]
        weight = np.r_[weight, count * near / near.sum()]
    seen = windows(sheet.x, centres, samples.widths[nodes], sides)
    seen, features = _varied(seen, samples.features[nodes], random)
    return Drawn(squeeze(seen, features), features, *map(torch.from_numpy, (pairs, same, weight)))


def _varied(
    seen: list[Tensor], features: Tensor, random: np.random.Generator
) -> tuple[list[Tensor], Tensor]:
    """All turned, mirrored and regraded alike."""
    change = random.normal(0, 0.15, (2, 1)) + random.normal(0, 0.05, (2, seen[0].size(1)))
    gain, shift = torch.tensor(np.array([np.exp(change[0]), change[1]]), dtype=torch.float32)
    swap, flips = random.random() < 0.5, [axis for axis in (2, 3) if random.random() < 0.5]
    seen = [(one.mT if swap else one).flip(flips) for one in seen]
    seen = [one.mul_(gain[:, None, None]).add_(shift[:, None, None]) for one in seen]
    return seen, regraded(features, gain, shift)
