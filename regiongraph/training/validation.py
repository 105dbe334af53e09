"""Scoring a model by what it merges on the validation images, and choosing its threshold."""

import copy
from typing import Any

import numpy as np
from torch import Tensor

from ..engines.merge_graph import merge_graph
from ..metrics.overlap import Overlap, of_rasters
from ..metrics.sweep import sweep
from ..models.merge.learned import Learned, blend
from ..models.merge.volume_scorer import VolumeScorer
from ..rag.build_graph import build_graph
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..utils.label_maps import connected_components
from .data.images import TrainingImages

THRESHOLDS = np.arange(1, 100) / 100
_SIDE, _PIXELS = 1536, 8e6  # the most that is taken of one image, and of all


class Validation:
    def __init__(self, scenes: TrainingImages):
        self.scenes, self._graphs = scenes, list[tuple[RegionGraph, Overlap]]()
        self.levels: list[float] = []
        self.parts = self._parts()

    def _parts(self) -> list[tuple[Tensor, Tensor]]:
        """Images and their labels, as many as can be scored in a few seconds."""
        parts: list[tuple[Tensor, Tensor]] = []
        for number in range(len(self.scenes)):
            x, labels, levels = self.scenes.load(number)
            rows, columns = (slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in x.shape[1:])
            labels = labels[number % len(labels), rows, columns].clone()
            if (labels >= 0).any():
                parts.append((x[:, rows, columns].float(), labels))
                self.levels.append(levels)
            if sum(labels.numel() for _, labels in parts) >= _PIXELS:
                break
        if not parts:
            raise ValueError(
                f"the validation images of {self.scenes.images.root} have no labelled pixel; "
                "check the masks and `ignore`"
            )
        return parts

    def graphs(self, model: Learned) -> list[tuple[RegionGraph, Overlap]]:
        """Made once, so ask only when the model's boundary network is final."""
        if not self._graphs:
            for x, labels in self.parts:
                graph = first_regions(model, x)
                self._graphs.append((graph, self.overlap(graph, labels)))
        return self._graphs

    def overlap(self, graph: RegionGraph, labels: Tensor) -> Overlap:
        ids = labels.numpy()
        if not self.scenes.outlined:  # each connected component of a class is an object
            ids = connected_components(ids, ids >= 0)[0]
        return of_rasters(graph.grid.label_array(), np.ma.masked_less(ids, 0))


def first_regions(model: Learned, x: Tensor, quick: bool = False) -> RegionGraph:
    """The graph from which the model's own criterion goes on."""
    return model.prepare_graph(build_graph(x, channel_axis=0), x, quick=quick)[1].cut()


def on_cpu(model: Learned | VolumeScorer) -> dict[str, Any]:
    """The model's criterion and schedule, for graphs on the CPU."""
    return blend(model.scorer and copy.deepcopy(model.scorer).cpu(), model.trust)


def calibrate(
    model: Learned | VolumeScorer, graphs: list[tuple[RegionGraph, Overlap]]
) -> dict[str, float]:
    """The model's best threshold, and the mean scores there."""
    how = on_cpu(model)
    if how["schedule"] == "greedy":
        trees = (
            (merge_graph(graph, **how, threshold=THRESHOLDS[-1]), one) for graph, one in graphs
        )
        return best_level([by_threshold(*pair) for pair in trees])

    # In rounds each threshold gives a tree of its own, so only some are tried.
    def at(threshold: float) -> np.ndarray:
        trees = ((merge_graph(graph, **how, threshold=threshold), one) for graph, one in graphs)
        sweeps = [sweep(one, tree.pairs.numpy()) for tree, one in trees]
        return np.mean([[scores["f"][-1], scores["qr"][-1]] for scores in sweeps], axis=0)

    tried = THRESHOLDS[9::10]
    curves = np.transpose([at(threshold) for threshold in tried])
    best = best_level([np.array([np.interp(THRESHOLDS, tried, one) for one in curves])])
    return best | dict(zip(("f", "qr"), at(best["threshold"]).tolist(), strict=True))


def by_threshold(tree: Hierarchy, overlap: Overlap) -> np.ndarray:
    """(2, T): F and QR of a greedy hierarchy at each of `THRESHOLDS`."""
    scores = sweep(overlap, tree.pairs.numpy())
    taken = np.maximum.accumulate(tree.costs.numpy()).searchsorted(THRESHOLDS, "right")
    return np.array([scores["f"][taken], scores["qr"][taken]])


def smoothed(f: np.ndarray, qr: np.ndarray) -> np.ndarray:
    """The `score` at each threshold: F - QR / 8.

    F alone would give up small objects, and QR alone would leave large ones in pieces. Neighbouring
    thresholds are averaged, since with few images single merges make the curve jump.
    """
    window = np.hanning(15)
    return np.convolve(np.pad(f - qr / 8, 7, "edge"), window / window.sum(), "valid")


def best_level(curves: list[np.ndarray]) -> dict[str, float]:
    f, qr = np.mean(curves, axis=0)
    score = smoothed(f, qr)
    tied = np.flatnonzero(score >= score.max() - 1e-9)
    best = tied[len(tied) // 2]
    at_best = dict(score=score[best], f=f[best], qr=qr[best], threshold=THRESHOLDS[best])
    return {name: float(value) for name, value in at_best.items()}
