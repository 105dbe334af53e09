"""The Lightning task of the boundary network."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...nn.modes import autocast
from ..data.images import boundary_target
from .base import Task


class BoundaryTask(Task):
    name, trains, side, crops = "mdednet", "network", 192, 6

    def batch(self, random: np.random.Generator, step: int) -> list[Tensor]:
        side = self.views.side(self.side)
        seen = step * self.crops * side**2
        views = (self.views.draw(random, side, seen) for _ in range(self.crops))
        rows = [(x, *boundary_target(labels)) for x, labels in views]
        return [torch.stack(column) for column in zip(*rows, strict=True)]

    def loss(self, batch: list[Tensor]) -> Tensor:
        x, target, known = batch
        with autocast(x.device):
            logits = self.part(x)
        return self.part.loss(logits, target, known)

    def scores(self) -> dict[str, float]:
        """`score` is the average precision of boundary pixels."""
        rows = []
        for x, labels in self.validation.parts:
            target, known = boundary_target(labels)
            rows.append(torch.stack([self.part.predict(x), target])[:, known][:, ::3])
        predicted, target = torch.cat(rows, dim=1)
        hit = target[predicted.argsort(descending=True)].double()
        precision = hit.cumsum(0) / torch.arange(1, len(hit) + 1)
        return {"score": float(precision @ hit / hit.sum().clamp(min=1))}

    def configure_optimizers(self) -> Any:
        wide = [p for p in self.parameters() if p.dim() == 4 and min(p.shape[:2]) >= 8]
        return self.muon_and_adam(wide, 0.005)
