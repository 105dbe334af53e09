"""`regiongraph segment` in tiles. Only the workers import torch."""

import os
from typing import Any

from ..engines.tiles.cluster import Later
from ..engines.tiles.job import Job as TiledJob
from ..engines.tiles.job import Source
from ..engines.tiles.run import Report
from ..engines.tiles.segment import NO_COUNT, run_job
from .arguments import load_code, names_code, with_models
from .console import long_stage, note, tidy_when_terminated
from .jobs import Job, Options

REPORT = Report(long_stage, note)


def run(job: Job, options: Options) -> str:
    """Gives what was made."""
    if job.stored:
        raise ValueError(f"{job.sources[0]} is one graph already; give the image to work in tiles")
    if any(regions is not None for regions, _ in options.stops):
        raise ValueError(f"--regions: {NO_COUNT}")
    request = TiledJob(
        Source.of(job.sources, job.mask, **options.reading),
        _code(options.criterion),
        with_models(options.parameters),
        _code(job.superpixels or "watershed"),
        with_models(options.shaping),
        options.schedule,
        tuple(threshold for _, threshold in options.stops if threshold is not None),
        options.min_area,
        options.tiling.get("overlap"),
        options.device,
    )
    how = {key: options.tiling.get(key) for key in ("tile", "workers", "scheduler")}
    with tidy_when_terminated():
        made = run_job(request, job.outputs, REPORT, simplify=options.simplify, **how)
    if not made["regions"][0]:
        note(f"{job.title} has no valid pixel (all are nodata or masked), so no regions")
    regions, tiles = " / ".join(f"{count:,}" for count in made["regions"]), made["tiles"]
    plural = "s" * (made["regions"][-1] != 1)
    how_merged = f"{options.criterion or 'contrast'}, {made['schedule']}"
    return f"{regions} region{plural} from {tiles:,} tile{'s' * (tiles != 1)} ({how_merged})"


def _code(text: str | None) -> Any:
    return Later(load_code, os.path.abspath(text)) if text and names_code(text) else text
