"""The command lines that reproduce what the viewer shows."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ..engines.method import parameters_of
from ..engines.prepare import PreparedCriterion
from ..resolver import names_model
from ..utils.traits import traits_of
from ..utils.urls import public
from ..viewer.content import Commands, stem_of
from .jobs import ImageJob
from .params import SegmentParams, given
from .stored import MergeRecipe


def for_hierarchy(
    job: ImageJob,
    params: SegmentParams,
    recipe: MergeRecipe,
    prepared: PreparedCriterion | None,
    criterion: Any,
) -> Commands:
    """A command is None if an option is an object that no flag can name."""
    source = for_superpixels(job, params)
    if prepared is None:
        return source
    asked = MergeRecipe.asked_by(params)
    options = dict(criterion=asked.criterion, schedule=asked.schedule)
    if "object_size" in recipe.parameters:  # otherwise it has only selected the level
        options["object_size"] = params.object_size
    if not (any_level := has_every_level(recipe, prepared, criterion)):
        options |= dict(regions=recipe.regions, threshold=recipe.threshold)
    if (flags := _flags(options, "param", asked.parameters)) is None:
        return Commands()
    shown, scene, _ = source.with_flags(" ".join(flags))
    if not traits_of(criterion).tiles or options.get("regions"):
        scene = None
    stored = f"{stem_of(job.title)}-tree.rag"
    again = "" if any_level else f" -o {stored} && regiongraph segment {stored}"
    return Commands(shown and shown + again, scene, any_level)


def has_every_level(recipe: MergeRecipe, prepared: PreparedCriterion, criterion: Any) -> bool:
    """Otherwise another level would give another hierarchy, so the command stores this one."""
    only_ends = prepared.threshold is recipe.threshold or names_model(recipe.criterion)
    independent = prepared.threshold is None or (only_ends and prepared.schedule == "greedy")
    return independent and not {"regions", "threshold"} & parameters_of(criterion).keys()


def for_superpixels(job: ImageJob, params: SegmentParams) -> Commands:
    """As `for_hierarchy`, up to the superpixels."""
    whole = params.window is not None and _segment(job, replace(params, window=None))
    tiles = _flags(dict(tile=2048, sample_window=params.window))
    return Commands(_segment(job, params), " ".join([whole, *tiles]) if whole and tiles else None)


def for_classes(job: ImageJob, params: SegmentParams) -> str | None:
    """Without the samples and the output."""
    return _start("classify", job, _flags(params.reading | dict(mask=job.mask)))


def _start(command: str, job: ImageJob, *flags: list[str] | None) -> str | None:
    if None in flags or not job.files:
        return None
    sources = [f"./{name}" if name.startswith("-") else public(name) for name in job.files]
    start = shlex.join(["regiongraph", command, *sources, *["--stack"] * (len(sources) > 1)])
    return " ".join([start, *(word for part in flags for word in part or ())])


def _segment(job: ImageJob, params: SegmentParams) -> str | None:
    size = None if params.size is None else f"{params.size:.15g}"
    options = params.reading | dict(mask=job.mask, superpixels=job.labels, size=size)
    options |= dict(within=params.within, band_weights=params.band_weights)
    options["standardise"] = bool(params.standardise) or None
    options["device"] = None if str(params.device) == "cpu" else str(params.device)
    flags = _flags(options, "superpixel-param", params.superpixel_param)
    asked = params.object_features  # which a criterion may read
    listed = [*asked.names, *["indices"] * asked.any_indices]
    features = _flags(dict(features=listed or None), "index", asked.pairs)
    return _start("segment", job, flags, features, _flags({}, "zonal", asked.rasters))


def _flags(
    options: Mapping[str, Any], flag: str = "", parameters: Mapping[str, Any] | None = None
) -> list[str] | None:
    named = [(name.replace("_", "-"), "", value) for name, value in given(**options).items()]
    named += [(flag, f"{name}=", value) for name, value in (parameters or {}).items()]
    words = []
    for name, start, value in named:
        parts = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(part, Real | str | Path) for part in parts):
            return None
        text = shlex.quote(start + ",".join(map(public, parts)))
        words.append(f"--{name}" if value is True and not start else f"--{name} {text}")
    return words
