"""The criterion `embedding`: `contrast`, weighted by the features of a pretrained encoder."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ...engines.criteria.boundary_contrast import contrast
from ...engines.criteria.common import check_number, flat_image_of
from ...engines.method import method
from ...features.pooling import pool
from ...image.types import FilePath, ImageLike
from ...nn.encoder_maps import feature_map, picture_of
from ...nn.pretrained_encoder import load_encoder
from ...rag.graph import RegionGraph
from ...rag.views import View
from ...utils.devices import widened
from ...utils.memory import check_memory
from ...utils.traits import traits

_AXES = 64  # of the features that a region keeps


@traits(tiles=False, network=True)
@method
def embedding(
    graph: RegionGraph,
    encoder: FilePath = "sam2",
    scale: float = 1,
    image: ImageLike | None = None,
) -> dict:
    """Merge by `contrast` times the squared distance of SAM 2.1 or DINOv2 features.

    With u the mean feature vector of a region, scaled to length 1, the cost is

        contrast * (|u_a - u_b|^2 + 0.001)

    The vectors of the feature map are first scaled to length 1, and projected on their 64 principal
    axes. It needs the `encoders` extra, downloads the weights at first use, and is not supported in
    tiled mode. The formula is our own. The encoders are from Ravi et al. 2024, "SAM 2: Segment
    Anything in Images and Videos" (arXiv:2408.00714), and Oquab et al. 2023, "DINOv2: Learning
    Robust Visual Features without Supervision" (arXiv:2304.07193).

    Args:
        encoder: "sam2", "dinov2", the Hugging Face id of such a model, or its folder.
        scale: the factor by which the image is resized for the encoder. At 1, the feature map has
            one vector for 8x8 pixels.
        image: needed if the graph was loaded from a file.

    Examples:
        >>> image = np.full((64, 64, 3), 80, np.uint8)
        >>> image[:, 32:] = 160, 140, 100
        >>> rg.merge(rg.build(image), "embedding", encoder="dinov2", regions=2).cut().area.tolist()
        [2048.0, 2048.0]
    """
    check_number("scale", scale, 0.01, 16)
    picture = picture_of(flat_image_of(graph, image, "the criterion embedding"))
    plain = contrast(graph)
    check_memory(graph.num_nodes * _AXES * 40, "merging by embedding")
    features = feature_map(load_encoder(encoder, "encoder", graph.area.device), picture, scale)
    pooled = pool(graph, _on_principal_axes(F.normalize(features, dim=0))[None])

    def cost(a: View, b: View, edge: View) -> Tensor:
        u, v = (x / x.norm(dim=-1, keepdim=True).clamp(min=1e-9) for x in (a.encoded, b.encoded))
        return plain["criterion"](a, b, edge) * ((u - v).square().sum(dim=-1) + 1e-3)

    graph = plain["graph"].with_feature("encoded", values=widened(pooled))
    return dict(graph=graph, criterion=cost)


def _on_principal_axes(features: Tensor) -> Tensor:
    """Not centred, so that the angles between the vectors of the (K, h, w) map stay."""
    cells = features.flatten(1)
    axes = torch.linalg.eigh((cells @ cells.T).cpu().double())[1][:, -_AXES:].to(cells)
    return (axes.T @ cells).unflatten(1, features.shape[1:])
