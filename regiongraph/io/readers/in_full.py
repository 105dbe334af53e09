"""For files that a library other than GDAL reads in one piece."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...utils.memory import check_memory
from .integrity import damaged


class Unclear(ValueError):
    """A file is sound, but does not say what to read."""


@contextmanager
def parsing(name: str) -> Iterator[None]:
    try:
        yield
    except (Unclear, MemoryError):
        raise
    except Exception as error:  # those libraries raise a dozen kinds
        raise damaged(name, error) from error


def check_fits(name: str, shape: tuple[int, ...], itemsize: int) -> None:
    remedy = "it is read in full, so save a part of it as another file"
    check_memory(2 * float(np.prod(shape, dtype=float)) * itemsize, f"reading {name}", remedy)
