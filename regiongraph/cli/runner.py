"""Running the jobs of `segment`. An image is read before torch loads, so faults show at once."""

import os
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..io import paths
from ..io.atomic import identities
from ..io.formats import companions
from .arguments import check_outputs
from .console import explain, naming, note, one_line, stage
from .jobs import Job, Options


def run_all(jobs: list[Job], options: Options, batch: bool) -> int:
    """Gives the number of jobs that failed. Outside a batch, a failure is raised."""
    inputs, failed = identities(_inputs(jobs, options)), 0
    if batch:  # what is wrong for every image is told once
        with stage("loading torch"):
            from .pipeline import prepare

        prepare(options)
    for job in jobs:
        try:
            with naming(job.title if batch else None):
                _run(job, options, inputs)
        except Exception as error:
            if not batch or os.environ.get("REGIONGRAPH_DEBUG"):
                raise
            note(f"error: {job.title}: {explain(error)}")
            failed += 1
    if failed:
        note(f"{failed} of {len(jobs)} images failed")
    return failed


def _run(job: Job, options: Options, inputs: set[tuple[int, int]]) -> None:
    started = time.perf_counter()
    for source in (*job.sources, *([job.mask] if job.mask else [])):
        paths.check_exists(source)
    check_outputs(job.outputs, inputs, options.overwrite)
    image = None if job.stored else _read(job, options)
    with stage("loading torch"):
        from .pipeline import run
    made = run(job, image, options)
    taken, written = time.perf_counter() - started, ", ".join(map(str, job.outputs))
    print(one_line(f"{job.title}: {made} in {taken:.1f} s; wrote {written}"), flush=True)


def _read(job: Job, options: Options) -> Any:
    from ..io.memory import check_segmenting
    from ..io.read import masked
    from ..io.scene import open_scene

    with stage("reading"), open_scene(job.sources, **options.reading) as scene:
        method = job.superpixels or "watershed"
        check_segmenting(scene.name, scene.shape, scene.dtype, method, options.shaping)
        return masked(scene.read(hint=True), job.mask)


def _inputs(jobs: list[Job], options: Options) -> list[str]:
    """Every file that some job reads, with sidecars and the sources of a VRT."""
    outputs = [own for job in jobs for path in job.outputs for own in (path, *companions(path))]
    if not any(map(Path.exists, outputs)):
        return []
    from ..io.shapes import files_of, is_polygons
    from ..io.sources import opened

    texts = [options.criterion, *options.parameters.values(), *options.shaping.values()]
    texts += [text for job in jobs for text in (*job.sources, job.mask, job.superpixels)]
    found: list[str] = []
    for text in {text for text in texts if isinstance(text, str) and paths.exists(text)}:
        found += files_of(text) if is_polygons(text) else [paths.split(text)[0]]
        if not is_polygons(text) and paths.suffix(text) != ".mat":  # opening that would read it
            # A fault is told when the file's turn comes.
            with (
                suppress(Exception),
                warnings.catch_warnings(action="ignore"),
                opened(text) as rasters,
            ):
                found += rasters[0].files
    return found
