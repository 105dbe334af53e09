"""`GlobalIds`: the ids of regions over the whole scene."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .checkpoints import TileStore, load, save
from .quadtree import QuadNode

# In a record, for the number of an atom's region: it finishes further up, or it is not written.
OPEN, DROPPED = -1, -2


@dataclass(frozen=True)
class GlobalIds:
    """Ids count from 1, in the order of the quadtree nodes in which their regions finish."""

    store: TileStore

    def prepare(self) -> np.ndarray:
        """Once all nodes are done. Gives the `counts` of their records, a row for each."""
        counts = np.stack([load(self.store.record(quad), "counts") for quad in self.quads])
        self.store.scratch.mkdir()
        save(self.store.scratch / "ends.npz", {"ends": counts[:, :-1].cumsum(axis=0).T})
        return counts

    @cached_property
    def quads(self) -> list[QuadNode]:
        return list(self.store.quadtree.quads())

    @cached_property
    def ends(self) -> np.ndarray:
        """(levels, quadtree nodes): the last id up to each node."""
        return load(self.store.scratch / "ends.npz", "ends")

    def of_quad(self, quad: QuadNode, level: int) -> np.ndarray:
        """Those of the regions that finish in it."""
        ends, i = self.ends[level], self.quads.index(quad)
        return np.arange(ends[i - 1] if i else 0, ends[i]) + 1

    def of_atoms(self, quad: QuadNode, atoms: np.ndarray, level: int) -> np.ndarray:
        """The ids of the regions that a node's atoms end up in. An atom of -1 gives 0."""
        return self._follow(quad, atoms, level, lambda last: self.of_quad(last, level), 0)

    def feature(self, quad: QuadNode, atoms: np.ndarray, name: str, missing: int) -> np.ndarray:
        """As `of_atoms`, but a feature of whole numbers at the finest level."""

        def values(last: QuadNode) -> np.ndarray:
            return load(self.store.record(last), f"0/{name}")

        return self._follow(quad, atoms, 0, values, missing)

    def _follow(
        self, quad: QuadNode, atoms: np.ndarray, level: int, values: Callable, missing: int
    ) -> np.ndarray:
        """Up the tree until each atom finishes; `values` gives those of a node's regions."""
        count = int(atoms.max(initial=-1)) + 1
        result, open_, at = np.full(count + 1, missing), np.arange(count), np.arange(count)
        while True:
            number = load(self.store.record(quad), "numbers")[level, at]
            result[open_[number >= 0]] = values(quad)[number[number >= 0]]
            open_, at = open_[number == OPEN], at[number == OPEN]
            if not len(open_):
                return result[atoms]
            above = self.store.record(quad.parent)
            start = load(above, "starts")[self.store.quadtree.children(quad.parent).index(quad)]
            at = load(above, "atoms")[start + load(self.store.record(quad), "rest")[at]]
            quad = quad.parent

    def of_pixels(self, tile: QuadNode, level: int) -> np.ndarray:
        """(h, w), and 0 where a pixel is invalid."""
        atoms = load(self.store.record(tile), "atoms")
        return self.store.pixels(tile, self.of_atoms(tile, atoms, level))

    def around(self, tile: QuadNode, level: int) -> list[np.ndarray]:
        """Those of the pixels above, below, left and right of a tile; 0 beyond the scene."""
        sides, (_, _, width, height) = [], self.store.quadtree.window(tile)
        for down, across, facing in ((-1, 0, 1), (1, 0, 0), (0, -1, 3), (0, 1, 2)):
            other = QuadNode(0, tile.row + down, tile.column + across)
            if self.store.quadtree.holds(other):
                atoms = load(self.store.record(other), f"sides/{facing}")
                sides.append(self.of_atoms(other, atoms, level))
            else:
                sides.append(np.zeros(width if down else height, np.int64))
        return sides
