"""What an `ObjectNet` should predict for a patch of labels, and the loss of a prediction."""

import math

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor
from torch.nn import functional as F

from ...nn.object_net import ACROSS, DEPTH, DOWN, MAPS, OBJECT, OUTLINE, USUAL_WIDTH, WIDTH
from ...utils.jit import kernel
from ...utils.label_maps import connected_components
from .images import OUTSIDE, UNKNOWN, outlines


def object_targets(labels: Tensor, empty: float, background: bool) -> tuple[Tensor, Tensor]:
    """The (6, H, W) maps, and the (3, H, W) weights of the outline, the object, and the shape.

    Args:
        labels: (H, W) ids, with `OUTSIDE` and `UNKNOWN`.
        empty: how far to trust that there is no outline among the pixels `OUTSIDE`, from 0 to 1.
        background: whether those are known to be no object. Otherwise all is taken for object.
    """
    ids, line = labels.numpy(), outlines(labels).numpy()
    parts, source = connected_components(ids, ids >= 0)
    if line.any():
        distance, nearest = distance_transform_edt(~line, return_indices=True)
    else:
        distance, nearest = np.full(ids.shape, float(len(ids))), np.indices(ids.shape, np.int32)
    maps, weights = _targets(ids, parts, len(source), distance, nearest, empty)
    if not background:
        weights[1] = weights[2]
    return torch.from_numpy(maps), torch.from_numpy(weights)


@kernel
def _targets(
    ids: np.ndarray,
    parts: np.ndarray,
    count: int,
    distance: np.ndarray,
    nearest: np.ndarray,
    empty: float,
) -> tuple[np.ndarray, np.ndarray]:
    height, width = ids.shape
    area, row, column, deepest = np.zeros((4, count + 1))  # the last is for no object
    for i, j in np.ndindex(height, width):
        n = parts[i, j]
        area[n], row[n], column[n] = area[n] + 1, row[n] + i, column[n] + j
        deepest[n] = max(deepest[n], distance[i, j])
    size = np.sqrt(area)
    size[-1] = 0
    maps = np.zeros((MAPS, height, width), np.float32)
    weights = np.zeros((3, height, width), np.float32)
    for i, j in np.ndindex(height, width):
        n, y, x = parts[i, j], nearest[0, i, j], nearest[1, i, j]
        beside = size[n] or max(
            size[parts[max(y - 1, 0), x]],
            size[parts[min(y + 1, height - 1), x]],
            size[parts[y, max(x - 1, 0)]],
            size[parts[y, min(x + 1, width - 1)]],
        )
        # The outline of a larger object is drawn less exactly.
        blur = min(max(beside / 36, 0.4), 1.8)
        maps[OUTLINE, i, j] = math.exp(-0.5 * (distance[i, j] / blur) ** 2)
        if n >= 0:
            maps[DEPTH, i, j] = (distance[i, j] + 0.5) / (deepest[n] + 0.5)
            maps[OBJECT, i, j], maps[WIDTH, i, j] = 1, math.log(max(size[n], 3) / USUAL_WIDTH)
            maps[ACROSS, i, j] = (column[n] / area[n] - j) / size[n]
            maps[DOWN, i, j] = (row[n] / area[n] - i) / size[n]
        near = ids[i, j] == OUTSIDE and distance[i, j] <= 2 * blur + 1
        weights[0, i, j] = 1 if n >= 0 or near else empty * (ids[i, j] == OUTSIDE)
        weights[1, i, j], weights[2, i, j] = ids[i, j] != UNKNOWN, n >= 0
    return maps, weights


def object_loss(maps: Tensor, target: Tensor, weights: Tensor) -> Tensor:
    """Of (B, 6, H, W) maps. Dice gives a patch with few outlines the weight of one with many."""
    known, judged, inside = weights.unbind(dim=1)
    guess, truth = maps.unbind(dim=1), target.unbind(dim=1)

    def entropy(index: int, weight: Tensor) -> Tensor:
        return F.binary_cross_entropy_with_logits(guess[index], truth[index], weight)

    line, each = guess[OUTLINE].sigmoid(), (1, 2)
    wrong = ((line - truth[OUTLINE]).square() * known).sum(each)
    dice = wrong / (((line.square() + truth[OUTLINE].square()) * known).sum(each) + 100)
    shape = sum(
        (F.smooth_l1_loss(guess[index], truth[index], reduction="none", beta=0.1) * inside).mean()
        for index in (WIDTH, ACROSS, DOWN)
    )
    outline = 2 * entropy(OUTLINE, known) + dice.mean()
    return outline + 2 * entropy(DEPTH, known) + 0.6 * entropy(OBJECT, judged) + 0.3 * shape
