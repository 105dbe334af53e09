"""`rg.segment` on an image that fits in memory, or on a stored graph or hierarchy."""

import copy
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ..engines.criterion import Criterion
from ..engines.merge_graph import merge_until, stopped
from ..engines.method import is_method
from ..engines.prepare import PreparedCriterion
from ..engines.schedules import IN_ROUNDS
from ..export.contour_raster import write_ucm
from ..export.files import LevelWriter
from ..export.plot import painted
from ..features.measure import with_exact_features, with_other_features
from ..image.georeference import Georeference
from ..image.image import Image, georeference_of
from ..io.writers.outputs import write_each
from ..rag.accessors import optional_pixel_map, pixel_map_of
from ..rag.graph import RegionGraph, check_graph
from ..rag.hierarchy import Hierarchy, chain
from ..rag.measure import in_dtype
from ..rag.storage import load, save
from ..resolver import DEFAULT_CRITERION, resolve_criterion
from ..utils.devices import check_device, check_dtype
from ..utils.formats import is_ucm, needs_hierarchy
from ..utils.report import Progress, StageProgress, begin, note, notice
from ..viewer.content import ViewedHierarchy
from ..viewer.page import write_page
from . import command_line
from .first_graph import first_graph
from .head_start import HeadStart
from .jobs import ImageJob
from .levels import cut_level, parent_level, with_automatic_level
from .object_size import check_no_own_stop, route
from .params import SegmentParams, Stop
from .stored import MergeRecipe


class Merged(NamedTuple):
    """`prepared` and `criterion` have made the `tree`; they are None if it was stored."""

    tree: Hierarchy
    recipe: MergeRecipe
    prepared: PreparedCriterion | None = None
    criterion: Any = None


def check_criterion(params: SegmentParams) -> None:
    device = check_device(params.device)
    if params.criterion is not None:
        _criterion(MergeRecipe.asked_by(params), device)


@torch.no_grad()
def segment_whole(
    job: ImageJob,
    image: Image | None,
    params: SegmentParams,
    progress: Progress,
    early: HeadStart | None = None,
) -> tuple[list[RegionGraph], Merged]:
    """Segment `image`, or without one the job's graph, and write. Levels go from fine to coarse."""
    coarser = params.stops[1:]
    complete = bool(coarser or params.pairs) or any(map(needs_hierarchy, job.outputs))
    corrections = _corrections(params, georeference_of(image)) if image else None
    merged = build_hierarchy(job, image, params, complete, progress, early)
    tree, graph = merged.tree, merged.tree.graph
    graph.pop("recipe", None)  # it describes a hierarchy, so no level should inherit it
    finest, recipe = cut_level(tree, merged.recipe, merged.prepared, progress)
    levels = [finest, *(parent_level(finest, tree.cut(regions=n, threshold=t)) for n, t in coarser)]
    params.selection.check(finest.keys())
    kept = params.selection.keeps(finest) if params.selection else torch.ones(finest.num_nodes) > 0
    if params.pairs is not None:
        from .corrected import corrected_levels

        begin(progress, "correcting")
        corrections = corrections or _corrections(params, pixel_map_of(graph).georef)
        levels, kept = corrected_levels(tree, levels, kept.cpu().numpy(), corrections, params)
    corrected = levels[0] is not finest
    if params.regularise and not params.selection and (levels[0].labels >= 0).all():
        raise ValueError(
            "`regularise` is for objects on a background, but these regions cover the whole "
            "image; keep only the objects, with `objects_only=True` or `min_confidence`"
        )
    if params.object_features:
        begin(progress, "measuring features")
        levels = [with_other_features(level, params.object_features) for level in levels]
    if params.selection:
        levels = [levels[0].subgraph(kept)]
    merged, graph.recipe = merged._replace(recipe=recipe), recipe.text()
    writer = LevelWriter(levels, params.style)

    def write(path: Path) -> None:
        begin(progress, f"writing {path.name}")
        if (suffix := path.suffix.lower()) != ".html" and corrected and needs_hierarchy(path):
            notice(f"{path.name} has the hierarchy without `pairs`, which apply to a level")
        if suffix == ".rag":
            save(tree, path)
        elif is_ucm(path):
            write_ucm(tree, path)
        elif suffix == ".html":
            viewed = ViewedHierarchy.of_level(levels[0]) if corrected else None
            write_page(viewed or for_viewer(job, params, merged), job.title, path)
        elif suffix == ".png" and pixel_map_of(graph).pixels is None:
            writer.write(path, painted(graph))  # the superpixels' means stand in for the image
        else:
            writer.write(path)

    write_each(job.outputs, write)
    return levels, merged


def build_hierarchy(
    job: ImageJob,
    image: Image | None,
    params: SegmentParams,
    complete: bool,
    progress: Progress,
    early: HeadStart | None = None,
) -> Merged:
    """With `complete`, merging goes on past the level, so that the tree can be cut anywhere."""
    device, coarser = check_device(params.device), params.stops[1:]
    item: Any = None if image else load(job.files[0]) if job.files else job.source
    georef = georeference_of(image) if image else _georeference(item)
    if georef and georef.is_volume:
        params.check_for_volume(job.outputs)
    params = params.in_pixels(georef)
    stored = MergeRecipe.of(item.graph) if isinstance(item, Hierarchy) else MergeRecipe()
    recipe, width = _with_object_size(MergeRecipe.asked_by(params), stored, params)
    if isinstance(item, Hierarchy):
        if not recipe.needs_merging(stored):
            recipe = recipe.as_cut_of(stored)
            _check_nested(coarser, recipe.takes("threshold") or recipe.schedule in IN_ROUNDS)
            if params.object_features:
                item = replace(item, graph=with_exact_features(item.graph, params.object_features))
            if width is not None:
                unstopped = replace(recipe, regions=None, threshold=None)
                recipe = with_automatic_level(item, unstopped, width, progress)
            return Merged(item.to(device), recipe)
        item, recipe = item.graph, replace(recipe.with_criterion_of(stored), scaling=stored.scaling)
    if recipe.criterion is None:
        recipe = replace(recipe, criterion=DEFAULT_CRITERION)
    criterion = ready = _criterion(recipe, device)  # before the slow steps, so mistakes show early
    if image:
        item, ready, scaling = first_graph(image, job.labels, criterion, params, progress, early)
        recipe = replace(recipe, scaling=scaling)
    check_graph(item, "rg.segment")
    graph = with_exact_features(copy.copy(item), params.object_features)
    graph = in_dtype(graph, check_dtype(params.dtype, device)).to(device)
    begin(progress, "preparing the criterion")
    stop = recipe.threshold, recipe.regions
    prepared = recipe.prepare(
        graph, ready, recipe.schedule, *stop, resolve_criterion, default_stop=width is None
    )
    if (
        device.type != "cpu"
        and recipe.schedule is None
        and prepared.schedule in ("greedy", "mutual")
    ):
        note(
            f"merging by `schedule='device'`, which suits a GPU; for the result of a CPU, give "
            f"`schedule={prepared.schedule!r}`"
        )
        prepared = prepared._replace(schedule="device")
    if width is not None:
        check_no_own_stop(criterion, prepared.threshold)
    _check_nested(coarser, prepared.threshold is not recipe.threshold)
    graph = prepared.with_scores(graph)
    params.selection.check(graph.keys())
    merging = begin(progress, "merging")
    tree, level = _merge(prepared, recipe.regions, coarser if complete else None, merging)
    tree = replace(tree, graph=graph)
    recipe = replace(recipe, schedule=prepared.schedule, level=level)
    if width is not None:
        recipe = with_automatic_level(tree, recipe, width, progress, prepared)
    return Merged(tree, recipe, prepared, criterion)


def for_viewer(job: ImageJob, params: SegmentParams, merged: Merged) -> ViewedHierarchy:
    tree, recipe, prepared, criterion = merged
    commands = command_line.for_hierarchy(job, params, recipe, prepared, criterion)
    viewed = ViewedHierarchy(
        tree, recipe.level or 0, recipe.criterion_name or "", commands, prepared
    )
    viewed.has_confidence = "confidence" in tree.graph
    return viewed


def _corrections(params: SegmentParams, georef: Georeference) -> Any:
    if params.pairs is None:
        return None
    from ..io.annotations.corrections import Corrections  # late, since it imports pyproj

    return Corrections.read(params.pairs, georef)


def _with_object_size(
    recipe: MergeRecipe, stored: MergeRecipe, params: SegmentParams
) -> tuple[MergeRecipe, float | None]:
    """With `object_size` among the parameters, or else with the width for the automatic level."""
    if params.object_size is None:
        return recipe, None
    if recipe.criterion is None and "object_size" in stored.parameters:
        recipe.with_criterion_of(stored)  # refuses a criterion that a file must not name
    named = stored.criterion if recipe.criterion is None and stored.built_in else recipe.criterion
    criterion = None if named is None else resolve_criterion(named)
    parameters, width = route(params.object_size, criterion, recipe.parameters, params.has_stop)
    return replace(recipe, parameters=parameters), width


def _criterion(recipe: MergeRecipe, device: torch.device) -> Callable:
    criterion = resolve_criterion(recipe.criterion, recipe.parameters, device)
    return criterion if is_method(criterion) else Criterion(criterion).function


def _georeference(item: Any) -> Georeference | None:
    graph = item.graph if isinstance(item, Hierarchy) else item
    return getattr(optional_pixel_map(graph), "georef", None)


def _check_nested(coarser: list[Stop], reshapes: bool) -> None:
    if reshapes and any(threshold is not None for _, threshold in coarser):
        raise ValueError(
            "with this criterion and schedule, each threshold gives a different hierarchy, and "
            "those are not nested; give the levels as `regions`"
        )


def _merge(
    prepared: PreparedCriterion,
    regions: int | None,
    coarser: list[Stop] | None,
    progress: StageProgress,
) -> tuple[Hierarchy, int | None]:
    """The tree, and the regions that are left at its stop, if it has one.

    Unless `coarser` is None, merging goes on past those levels to the end.
    """
    endless, threshold = prepared._replace(threshold=None), prepared.threshold
    if threshold is None and regions is None:
        return merge_until(endless, None, progress), None
    # In rounds, or as a function, a threshold changes the merge order; otherwise it only ends it.
    changes_order = callable(threshold) or (
        threshold is not None and prepared.schedule in IN_ROUNDS
    )
    if coarser is not None and not changes_order:
        tree = merge_until(endless, None, progress)
        first = stopped(tree, regions, threshold, prepared.forced)
    else:
        tree = first = merge_until(prepared, regions, progress)
        # Each level starts from the finer one, so that a cut at its threshold gives it.
        later = [limit for _, limit in coarser or () if limit not in (None, threshold)]
        for limit in () if coarser is None else (*later, None):
            tree = chain(tree, merge_until(endless.after(tree)._replace(threshold=limit), None))
    return tree, prepared.graph.num_nodes - len(first)
