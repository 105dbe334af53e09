"""Choosing the level of a hierarchy that a `MergeRecipe` asks for, and cutting it."""

from dataclasses import replace

import numpy as np
import torch

from ..engines.criteria.boundary_contrast import appearance_in
from ..engines.merge_graph import merge_small
from ..engines.prepare import PreparedCriterion
from ..engines.scale_selection import select_level
from ..rag.contract import contract
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, truncate
from ..rag.within import as_seeds
from ..utils.report import Progress, begin, counted, no_progress, note, notice
from .params import Stop
from .stored import MergeRecipe


def with_level(
    tree: Hierarchy,
    recipe: MergeRecipe,
    progress: Progress,
    prepared: PreparedCriterion | None = None,
) -> MergeRecipe:
    """With its `level` filled in: the stored one, that of its stop, or the automatic one."""
    if recipe.level is not None:
        taken = truncate(tree, recipe.level or None, None)
    elif recipe.regions is not None or recipe.threshold is not None:
        taken = truncate(tree, recipe.regions, recipe.threshold)
    else:
        return with_automatic_level(tree, recipe, None, progress, prepared)
    return replace(recipe, level=tree.graph.num_nodes - len(taken))


def with_automatic_level(
    tree: Hierarchy,
    recipe: MergeRecipe,
    object_size: float | None,
    progress: Progress,
    prepared: PreparedCriterion | None = None,
) -> MergeRecipe:
    begin(progress, "choosing a level")
    is_default = recipe.criterion == "contrast" and "hue" not in recipe.parameters
    known = appearance_in(prepared.graph) if prepared and is_default else None
    seen = replace(tree, graph=recipe.scaled(tree.graph)) if recipe.scaling else tree
    taken = truncate(tree, regions := select_level(seen, object_size, known=known), None)
    if tree.graph.num_nodes:
        note(f"chose `regions={regions}` from the hierarchy; give another for more or fewer")
    return replace(recipe, level=tree.graph.num_nodes - len(taken))


@torch.no_grad()
def cut_level(
    tree: Hierarchy,
    recipe: MergeRecipe,
    prepared: PreparedCriterion | None = None,
    progress: Progress = no_progress,
) -> tuple[RegionGraph, MergeRecipe]:
    """The regions that a recipe asks for, and the recipe with its `level` filled in.

    `prepared` is the criterion that has made `tree`, or None for a stored one.
    """
    graph, recipe = tree.graph, with_level(tree, recipe, progress, prepared)
    taken, level = truncate(tree, recipe.level or None, None), recipe.level or 0
    cause = "the rest are not adjacent, or the hierarchy ends there"
    if as_seeds(graph):
        cause = "none merges across the polygons of `within`"
    if prepared is not None and prepared.threshold is not None:
        cause = f"{recipe.criterion_name} stops there; change its parameters or its `threshold`"
    if level < (recipe.regions or 0):
        cause = "there are no more superpixels"
    if recipe.min_area:
        begin(progress, "merging small regions")
        taken = merge_small(taken, prepared or recipe.for_small_regions(graph), recipe.min_area)
    begin(progress, "cutting")
    result = taken.cut()
    if result.num_nodes < min(level, recipe.regions or 0):
        cause = "`min_area` merges small ones afterwards"
    if recipe.regions and recipe.threshold is None and 0 < result.num_nodes != recipe.regions:
        notice(f"{counted(result.num_nodes, 'region')}, not {recipe.regions:,}: {cause}")
    return result, recipe


def stored_level(tree: Hierarchy, stop: Stop = (None, None)) -> RegionGraph:
    """The regions that `rg.segment` gives for a stored hierarchy, and no option but `stop`."""
    return cut_level(tree, MergeRecipe(None, None, *stop).as_cut_of(MergeRecipe.of(tree.graph)))[0]


def parent_level(finest: RegionGraph, coarse: RegionGraph) -> RegionGraph:
    """`coarse`, made of whole regions of `finest`, which `min_area` may have moved off the tree.

    Each goes to the coarse region that holds most of it.
    """
    first, count = finest.grid.superpixels, coarse.num_nodes
    child, parent = (graph.grid.owner.cpu().numpy() for graph in (finest, coarse))
    area, kept = np.bincount(first[first >= 0], minlength=len(child)), child >= 0
    pairs, group = np.unique((child * count + parent)[kept], return_inverse=True)
    shared = np.bincount(group, area[kept])
    child, parent = np.divmod(pairs[shared.argsort(kind="stable")], max(count, 1))
    cluster = np.zeros(finest.num_nodes, np.int64)
    cluster[child] = parent  # of several, the last counts, which is the largest
    return contract(finest, cluster)
