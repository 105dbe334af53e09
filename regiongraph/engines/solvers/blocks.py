"""The first merges of "greedy" on a large graph, in blocks that fit the cache and run in parallel.

The result is exact. In a *stage*, each block merges up to one common cost, together with a *halo*
of the regions around it. It owns the merged regions whose lowest node is in it. Far enough from the
halo's rim a block does what the whole graph would do, and that is checked, not assumed:

1. No owned region has lost an edge at the rim.
2. Each neighbour of an owned region was made by the same merges in the block that owns it. So each
   edge has had its true cost at all times in some block, which took nothing dearer before it.
3. Each node is in one owned region.
4. The merges fit into one order. A merge that costs more than all before it starts an *avalanche*
   of the cheaper ones that it makes possible. So avalanches follow one another by their first
   cost, whichever part of the graph one looks at. A merge's *stamp* is a 64-bit hash of its
   avalanche up to it, and must be the same in the common order.

A block that fails 1 or 2 is repeated with a wider halo. If that takes too long, or 3 or 4 fails,
the stage is dropped, and the one loop goes on from the stage before.
"""

import threading
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...utils.threads import in_threads, thread_count
from ..kernel.block import Adjacency, Stamps, cut_out, regions_of, remainder
from ..kernel.load import Source
from ..kernel.loop import advance
from ..kernel.state import HEADER, MERGE, State

_FEWEST = 200_000  # regions that repay a stage
_BLOCK = 10_000  # regions
_HOPS = 8  # the first width of a halo, in edges
_SHARE = 0.5  # of the regions merge in a stage
_PROBES = 12  # small blocks that tell at which cost that is
_BUDGET = 1.0  # times the graph's regions may be loaded again for wider halos

Load = Callable[[Source], State]


class Start(NamedTuple):
    """What is left after the merges in `logs`, and the lowest initial node of each region."""

    source: Source
    names: np.ndarray | None = None
    logs: tuple[np.ndarray, ...] = ()

    @property
    def done(self) -> int:
        return sum(map(len, self.logs))

    def of(self, values: np.ndarray) -> np.ndarray:
        """For the regions that are left, from `values` of the initial nodes."""
        return values if self.names is None else values[self.names]

    def then(self, log: np.ndarray) -> np.ndarray:
        """All merges, with the `log` of what was left."""
        return _joined([*self.logs, _renamed(log, self.names)]) if self.logs else log


class _Block(NamedTuple):
    """What a block has made. Nodes have their numbers in the stage's graph."""

    is_whole: bool  # check 1
    roots: np.ndarray  # the owned regions
    digests: np.ndarray
    neighbours: np.ndarray
    expected: np.ndarray  # the digests of those
    log: np.ndarray
    stamps: Stamps
    rest: tuple[np.ndarray, ...]  # as `remainder` gives it


def merge_in_blocks(
    start: Start, pos: np.ndarray, load: Load, most: float, wanted: int, progress: Callable
) -> Start:
    """Run stages while they pay, up to the cost `most`. They may go past `wanted` merges."""
    while start.source.size >= _FEWEST and thread_count() > 1 and start.done < wanted:
        stage, count = _Stage(start.source, _cores(start.of(pos)), load), start.source.size
        cost = min(stage.cost_at(min(_SHARE, 1.1 * (wanted - start.done) / count)), most)
        if (made := stage.run(cost)) is None:
            break
        source, kept, log = made
        names = kept if start.names is None else start.names[kept]
        start = Start(source, names, (*start.logs, _renamed(log, start.names)))
        progress(min(start.done, wanted))
        if cost == most or len(log) < _SHARE / 2 * count:
            break
    return start


def _renamed(log: np.ndarray, names: np.ndarray | None) -> np.ndarray:
    """In place."""
    if names is not None:
        log["a"], log["b"] = names[log["a"]], names[log["b"]]
    return log


def _joined(logs: list[np.ndarray]) -> np.ndarray:
    """As bytes, which is many times faster than field by field."""
    return np.concatenate([log.view(np.uint8) for log in logs]).view(MERGE)


def _cores(pos: np.ndarray) -> list[np.ndarray]:
    """The nodes in each cell of a grid, with the cells in a mixed order."""
    x, y = (np.nan_to_num(one - one.min(), posinf=0) for one in pos.T)
    side = max(np.sqrt(x.max() * y.max() * _BLOCK / len(pos)), x.max() / 180, y.max() / 180, 1e-30)
    across, down = (max(round(one.max() / side), 1) for one in (x, y))
    column, row = (
        (one * (0.999999 * count / (one.max() or 1))).astype(np.int16)
        for one, count in ((x, across), (y, down))
    )
    cell = row * np.int16(across) + column
    cores = np.split(cell.argsort(kind="stable"), np.bincount(cell).cumsum()[:-1])
    return [cores[i] for i in np.random.default_rng(0).permutation(len(cores)) if len(cores[i])]


class _Stage:
    def __init__(self, source: Source, cores: list[np.ndarray], load: Load):
        self.source, self.cores, self.load = source, cores, load
        self.adjacency, self.scratch = Adjacency.of(source), threading.local()
        self.spent: list[int] = []  # of the budget, by each block
        self.whole: list[bool] = []  # check 1 for each block so far

    def cost_at(self, share: float) -> float:
        """About that up to which this `share` of the regions merge."""
        heights, count = [np.full(1, -np.inf)], 0
        for core in self.cores[:_PROBES]:
            part = self._cut_out(core[[len(core) // 2]], 2 * _HOPS)[0]
            advance(state := self.load(part), part.size)
            heights.append(np.maximum.accumulate(state.log["cost"][: state.run["merges"][0]]))
            count += part.size
        every = np.sort(np.concatenate(heights))
        return float(every[min(int(share * count), len(every) - 1)])

    def run(self, cost: float) -> tuple[Source, np.ndarray, np.ndarray] | None:
        """The graph that is left, the lowest node of each of its regions, and the merges."""
        blocks: dict[int, _Block] = {}
        failed, hops = list(range(len(self.cores))), _HOPS
        while failed:
            jobs = ((self.cores[i], hops, cost) for i in takewhile(self._has_hope, failed))
            made = in_threads(self._merged, jobs)
            if len(made) < len(failed) or not all(made):
                return None
            blocks |= zip(failed, made, strict=True)
            # A block that is not whole would make its neighbours disagree, so it is mended first.
            failed = [i for i, one in blocks.items() if not one.is_whole] or self._at_odds(blocks)
            hops *= 2
        return self._together(list(blocks.values()))

    def _at_odds(self, blocks: dict[int, _Block]) -> list[int]:
        """Check 2. Either of two blocks that disagree may be wrong."""
        digests = np.zeros(self.source.size, np.uint64)
        is_doubted = np.zeros(self.source.size, bool)
        for block in blocks.values():
            digests[block.roots] = block.digests
        for block in blocks.values():
            if len(wrong := block.neighbours[digests[block.neighbours] != block.expected]):
                is_doubted[wrong] = is_doubted[block.roots[0]] = True
        return [i for i, core in enumerate(self.cores) if is_doubted[core].any()]

    def _has_hope(self, _: int) -> bool:
        """Not if many regions outgrow the halo, as where a criterion takes flat areas first."""
        spans = self.whole.count(False) > 1 + len(self.whole) / 12
        return not spans and sum(self.spent) <= _BUDGET * self.source.size

    def _cut_out(self, core: np.ndarray, hops: int) -> tuple[Source, np.ndarray, np.ndarray]:
        if not hasattr(self.scratch, "place"):
            self.scratch.place = np.zeros(self.source.size, np.int32)
        return cut_out(self.source, self.adjacency, core, hops, self.scratch.place)

    def _merged(self, core: np.ndarray, hops: int, cost: float) -> _Block | None:
        """None if the criterion has failed."""
        part, members, is_cut = self._cut_out(core, hops)
        self.spent.append(part.size if hops > _HOPS else max(part.size - 2 * len(core), 0))
        run = (state := self.load(part)).run[0]
        run["threshold"], run["wanted"] = cost, part.size
        advance(state, part.size)
        if run["failed"]:
            return None
        stamps = Stamps.of(log := state.log[: run["merges"]])
        root, digest = regions_of(log, stamps, part.size)
        inside = np.zeros(part.size, bool)
        inside[members.searchsorted(core)] = True
        inside = inside[root]
        owned = inside & (root == np.arange(part.size))
        crossing = inside[part.a] != inside[part.b]
        near = root[np.r_[part.a[crossing], part.b[crossing]]]
        own, (a, b, *rest) = np.flatnonzero(inside[log["b"]]), remainder(state, owned)
        self.whole.append(is_whole := not (inside & is_cut).any())
        return _Block(
            is_whole,
            members[owned],
            digest[owned],
            members[near],
            digest[near],
            _renamed(log.take(own), members),
            Stamps(*(column[own] for column in stamps)),
            (members[a], members[b], *rest),
        )

    def _together(self, blocks: list[_Block]) -> tuple[Source, np.ndarray, np.ndarray] | None:
        """Checks 3 and 4."""
        roots = np.concatenate([block.roots for block in blocks])
        log = _joined([block.log for block in blocks])
        is_root, is_merged = np.zeros((2, self.source.size), bool)
        is_root[roots], is_merged[log["b"]] = True, True
        if len(roots) + len(log) != self.source.size or not (is_root | is_merged).all():
            return None
        stamps = Stamps(*map(np.concatenate, zip(*(one.stamps for one in blocks), strict=True)))
        order = stamps.key.argsort(kind="stable")  # which only has to merge the blocks' runs
        if not np.array_equal(Stamps.of(log := log.take(order)).stamp, stamps.stamp[order]):
            return None
        place = is_root.cumsum(dtype=np.int32) - 1
        a, b, ties, nodes, edges = zip(*(block.rest for block in blocks), strict=True)
        first, second = (np.concatenate([place[one] for one in end]) for end in (a, b))
        features = np.empty((len(roots), nodes[0].shape[1]))
        for block, own in zip(blocks, nodes, strict=True):
            features[place[block.roots]] = own
        of_nodes, of_edges = ([(np.s_[HEADER:], one)] for one in (features, np.concatenate(edges)))
        source = Source(len(roots), first, second, np.concatenate(ties), of_nodes, of_edges)
        return source, np.flatnonzero(is_root), log
