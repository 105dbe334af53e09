"""A classical criterion whose few constants are fitted by gradient descent."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from ..rag.views import View
from ..utils.traits import traits


@traits(network=True)
class BandWeights(nn.Module):
    """The odds that an edge separates different objects, as a product of powers:

        c * |weights * (a.look - b.look)|^p * n^q * length^r * boundary^s

    with n = area_a * area_b / (area_a + area_b). `look` and `boundary` are those of `Learned`.
    """

    def __init__(self, nodes: Mapping[str, int], edges: Mapping[str, int]):
        super().__init__()
        self.log_weights = nn.Parameter(torch.zeros(nodes["look"]))
        self.powers = nn.Parameter(torch.tensor([1.0, 0.0, 0.0, 1.0]))
        self.log_factor = nn.Parameter(torch.zeros(()))

    def forward(self, a: View, b: View, edge: View) -> Tensor:
        return self.logits(self.inputs(a, b, edge)).sigmoid()

    def inputs(self, a: View, b: View, edge: View) -> Tensor:
        # Each over its usual value, so that a power can change without the factor.
        n = a.area * b.area / (a.area + b.area)
        terms = torch.stack([n / 500, edge.length / 30, 5 * edge.boundary + 0.05], dim=1)
        return torch.cat([a.look - b.look, terms.log()], dim=1)

    def logits(self, inputs: Tensor) -> Tensor:
        squares = (inputs[:, :-3] * self.log_weights.exp()).square().sum(dim=1, keepdim=True)
        terms = torch.cat([(squares + 1e-4).log() / 2, inputs[:, -3:]], dim=1)
        return (terms * self.powers).sum(dim=1) + self.log_factor
