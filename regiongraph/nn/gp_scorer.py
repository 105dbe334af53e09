"""A Gaussian process edge scorer, whose kernel term is near 0 for edges unlike its examples."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from ..rag.views import View
from .edge_scorer import border_input_count, border_inputs

_REACH = 0.21  # of the kernel: the root mean square over the inputs, in deviations


class KernelScorer(nn.Module):
    """Log odds from the inputs of an `EdgeScorer`: a linear part, and a bump at each example.

    A perceptron overfits a few dozen labelled pairs: it also changes its output for edges that are
    unlike them, and over-merges the whole scene. This scorer does not.

    Attributes:
        examples, heights: (E, K) standardised inputs, and (E,) the height of each one's bump.
        linear: (K + 1,) a weight for each input, and a constant.
    """

    centre: Tensor
    spread: Tensor
    examples: Tensor
    heights: Tensor
    linear: Tensor

    def __init__(self, nodes: Mapping[str, int], edges: Mapping[str, int], examples: int):
        super().__init__()
        self.nodes, self.edges, count = nodes, edges, border_input_count(nodes, edges)
        shapes = dict(centre=[count], examples=[examples, count], heights=[examples])
        for name, shape in (shapes | dict(linear=[count + 1])).items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("spread", torch.ones(count, dtype=torch.float64))

    def forward(self, inputs: Tensor) -> Tensor:
        odds = inputs @ self.linear[:-1] + self.linear[-1]
        if len(self.heights):  # as a matrix, which compiles to a loop
            odds = odds + (self.likeness(inputs, self.examples) @ self.heights[:, None])[:, 0]
        return odds

    def inputs(self, a: View, b: View, edge: View) -> Tensor:
        """(B, K), standardised."""
        return (border_inputs(a, b, edge, self.nodes, self.edges) - self.centre) / self.spread

    @staticmethod
    def likeness(x: Tensor, y: Tensor) -> Tensor:
        """(X, Y) the rational quadratic kernel, (1 + s |x - y|^2)^-16.

        It is nearly a Gaussian, and as one product and a few squares it merges twice as fast.
        """
        s = 1 / (2 * 16 * x.size(1) * _REACH**2)
        xx, yy = (rows.square().sum(dim=1, keepdim=True) for rows in (x, y))
        left = torch.cat([x, xx, torch.ones_like(xx)], dim=1)
        right = torch.cat([-2 * s * y, torch.full_like(yy, s), 1 + s * yy], dim=1)
        return (left @ right.T).reciprocal().square().square().square().square()

    def make_room(self, count: int) -> None:
        """For so many more examples, of height 0."""
        self.examples = torch.cat([self.examples, self.centre.new_zeros(count, len(self.centre))])
        self.heights = torch.cat([self.heights, self.centre.new_zeros(count)])
