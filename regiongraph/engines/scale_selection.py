"""Selecting a level of a hierarchy without ground truth."""

import numpy as np

from ..rag.hierarchy import Hierarchy, check_indices
from .criteria.boundary_contrast import Appearance
from .criteria.common import check_number
from .object_fit import object_fit
from .tree_statistics import TreeStatistics, measure_tree

_BORDER = 1.4
# Between these ratios of their object scores, the level moves from the first choice to the best.
_MARGINS = 1.15, 1.45


def auto_level(tree: Hierarchy, border: float = _BORDER) -> int:
    """Select a level of a hierarchy without ground truth, and return its number of regions.

    The first choice is the level that minimises `sqrt(unexplained) + border * density^0.75`.
    `unexplained` is the fraction of the scene's variance that is within regions, in the colour and
    texture features of `rg.criteria.contrast`. `density` is the total boundary length divided by
    the number of pixels. This is the Mumford-Shah energy with other exponents. If the level
    explains less than half of the variance that the superpixels explain, `border` is reduced by up
    to 30%.

    That energy misses objects that are small, or that account for little of the variance. So a
    small fitted model also predicts, from shape and contrast, how well each region of each level
    fits a whole object. If the sum of those predictions is clearly higher at another level, the
    choice moves to that level. The rule is our own design; docs/methods.md has the details. It
    works with any criterion, does not depend on units, and gives more regions for a larger scene.

    Args:
        tree: preferably a full hierarchy, merged with no stopping rule.
        border: the weight of the boundary penalty; higher gives fewer regions. The number of
            regions that the model prefers is multiplied by `(1.4 / border)^2`.

    Examples:
        >>> stripes = np.repeat([[10, 50, 90]] * 60, 20, axis=1)
        >>> noisy = stripes + np.random.default_rng(0).normal(0, 2, stripes.shape)
        >>> rg.auto_level(rg.merge(rg.build(noisy)))
        3
    """
    if not isinstance(tree, Hierarchy):
        raise TypeError(f"rg.auto_level takes the result of rg.merge, not a {type(tree).__name__}")
    check_number("border", border)
    return select_level(tree, border=border)


def select_level(
    tree: Hierarchy,
    object_size: float | None = None,
    border: float = _BORDER,
    known: Appearance | None = None,
) -> int:
    """`auto_level`, which the typical width of an object in pixels may guide.

    `known` is as for `measure_tree`.
    """
    check_indices(tree)
    if len(tree) == 0:
        return max(tree.graph.num_nodes, 1)
    statistics = measure_tree(tree, known)
    # The model of the fit knows only the shapes of images.
    fit = object_fit(statistics) if statistics.dims == 2 else np.zeros(len(statistics.area))
    return statistics.leaves - count_merges(statistics, fit, object_size, border)


def count_merges(
    statistics: TreeStatistics,
    fit: np.ndarray,
    object_size: float | None = None,
    border: float = _BORDER,
) -> int:
    """The merges up to the selected level. `fit` is the `object_fit` of each tree node."""
    worth = _worth(statistics, fit)
    score = statistics.by_level(worth).clip(0)
    usual, best = _lowest_energy(statistics, _BORDER), _highest(statistics, score)
    share = np.interp(score[best] / max(score[usual], 1e-9), _MARGINS, [0, 1])
    by_energy = usual if border == _BORDER else _lowest_energy(statistics, border)
    by_score = (statistics.leaves - best) * (_BORDER / min(max(border, 1e-6), 1e6)) ** 2
    regions = round((statistics.leaves - by_energy) ** (1 - share) * by_score**share)
    merges = min(max(statistics.leaves - regions, statistics.linked), len(statistics.children))
    return merges if object_size is None else _near_size(statistics, worth, merges, object_size)


def _worth(statistics: TreeStatistics, fit: np.ndarray) -> np.ndarray:
    """What each tree node adds to the object score of a level; 0 if the evidence is too weak."""
    # Small regions are many, and some look like objects by chance. So large ones count more.
    worth, some = np.zeros(len(fit)), np.flatnonzero(fit)
    worth[some] = fit[some] ** 1.5 * statistics.area[some] ** 0.4
    best = _highest(statistics, statistics.by_level(worth))
    trusted = (
        statistics.by_level(fit)[best] >= 2  # objects
        and statistics.by_level(fit * statistics.area)[best] >= 0.01 * statistics.pixels
        and 3 * (statistics.leaves - best) <= statistics.leaves  # superpixels are compact anyway
    )
    return worth if trusted else np.zeros(len(worth))


def _lowest_energy(statistics: TreeStatistics, border: float) -> int:
    density = statistics.density if statistics.dims == 2 else statistics.density / 3
    error, length = np.sqrt(statistics.unexplained), density**0.75
    for price in (border, 0.85 * border, 0.7 * border):
        merges = _highest(statistics, -(error + price * length))
        if statistics.explained[merges] > 0.5:
            break
    return merges


def _near_size(statistics: TreeStatistics, worth: np.ndarray, unguided: int, width: float) -> int:
    """Balance the object score, the size of the regions, and the distance from `unguided`.

    The last term grows slowly, so the size decides where the two levels are far apart.
    """
    width = min(width, statistics.pixels)
    wide_enough = 1 / (1 + ((width / 2) ** statistics.dims / statistics.area) ** 2)
    score, weight = statistics.by_level(worth * wide_enough).clip(0), np.sqrt(statistics.area)
    log_area = statistics.by_level(weight * np.log(statistics.area)) / statistics.by_level(weight)
    # The best level also has parts of objects.
    mismatch = 2 / statistics.dims * log_area - 2 * np.log(0.8 * width)
    log_regions = np.log(statistics.leaves - np.arange(len(score)))
    distance = np.log1p((log_regions - log_regions[unguided]) ** 2)
    evidence = np.log(score / max(score.max(), 1e-9) + 0.01)
    return _highest(statistics, evidence - 0.2 * mismatch**2 - 0.3 * distance)


def _highest(statistics: TreeStatistics, values: np.ndarray) -> int:
    """Of equal levels, the coarsest."""
    return len(values) - 1 - int(values[statistics.linked :][::-1].argmax())
