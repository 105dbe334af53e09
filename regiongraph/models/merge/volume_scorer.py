"""An edge scorer for the fragments of a volume, on features of its boundary map."""

from typing import Any

import numpy as np
import torch
from torch import nn

from ...engines.criteria.common import check_number
from ...engines.method import method
from ...image.types import ImageLike
from ...io.readers.volumes import name_of, read_like
from ...nn.edge_scorer import EdgeScorer
from ...rag.accessors import is_of_volume, pixel_map_of
from ...rag.graph import RegionGraph
from ...utils.traits import traits
from .learned import blend

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the shares above these are a cumulative histogram


@traits(network=True, tiles=False)
class VolumeScorer(nn.Module):
    """What `train edge-scorer` makes of volumes. Its costs are from 0 to 1.

    As in gala (Nunez-Iglesias et al. 2013, doi:10.1371/journal.pone.0071715), it reads the shapes
    of two regions, and the mean and a histogram of the boundary map in them and between them.

    Args:
        threshold, trust: as for `Learned`.
    """

    is_method = True

    def __init__(self, threshold: float = 0.5, trust: float = 0.5):
        super().__init__()
        check_number("threshold", threshold, high=1)
        check_number("trust", trust, high=1)
        self.threshold, self.trust, self.record = threshold, trust, dict[str, Any]()
        count = 1 + len(_LEVELS)
        self.scorer = EdgeScorer({"profile": count}, {"profile": count})

    @property
    def settings(self) -> dict[str, Any]:
        return dict(threshold=self.threshold, trust=self.trust)

    @method
    def forward(self, graph: RegionGraph, gradient: ImageLike | None = None) -> dict:
        if not is_of_volume(graph):
            raise ValueError("this model was trained on volumes; add `volume=True`")
        if gradient is None:
            raise ValueError("this model needs the boundary map as its parameter `gradient`")
        graph = with_profiles(graph, read_boundaries(gradient, pixel_map_of(graph).georef.shape))
        return dict(graph=graph, default_threshold=self.threshold) | blend(self.scorer, self.trust)


def read_boundaries(source: ImageLike, shape: tuple[int, ...]) -> np.ndarray:
    """(D, H, W) float32 from 0 to 1. Bytes are divided by 255."""
    pixels = read_like(source, shape).pixels
    values: np.ndarray = pixels[..., 0].astype(np.float32, copy=False)
    values = values / 255 if pixels.dtype == np.uint8 else values
    if pixels.shape[-1] > 1 or not 0 <= values.min() <= values.max() <= 1:
        raise ValueError(
            f"{name_of(source)} is no boundary map; give one band of probabilities from 0 to 1, "
            "or of bytes"
        )
    return values


def with_profiles(graph: RegionGraph, boundaries: np.ndarray) -> RegionGraph:
    """Stored scorers were trained on exactly these features, so a change needs a new version."""
    nodes, edges = [], []
    for level in (None, *_LEVELS):  # one at a time, to spare memory
        raster = boundaries if level is None else (boundaries > level).view(np.uint8)
        nodes.append(graph.with_feature("profile", raster).profile)
        edges.append(graph.with_edge_feature("profile", raster).edge_profile)
    graph = graph.with_feature("profile", values=torch.stack(nodes, dim=1))
    graph = graph.with_edge_feature("profile", values=torch.stack(edges, dim=1))
    return graph.with_edge_feature("boundary", values=edges[0])
