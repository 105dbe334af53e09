"""`Traits`: what a method declares about itself, for tiled mode and for the memory estimate."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable)


@dataclass(frozen=True)
class Traits:
    """Of a criterion, a superpixel method or a model. The defaults describe a user's function.

    Attributes:
        tiles: whether it can run in tiled mode.
        batches: as a method, it treats each graph of a batch as it would treat that graph alone.
        network: it runs a neural network, which needs a wider overlap and more memory.
        connected: its superpixels are 4-connected and numbered from 0, so they need no relabelling.
        local: its superpixels are a few pixels wide, and depend only on the pixels near them.
        overlap: the least overlap of tiles that it needs, in pixels.
        grid: the windows of tiles must start on a grid of this many pixels.
        superpixels: for a criterion with superpixels of its own, a function `(criterion, image,
            device, parameters)` that gives their label map, and the criterion for their graph.
        grid_seeds: it starts from a regular grid of seeds, which all tiles must share.
        superpixel_size: the usual pixels in a superpixel, if it has no parameter `size`.
        pixel_bytes, value_bytes: its own peak memory for each pixel, and for each band of a pixel.
    """

    tiles: bool = True
    batches: bool = False
    network: bool = False
    connected: bool = False
    local: bool = False
    overlap: int = 0
    grid: int = 1
    superpixels: Callable | None = None
    grid_seeds: bool = False
    superpixel_size: float | None = None
    pixel_bytes: float = 0
    value_bytes: float = 0


# Not an attribute of the function, which `functools.wraps` would copy to a user's wrapper.
_DECLARED: dict[Callable, Traits] = {}


def traits(**values: Any) -> Callable[[F], F]:
    """Decorate a function or a class with its `Traits`."""

    def declare(method: F) -> F:
        _DECLARED[method] = Traits(**values)
        return method

    return declare


def traits_of(method: object) -> Traits:
    """Also through `functools.partial`. An instance and its methods have those of their class."""
    method = method.func if isinstance(method, partial) else method
    if inspect.isfunction(method):
        return _DECLARED.get(method, Traits())
    classes = type(getattr(method, "__self__", method)).__mro__
    return next((_DECLARED[one] for one in classes if one in _DECLARED), Traits())
