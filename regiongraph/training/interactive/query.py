"""Which pair, or which sample, to ask a user about."""

import numpy as np
import torch
from torch import Tensor

from ...datasets.pairs import checked_pairs
from ...image.types import TensorLike
from ...rag.dendrogram import Dendrogram
from ...rag.hierarchy import Hierarchy, check_stops
from ...utils.label_maps import box_of, labels_at

_INSIDE = 6  # pixels from a boundary, beyond which a point is no easier to judge


def propose(tree: Hierarchy, asked: TensorLike = (), regions: int | None = None) -> Tensor:
    """Rank the merges of a hierarchy by uncertainty, to select pairs for active learning.

    With p the probability that two regions are different objects, the merges are sorted by
    decreasing `min(p, 1 - p) * sqrt(area of the smaller region)`. The area term gives very small
    regions a low priority.

    Args:
        tree: a full hierarchy. With a model, get it by merging with `threshold=1`.
        asked: (P, 2) pairs of nodes to exclude. The merges that join them are left out.
        regions: for costs that are not probabilities, the level at which p is 0.5. A merge that
            leaves n regions then has the odds (regions / n)^2.

    Returns:
        (K,) indices of merges, the most uncertain first. `tree.pairs` has one node of each region.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5, 20]]), "pixels"), "mean_distance")
        >>> tree.pairs[rg.training.propose(tree, regions=2)[0]].tolist()
        [0, 2]
    """
    if not isinstance(tree, Hierarchy):
        raise TypeError(f"propose takes the result of rg.merge, not a {type(tree).__name__}")
    check_stops(regions, None)
    if regions is None and ((tree.costs < 0) | (tree.costs > 1)).any():
        raise ValueError(
            "these costs are not probabilities; give the most uncertain level as `regions`"
        )
    merges = by_uncertainty(tree, Dendrogram.of(tree), checked_pairs(tree.graph, asked), regions)
    return torch.from_numpy(merges).to(tree.pairs.device)


def by_uncertainty(
    tree: Hierarchy, row: Dendrogram, asked: np.ndarray, regions: int | None
) -> np.ndarray:
    """`asked` may hold -1 for no node."""
    apart, graph = tree.costs.cpu().numpy(), tree.graph
    if regions is not None:
        left = graph.num_nodes - 1 - np.arange(len(tree), dtype=float)
        apart = 1 / (1 + (left / regions) ** 2)
    before = np.r_[0, graph.area.detach().cpu().numpy()[row.place.argsort()].cumsum()]
    worth = np.minimum(apart, 1 - apart) * np.diff(before[row.spans]).min(axis=1) ** 0.5
    merges = (-worth).argsort(kind="stable")
    asked = asked[(asked.min(axis=1) >= 0) & (asked[:, 0] != asked[:, 1])]
    return merges[~np.isin(merges, row.meeting(asked))]


def least_sure(
    labels: np.ndarray, uncertainty: np.ndarray, asked: np.ndarray
) -> list[float] | None:
    """The point to ask for a class next, by margin sampling (Scheffer et al. 2001) of regions.

    A region counts by the mean cube of its uncertainty, times the root of its area; and far less
    once it has been asked about. The point is its most uncertain pixel well inside it.

    Args:
        labels: (H, W) regions from 0, or -1.
        uncertainty: (H, W) bytes, 255 where the two likeliest classes are level.
        asked: (P, 2) pixel coordinates.
    """
    from scipy.ndimage import distance_transform_edt

    region = labels.ravel() + 1
    area, cubes = (
        np.bincount(region),
        np.bincount(region, (np.arange(256.0) ** 3)[uncertainty.ravel()]),
    )
    times = np.bincount(labels_at(labels, asked) + 1, minlength=len(area))
    worth = (cubes / np.sqrt(area.clip(1)) / (1 + 99 * times))[1:]
    for one in (-worth).argsort(kind="stable")[: np.count_nonzero(worth)]:
        rows, columns = box = box_of(mask := labels == one)
        corner = np.array([columns.start, rows.start])
        depth = distance_transform_edt(np.pad(mask[box], 1))[1:-1, 1:-1].clip(0, _INSIDE)
        for x, y in (asked[labels_at(labels, asked) == one] - corner).astype(int):
            depth[max(y - _INSIDE, 0) : y + _INSIDE, max(x - _INSIDE, 0) : x + _INSIDE] = 0
        if (score := depth * uncertainty[box]).any():
            return (corner + np.unravel_index(score.argmax(), score.shape)[::-1] + 0.5).tolist()
    return None
