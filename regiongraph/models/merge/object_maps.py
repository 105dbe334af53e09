"""The maps of an `ObjectNet` from an image at several scales."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ...nn.object_net import DEPTH, DOWN, OUTLINE, USUAL_WIDTH, WIDTH, ObjectNet

BEST_WIDTH = 50  # of an object in pixels, for the network
GRID = 64  # a window that starts on this grid gets the maps of the whole image
_SMOOTH = 2.8  # real scenes at their own resolution have up to 2.2
# Of the passes at each zoom. A second at the largest would take half as long again, for little.
_FLIPS: list[list[tuple[int, ...]]] = [[(1,), (2,)], [(), (1, 2)], [(2,)]]


class ObjectMaps(NamedTuple):
    """`fused` is (6, H, W), `reliefs` (3, H, W) has each zoom's relief, and `x` is the input."""

    fused: Tensor
    reliefs: Tensor
    x: Tensor


def relief_of(maps: Tensor) -> Tensor:
    """From 0 to 1. An outline whose place is uncertain is faint in its own map, but shallow."""
    return 0.8 * maps[OUTLINE] + 0.2 * (1 - maps[DEPTH]).square()


def oversampling(brightness: Tensor, valid: np.ndarray) -> int:
    """1, 2, 4, 8 or 16: by how much a blurred or enlarged (H, W) image can shrink without loss.

    Halving an image multiplies its second differences by 4 if it is smooth, and by about 1 if it
    has detail in single pixels.
    """
    level, bends = brightness.where(torch.from_numpy(valid), torch.nan), list[float]()
    while min(level.shape) >= 4:
        bends.append(sum(level.diff(2, axis).square().nanmean().item() for axis in (0, 1)) ** 0.5)
        level = F.avg_pool2d(level[None], 2)[0]
    smooth = [coarse > _SMOOTH * fine for fine, coarse in pairwise(bends[:5])]
    smooth[:1] = [any(smooth[:2])]  # rounding to integers can roughen the finest level
    halvings = [*smooth, False].index(False)
    # If the differences soon fall again, there are only small, smooth objects, which would vanish.
    bends += [0.0] * 8  # a small image has no coarse detail
    while halvings and bends[halvings + 3] <= 0.65 * bends[halvings + 1]:
        halvings -= 1
    return 2**halvings


def object_maps(network: ObjectNet, x: Tensor, zooms: Sequence[float]) -> ObjectMaps:
    """Of (4, H, W) components, which the network sees magnified by each of three `zooms`."""
    height, width = x.shape[1:]
    # Mirrored, since the streaks of a repeated border look like other objects.
    padding = (0, 0), (0, -height % GRID), (0, -width % GRID)
    padded = torch.from_numpy(np.pad(x.numpy(), padding, "symmetric"))
    each = []
    for zoom, passes in zip(zooms, _FLIPS, strict=True):
        total = reduce(Tensor.add_, (_at(network, padded, zoom, flips) for flips in passes))
        each.append(total.div_(len(passes))[:, :height, :width])
    return ObjectMaps(_fused(each, zooms), torch.stack([relief_of(maps) for maps in each]), x)


def _fused(each: list[Tensor], zooms: Sequence[float]) -> Tensor:
    """Each pixel trusts most the zoom that gives its object the `BEST_WIDTH`."""
    widths = torch.stack([maps[WIDTH] for maps in each]) + math.log(USUAL_WIDTH / BEST_WIDTH)
    widths = F.avg_pool2d(widths, 9, 1, 4, count_include_pad=False)
    misfit = widths.mean(dim=0) + torch.tensor(zooms).log()[:, None, None]
    # A zoom that finds small objects, such as crowns, outweighs one that takes them for a texture.
    trust = -0.5 * (misfit / 1.2).square() - widths.clamp(max=0)
    total = torch.zeros_like(each[0])
    for maps, weight in zip(each, trust.softmax(dim=0), strict=True):
        total.addcmul_(maps, weight)
    return total


def _at(network: ObjectNet, x: Tensor, zoom: float, flips: tuple[int, ...]) -> Tensor:
    size = [max(round(side * zoom), 1) for side in x.shape[1:]]
    maps = network.predict(_resized(x.flip(flips), size))
    maps = _resized(maps, list(x.shape[1:])).flip(flips)
    maps[WIDTH] -= math.log(zoom)
    maps[[DOWN + 1 - axis for axis in flips]] *= -1
    return maps


def _resized(x: Tensor, size: list[int]) -> Tensor:
    if list(x.shape[1:]) == size:
        return x
    return F.interpolate(x[None], size, mode="bilinear", antialias=size[0] < x.size(1))[0]
