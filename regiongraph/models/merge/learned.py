"""The learned engine: a boundary network and an edge scorer, as one method for `rg.merge`."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...catalogue import with_role
from ...engines.criteria.common import check_number, flat_image_of
from ...engines.merge_graph import merge_graph
from ...engines.method import method
from ...image.types import ImageLike
from ...io.read import read_flat
from ...io.readers.arrays import RGB
from ...nn.graph_scorer import GraphScorer
from ...nn.mdednet import MDEDNet
from ...nn.preprocess import choose_bands, gradient_magnitude, normalised
from ...rag.custom_features import on_boundaries
from ...rag.graph import RegionGraph
from ...rag.hierarchy import Hierarchy
from ...rag.views import View
from ...utils.memory import check_memory
from ...utils.traits import traits
from ..networks import network_of

_LEVELS = (0.05, 0.2, 0.5)  # the fraction of a boundary above each of these shows its gaps


@traits(network=True)
class Learned(nn.Module):
    """A trained merge model that combines a boundary detection network and an edge scorer.

    Pass it to `rg.merge` as the criterion. `rg.training.train` makes one. Its costs are from 0 to
    1.

    Args:
        bands: the names of the input bands. Red, green and blue are found by the tags of a file.
        size: the size of its `MDEDNet`, or None to use the image gradient instead.
        scorer: the edge scorer. True is an `EdgeScorer`, "gat" a `GraphScorer`, and "band-weights"
            a formula with a weight for each band. With False, the cost is the mean boundary value.
        threshold: the cost at which merging stops, unless you give another stopping rule.
        trust: the weight of the scorer in the cost; the mean boundary value has the rest. The
            default is 1 without a network, and otherwise 0.4. This is because the scorer is trained
            on the network's own training images, and so accepts boundaries that are too weak.

    Attributes:
        network, scorer: its two parts, or None.
        record: the training record: data, steps, random seed and validation scores.

    Examples:
        >>> model, image = rg.models.load("learned"), np.full((64, 64, 3), 80)
        >>> image[:, 32:] = 160, 140, 100
        >>> rg.merge(rg.build(image), model).cut().area.tolist()
        [2048.0, 2048.0]
    """

    is_method = True

    def __init__(
        self,
        bands: Sequence[str] = RGB,
        size: str | None = "small",
        scorer: bool | str = True,
        threshold: float = 0.5,
        trust: float | None = None,
    ):
        super().__init__()
        check_number("threshold", threshold, high=1)
        self.trust = (0.4 if size else 1.0) if trust is None else trust
        check_number("trust", self.trust, high=1)
        self.bands, self.threshold = tuple(map(str, bands)), threshold
        self.record: dict[str, Any] = {}
        self.network = MDEDNet(len(bands), size) if size else None
        nodes = dict.fromkeys(("look", "look_std"), len(bands) + 2)
        edges = {"boundary": 1, "profile": 3 + len(_LEVELS), "extremes": 2}
        if scorer not in (known := [False, True, *with_role("scorer")]):
            raise ValueError(f"`scorer` must be one of {known}; got {scorer!r}")
        self._kind = True if scorer == "edge-scorer" else scorer  # as model files have it
        name = scorer if isinstance(scorer, str) else "edge-scorer"
        self.scorer: Any = network_of(name)(nodes, edges) if scorer else None

    @property
    def settings(self) -> dict[str, Any]:
        size = self.network and self.network.settings["size"]
        scorer = self.scorer is not None and (self._kind or True)
        parts = dict(bands=list(self.bands), size=size, scorer=scorer)
        return parts | dict(threshold=self.threshold, trust=self.trust)

    def boundaries(self, image: ImageLike, scale: float = 1) -> Tensor:
        """Return the (H, W) boundary map: the probability that a pixel is on an object's outline.

        You can use it as the `gradient` of any watershed, and as a raster for `with_edge_feature`.

        Args:
            image: any source that `rg.read` accepts.
            scale: the factor by which the image is resized for the network.

        Examples:
            >>> image = np.full((64, 64, 3), 80)
            >>> image[:, 32:] = 160, 140, 100
            >>> int(rg.models.load("learned").boundaries(image)[20].argmax()) in (31, 32)
            True
        """
        image = read_flat(image, "a boundary network")
        return self._boundaries(normalised(choose_bands(image, self.bands), image.valid), scale)

    @method
    def forward(self, graph: RegionGraph, scale: float = 1, image: ImageLike | None = None) -> dict:
        source = flat_image_of(graph, image, "the model learned")
        pixels = choose_bands(source, self.bands)
        needed = source.valid.size * (100 + 40 * len(self.bands)) + graph.num_edges * 250
        check_memory(needed, "merging by a learned model")
        x = normalised(pixels, source.valid)
        graph, start = self.prepare_graph(graph, x, scale)
        first = dict(graph=graph, start=start, default_threshold=self.threshold)
        return first | blend(self.scorer, self.trust)

    @torch.no_grad()
    def prepare_graph(
        self, graph: RegionGraph, x: Tensor, scale: float = 1, quick: bool = False
    ) -> tuple[RegionGraph, Hierarchy]:
        """The graph with the scorer's features, and the merges that need no scorer.

        Stored scorers were trained on exactly these features, so a change needs a new version.
        """
        boundary, steep = self._boundaries(x, scale, quick), (gradient_magnitude(x) + 0.02).log()
        look = torch.cat([x, steep[None], boundary[None]])
        graph = graph.with_feature("look", look, combine="moments")
        graph = graph.with_edge_feature("profile", torch.stack([boundary, steep]))
        boundary, steep = graph.edge_profile.unbind(dim=1)
        odds = boundary.logit(1e-4) / 4
        colour = graph.look[:, : len(x)]
        step = (colour[graph.edge_index[0]] - colour[graph.edge_index[1]]).norm(dim=1).sqrt()
        profile = [odds, steep, step, *(boundary > level for level in _LEVELS)]
        graph = graph.with_edge_feature("profile", values=torch.stack(profile, dim=1))
        graph = graph.with_edge_feature("boundary", values=boundary)
        extremes = torch.stack([odds, -odds], dim=1)
        graph = on_boundaries(graph, "extremes", extremes, "max")
        start = merge_graph(graph, _flooding)
        return graph, Hierarchy(graph, start.pairs, torch.zeros_like(start.costs))

    def _boundaries(self, x: Tensor, scale: float, quick: bool = False) -> Tensor:
        check_number("scale", scale, 0.01, 4)
        size = [max(round(side * scale), 1) for side in x.shape[1:]]
        seen = x if scale == 1 else F.interpolate(x[None], size, mode="bilinear", antialias=True)[0]
        if self.network is None:
            blurred = F.avg_pool2d(seen, 3, 1, 1, count_include_pad=False)
            probability = (2 * gradient_magnitude(blurred)).tanh().square()
        else:
            probability = self.network.predict(seen)
            if not quick:  # average with a pass on the image mirrored about its anti-diagonal
                probability = (probability + _mirrored(self.network.predict(_mirrored(seen)))) / 2
        return F.interpolate(probability[None, None], x.shape[1:], mode="bilinear")[0, 0]


def mean_boundary(a: View, b: View, edge: View) -> Tensor:
    return edge.boundary


def blend(scorer: Any, trust: float) -> dict[str, Any]:
    """The `criterion` and its `schedule`."""

    def learned_cost(a: View, b: View, edge: View) -> Tensor:
        return trust * scorer(a, b, edge) + (1 - trust) * edge.boundary

    def learned_costs(graph: RegionGraph) -> Tensor:
        return trust * scorer(graph) + (1 - trust) * graph.edge_boundary

    if isinstance(scorer, GraphScorer):
        return dict(criterion=learned_costs, schedule="parallel")
    return dict(criterion=mean_boundary if scorer is None else learned_cost, schedule="greedy")


def _flooding(a: View, b: View, edge: View) -> Tensor:
    """A watershed on the graph: weakest boundary first, unless both sides are large basins.

    It leaves a few thousand regions per megapixel. The scorer takes far longer per edge, and has
    little information in a region of a few pixels.
    """

    def volume(region: View) -> Tensor:
        depth = (edge.boundary - region.look[:, -1]).clamp(min=0)
        return region.area * (depth + 0.02 * edge.boundary + 0.002)

    # Of equal edges, those of small regions go first, so that flat areas merge evenly.
    cost = edge.boundary + 1e-4 * a.area * b.area / (a.area + b.area)
    return torch.where(torch.minimum(volume(a), volume(b)) < 1, cost, torch.inf)


def _mirrored(x: Tensor) -> Tensor:
    return x.transpose(-1, -2).flip(-1, -2)
