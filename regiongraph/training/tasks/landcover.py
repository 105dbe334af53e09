"""The Lightning tasks of the land-cover models."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from ...metrics.class_scores import summary
from ...nn.modes import autocast
from ...nn.segmentation_base import class_loss, one_hot
from ...utils.threads import in_threads
from ..evaluation import confusion
from .base import Task


class PixelTask(Task):
    name, trains, validations, rate = "classifier", "network", 4, 0.002

    def batch(self, random: np.random.Generator, step: int) -> Any:
        return self.views.batch(random, step)

    def loss(self, batch: Any) -> Tensor:
        with autocast(self.device):
            return self.part.loss(*batch)

    def maps(self) -> Iterator[Tensor]:
        """The classes of each validation image: the very map that `predict` would make."""
        for image, _ in self.validation:
            yield self.model.probabilities(image).max(dim=0).indices

    def scores(self) -> dict[str, float]:
        """`score` is the mean IoU."""
        names, counts = self.model.to(self.device).classes, Counter[tuple[str, str]]()
        for predicted, (_, labels) in zip(self.maps(), self.validation, strict=True):
            counts += confusion(predicted.numpy(), names, labels, names)
        scores = summary(counts)
        return {"score": scores["iou"], **{key: scores[key] for key in ("accuracy", "f1", "iou")}}

    def configure_optimizers(self) -> Any:
        return torch.optim.AdamW(self.parameters(), lr=self.rate, fused=True)


class NodeTask(PixelTask):
    name, rate = "node-gat", 0.005
    graphs: Sequence[Any] = ()

    def before_scores(self) -> None:
        """Of whole images, where `predict` builds a graph for each window."""
        jobs = ((image,) for image, _ in self.validation)
        self.graphs = self.graphs or in_threads(self.model.node_graph, jobs)

    def maps(self) -> Iterator[Tensor]:
        for graph in self.graphs:
            with self.model.inference_mode():
                logits = self.part(Data(graph.x, graph.edge_index).to(self.device))
            yield logits.argmax(dim=1).cpu()[graph.labels]

    def loss(self, batch: Any) -> Tensor:
        logits = self.part(batch)
        return class_loss(logits, one_hot(batch.y, logits.size(1)))
