"""Scoring a model by what it merges on the validation images, and choosing its threshold."""

import copy
from collections.abc import Callable

import numpy as np
from torch import Tensor

from ..engines.merge import merge
from ..metrics._overlap import Overlap, of_rasters
from ..metrics._sweep import sweep
from ..models.learned import Learned, blend
from ..rag.build import build
from ..rag.graph import RegionGraph
from ..superpixels._pieces import pieces
from .scenes import Scenes

THRESHOLDS = np.arange(1, 100) / 100
_SIDE, _PIXELS = 1536, 8e6  # the most that is taken of one image, and of all


class Validation:
    def __init__(self, scenes: Scenes):
        self.scenes, self._graphs = scenes, list[tuple[RegionGraph, Overlap]]()
        self.parts = self._parts()

    def _parts(self) -> list[tuple[Tensor, Tensor]]:
        """Images and their labels, as many as can be scored in a few seconds."""
        parts: list[tuple[Tensor, Tensor]] = []
        for number in range(len(self.scenes)):
            x, labels = self.scenes.load(number)
            rows, columns = (slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in x.shape[1:])
            labels = labels[number % len(labels), rows, columns].clone()
            if (labels >= 0).any():
                parts.append((x[:, rows, columns].float(), labels))
            if sum(labels.numel() for _, labels in parts) >= _PIXELS:
                break
        if not parts:
            raise ValueError(
                f"the validation images of {self.scenes.images.root} have no labelled pixel; "
                "check the masks and --ignore"
            )
        return parts

    def graphs(self, model: Learned) -> list[tuple[RegionGraph, Overlap]]:
        """Made once, so ask only when the model's boundary network is final."""
        if not self._graphs:
            for x, labels in self.parts:
                graph, ids = first_regions(model, x), labels.numpy()
                if not self.scenes.outlined:  # each patch of a class is an object
                    ids = pieces(ids, ids >= 0)[0]
                overlap = of_rasters(graph.grid.label_array(), np.ma.masked_less(ids, 0))
                self._graphs.append((graph, overlap))
        return self._graphs


def first_regions(model: Learned, x: Tensor, quick: bool = False) -> RegionGraph:
    """The graph from which the model's own criterion goes on."""
    return model._prepare(build(x, channel_axis=0), x, quick=quick)[1].cut()


def on_cpu(model: Learned) -> Callable:
    """The model's pairwise criterion, for graphs on the CPU."""
    return blend(model.scorer and copy.deepcopy(model.scorer).cpu(), model.trust)


def calibrate(model: Learned, graphs: list[tuple[RegionGraph, Overlap]]) -> dict[str, float]:
    """The threshold with the highest `score`, which is F - QR / 8, and the means there.

    F alone would give up small objects, and QR alone would leave large ones in pieces. Neighbouring
    thresholds are averaged, since with few images single merges make the curve jump.
    """
    curves, criterion = [], on_cpu(model)
    for graph, overlap in graphs:
        tree = merge(graph, criterion, threshold=THRESHOLDS[-1])
        scores = sweep(overlap, tree.pairs.numpy())
        taken = np.maximum.accumulate(tree.costs.numpy()).searchsorted(THRESHOLDS, "right")
        curves.append([scores["f"][taken], scores["qr"][taken]])
    f, qr = np.mean(curves, axis=0)
    window = np.hanning(15)
    score = np.convolve(np.pad(f - qr / 8, 7, "edge"), window / window.sum(), "valid")
    tied = np.flatnonzero(score >= score.max() - 1e-9)
    best = tied[len(tied) // 2]
    found = dict(score=score[best], f=f[best], qr=qr[best], threshold=THRESHOLDS[best])
    return {name: float(value) for name, value in found.items()}
