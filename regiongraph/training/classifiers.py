"""The Lightning tasks of the land-cover models."""

from collections import Counter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..metrics._classes import summary
from ..models.pixel_network import class_loss, one_hot
from ..models.precision import autocast
from .evaluation import confusion
from .tasks import Task


class PixelTask(Task):
    name, trains, validations, rate = "classifier", "network", 4, 0.002

    def batch(self, random: np.random.Generator, step: int) -> Any:
        return self.views.batch(random, step)

    def loss(self, batch: Any) -> Tensor:
        with autocast(self.device):
            return self.part.loss(*batch)

    def scores(self) -> dict[str, float]:
        """`score` is the mean IoU, of the very maps that `predict` would make."""
        model, counts = self.model.to(self.device), Counter[tuple[str, str]]()
        for image, labels in self.validation:
            found = model.probabilities(image).max(dim=0).indices.numpy()
            counts += confusion(found, model.classes, labels, model.classes)
        scores = summary(counts)
        return {"score": scores["iou"], **{key: scores[key] for key in ("accuracy", "f1", "iou")}}

    def configure_optimizers(self) -> Any:
        return torch.optim.AdamW(self.parameters(), lr=self.rate, fused=True)


class NodeTask(PixelTask):
    name, rate = "node-gat", 0.005

    def loss(self, batch: Any) -> Tensor:
        logits = self.part(batch)
        return class_loss(logits, one_hot(batch.y, logits.size(1)))
