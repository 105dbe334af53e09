"""Writing the outputs of one job."""

from pathlib import Path

from ..rag.export import write
from ..rag.graph import RegionGraph
from ..rag.storage import save
from ..viewer.content import Shown
from ..viewer.page import write_page
from .console import note, stage, tidy_when_terminated


def write_all(
    shown: Shown, title: str, levels: list[RegionGraph], outputs: list[Path], simplify: float
) -> None:
    """An output that fails does not cost the others."""
    failures = []
    for path in outputs:
        try:
            with stage(f"writing {path.name}"), tidy_when_terminated():
                if path.suffix.lower() == ".rag":
                    save(shown.tree, path)
                elif path.suffix.lower() == ".html":
                    write_page(shown, title, path)
                else:
                    write(levels, path, simplify=simplify)
        except (OSError, ValueError) as error:
            failures.append((path, error))
    for _, failure in failures[1:]:
        note(f"error: {failure}")
    if failures:
        if written := [str(path) for path in outputs if path not in dict(failures)]:
            note(f"wrote only {', '.join(written)}")
        raise failures[0][1]
