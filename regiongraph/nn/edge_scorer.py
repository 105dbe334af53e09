"""A small network that scores an edge."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ..rag.schema import corners
from ..rag.views import View, merged
from ..utils.devices import widened
from ..utils.traits import traits

SHAPE = 3  # numbers that `region_shape` gives


@traits(network=True)
class EdgeScorer(nn.Module):
    """A trainable pairwise criterion: the probability that two regions are different objects.

    It is a multilayer perceptron. Its inputs are the shapes of both regions and of their union, and
    the features that you name. The inputs and the result are the same for (a, b) and (b, a).

    Args:
        nodes, edges: the node and edge features to read, each with its number of values. The
            default is `mean` and `std` of three bands, and `strength`.
        width: the width of the two hidden layers.

    Examples:
        >>> graph = rg.build(np.arange(12).reshape(2, 2, 3), "pixels")
        >>> scorer = rg.models.EdgeScorer()
        >>> rg.score(graph, scorer).requires_grad, len(rg.merge(graph, scorer))
        (True, 3)
    """

    centre: Tensor
    spread: Tensor

    def __init__(
        self,
        nodes: Mapping[str, int] | None = None,
        edges: Mapping[str, int] | None = None,
        width: int = 32,
    ):
        super().__init__()
        self.nodes = dict({"mean": 3, "std": 3} if nodes is None else nodes)
        self.edges = dict({"strength": 1} if edges is None else edges)
        self.settings: dict[str, Any] = dict(nodes=self.nodes, edges=self.edges, width=width)
        count = border_input_count(self.nodes, self.edges)
        self.register_buffer("centre", torch.zeros(count))
        self.register_buffer("spread", torch.ones(count))
        self.layers = nn.Sequential(
            *(nn.Linear(count, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()),
            nn.Linear(width, 1),
        )

    def forward(self, a: View, b: View, edge: View) -> Tensor:
        # In float64, so that edges that are all but certain still have an order.
        return widened(self.logits(self.inputs(a, b, edge))).sigmoid()

    def logits(self, inputs: Tensor) -> Tensor:
        return self.layers(((inputs - self.centre) / self.spread).to(self.centre.dtype))[:, 0]

    def inputs(self, a: View, b: View, edge: View) -> Tensor:
        return border_inputs(a, b, edge, self.nodes, self.edges)


def border_inputs(
    a: View, b: View, edge: View, nodes: Mapping[str, int], edges: Mapping[str, int]
) -> Tensor:
    """(B, K). Weighing by area tells the larger region from the smaller, without a tie."""
    total = a.area + b.area
    wa, wb = (a.area / total)[:, None], (b.area / total)[:, None]

    def by_size(x: Tensor, y: Tensor) -> list[Tensor]:
        return [wa * x + wb * y, wb * x + wa * y]

    def shape(region: View) -> Tensor:
        shared = edge.length / region.perimeter
        return torch.cat([region_shape(region), shared.log()[:, None]], dim=1)

    parts = [*by_size(shape(a), shape(b)), shape(merged(a, b, edge))]
    for name, count in nodes.items():
        x, y = feature(a, name, count), feature(b, name, count)
        parts += [*by_size(x, y), ((x - y).abs() + 1e-3).sqrt()]
    parts += [feature(edge, name, count) for name, count in edges.items()]
    return torch.cat(parts, dim=1)


def border_input_count(nodes: Mapping[str, int], edges: Mapping[str, int]) -> int:
    return 3 * (SHAPE + 1 + sum(nodes.values())) + sum(edges.values())


def region_shape(region: View) -> Tensor:
    """Size, raggedness, and how much of its box it fills."""
    low, high = corners(region.bbox)
    width, height, *depth = (high - low).unbind(dim=1)
    side = region.area ** (2 / 3) if depth else region.area.sqrt()
    box = width * height * depth[0] if depth else width * height
    ragged, fill = region.perimeter / side, region.area / box
    return torch.stack([region.area.log(), ragged.log(), fill], dim=1)


def feature(view: View, name: str, count: int) -> Tensor:
    values = getattr(view, name)
    values = values[:, None] if values.dim() == 1 else values.flatten(1)
    if values.size(1) != count:
        raise ValueError(
            f"this scorer takes {count} numbers of '{name}', but the graph has {values.size(1)}; "
            "give it the bands and features that it was made for"
        )
    return values
