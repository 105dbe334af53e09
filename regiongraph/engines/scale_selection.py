"""Selecting a level of a hierarchy without ground truth."""

import numpy as np
import torch

from ..rag.accessors import tables_of
from ..rag.hierarchy import Hierarchy, merge_tree_of
from ..utils.jit import kernel
from .criteria.boundary_contrast import appearance
from .criteria.common import average, check_number, variance


@torch.no_grad()
def auto_level(tree: Hierarchy, border: float = 1.4) -> int:
    """Select a level of a hierarchy without ground truth, and return its number of regions.

    It is the level that minimises `sqrt(unexplained) + border * density^0.75`. `unexplained` is the
    fraction of the scene's variance that is within regions, in the colour and texture features of
    `rg.criteria.contrast`. `density` is the total boundary length divided by the number of pixels.
    This is the Mumford-Shah energy with other exponents. The exponents keep weak boundaries in a
    scene with little noise, and more boundaries in a scene of small objects. The rule works with
    any criterion, does not depend on units, and gives more regions for a larger scene.

    In a scene with only fine detail, such as a suburb, the boundary penalty causes
    under-segmentation. So if the level explains less than half of the variance that the superpixels
    explain, `border` is reduced by up to 30%.

    Args:
        tree: preferably a full hierarchy, merged with no stopping rule.
        border: the weight of the boundary penalty; higher gives fewer regions.

    Examples:
        >>> stripes = np.repeat([[10, 50, 90]] * 60, 20, axis=1)
        >>> noisy = stripes + np.random.default_rng(0).normal(0, 2, stripes.shape)
        >>> rg.auto_level(rg.merge(rg.build(noisy)))
        3
    """
    if not isinstance(tree, Hierarchy):
        raise TypeError(f"rg.auto_level takes the result of rg.merge, not a {type(tree).__name__}")
    check_number("border", border)
    binary = merge_tree_of(tree)
    if len(tree) == 0:
        return max(tree.graph.num_nodes, 1)
    tables = tables_of(tree.graph)
    look, area = appearance(tables, hue=4).look, tables.nodes["area"]
    sizes, means = (x.double().cpu().numpy().copy() for x in (area, look))
    error = _added_errors(binary.children, binary.lowest, sizes, means)
    merge = binary.meeting(tables.ends.cpu().numpy())[0]
    lengths = tables.edges["length"].double().cpu().numpy()
    removed = np.bincount(merge + 1, lengths, len(tree) + 2)[:-1]  # by each merge, after a 0
    # No level explains the variance within the initial regions, which is known only for the bands.
    between, pixels = variance(tables.nodes["mean"], area), float(area.sum())
    within = float(average(tables.nodes["std"].square(), area).sum())
    explained = 1 - error.cumsum() / (pixels * max(variance(look, area), 1e-12))
    unexplained = (1 - explained * between / ((between + within) or 1)).clip(0)
    length = (float(tables.edges["length"].sum()) - removed.cumsum()).clip(0)
    linked = int((tree.costs == -torch.inf).cumprod(0).sum())  # must-links hold at every level
    for price in (border, 0.85 * border, 0.7 * border):
        energy = np.sqrt(unexplained) + price * (length / pixels) ** 0.75
        merges = len(tree) - int(energy[linked:][::-1].argmin())  # of equals, the coarsest
        if explained[merges] > 0.5:
            break
    return tables.count - merges


@kernel
def _added_errors(
    children: np.ndarray, lowest: np.ndarray, area: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """The squared error that each merge adds, after a 0. A region has its lowest leaf's row."""
    error = np.zeros(len(children) + 1)
    for m in range(len(children)):
        u, v = lowest[children[m, 0]], lowest[children[m, 1]]
        share = area[v] / (area[u] + area[v])
        for band in range(mean.shape[1]):
            gap = mean[v, band] - mean[u, band]
            error[m + 1] += area[u] * share * gap * gap
            mean[u, band] += share * gap
        area[u] += area[v]
    return error
