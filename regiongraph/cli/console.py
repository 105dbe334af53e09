"""Messages and progress, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def one_line(text: str) -> str:
    """Plain text, whatever a file's name or an exception holds."""
    line = " ".join(part.strip() for part in text.splitlines())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def note(text: str) -> None:
    print(one_line(text), file=sys.stderr)


@contextmanager
def stage(name: str) -> Iterator[Callable[[int, int], None]]:
    """In a terminal, a bar that pulses until it is given (done, total), and then vanishes."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    parts = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    options = dict(transient=True, disable=not console.is_terminal)
    with Progress(*parts, TimeElapsedColumn(), console=console, **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(name, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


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
