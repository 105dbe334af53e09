"""`Run`: the steps of one scene, from those that an earlier run has left to the outputs."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...io.formats import is_table
from .cluster import Later, Task, Workers, connected
from .layout import Layout, Step
from .numbers import Numbers
from .outputs import Progress, polygon_kind
from .store import Store, claim, folder_for, is_sound, mark_written

Writer = Callable[[Path, Numbers, Progress], None]


@dataclass(frozen=True)
class Report:
    """How a run tells of itself. `stage` gives what takes the progress of a named part of it."""

    stage: Callable[[str], AbstractContextManager[Progress]]
    note: Callable[[str], None] = lambda text: None

    @staticmethod
    def to(progress: Progress | None) -> "Report":
        """For a caller in Python, who hears of the tiles alone."""

        def silent(done: int, total: int) -> None:
            pass

        return Report(
            lambda name: nullcontext(progress if progress and name == "tiles" else silent)
        )


class Run:
    def __init__(self, workers: Workers, folder: Path, layout: Layout, report: Report):
        self.workers, self.folder, self.layout, self.report = workers, folder, layout, report

    def merge(self, work: Later, fingerprint: str, figures: np.ndarray) -> dict[str, Any]:
        """Do the steps that are missing. `work` gives a `steps.Work`."""
        folder, replaced = claim(self.folder, fingerprint, figures)
        if replaced:
            self.report.note("the input or the options have changed, so earlier tiles are not used")
        self.store, self.work = Store(folder, self.layout), self.workers.share(work)
        tasks: dict[str, Task] = {}
        self._plan(self.layout.root, False, tasks)
        total = len(self.layout.tiles)
        done = reused = total - sum(not task.arguments[-1].height for task in tasks.values())
        if reused:
            self.report.note(f"going on from {reused:,} finished tiles of {total:,}")
        with self.report.stage("tiles") as progress:
            progress(done, total)
            for step in self.workers.start(tasks):
                if not step.height:
                    progress(done := done + 1, total)
        shutil.rmtree(self.store.scratch, ignore_errors=True)
        self.numbers = Numbers(self.store)
        counts = self.numbers.prepare()
        regions, largest = counts[:, :-1].sum(axis=0).tolist(), int(counts[:, -1].max())
        disk = sum(path.stat().st_size for path in folder.glob("*.npz"))
        return dict(regions=regions, tiles=total, reused=reused, remainder=largest, disk=disk)

    def _plan(self, step: Step, to_be_joined: bool, tasks: dict[str, Task]) -> None:
        record, remainder = self.store.record(step), self.store.remainder(step)
        done = is_sound(record) and (not to_be_joined or is_sound(remainder))
        for child in (children := self.layout.children(step)):
            self._plan(child, not done, tasks)
        if not done:
            record.unlink(missing_ok=True)
            function = f"{__package__}.steps:{'joint' if step.height else 'tile'}"
            after = tuple(child.name for child in children if child.name in tasks)
            tasks[step.name] = Task(function, (self.work, self.store, step), after)

    def write(self, paths: Sequence[Path], simplify: float, image: Writer, rows: Writer) -> None:
        """`image` writes a raster or a picture, while the workers trace polygons for `rows`.

        An output that fails does not cost the others.
        """
        tables = list(filter(is_table, paths))
        kinds, tasks = sorted({kind for path in tables if (kind := polygon_kind(path))}), {}
        for step in self.numbers.steps if tables else ():
            arguments = self.work, self.store, step, kinds, simplify
            after = tuple(child.name for child in self.layout.children(step))
            tasks[step.name] = Task(f"{__package__}.shapes:rows", arguments, after)
        traced, failures = self.workers.start(tasks), dict[Path, Exception]()

        def attempt(writer: Writer, path: Path) -> None:
            try:
                with self.report.stage(f"writing {path.name}") as progress:
                    writer(path, self.numbers, progress)
                mark_written(self.folder, path)
            except (OSError, ValueError) as error:
                failures[path] = error

        for path in paths:
            if path not in tables:
                attempt(image, path)
        with self.report.stage("polygons") as progress:
            for done, _ in enumerate(traced, 1):
                progress(done, len(tasks))
        self.workers.close()
        for path in tables:
            attempt(rows, path)
        for error in list(failures.values())[1:]:
            self.report.note(f"error: {error}")
        if failures and (written := [str(path) for path in paths if path not in failures]):
            self.report.note(f"wrote only {', '.join(written)}")
        if failures:
            raise next(iter(failures.values()))


@contextmanager
def running(
    output: Path, layout: Layout, scheduler: Any, workers: int, report: Report
) -> Iterator[Run]:
    """Finished steps wait in a folder beside `output`, which goes once the block has succeeded."""
    folder = folder_for(output)
    try:
        with connected(scheduler, workers) as found:
            yield Run(found, folder, layout, report)
    except BaseException:
        with suppress(OSError):
            if any(folder.glob("*/*.npz")):
                report.note(f"finished tiles stay in {folder}; the same command goes on from them")
            else:
                shutil.rmtree(folder)
        raise
    shutil.rmtree(folder, ignore_errors=True)
