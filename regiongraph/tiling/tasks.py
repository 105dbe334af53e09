"""The tasks that merge: one for each tile, and one for each join."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
import torch

from ..image.georeference import Georeference, Window
from ..utils.label_maps import relabel
from .checkpoints import TileStore, check_shared, save
from .partial_merge import MergePass, advance
from .quadtree import QuadNode
from .seams import OpenRegions, join
from .source import Source

if TYPE_CHECKING:
    from pandas import DataFrame


# A quadtree node should pass on at most this many regions, or on a long seam this many for each
# pixel of it.
_MOST, _MOST_A_PIXEL = 200_000, 4


class TileWorker(Protocol):
    """What differs between segmenting a scene and classifying it."""

    device: str
    georef: Georeference

    @property
    def source(self) -> Source: ...

    def cut(self, window: Window) -> tuple[OpenRegions, np.ndarray]:
        """A tile's first regions, and the (h, w) int32 map of them with -1 where invalid."""

    def attempts(self) -> Iterable[Sequence[MergePass]]:
        """Ways to merge, from the most exact to that which leaves the fewest regions frozen."""

    def table(self, columns: dict, features: Mapping[str, np.ndarray]) -> "DataFrame":
        """The rows of finished regions, which start with `columns`."""


@torch.no_grad()
def merge_tile(worker: TileWorker, store: TileStore, quad: QuadNode) -> QuadNode:
    check_shared(store.folder)
    if store.record(quad).exists():
        return quad
    part, labels = worker.cut(store.quadtree.window(quad))
    left, atoms, record = _merged(worker, part)
    labels = relabel(atoms.int().numpy(), labels)
    starts = np.flatnonzero(np.diff(labels.ravel(), prepend=-2))
    record["atoms"] = labels.ravel()[starts]
    record["runs"] = np.diff(starts, append=labels.size).astype(np.int32)
    sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
    record |= {f"sides/{i}": side for i, side in enumerate(sides)}
    left.save(store.open_regions(quad))
    save(store.record(quad), record)  # last, as it says that the node is done
    return quad


@torch.no_grad()
def merge_children(worker: TileWorker, store: TileStore, quad: QuadNode) -> QuadNode:
    check_shared(store.folder)
    if store.record(quad).exists():
        return quad
    children = store.quadtree.children(quad)
    try:
        parts = [OpenRegions.load(store.open_regions(child)) for child in children]
    except FileNotFoundError:
        if store.record(quad).exists():  # by a worker that was cut off, but went on
            return quad
        raise
    starts = np.cumsum([0, *(part.tables.count for part in parts)])
    part, cluster = join(parts, store.quadtree.window(quad))
    del parts
    left, atoms, record = _merged(worker, part)
    left.save(store.open_regions(quad))
    save(store.record(quad), {**record, "atoms": atoms[cluster].int().numpy(), "starts": starts})
    for child in children:
        store.open_regions(child).unlink(missing_ok=True)
    return quad


def _merged(
    worker: TileWorker, part: OpenRegions
) -> tuple[OpenRegions, torch.Tensor, dict[str, np.ndarray]]:
    for passes in worker.attempts():
        merged = advance(part, passes, worker.device)
        if merged[0].tables.count <= max(_MOST, _MOST_A_PIXEL * len(part.seam.node)):
            break
    return merged
