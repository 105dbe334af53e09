"""What `regiongraph segment` does once its arguments are sound."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from ..engines.devices import check_device
from ..engines.level import auto_level
from ..engines.merge import merge_small, merge_until
from ..engines.method import is_method, with_parameters
from ..engines.scoring import Criterion
from ..engines.setup import DEFAULT, Setup, look_up, set_up
from ..io.read import read
from ..rag.build import build
from ..rag.export import painted, write
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, chain
from ..rag.storage import load, save
from ..superpixels import METHODS
from .arguments import load_code, names_code
from .console import note, stage, telling_of_compilation
from .recipe import Recipe


@torch.no_grad()
def run(
    source: Path,
    outputs: list[Path],
    recipe: Recipe,
    superpixels: tuple[str, dict[str, Any]],
    simplify: float,
    device: str,
) -> str:
    """Segment and write; gives what was made, in words."""
    place = check_device(device)
    suffixes = {path.suffix.lower() for path in outputs}
    with telling_of_compilation():
        item = load(source) if source.suffix.lower() == ".rag" else None
        if isinstance(item, Hierarchy) and not recipe.merges_anew(Recipe.of(item.graph)):
            graph = copy.copy(item.graph).to(place)
            tree = Hierarchy(graph, item.pairs.to(place), item.costs.to(place))
            result, recipe = cut(tree, recipe.cutting(Recipe.of(graph)))
            how = "cut again"
        else:
            if isinstance(item, Hierarchy):
                item, recipe = item.graph, recipe.merging_like(Recipe.of(item.graph))
            criterion = _criterion(recipe, place)  # before the slow steps, so mistakes show early
            graph = copy.copy(_build(source, *superpixels) if item is None else item).to(place)
            setup = set_up(graph, criterion, {}, recipe.schedule, recipe.threshold, recipe.regions)
            tree, level = _merge(setup, recipe.regions, whole=".rag" in suffixes)
            tree, name = replace(tree, graph=graph), recipe.criterion or DEFAULT
            recipe = replace(recipe, criterion=name, schedule=setup.schedule, level=level)
            result, recipe = cut(tree, recipe, setup)
            how = f"{name}, {setup.schedule}"
        if graph.num_nodes == 0:
            note(f"{source} has no valid pixel (all are nodata or masked), so there are no regions")

        if ".png" in suffixes and result._grid().pixels is None:  # the nearest thing to the image
            result.grid = replace(result.grid, pixels=painted(graph))
        graph.recipe = recipe.text()
        for path in outputs:
            with stage(f"writing {path.name}"):
                if path.suffix.lower() == ".rag":
                    save(tree, path)
                else:
                    write(result, path, simplify=simplify)
    return f"{_counted(result, 'region')} from {_counted(graph, 'superpixel')} ({how})"


@torch.no_grad()
def cut(tree: Hierarchy, recipe: Recipe, setup: Setup | None = None) -> tuple[RegionGraph, Recipe]:
    """The regions that a recipe asks for, and the recipe with its `level` filled in."""
    graph = tree.graph
    if recipe.level is not None:
        taken = tree._until(recipe.level or None, None)
    elif recipe.regions is not None or recipe.threshold is not None:
        taken = tree._until(recipe.regions, recipe.threshold)
    else:
        with stage("choosing a level"):
            taken = tree._until(regions := auto_level(tree), None)
        if graph.num_nodes:
            note(f"chose --regions {regions} from the hierarchy; give another for more or fewer")
    level = graph.num_nodes - len(taken)
    cause = "the rest do not touch, or the hierarchy ends there"
    if setup is not None and setup.threshold is not None:
        cause = f"{recipe.criterion} stops there; change its parameters or its --threshold"
    if level < (recipe.regions or 0):
        cause = "there are no more superpixels"
    if recipe.min_area:
        with stage("merging small regions"):
            taken = merge_small(taken, setup or recipe.stored_setup(graph), recipe.min_area)
    result = taken.cut()
    if result.num_nodes < min(level, recipe.regions or 0):
        cause = "--min-area merges small ones afterwards"
    if recipe.regions and recipe.threshold is None and 0 < result.num_nodes != recipe.regions:
        note(f"{_counted(result, 'region')}, not {recipe.regions:,}: {cause}")
    return result, replace(recipe, level=level)


def _counted(graph: RegionGraph, noun: str) -> str:
    return f"{graph.num_nodes:,} {noun}{'' if graph.num_nodes == 1 else 's'}"


def _criterion(recipe: Recipe, device: torch.device) -> Any:
    text = recipe.criterion or DEFAULT
    criterion = load_code(text) if names_code(text) else look_up(text)
    if isinstance(criterion, torch.nn.Module):
        criterion = criterion.to(device).eval()
    criterion = with_parameters(criterion, recipe.parameters)
    return criterion if is_method(criterion) else Criterion(criterion).function


def _build(source: Path, superpixels: str, parameters: dict[str, Any]) -> RegionGraph:
    labels = load_code(superpixels) if names_code(superpixels) else superpixels
    if parameters:
        if not callable(labels) and labels not in METHODS:
            raise ValueError(f"{labels} takes no parameters; the methods are {', '.join(METHODS)}")
        labels = with_parameters(METHODS.get(superpixels, labels), parameters)
    with stage("reading"):
        image = read(source)
    with stage("finding superpixels"):
        return build(image, labels)


def _merge(setup: Setup, regions: int | None, whole: bool) -> tuple[Hierarchy, int | None]:
    """The tree, and the regions left at its stop if it has one.

    With `whole`, the tree goes on to the end, so that a saved one can be cut at any level.
    """
    endless, threshold = setup._replace(threshold=None), setup.threshold
    # In rounds, or as a function, a threshold shapes the tree; otherwise it only ends it.
    shapes = callable(threshold) or (
        threshold is not None and setup.schedule in ("mutual", "parallel")
    )
    with stage("merging") as progress:
        if threshold is None and regions is None:
            return merge_until(endless, None, progress), None
        if whole and not shapes:
            tree = merge_until(endless, None, progress)
            first = tree._until(regions, threshold)
        else:
            tree = first = merge_until(setup, regions, progress)
            if whole:
                tree = chain(first, merge_until(endless._replace(graph=first.cut()), None))
    return tree, setup.graph.num_nodes - len(first)
