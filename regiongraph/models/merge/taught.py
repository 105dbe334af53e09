"""`Taught`: a base criterion, and an edge scorer that corrects it from labelled pairs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...engines.criteria.boundary_contrast import contrast
from ...engines.criteria.common import average, check_number, variance
from ...engines.merge_graph import merge_until
from ...engines.method import method
from ...engines.prepare import PreparedCriterion, prepare_criterion
from ...image.types import ImageLike
from ...nn.gp_scorer import KernelScorer
from ...nn.graph_scorer import GraphScorer
from ...rag.graph import RegionGraph
from ...rag.views import View
from ...utils.global_stats import scene_wide
from ...utils.traits import traits
from .learned import Learned

_GROUPS = 8  # more bands than this are averaged, or the scorer would be slow


@traits(network=True)
class Taught(nn.Module):
    """A merge model fitted to labelled pairs, for active learning. `rg.training.teach` makes one.

    Its cost is the probability that two regions are different objects. The log odds are
    `slope * log(base's cost / level)`, plus the output of a scorer, which is initially 0. The
    scorer is a Gaussian process on the inputs of an `EdgeScorer`: it compares an edge with its
    stored example edges.

    Args:
        bands: the number of bands of the images.
        base: the base criterion: the settings of a `Learned`, or None for `contrast`.
        level: the base cost that corresponds to a probability of 0.5.
        floor: up to this cost, only the base criterion is used, which is much faster.
        threshold: the cost at which merging stops, unless you give another stopping rule.
        examples: the number of example edges that the scorer stores.

    Attributes:
        base, scorer: its two parts.
        record: the training record, written by `teach`.

    Examples:
        >>> graph = rg.build(np.array([[10, 11, 10, 30, 32, 31]]), "pixels")
        >>> rg.merge(graph, Taught(1, level=0.05)).cut().labels.tolist()
        [[0, 0, 0, 1, 1, 1]]
    """

    is_method = True
    slope: Tensor

    def __init__(
        self,
        bands: int = 3,
        base: dict[str, Any] | None = None,
        level: float = 1.0,
        floor: float = 0.0,
        threshold: float = 0.5,
        examples: int = 0,
    ):
        super().__init__()
        check_number("bands", bands, 1)
        check_number("level", level, 1e-12)
        check_number("floor", floor)
        check_number("threshold", threshold, high=1)
        self.bands, self.level, self.floor, self.threshold = bands, level, floor, threshold
        self.base = None if base is None else Learned(**base)
        self.record: dict[str, Any] = {}
        count = min(bands, _GROUPS)
        if self.base is None:
            nodes, edges = {"grain": 1}, {"contrast": 1}
        else:
            nodes, edges = {"look": len(self.base.bands) + 2}, {"boundary": 1, "extremes": 2}
        self.scorer = KernelScorer({"tone": count, "tone_std": count, **nodes}, edges, examples)
        self.register_buffer("slope", torch.tensor(3.0, dtype=torch.float64))

    @property
    def settings(self) -> dict[str, Any]:
        parts: dict[str, Any] = dict(bands=self.bands, base=self.base and self.base.settings)
        parts |= dict(level=self.level, floor=self.floor, threshold=self.threshold)
        return parts | dict(examples=len(self.scorer.heights))

    @method
    def forward(self, graph: RegionGraph, image: ImageLike | None = None) -> dict:
        base = self.prepare_base(graph, image)
        start = merge_until(base._replace(threshold=self.floor), None)
        start.costs.zero_()
        how = dict(criterion=self.criterion_on(base), default_threshold=self.threshold)
        return dict(graph=base.graph, start=start, **how)

    def prepare_base(self, graph: RegionGraph, image: ImageLike | None = None) -> PreparedCriterion:
        """The base without a threshold, on a graph that has the scorer's features too.

        Stored models were fitted to exactly these features, so a change needs a new version.
        """
        if "mean" not in graph or "std" not in graph:
            raise ValueError(
                "a model fitted to labelled pairs needs the features 'mean' and 'std'; make the "
                "graph with rg.build"
            )
        if (count := graph.mean.size(1)) != self.bands:
            raise ValueError(
                f"the model was fitted on {self.bands} band{'s' * (self.bands > 1)}, but the image "
                f"has {count}; choose the same `bands` when reading the image"
            )
        mean, area = graph.mean, graph.area
        centre, spread = scene_wide("tone", (average(mean, area), variance(mean, area) / count))
        tone = (mean - centre) / (spread**0.5 or 1)
        if count > _GROUPS and len(tone):
            tone = F.adaptive_avg_pool1d(tone, _GROUPS)
        graph = graph.with_feature("tone", values=tone[:, :_GROUPS], combine="moments")
        if self.base is None:
            return prepare_criterion(graph, contrast)
        return prepare_criterion(graph, partial(self.base, image=image))._replace(threshold=None)

    def criterion_on(self, base: PreparedCriterion) -> Callable[[View, View, View], Tensor]:
        def taught_cost(a: View, b: View, edge: View) -> Tensor:
            return self.log_odds(*self.border_inputs(base, a, b, edge)).sigmoid()

        return taught_cost

    def border_inputs(
        self, base: PreparedCriterion, a: View, b: View, edge: View
    ) -> tuple[Tensor, Tensor]:
        """(B,) the unscaled log odds of the base, and the (B, K) inputs of the scorer."""
        cost = base.criterion.function(a, b, edge)
        said = (cost / self.level + 1e-6).log()
        if self.base is not None:  # its costs are probabilities
            said = said - ((1 - cost) / (1 - self.level) + 1e-6).log()
        return said, self.scorer.inputs(a, b, edge)

    def log_odds(self, said: Tensor, inputs: Tensor) -> Tensor:
        return self.slope * said + self.scorer(inputs)


def can_build_on(model: object) -> bool:
    pairwise = isinstance(model, Learned) and not isinstance(model.scorer, GraphScorer)
    return pairwise or isinstance(model, Taught)
