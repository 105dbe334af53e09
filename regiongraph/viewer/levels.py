"""The level on screen: a cut, with the page's filters and the saved pairs and edits."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from ..engines.corrector import Corrected
from ..engines.edge_costs import edge_costs
from ..engines.merge_graph import merge_small
from ..engines.selection import Selection
from ..export.map_units import in_pixels
from ..io.annotations.collection import Feature
from ..io.annotations.corrections import Corrections, Edit
from ..io.annotations.editor import EditedFile
from ..io.annotations.pairs import ends_and_same, is_edit
from ..rag.graph import RegionGraph
from ..rag.hierarchy import clusters_of, truncate
from ..rag.split import regrouped
from ..utils.label_maps import relabel
from .content import ViewedHierarchy
from .editing import Editor

T = TypeVar("T")


class Level(NamedTuple):
    """With the arguments of `rg.segment` that give it."""

    viewed: ViewedHierarchy
    regions: int
    min_area: float | str | None = None
    min_confidence: float | None = None


class LevelCache:
    """The last result of each step is kept, since an edit changes only the later steps."""

    def __init__(self, marks: EditedFile):
        self._marks, self._edits = marks, dict[str, Edit]()
        self._last: dict[str, tuple[Any, Any]] = {}
        self._locks = {name: threading.Lock() for name in ("cut", "map", "graph", "costs")}

    def corrections(self) -> Corrections:
        features, edits = self._saved()
        return Corrections(*ends_and_same(features.values()), list(edits.values()))

    def editor(self, level: Level) -> Editor:
        return Editor(self.corrected(level).labels, level.viewed.corrector, *self._saved())

    def corrected(self, level: Level) -> Corrected:
        def correct() -> Corrected:
            cluster, kept = self._kept("cut", level, lambda: _automatic(level))
            return level.viewed.corrector.apply(cluster, kept, self.corrections()).only_kept()

        return self._kept("map", (level, self._marks.stamp()), correct)

    def is_plain(self, level: Level) -> bool:
        """Whether it is just a cut of the hierarchy."""
        if level == Level(*level[:2]) and not self.corrections().size:
            return True
        cluster = level.viewed.tree.clusters(regions=level.regions).cpu().numpy()
        labels = relabel(cluster.astype(np.int32), level.viewed.corrector.nodes)
        return np.array_equal(self.corrected(level).labels, labels)

    def graph(self, level: Level) -> RegionGraph:
        key = level, self._marks.stamp()
        return self._kept("graph", key, lambda: self._contracted(level.viewed.tree.graph, level))

    def costs(self, level: Level) -> tuple[RegionGraph, torch.Tensor | None]:
        """A method has measured the superpixels, so its features are only contracted."""
        if (prepared := level.viewed.prepared) is None:
            return self.graph(level), None

        def score() -> tuple[RegionGraph, torch.Tensor]:
            graph = self._contracted(prepared.graph, level)
            costs = edge_costs(graph, prepared.criterion) if graph.num_edges else torch.empty(0)
            return graph, costs

        return self._kept("costs", (level, self._marks.stamp()), score)

    def _saved(self) -> tuple[dict[str, Feature], dict[str, Edit]]:
        """The features of the pairs file, and its edits, which keep their pixels."""
        features, known = self._marks.read().features, self._edits
        self._edits = edits = {
            id: known[id] if id in known and known[id].feature is feature else Edit(feature)
            for id, feature in features.items()
            if is_edit(feature)
        }
        return features, edits

    def _contracted(self, graph: RegionGraph, level: Level) -> RegionGraph:
        if self.is_plain(level):
            return replace(level.viewed.tree, graph=graph).cut(regions=level.regions)
        corrected = self.corrected(level)
        return regrouped(graph, corrected.labels, corrected.count)

    @torch.no_grad()
    def _kept(self, step: str, key: Any, make: Callable[[], T]) -> T:
        with self._locks[step]:
            if step not in self._last or self._last[step][0] != key:
                self._last[step] = key, make()
            return self._last[step][1]


def as_runs(corrected: Corrected) -> bytes:
    """As int32: the count, whether each region is edited, the start of each run, its region."""
    flat = corrected.labels.ravel()
    starts = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]
    parts = [corrected.count], corrected.edited, starts, flat[starts]
    return np.concatenate(parts, dtype="<i4").tobytes()


def _automatic(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """The region of each superpixel, and which regions the confidence keeps."""
    viewed, selection = level.viewed, Selection(level.min_confidence)
    taken = truncate(viewed.tree, level.regions, None)
    if level.min_area:
        least = in_pixels("min_area", level.min_area, taken.graph.grid.georef, area=True)
        taken = merge_small(taken, viewed.for_small_regions(), least)
    cluster, count = clusters_of(taken, None, None)
    selection.check(["confidence"] * viewed.has_confidence)
    kept = selection.keeps(taken.cut()).cpu().numpy() if selection else np.ones(count, bool)
    return cluster.cpu().numpy(), kept
