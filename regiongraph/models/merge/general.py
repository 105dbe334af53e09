"""The general engine: whole objects from any bands, as one method for `rg.merge`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...engines.criteria.common import check_number, flat_image_of, image_of
from ...engines.method import method
from ...image.image import Image
from ...image.types import ImageLike
from ...io.read import read_flat
from ...metrics.overlap import of_rasters
from ...nn.band_components import band_components
from ...nn.iou_scorer import IouScorer
from ...nn.object_net import ObjectNet
from ...rag.build_graph import build_graph
from ...rag.graph import RegionGraph
from ...utils.global_stats import scene_wide
from ...utils.memory import check_memory
from ...utils.modules import on_device
from ...utils.traits import traits
from .candidates import FEATURES, Candidates, candidates_of
from .learned import mean_boundary
from .object_maps import BEST_WIDTH, GRID, object_maps, oversampling
from .objects import Objects, choose_objects

ZOOMS = 0.5, 1.0, 1.5
TRAITS: dict[str, Any] = dict(network=True, connected=True, overlap=192, grid=GRID)


def with_superpixels(
    model: "General", image: Image, device: torch.device, parameters: dict[str, Any]
) -> tuple[np.ndarray, Callable]:
    """The model's superpixels, and the method that merges them without a second look."""
    if (other := parameters.get("image")) is not None:
        image = image_of(build_graph(image, np.zeros(image.valid.shape, int)), other)
    moved: Any = on_device(model, device)
    objects = moved.find_objects(image, parameters.get("object_size"))

    @method
    def general(graph: RegionGraph) -> dict:
        return model.merging(graph, objects)

    return objects.basins, general


@traits(**TRAITS, superpixels=with_superpixels)
class General(nn.Module):
    """A trained merge model that finds whole objects in an image with any bands.

    A U-Net predicts outlines, and the shape of each pixel's object. Average linkage of their
    watershed gives a tree of candidates. An MLP predicts the IoU of each candidate with a true
    object, and the best set without overlap is chosen. docs/objects.md describes each step.

    Pass it to `rg.merge` or `rg.segment` as the criterion. Costs are under 0.5 inside the chosen
    objects, and over 0.5 between them. Its regions have the feature `confidence`.
    `rg.training.train` makes one.

    Args:
        background: whether it has learned objects against background. Its regions then also have
            the feature `objectness`.
        zooms: the three factors by which the image is magnified for the network.

    Attributes:
        network, scorer: its two parts.
        record: the training record: data, steps, random seed and validation scores.

    Examples:
        >>> rg.models.load("general").settings
        {'background': True, 'zooms': [0.5, 1.0, 1.5]}
    """

    is_method = True
    bands = None  # any
    threshold = 0.5

    def __init__(self, background: bool = False, zooms: Sequence[float] = ZOOMS):
        super().__init__()
        if len(zooms) != len(ZOOMS):
            raise ValueError(f"`zooms` must be three factors, got {zooms!r}")
        for zoom in zooms:
            check_number("zooms", zoom, 1 / 16, 4)
        self.background, self.zooms = bool(background), tuple(map(float, zooms))
        self.record: dict[str, Any] = {}
        self.network, self.scorer = ObjectNet(), IouScorer(FEATURES)

    @property
    def settings(self) -> dict[str, Any]:
        return dict(background=self.background, zooms=list(self.zooms))

    def superpixels(self, image: ImageLike, object_size: float | None = None) -> np.ndarray:
        """Compute the superpixels that `rg.segment` uses with this model: basins of its outlines.

        Args:
            image: any source that `rg.read` accepts.
            object_size: the typical width of an object in pixels, if it is known.

        Returns:
            (H, W) int32 ids from 0, and -1 where the image is invalid.

        Examples:
            >>> image = np.pad(np.full((30, 30), 200), 20)
            >>> labels = rg.models.load("general").superpixels(image)
            >>> bool(labels[35, 35] != labels[5, 5])
            True
        """
        return self.find_objects(read_flat(image, "the model general"), object_size).basins

    @method
    def forward(
        self, graph: RegionGraph, object_size: float | None = None, image: ImageLike | None = None
    ) -> dict:
        return self.merging(
            graph, self.find_objects(flat_image_of(graph, image, "the model general"), object_size)
        )

    @torch.no_grad()
    def find_objects(self, image: Image, object_size: float | None) -> Objects:
        if object_size is not None:
            check_number("object_size", object_size, 1, 1e6)
        needed = image.valid.size * (260 + 50 * max(self.zooms) ** 2) + 4e8
        check_memory(needed, "merging by a general model")
        x, zooms = band_components(image.pixels, image.valid), self.zooms
        if len(set(zooms)) > 1:  # otherwise it was trained for one scale
            # Enlarged noise looks like a canopy of small objects.
            factor = 1 / scene_wide("oversampling", oversampling(x[0], image.valid))
            if object_size is not None:  # magnifying further gains nothing
                factor = min(factor, zoom_for(object_size / 2.5))
            zooms = tuple(zoom * factor for zoom in zooms)
        return self.choose(self.candidates(x, image.valid, zooms), object_size)

    def candidates(self, x: Tensor, valid: np.ndarray, zooms: Sequence[float]) -> Candidates:
        return candidates_of(object_maps(self.network, x, zooms), valid)

    def choose(self, candidates: Candidates, object_size: float | None = None) -> Objects:
        centre = self.scorer.centre
        parts = (self.scorer(rows.to(centre)) for rows in candidates.features.split(2**16))
        iou = torch.cat(list(parts)).sigmoid().cpu().double().numpy(force=True)
        return choose_objects(candidates, iou, object_size)

    def merging(self, graph: RegionGraph, objects: Objects) -> dict:
        """What a method returns, so that the nodes of any `graph` merge into the `objects`."""
        # Each node goes to the object that holds most of it.
        shared = of_rasters(graph.grid.label_array(), np.ma.masked_less(objects.labels, 0))
        order, owner = shared.area.argsort(kind="stable"), np.zeros(graph.num_nodes, np.int64)
        owner[shared.segment[order]] = shared.object_ids[shared.object[order]]
        device = graph.edge_index.device
        a, b = torch.from_numpy(owner).to(device)[graph.edge_index]
        graph = graph.with_edge_feature("boundary", objects.relief)
        cost = 0.49 * graph.edge_boundary + 0.51 * (a != b)
        asked = dict(criterion=mean_boundary, default_threshold=self.threshold, schedule="greedy")
        asked["graph"] = graph.with_edge_feature("boundary", values=cost)
        asked["confidence"] = objects.confidence[owner]
        if self.background:
            asked["objectness"] = objects.objectness[owner]
        return asked


def zoom_for(width: float) -> float:
    """The power of two from 1/8 to 2 that suits objects of this width."""
    return 2.0 ** min(max(round(math.log2(BEST_WIDTH / width)), -3), 1)
