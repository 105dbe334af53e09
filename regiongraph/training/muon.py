"""The Muon optimiser for convolutions; torch's own takes only matrices."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ..nn.modes import autocast


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each update made nearly orthogonal (Jordan et al. 2024).

    On a budget of minutes it gives a better boundary network than Adam does.
    """

    def __init__(
        self, weights: Iterable[Tensor], lr: float, weight_decay: float, half: bool = False
    ):
        super().__init__(weights, dict(lr=lr, weight_decay=weight_decay))
        self.half = half  # to orthogonalise in bfloat16, where that is faster

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        if closure is not None:
            closure()
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                update = weight.grad.lerp(momentum.lerp_(weight.grad, 0.1), 0.9)
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                with autocast(weight.device, self.half):
                    update = _orthogonal(update.flatten(1))
                weight.sub_(update.view(weight.shape), alpha=group["lr"])


def _orthogonal(matrix: Tensor) -> Tensor:
    """Newton-Schulz steps, which take all singular values to about 1."""
    x = matrix / (matrix.norm() + 1e-7)
    for _ in range(4):
        gram = x @ x.T
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x
