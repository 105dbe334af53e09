"""DeepMerge: a siamese network embeds each superpixel once; the closest embeddings merge."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.utils import scatter

from ...engines.criteria.common import check_number, flat_image_of
from ...engines.criteria.variance import mean_distance, multiresolution
from ...engines.merge_graph import merge_graph
from ...engines.method import method
from ...image.types import FilePath, ImageLike
from ...io.readers.arrays import RGB
from ...nn.deepmerge_sampling import Samples, sample, squeeze, windows
from ...nn.encoder_files import names_pretrained
from ...nn.encoders import AnyEncoder, from_timm
from ...nn.frozen_head import FrozenHead
from ...nn.preprocess import choose_bands, grey_levels, normalised
from ...nn.pretrained_encoder import Pretrained
from ...nn.s2former import EMBEDDING, SIZES, S2Former
from ...rag.accessors import pixel_map_of
from ...rag.graph import RegionGraph, check_graph
from ...rag.hierarchy import Hierarchy
from ...rag.measure import measure
from ...rag.schema import rows
from ...rag.views import View
from ...utils.forests import components
from ...utils.memory import check_memory
from ...utils.modules import evaluating
from ...utils.traits import traits

SCALE = 25
_LOSS_WEIGHTS = (1.0, 0.1, 0.2)  # of the main embedding and the two auxiliary ones (equation 10)
_BATCH = 32  # centres at once; more are slower on a CPU, as they leave its cache


@traits(network=True)
class DeepMerge(nn.Module):
    """DeepMerge: a merge model that merges regions by the distance of their learned embeddings.

    Pass it to `rg.merge` as the criterion. `rg.training.train` makes one. It first merges the nodes
    of the graph into multiresolution superpixels, and embeds those with a siamese network. It then
    merges them greedily by the distance of their embeddings (equation 11), until that exceeds
    `threshold`.

    The source is Lv et al. 2025, "DeepMerge: deep-learning-based region merging for remote sensing
    image segmentation" (doi:10.1109/TGRS.2025.3544549, arXiv:2305.19787).

    Args:
        bands: the names of the input bands, as for `Learned`.
        encoder: the size of an `S2Former`, "small" or "paper"; the name of a timm model; or any
            module from (B, C, H, W) to (B, K) or (B, K, h, w). Or a frozen encoder, on whose
            features only a small head is trained and stored: "sam2", "dinov2", the Hugging Face id
            of such a model, or its folder.
        threshold: the distance at which merging stops, unless you give another stopping rule.
        pretrained: whether a timm model gets its published weights, which timm downloads.

    Attributes:
        record: the training record: data, steps, random seed and validation scores.

    Examples:
        >>> model, image = rg.models.DeepMerge(), np.full((64, 64, 3), 80, np.uint8)
        >>> image[:, 32:] = 160, 140, 100
        >>> rg.merge(rg.build(image), model, regions=2).cut().area.tolist()
        [2048.0, 2048.0]
    """

    is_method = True

    def __init__(
        self,
        bands: Sequence[str] = RGB,
        encoder: FilePath | nn.Module | Mapping[str, Any] = "small",
        threshold: float = 0.5,
        pretrained: bool = True,
    ):
        super().__init__()
        check_number("threshold", threshold)
        self.bands, self.threshold = tuple(map(str, bands)), threshold
        self.record: dict[str, Any] = {}
        self.encoder: Any
        self._name: Any = encoder if isinstance(encoder, str) else None
        if isinstance(encoder, S2Former):
            if encoder.settings["bands"] != len(bands):
                raise ValueError(
                    f"this S2Former takes {encoder.settings['bands']} bands; give that number of "
                    "names as `bands`"
                )
            self.encoder, self._name = encoder, encoder.settings["size"]
        elif isinstance(encoder, nn.Module):
            self.encoder = AnyEncoder(encoder, len(bands))
        elif isinstance(encoder, Mapping) or (
            encoder not in tuple(SIZES) and names_pretrained(encoder)
        ):
            source = _frozen(encoder, pretrained)
            self.encoder, self._name = FrozenHead(source, len(bands)), asdict(source)
        elif not isinstance(encoder, str):
            raise TypeError(f"`encoder` must be a name or a module, got {type(encoder).__name__}")
        elif encoder in SIZES:
            self.encoder = S2Former(len(bands), encoder)
        else:
            self.encoder = AnyEncoder(from_timm(encoder, len(bands), pretrained), len(bands))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(bands=list(self.bands), encoder=self._name, threshold=self.threshold)

    @method
    def forward(
        self,
        graph: RegionGraph,
        scale: float = SCALE,
        image: ImageLike | None = None,
        encoder: FilePath | None = None,
    ) -> dict:
        """`scale` is that of the superpixels; with 0, the graph's nodes are used unchanged.

        `image` and `encoder` are as for `embed`.
        """
        check_number("scale", scale)
        x, levels = self._inputs(graph, image)
        start = superpixel_merges(graph, x, levels, scale)
        superpixels = start.cut()
        embedding, centres = self._embedded(x, superpixels, encoder)
        # Each node gets its share, so that the first merges put the superpixels together again.
        owner = components(start.pairs.T, graph.num_nodes)[0]
        share = graph.area * rows(centres / superpixels.area, owner)
        graph = with_embedding(graph, rows(embedding, owner), share)
        return dict(graph=graph, criterion=distance, start=start, default_threshold=self.threshold)

    def embed(
        self, graph: RegionGraph, image: ImageLike | None = None, encoder: FilePath | None = None
    ) -> RegionGraph:
        """Return a copy of the graph with the embedding of each node, for your criterion or GNN.

        It has two more node features. `centres` (N,) is the number of sampling centres of a node,
        from one to three. `embedding` (N, 100) is the mean over those centres, and is weighted by
        `centres` in a merge (equation 12).

        Args:
            image: needed if the graph was loaded from a file.
            encoder: the folder or Hugging Face id of the model's frozen encoder, if that is not
                where it was in training. Its weights must be the same.

        Examples:
            >>> graph = rg.build(np.ones((40, 30, 3)), np.arange(30) // 26 * np.ones((40, 1), int))
            >>> graph = rg.models.DeepMerge().embed(graph)
            >>> graph.centres.tolist(), graph.embedding.shape
            ([3.0, 1.0], torch.Size([2, 100]))
        """
        check_graph(graph, "DeepMerge.embed")
        x, _ = self._inputs(graph, image)
        return with_embedding(graph, *self._embedded(x, graph, encoder))

    @staticmethod
    def loss(left: Tensor, right: Tensor, same: Tensor, weight: Tensor | None = None) -> Tensor:
        """Compute the contrastive loss with margin 1 (equation 9), as a mean over P pairs.

        For the distance d, the loss of a pair is d if it is the `same` object, and otherwise
        max(0, 1 - d).

        Args:
            left, right: (P, K) embeddings; or (3, P, K) with the two auxiliary ones, whose losses
                are added times 0.1 and 0.2 (equation 10).
            same, weight: (P,) the label of each pair, and its optional weight.

        Examples:
            >>> left, right = torch.zeros(2, 1), torch.tensor([[0.25], [0.25]])
            >>> rg.models.DeepMerge.loss(left, right, torch.tensor([True, False])).item()
            0.5
        """
        d, same = torch.atleast_2d((left - right).norm(dim=-1)), same.to(left.dtype)
        losses = same * d + (1 - same) * (1 - d).clamp(min=0)
        weight = torch.ones_like(same) if weight is None else weight.to(d.dtype)
        return d.new_tensor(_LOSS_WEIGHTS[: len(d)]) @ losses @ weight / weight.sum()

    def _inputs(self, graph: RegionGraph, image: ImageLike | None) -> tuple[Tensor, float]:
        source = flat_image_of(graph, image, "DeepMerge")
        pixels = choose_bands(source, self.bands)
        needed = source.valid.size * (150 + 40 * len(self.bands)) + graph.num_nodes * 1600
        check_memory(needed, "merging by DeepMerge")
        x = normalised(pixels, source.valid).contiguous().to(graph.edge_index.device)
        return x, grey_levels(pixels, source.valid)

    def _embedded(
        self, x: Tensor, graph: RegionGraph, encoder: FilePath | None
    ) -> tuple[Tensor, Tensor]:
        samples = sample(graph, x)
        if isinstance(self.encoder, FrozenHead):
            with evaluating(self):
                embedding = self.encoder(self.encoder.inputs(x, graph, samples, encoder))
            return embedding.to(x), centre_counts(samples)
        if encoder is not None:
            raise ValueError("this model has no frozen encoder; leave `encoder` out")
        return self.embed_samples(x, samples)

    @torch.no_grad()
    def embed_samples(self, x: Tensor, samples: Samples) -> tuple[Tensor, Tensor]:
        """(N, 100) embeddings and (N,) counts of centres."""
        like = next(self.parameters())
        count, embeddings = len(samples.widths), x.new_empty(len(samples.node), EMBEDDING)
        with evaluating(self):
            for first in range(0, len(embeddings), _BATCH):
                part = slice(first, first + _BATCH)
                node = samples.node[part]
                seen = windows(x, samples.centres[part], samples.widths[node], self.encoder.sides)
                features = samples.features[node]
                seen = [one.to(like) for one in squeeze(seen, features)]
                embeddings[part] = self.encoder(seen, features.to(like))
        return scatter(embeddings, samples.node, 0, count, "mean"), centre_counts(samples)


def _frozen(encoder: Any, pretrained: bool) -> Pretrained:
    """A model's file has a mapping, so that opening it neither loads nor downloads the encoder."""
    if isinstance(encoder, Mapping):
        return Pretrained(str(encoder["name"]), encoder["channels"], float(encoder["checksum"]))
    if not pretrained:
        raise ValueError(f"{encoder} is frozen, so it needs its weights; leave `pretrained` out")
    return Pretrained.named(encoder, "encoder")


def centre_counts(samples: Samples) -> Tensor:
    return samples.node.bincount(minlength=len(samples.widths)).double()


def superpixel_merges(
    graph: RegionGraph, x: Tensor, levels: float, scale: float = SCALE
) -> Hierarchy:
    """The merges that make the paper's superpixels, at cost 0. `levels` is `grey_levels`."""
    if not scale:
        return merge_graph(graph, mean_distance, regions=graph.num_nodes or 1)
    seen = copy.copy(graph)
    seen.update(_moments(graph, x))
    weights = [levels * 3 / len(x)] * len(x)
    criterion = partial(multiresolution, scale=scale, shape=0.5, compactness=0.5, weights=weights)
    tree = merge_graph(seen, criterion)
    return Hierarchy(graph, tree.pairs, torch.zeros_like(tree.costs))


def _moments(graph: RegionGraph, x: Tensor) -> dict[str, Tensor]:
    """The graph's own may be of other bands than the model's."""
    pixels = x.permute(1, 2, 0).contiguous().cpu().numpy()
    measured = measure(pixels, pixel_map_of(graph).label_array())
    return {name: measured[name].to(x.device) for name in ("mean", "std")}


def with_embedding(graph: RegionGraph, embedding: Tensor, centres: Tensor) -> RegionGraph:
    graph = graph.with_feature("centres", values=centres, combine="sum")
    return graph.with_feature("embedding", values=embedding, weight="centres")


def distance(a: View, b: View, edge: View) -> Tensor:
    return (a.embedding - b.embedding).norm(dim=-1)
