"""Messages and progress, on standard error."""

import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

USERS = "regiongraph_user_"  # how the names of the modules of `file.py:function` start
_subject: ContextVar[str | None] = ContextVar("subject", default=None)


def one_line(text: str) -> str:
    """Plain text, whatever a file's name or an exception holds."""
    line = " ".join(part.strip() for part in text.splitlines())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def note(text: str) -> None:
    subject = _subject.get()
    print(one_line(f"{subject}: {text}" if subject else text), file=sys.stderr)


def explain(error: Exception) -> str:
    if hasattr(error, "format_message"):
        return f"{error.format_message()} (see --help)"
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(USERS):
            place = f"{Path(frame.f_code.co_filename).name}, line {line}, in {frame.f_code.co_name}"
            return f"{place}: {type(error).__name__}: {error}"
    if isinstance(error, MemoryError) and (type(error) is not MemoryError or not error.args):
        return "out of memory; take a part with --window, fewer --bands, or larger superpixels"
    if isinstance(error, ValueError | TypeError | OSError | MemoryError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error} (REGIONGRAPH_DEBUG=1 shows where)"


@contextmanager
def naming(subject: str | None) -> Iterator[None]:
    """Warnings become notes, and all notes start with `subject`, such as a file of a batch."""
    token = _subject.set(subject)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            yield
    finally:
        _subject.reset(token)


@contextmanager
def stage(name: str, shown: bool = True) -> Iterator[Callable[[int, int], None]]:
    """In a terminal, a bar that pulses until it is given (done, total), and then vanishes."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    parts = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    options = dict(transient=True, disable=not (shown and console.is_terminal))
    with Progress(*parts, TimeElapsedColumn(), console=console, **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(name, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def long_stage(name: str) -> Iterator[Callable[[int, int], None]]:
    """A `stage` that may take hours, so that a log gets a line for each tenth of it."""
    told, started = 0, time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal told
        if 10 * done // total > told and (name == "tiles" or time.monotonic() - started > 5):
            told = 10 * done // total
            note(f"{name}: {done:,} of {total:,}")

    with stage(name) as bar:
        yield bar if sys.stderr.isatty() else log


@contextmanager
def telling_of_compilation() -> Iterator[None]:
    """Say once why a first run is slow."""
    from numba.core import event

    class Listener(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                note("compiling kernels for this machine; later runs reuse them and start sooner")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def tidy_when_terminated() -> Iterator[None]:
    """As after an interrupt, scratch files go before the process does."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
