"""`InteractiveState`: one scene, ready for repeated fits, and the examples that pairs give."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...engines.criterion import Criterion
from ...engines.merge_graph import merge_graph, merge_until
from ...engines.prepare import PreparedCriterion
from ...engines.scale_selection import auto_level
from ...engines.solvers.rounds_torch import matching
from ...image.types import ImageLike
from ...models.merge.learned import Learned
from ...models.merge.taught import Taught, can_build_on
from ...rag.accessors import tables_of
from ...rag.dendrogram import Dendrogram
from ...rag.graph import RegionGraph
from ...rag.hierarchy import Hierarchy, chain, truncate
from ...rag.tables import Tables
from ...rag.views import gather, views
from ...utils.forests import components

# Regions at the floor, from which the scorer merges. A fit's time grows with them.
_FEWEST, _MOST = 5000, 40_000
_LEVEL = 1.4  # times as many regions as the next one
_AHEAD, _SHARE = 12, 0.3  # rounds of merging that `_ahead` simulates, and such an edge's weight


class Examples(NamedTuple):
    borders: (
        Tensor  # edges that labelled pairs cross: the base's log odds, then the scorer's inputs
    )
    mark: Tensor  # the number of the labelled pair that crosses each
    share: Tensor  # of its pair's weight


def joined(parts: list[Examples]) -> Examples:
    return Examples(*map(torch.cat, zip(*parts, strict=True)))


class InteractiveState:
    """`model` is the one before any labelled pair. The base merges only once."""

    @torch.no_grad()
    def __init__(self, graph: RegionGraph, model: Taught, image: ImageLike | None = None):
        self.graph, self.model = copy.copy(graph).to("cpu"), model
        self._base = model.prepare_base(self.graph, image)
        self._tree = merge_until(self._base, None)
        self._row = Dendrogram.of(self._tree)
        self._heights = np.r_[0, np.maximum.accumulate(self._tree.costs.numpy())]
        self._floor: tuple[float, Hierarchy, RegionGraph, np.ndarray] | None = None

    @staticmethod
    def of(
        graph: RegionGraph, start: Learned | Taught | None = None, image: ImageLike | None = None
    ) -> "InteractiveState":
        """With `start` if that is a `Taught`, else with a new model on it, or on `contrast`."""
        if start is not None and not can_build_on(start):
            raise ValueError(
                "fitting builds on 'contrast', on a model that was fitted to labelled pairs, or on "
                "one like 'learned' with a pairwise scorer; name such a `start`, or none"
            )
        start = copy.deepcopy(start).cpu() if start else None
        if isinstance(start, Taught):
            return InteractiveState(graph, start, image)
        model = Taught(graph.mean.size(1), start.settings if start else None).eval()
        model.base = start
        state = InteractiveState(graph, model, image)
        if start is None:
            regions = auto_level(Hierarchy(state.graph, state._tree.pairs, state._tree.costs))
            model.level = max((state._height(regions) + state._height(regions - 1)) / 2, 1e-6)
        else:
            model.level = min(max(start.threshold, 0.01), 0.99)
        regions = graph.num_nodes - len(truncate(state._tree, None, model.level))
        model.floor = state._height(max(_FEWEST, min(8 * regions, _MOST), 2 * regions))
        state._standardise()
        return state

    def floor_for(self, apart: np.ndarray) -> float:
        """The model's, or a lower one, so that the (P, 2) nodes `apart` do not meet below it."""
        wanted = self._heights[self._row.meeting(apart)].min(initial=np.inf) / 2
        lowest = self._height(_MOST)
        meet_below = 2 * wanted < self.model.floor
        return min(self.model.floor, max(float(wanted), lowest)) if meet_below else self.model.floor

    def merge(self, model: Taught) -> Hierarchy:
        """The full hierarchy, from the regions at the floor."""
        return merge_graph(self._at(model.floor)[1], model.criterion_on(self._base))

    def whole(self, model: Taught, tree: Hierarchy) -> Hierarchy:
        """What `rg.merge` gives with this model and no threshold, from the result of `merge`."""
        return chain(self._at(model.floor)[0], tree)

    def prepared(self, model: Taught) -> PreparedCriterion:
        return PreparedCriterion(
            self._base.graph, Criterion(model.criterion_on(self._base)), None, "greedy"
        )

    def kept(self, model: Taught, tree: Hierarchy, nodes: np.ndarray, same: np.ndarray) -> Any:
        """(P,) whether the level at the model's threshold satisfies each labelled pair."""
        stop, first = truncate(tree, None, model.threshold), self._at(model.floor)[2]
        ends = components(stop.pairs.T, tree.graph.num_nodes)[0].numpy()[first[nodes]]
        return (ends[:, 0] == ends[:, 1]) == same

    def examples(
        self,
        model: Taught,
        tree: Hierarchy,
        nodes: np.ndarray,
        same: np.ndarray,
        failed: np.ndarray,
    ) -> Examples:
        """Training edges for the labelled pairs, whose points lie in other regions at each level.

        What counts is the edge between the two regions just before the merging stops or joins them.
        So a pair gives its last three edges up to then, or if it has none, its first. It also gives
        the edges that it would cross if the merging continued as the labels ask.
        """
        nodes = self._at(model.floor)[2][nodes]
        row, stop = Dendrogram.of(tree), len(truncate(tree, None, model.threshold))
        decisive = _some(np.sort(row.meeting(nodes[failed & (nodes[:, 0] != nodes[:, 1])])), 60)
        forms: list[dict[float, Tensor]] = [{} for _ in nodes]
        for step, tables, owner in _levels(tree, row, np.r_[_ladder(tree), stop, decisive]):
            if step == stop:
                ahead = self._ahead(model, tables, owner[nodes], same)
            marks, borders = _crossed(tables, owner[nodes])
            areas = tables.nodes["area"].numpy()[owner[nodes[marks]]].sum(axis=1)
            rows = self._rows(model, tables, borders)
            for mark, area, one in zip(marks, areas, rows, strict=True):
                if step <= stop or not forms[mark]:
                    forms[mark][area] = one
        last = [list(by_area.values())[-3:] for by_area in forms]
        met = Examples(
            torch.cat([rows[:0], *(torch.stack(own) for own in last if own)]),
            torch.tensor([mark for mark, own in enumerate(last) for _ in own], dtype=torch.int64),
            torch.tensor([2**i / (2 ** len(own) - 1) for own in last for i in range(len(own))]),
        )
        return joined([met, *ahead])

    def _ahead(
        self, model: Taught, tables: Tables, pairs: np.ndarray, same: np.ndarray
    ) -> list[Examples]:
        """Join the (P, 2) regions that are `same`, likeliest first, and note the new edges.

        Otherwise a stroke across n regions would take n iterations to learn.
        """
        examples, grown = [], np.zeros(len(pairs), bool)
        for _ in range(_AHEAD):
            marks, borders = _crossed(tables, pairs)
            rows, new = self._rows(model, tables, borders), torch.from_numpy(grown[marks])
            share = torch.full_like(rows[new, 0], _SHARE)
            examples.append(Examples(rows[new], torch.from_numpy(marks)[new], share))
            if not (join := same[marks]).any():
                break
            odds = model.log_odds(rows[:, 0], rows[:, 1:])[join]
            chosen = matching(replace(tables, ends=tables.ends[:, borders[join]]), odds, len(odds))
            grown[:] = np.isin(pairs, chosen.numpy()).any(axis=1)
            cluster, count = components(chosen, tables.count)
            tables, pairs = tables.contract(cluster, count)[0], cluster.numpy()[pairs]
        return examples

    def _standardise(self) -> None:
        """By some edges of every level."""
        tree, scorer = self.merge(self.model), self.model.scorer
        levels = (tables for _, tables, _ in _levels(tree, Dendrogram.of(tree), _ladder(tree)))
        rows = [self._rows(self.model, t, _some(np.arange(t.ends.size(1)), 200)) for t in levels]
        if len(inputs := torch.cat(rows)[:, 1:]):
            scorer.centre = inputs.mean(dim=0)
            scorer.spread = inputs.std(dim=0, correction=0).clamp(min=0.05)

    @torch.no_grad()
    def _rows(self, model: Taught, tables: Tables, borders: np.ndarray) -> Tensor:
        sides = views(gather(tables, torch.from_numpy(borders)), tables.schema)
        return torch.column_stack(model.border_inputs(self._base, *sides))

    def _height(self, regions: int) -> float:
        """The base's highest cost on the way to so many regions."""
        return float(self._heights[min(max(self.graph.num_nodes - regions, 0), len(self._tree))])

    def _at(self, floor: float) -> tuple[Hierarchy, RegionGraph, np.ndarray]:
        """The merges up to `floor`, the regions there, and the one that holds each node."""
        if self._floor is None or self._floor[0] != floor:
            start = truncate(self._tree, None, floor)
            owner = components(start.pairs.T, self.graph.num_nodes)[0].numpy()
            free = Hierarchy(self.graph, start.pairs, torch.zeros_like(start.costs))
            self._floor = floor, free, start.cut(), owner
        return self._floor[1:]


def _ladder(tree: Hierarchy) -> np.ndarray:
    """Numbers of merges, from 0, that leave ever fewer regions."""
    count = tree.graph.num_nodes
    left = count / _LEVEL ** np.arange(np.log(count + 1) / np.log(_LEVEL))
    return (count - left.astype(int)).clip(0, len(tree))


def _some(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: -(-len(values) // most) or 1].copy()


def _levels(
    tree: Hierarchy, row: Dendrogram, steps: np.ndarray
) -> Iterator[tuple[int, Tables, np.ndarray]]:
    """After so many merges, in order: the graph, and the region that holds each node."""
    tables = tables_of(tree.graph)
    owner = np.arange(tables.count)
    for step in np.unique(steps):
        cluster = np.empty(tables.count, np.int64)
        cluster[owner] = now = row.regions(step)[row.place]
        tables, owner = tables.contract(torch.from_numpy(cluster), len(now) - step)[0], now
        yield step, tables, owner


def _crossed(tables: Tables, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the (P, 2) regions touch, and the edge of each of those."""
    keys = (tables.ends[0] * tables.count + tables.ends[1]).numpy()  # sorted, by `contract`
    wanted = pairs.min(axis=1) * tables.count + pairs.max(axis=1)
    touching = np.flatnonzero(np.isin(wanted, keys))
    return touching, keys.searchsorted(wanted[touching])
