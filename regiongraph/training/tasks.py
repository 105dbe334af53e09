"""The Lightning tasks: what a step and a validation are for each model."""

from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional as F

from ..models.learned import Learned
from .examples import examples
from .muon import Muon
from .scenes import Views, boundary_target
from .validation import Validation, calibrate, first_regions, on_cpu


class Task(LightningModule):
    """Trains `part` of a model. A batch depends on the seed and the step alone, so runs resume."""

    name: str
    trains: str  # the attribute of the model
    model: Learned

    def __init__(self, model: Learned, views: Views, validation: Validation):
        super().__init__()
        self.automatic_optimization = False  # there may be two optimisers
        self.part: Any = getattr(model, self.trains)
        self.views, self.validation = views, validation
        vars(self)["model"] = model  # not a submodule: DDP must see only what is trained
        self.extras: dict[str, Tensor] = {}  # what a checkpoint must keep besides the weights

    def batch(self, random: np.random.Generator, step: int) -> Any:
        raise NotImplementedError

    def loss(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def scores(self) -> dict[str, float]:
        """On the validation images. The weights with the highest `score` are kept."""
        raise NotImplementedError

    def before_scores(self) -> None:
        """Work that only the first validation needs."""

    def training_step(self, batch: Any) -> Tensor:
        self.zero_grad()
        self.manual_backward(loss := self.loss(batch))
        nn.utils.clip_grad_norm_(self.parameters(), 5.0)
        for optimiser in self.trainer.optimizers:
            optimiser.step()
        return loss.detach()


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
        with torch.autocast(x.device.type, torch.bfloat16, enabled=_has_bfloat16(x.device)):
            logits = self.part(x)
        return self.part.loss(logits, target, known)

    def scores(self) -> dict[str, float]:
        """`score` is the average precision of boundary pixels."""
        rows = []
        for x, labels in self.validation.parts:
            target, known = boundary_target(labels)
            rows.append(torch.stack([self.part.predict(x), target])[:, known][:, ::3])
        found, target = torch.cat(rows, dim=1)
        hit = target[found.argsort(descending=True)].double()
        precision = hit.cumsum(0) / torch.arange(1, len(hit) + 1)
        return {"score": float(precision @ hit / hit.sum().clamp(min=1))}

    def configure_optimizers(self) -> Any:
        wide = [p for p in self.parameters() if p.dim() == 4 and min(p.shape[:2]) >= 8]
        rest = [p for p in self.parameters() if not any(p is other for other in wide)]
        return [Muon(wide, lr=0.01, weight_decay=0.02), torch.optim.AdamW(rest, lr=0.005)]


class ScorerTask(Task):
    """Every few steps the scorer merges a new view, whose borders join the examples (DAgger)."""

    name, trains, side, rows = "edge-scorer", "scorer", 768, 512
    first_views, steps_a_view, most_rows = 4, 25, 1_000_000

    def batch(self, random: np.random.Generator, step: int) -> tuple[int, int]:
        return int(random.integers(2**63)), step  # examples need this process's own scorer

    def loss(self, batch: Any) -> Tensor:
        random, step = np.random.default_rng(int(batch[0])), int(batch[1])
        if step % self.steps_a_view == 0:
            self._add_examples(random, step)
        table = self.extras["examples"]
        rows = table[random.integers(len(table), size=self.rows)].to(self.device, torch.float32)
        # A few dozen scenes hold few colours and shapes, which noise keeps from being memorised.
        noise = torch.from_numpy(random.normal(0, 0.5, rows[:, 2:].shape)).to(rows)
        noise[:, -sum(self.part.edges.values()) :] *= 0.06  # the border's own features come last
        logits = self.part.logits(rows[:, 2:] + noise * self.part.spread)
        return F.binary_cross_entropy_with_logits(logits, rows[:, 0], rows[:, 1])

    @torch.no_grad()
    def _add_examples(self, random: np.random.Generator, step: int) -> None:
        scorer, side, new = self.part, self.views.side(self.side), list[Tensor]()
        # An untrained scorer would only show how not to merge.
        criterion = on_cpu(self.model) if step >= 100 else None
        for _ in range(50):
            x, labels = self.views.draw(random, side, step // self.steps_a_view * side**2)
            graph = first_regions(self.model, x, quick=True)
            found = examples(graph, labels, scorer, criterion, random)
            new += [found] if len(found) else []
            if step or len(new) == self.first_views:
                break
        if not step:
            if not new:
                raise ValueError("the training images show no labelled border; check the masks")
            inputs = torch.cat(new)[:, 2:].float()
            scorer.centre.copy_(inputs.mean(dim=0))
            scorer.spread.copy_(inputs.std(dim=0, correction=0).clamp(min=0.05))
        old = [self.extras["examples"]] if step else []
        self.extras["examples"] = torch.cat([*old, *new])[-self.most_rows :]

    def before_scores(self) -> None:
        self.validation.graphs(self.model)

    def scores(self) -> dict[str, float]:
        return calibrate(self.model, self.validation.graphs(self.model))

    def on_fit_start(self) -> None:
        self.model.to(self.device)

    def configure_optimizers(self) -> Any:
        return torch.optim.AdamW(self.parameters(), lr=0.003, weight_decay=0.3)


def _has_bfloat16(device: torch.device) -> bool:
    """In hardware, where it is twice as fast; emulated, it is far slower."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    tests = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, name, bool)() for name in tests)
