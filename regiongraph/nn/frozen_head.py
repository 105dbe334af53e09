"""The encoder of a DeepMerge on the frozen features of SAM 2 or DINOv2."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch_geometric.utils import scatter

from ..features.pooling import cell_weights
from ..image.types import FilePath
from ..io.writers.preview import shown_bands
from ..rag.graph import RegionGraph
from .deepmerge_sampling import Samples, feature_count
from .encoder_maps import feature_map
from .pretrained_encoder import Pretrained
from .s2former import EMBEDDING

_WIDTH = 64
_REACH = 64  # pixels between two centres that are at first one margin of the loss apart
_GREY, _SPREAD = 0.45, 0.2  # of a usual photo, from 0 to 1


class FrozenInputs(NamedTuple):
    """Of N superpixels. Training changes none of this, so it is computed once."""

    cells: Tensor  # (K, h, w) the feature map
    pooling: Tensor  # (N, h w) sparse: the share of each cell in each superpixel
    features: Tensor  # (N, 2 C + 12) hand-crafted
    places: Tensor  # (N, 2) the centroids


class FrozenHead(nn.Module):
    """Embeds superpixels from the feature map of an encoder whose weights it does not hold.

    Dilated convolutions on the map take the place of the three windows. The centroid is added to
    two numbers of the embedding, so the rest of the network can learn the offset to the middle of
    the object. Without that, adjoining roofs of one material get the same embedding.
    """

    def __init__(self, source: Pretrained, bands: int):
        super().__init__()
        self.source = source
        self.project = nn.Sequential(nn.Dropout2d(0.1), nn.Conv2d(source.channels, _WIDTH, 1))
        self.context = nn.ModuleList(
            nn.Conv2d(_WIDTH, _WIDTH, 3, padding=step, dilation=step) for step in (1, 2, 4)
        )
        self.segment = nn.Sequential(
            nn.Linear(feature_count(bands), _WIDTH), nn.GELU(), nn.Linear(_WIDTH, _WIDTH)
        )
        self.out = nn.Sequential(
            *(nn.LayerNorm(2 * _WIDTH), nn.Linear(2 * _WIDTH, 2 * _WIDTH)),
            *(nn.GELU(), nn.Linear(2 * _WIDTH, EMBEDDING)),
        )
        self.locality = nn.Parameter(torch.ones(()))  # falls where objects are large

    def inputs(
        self, x: Tensor, graph: RegionGraph, samples: Samples, instead: FilePath | None = None
    ) -> FrozenInputs:
        """`x` is the (C, H, W) normalised image; `instead` is as for `Pretrained.load`."""
        encoder = self.source.load("encoder", self.locality.device, instead)
        bands = shown_bands(x.permute(1, 2, 0).cpu().numpy(), None)[0]
        cells = feature_map(encoder, (_GREY + _SPREAD * x[bands]).clamp(0, 1))
        cells = F.layer_norm(cells.permute(1, 2, 0), cells.shape[:1]).permute(2, 0, 1)
        first, *rest = cell_weights(graph.labels.to(cells.device), graph.num_nodes, cells)
        pooling = sum(rest, first).coalesce()
        pooling.values().div_(graph.area.to(cells)[pooling.indices()[0]])
        inside = graph.labels >= 0  # not `pos`, which a transform may have scaled
        xy = inside.nonzero().flip(1).double() + 0.5
        places = scatter(xy, graph.labels[inside], 0, graph.num_nodes, "mean")
        return FrozenInputs(cells, pooling, samples.features, places.float())

    def forward(self, inputs: FrozenInputs) -> Tensor:
        """(N, 100)."""
        cells, pooling, features, places = (one.to(self.locality) for one in inputs)
        cells = self.project(cells[None])
        for layer in self.context:
            cells = cells + layer(F.gelu(cells))
        pooled = torch.sparse.mm(pooling, cells[0].flatten(1).T.contiguous())
        # The factor starts the distances within the margin of the loss.
        embedding = 0.3 * self.out(torch.cat([pooled, self.segment(features)], dim=1))
        return embedding + F.pad(self.locality * places / _REACH, (0, EMBEDDING - 2))
