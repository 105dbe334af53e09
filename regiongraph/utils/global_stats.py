"""Scene-wide statistics, which all tiles share."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
SceneStatistics = dict[tuple[str, int], Any]

_shared: ContextVar[tuple[SceneStatistics, Counter] | None] = ContextVar("shared", default=None)


def scene_wide(name: str, value: T) -> T:
    """Declare a scene-wide statistic, so that all tiles use the same value in tiled mode.

    Call it in a method or a superpixel function, for example for a contrast stretch. Without tiles
    it returns `value`. In tiled mode it returns what `value` was on a sample of the scene, so that
    all tiles compute their features in the same way. Several statistics with the same `name` are
    matched by the order of the calls.

    Examples:
        >>> @rg.method
        ... def relative(graph):
        ...     peak = rg.scene_wide("peak", graph.mean.max())
        ...     graph = graph.with_feature("share", values=graph.mean[:, 0] / peak)
        ...     return dict(graph=graph, criterion=lambda a, b, edge: (a.share - b.share).abs())
        >>> rg.score(rg.build(np.array([[2, 8]]), "pixels"), relative).tolist()
        [0.75, 0.75]
    """
    if (shared := _shared.get()) is None:
        return value
    figures, seen = shared
    seen[name] += 1
    return figures.setdefault((name, seen[name]), value)


@contextmanager
def shared_statistics(figures: SceneStatistics) -> Iterator[None]:
    """Inside, `scene_wide` gives these `figures`, and adds to them those that are missing."""
    token = _shared.set((figures, Counter()))
    try:
        yield
    finally:
        _shared.reset(token)


def in_tiles() -> bool:
    """Whether the caller runs on a tile, or on the sample of a scene."""
    return _shared.get() is not None
