"""What `regiongraph segment` does once its arguments are sound."""

import copy
import json
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from ..engines import criteria
from ..engines.devices import check_device
from ..engines.merge import merge
from ..engines.scoring import Criterion
from ..io.read import read
from ..rag.build import build
from ..rag.export import painted, write
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy, chain
from ..rag.storage import load, save
from ..superpixels import METHODS
from .arguments import load_code, names_code
from .console import note, stage, telling_of_compilation

_DEFAULT_AREA = 1000  # pixels a region, when no level is asked for


@dataclass(frozen=True)
class Recipe:
    """The merge options, None where not given. A .rag file keeps them as `graph.recipe`."""

    criterion: str | None = None
    schedule: Any = None
    regions: int | None = None
    threshold: float | None = None
    min_area: int | None = None

    @property
    def level(self) -> dict[str, Any]:
        return {"regions": self.regions, "threshold": self.threshold}

    @property
    def has_level(self) -> bool:
        return self.regions is not None or self.threshold is not None


def run(
    source: Path,
    outputs: list[Path],
    recipe: Recipe,
    superpixels: str,
    size: float | None,
    simplify: float,
    device: str,
) -> str:
    """Segment and write; gives what was made, in words."""
    place = check_device(device)
    criterion = _criterion(recipe.criterion or "ward", place)
    suffixes = {path.suffix.lower() for path in outputs}
    with telling_of_compilation():
        item = (
            load(source) if source.suffix.lower() == ".rag" else _build(source, superpixels, size)
        )
        graph = copy.copy(item.graph if isinstance(item, Hierarchy) else item).to(place)
        if graph.num_nodes == 0:
            note(f"{source} has no valid pixel (all are nodata or masked), so there are no regions")

        if isinstance(item, Hierarchy) and not (recipe.criterion or recipe.schedule):
            recipe = _with_level(_as_stored(recipe, graph), graph)
            criterion = _stored_criterion(recipe)
            tree, how = Hierarchy(graph, item.pairs.to(place), item.costs.to(place)), "cut again"
        else:
            recipe = replace(recipe, criterion=recipe.criterion or "ward")
            recipe = _with_level(replace(recipe, schedule=recipe.schedule or "greedy"), graph)
            tree = _merge(graph, criterion, recipe, whole=".rag" in suffixes)
            how = f"{recipe.criterion}, {recipe.schedule}"
        result = _cut(tree, criterion, recipe)

        if ".png" in suffixes and result._grid().pixels is None:  # the nearest thing to the image
            result.grid = replace(result.grid, pixels=painted(graph))
        graph.recipe = json.dumps(asdict(recipe))
        for path in outputs:
            with stage(f"writing {path.name}"):
                if path.suffix.lower() == ".rag":
                    save(tree, path)
                else:
                    write(result, path, simplify=simplify)
    return f"{_counted(result, 'region')} from {_counted(graph, 'superpixel')} ({how})"


def _counted(graph: RegionGraph, noun: str) -> str:
    return f"{graph.num_nodes:,} {noun}{'' if graph.num_nodes == 1 else 's'}"


def _criterion(text: str, device: torch.device) -> Any:
    criterion = Criterion(load_code(text) if names_code(text) else text).function
    return criterion.to(device).eval() if isinstance(criterion, torch.nn.Module) else criterion


def _build(source: Path, superpixels: str, size: float | None) -> RegionGraph:
    labels = load_code(superpixels) if names_code(superpixels) else superpixels
    if size is not None:
        labels = partial(METHODS[superpixels], size=size)
    with stage("reading"):
        image = read(source)
    with stage("finding superpixels"):
        return build(image, labels)


def _as_stored(recipe: Recipe, graph: RegionGraph) -> Recipe:
    stored = Recipe(**json.loads(graph.recipe)) if "recipe" in graph else Recipe()
    new_threshold = recipe.threshold not in (None, stored.threshold)
    if new_threshold and stored.schedule in ("mutual", "parallel"):
        note(
            f"costs rise and fall in a {stored.schedule} hierarchy, and a cut ends at the first "
            f"one over the threshold; add --schedule {stored.schedule} to merge again instead"
        )
    if recipe.has_level:
        return replace(recipe, criterion=stored.criterion, schedule=stored.schedule)
    return replace(stored, min_area=recipe.min_area or stored.min_area)


def _stored_criterion(recipe: Recipe) -> str:
    """A name in a file never makes us run code."""
    if recipe.criterion in criteria.__all__:
        return recipe.criterion
    if recipe.min_area:
        note("small regions merge by ward; pass --criterion to use your own")
    return "ward"


def _with_level(recipe: Recipe, graph: RegionGraph) -> Recipe:
    if recipe.has_level or recipe.min_area or graph.num_nodes == 0:
        return recipe
    regions = max(round(float(graph.area.sum()) / _DEFAULT_AREA), 1)
    note(f"no level given, so using --regions {regions}, one for every {_DEFAULT_AREA:,} pixels")
    return replace(recipe, regions=regions)


def _merge(graph: RegionGraph, criterion: Any, recipe: Recipe, whole: bool) -> Hierarchy:
    """With `whole`, the tree goes on to the end, so that a saved one can be cut at any level."""
    with stage("merging") as progress:
        merging = partial(merge, criterion=criterion, schedule=recipe.schedule, progress=progress)
        if not whole:  # without a level only small regions merge, which `_cut` sees to
            level = recipe.level if recipe.has_level else {"regions": graph.num_nodes or 1}
            return merging(graph, **level)
        if recipe.threshold is None or recipe.schedule in ("greedy", "threshold"):
            return merging(graph)
        first = merging(graph, threshold=recipe.threshold)  # in rounds, it shapes the tree
        return chain(first, merging(first.cut()))


def _cut(tree: Hierarchy, criterion: Any, recipe: Recipe) -> RegionGraph:
    result = tree.cut(**recipe.level) if recipe.has_level else copy.copy(tree.graph)
    cause = "the rest do not touch, or the hierarchy ends there"
    if result.num_nodes < (recipe.regions or 0):
        cause = "there are no more superpixels"
    if recipe.min_area:
        with stage("merging small regions"):
            schedule: Any = recipe.schedule or "greedy"
            small = merge(result, criterion, schedule=schedule, min_area=recipe.min_area)
            result = small.cut()
        if len(small) and result.num_nodes < (recipe.regions or 0):
            cause = "--min-area merges small ones afterwards"
    if recipe.regions and recipe.threshold is None and 0 < result.num_nodes != recipe.regions:
        note(f"{_counted(result, 'region')}, not {recipe.regions:,}: {cause}")
    return result
