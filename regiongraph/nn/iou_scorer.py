"""`IouScorer`: how well a node of a merge tree fits an object, from its features."""

import torch
from torch import Tensor, nn


class IouScorer(nn.Module):
    """An MLP from (N, `features`) to the (N,) logits of the IoU with the best object."""

    centre: Tensor
    spread: Tensor

    def __init__(self, features: int, width: int = 96):
        super().__init__()
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("spread", torch.ones(features))
        self.layers = nn.Sequential(
            nn.Linear(features, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, 1),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(((x - self.centre) / self.spread).clamp(-5, 5))[:, 0]
