"""The Lightning tasks of a `General`: its network, and then its scorer of tree nodes."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ...metrics.object_scores import count_objects, object_scores
from ...metrics.overlap import of_rasters
from ...models.merge.candidates import Candidates, candidates_of
from ...models.merge.object_maps import object_maps
from ...nn.modes import autocast
from ...rag.hierarchy import merge_tree_of
from ...utils.label_maps import connected_components
from ..data.node_targets import node_fits
from ..data.object_patches import generated_patch
from ..data.object_targets import object_loss, object_targets
from ..muon import Muon
from .base import Task


class ObjectNetTask(Task):
    name, trains, side, crops = "object-net", "network", 192, 6
    validations = 5  # the loss swings until the learning rate has fallen

    def batch(self, random: np.random.Generator, step: int) -> list[Tensor]:
        side, first = self.views.side(self.side), step * self.crops
        patches = (self.views.patch(random, side, first + i, self.seed) for i in range(self.crops))
        rows = [(p.x, *object_targets(p.labels, p.empty, self.model.background)) for p in patches]
        return [torch.stack(column) for column in zip(*rows, strict=True)]

    def loss(self, batch: list[Tensor]) -> Tensor:
        with autocast(self.device):
            maps = self.part(batch[0])
        return object_loss(maps, *batch[1:])

    def scores(self) -> dict[str, float]:
        """`score` is minus the loss, on the validation images and on generated scenes."""
        background, share = self.model.background, self.views.generated

        @torch.no_grad()
        def loss(x: Tensor, labels: Tensor, empty: float) -> float:
            rows = x.float(), *object_targets(labels, empty, background)
            return float(self.loss([one[None].to(self.device) for one in rows]))

        def magnified(x: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
            size = [max(round(side * self.views.zoom), 1) for side in labels.shape]
            ids = F.interpolate(labels[None, None].double(), size, mode="nearest-exact")
            return F.interpolate(x[None], size, mode="bilinear", antialias=True)[0], ids[0, 0].int()

        parts = self.validation.parts
        total = (1 - share) * np.mean([loss(*magnified(*part), self.views.empty) for part in parts])
        if share:
            side = self.views.side(self.side)
            seeds = range(2**31, 2**31 + side // 4)
            total += share * np.mean([loss(*generated_patch(seed, side)) for seed in seeds])
        return {"score": -float(total)}

    def configure_optimizers(self) -> Any:
        ends = self.part.stem[0].weight, self.part.head.weight
        wide = [p for p in self.parameters() if p.dim() == 4 and not any(p is one for one in ends)]
        rest = [p for p in self.parameters() if not any(p is one for one in wide)]
        rate = 0.003 if self.model.record else 0.006  # less for a trained network
        return [Muon(wide, rate, 0.02, half=True), torch.optim.AdamW(rest, rate / 4, fused=True)]


class IouScorerTask(Task):
    """Every few steps, the tree nodes of a new patch join the examples."""

    name, trains, side, rows = "iou-scorer", "scorer", 384, 256
    validations, first_patches, steps_per_patch, rows_per_patch = 4, 6, 30, 1000
    _validating: list[tuple[Candidates, np.ma.MaskedArray]] | None = None

    def batch(self, random: np.random.Generator, step: int) -> tuple[int, int]:
        return int(random.integers(2**63)), step  # examples need this process's own network

    def loss(self, batch: Any) -> Tensor:
        random, step = np.random.default_rng(int(batch[0])), int(batch[1])
        if step % self.steps_per_patch == 0:
            self._add_examples(random, step)
        table = self.extras["examples"]
        rows = table[random.integers(len(table), size=self.rows)].to(self.device, torch.float32)
        noise = torch.from_numpy(random.standard_normal(rows[:, 1:].shape, np.float32))
        logits = self.part(rows[:, 1:] + 0.25 * noise.to(self.device) * self.part.spread)
        return F.binary_cross_entropy_with_logits(logits, rows[:, 0])

    @torch.no_grad()
    def _add_examples(self, random: np.random.Generator, step: int) -> None:
        side, wanted = self.views.side(self.side), 1 if step else self.first_patches
        seen, new = step // self.steps_per_patch * side**2, []
        for _ in range(50 * wanted):
            x, labels, _ = self.views.unseen_patch(random, side, seen)
            if (truth := _objects(labels)).count():
                new.append(self._examples(self._candidates(x, labels), truth, random))
            if len(new) == wanted:
                break
        if not (step or new):
            raise ValueError("the training images show no labelled object; check the masks")
        self.extras["examples"] = table = torch.cat([*self.extras.values(), *new])[-500_000:]
        if not step and not self.model.record:
            self.part.centre.copy_(table[:, 1:].float().mean(dim=0))
            self.part.spread.copy_(table[:, 1:].float().std(dim=0).nan_to_num() + 0.02)

    def _candidates(self, x: Tensor, labels: Tensor) -> Candidates:
        with autocast(self.device):
            maps = object_maps(self.model.network, x.float(), self.model.zooms)
        return candidates_of(maps, np.ones(labels.shape, bool))

    def _examples(self, found: Candidates, truth: np.ma.MaskedArray, random: Any) -> Tensor:
        """A node is drawn by the share of an object that it holds, so each object counts alike."""
        overlap = of_rasters(found.tree.graph.grid.label_array(), truth)
        iou, held = node_fits(merge_tree_of(found.tree), found.area, overlap).T
        weight = held**0.7
        count = min(round(40 * weight.sum() ** 0.5), self.rows_per_patch)
        drawn = random.choice(len(iou), count, p=weight / weight.sum())
        return torch.column_stack([torch.from_numpy(iou[drawn]), found.features[drawn]]).half()

    def before_scores(self) -> None:
        if self._validating is None:
            parts = self.validation.parts
            self._validating = [(self._candidates(*part), _objects(part[1])) for part in parts]

    @torch.no_grad()
    def scores(self) -> dict[str, float]:
        """`score` is the object IoU. With a background, the F1 is that of `objects_only`."""
        every, kept, background = [], [], self.model.background
        for found, truth in self._validating or ():
            objects = self.model.choose(found)
            is_object = objects.objectness.numpy()[objects.labels] >= 0.5 * background
            every.append(count_objects(of_rasters(objects.labels, truth), 0.5, False))
            chosen = np.where(is_object, objects.labels, -1)
            kept.append(count_objects(of_rasters(chosen, truth), 0.5, background))
        iou, f1 = object_scores(every).get("object_iou", 0), object_scores(kept).get("object_f1", 0)
        return dict(score=iou, object_iou=iou, object_f1=f1)

    def configure_optimizers(self) -> Any:
        rate = 0.001 if self.model.record else 0.003
        return torch.optim.AdamW(self.parameters(), rate, weight_decay=0.05)


def _objects(labels: Tensor) -> np.ma.MaskedArray:
    """Connected, and without the slivers that the border of a patch cuts off."""
    ids = connected_components(labels.numpy(), labels.numpy() >= 0)[0]
    return np.ma.array(ids, mask=(ids < 0) | (np.bincount(ids.ravel() + 1)[ids + 1] < 20))
