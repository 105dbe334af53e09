"""The pretrained models that are installed with the package, as criteria."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch

from ..engines.method import method
from ..image.image import Image
from ..image.types import ImageLike
from ..rag.graph import RegionGraph
from ..utils.traits import traits
from .merge.general import TRAITS, with_superpixels
from .serialization import PRETRAINED, load


@traits(network=True)
@method
def learned(graph: RegionGraph, scale: float = 1, image: ImageLike | None = None) -> dict:
    """Merge with the pretrained model, for RGB imagery of about 1 m per pixel.

    It stops at its calibrated threshold, unless you give another stopping rule. docs/model-card.md
    describes the model.

    Args:
        scale: the factor by which the image is resized for the boundary network.
        image: needed if the graph was loaded from a file.

    Examples:
        >>> image = np.full((64, 64, 3), 80)
        >>> image[:, 32:] = 160, 140, 100
        >>> rg.merge(rg.build(image), "learned").cut().num_nodes
        2
    """
    return pretrained_model(graph.edge_index.device)(graph, scale, image)


def _with_superpixels(
    _: Callable, image: Image, device: torch.device, parameters: dict[str, Any]
) -> tuple[np.ndarray, Callable]:
    return with_superpixels(pretrained_model(device, "general"), image, device, parameters)


@traits(**TRAITS, superpixels=_with_superpixels)
@method
def general(
    graph: RegionGraph, object_size: float | None = None, image: ImageLike | None = None
) -> dict:
    """Merge into whole objects with the pretrained model for any bands and any kind of scene.

    It stops at the objects that it has chosen, unless you give another stopping rule. Each region
    gets the features `confidence` and `objectness`, from 0 to 1. `rg.segment` gives it its own
    superpixels, which have smoother outlines. docs/objects.md describes its use.

    Args:
        object_size: the typical width of an object in pixels, if it is known.
        image: needed if the graph was loaded from a file.

    Examples:
        >>> image = np.random.default_rng(0).normal(80, 2, (96, 96))
        >>> image[30:60, 20:70] += 40
        >>> graph = rg.segment(image, criterion="general")
        >>> node = graph.labels[45, 45]
        >>> graph.bbox[node].round(decimals=-1).tolist(), bool(graph.confidence[node] > 0.5)
        ([20.0, 30.0, 70.0, 60.0], True)
    """
    return pretrained_model(graph.edge_index.device, "general")(graph, object_size, image)


@cache
def pretrained_model(device: torch.device, name: str = "learned") -> Any:
    return load(PRETRAINED.with_stem(name)).to(device)
