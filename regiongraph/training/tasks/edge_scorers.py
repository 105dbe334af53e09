"""The Lightning tasks of the scorers, which learn from the edges of their own hierarchies."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ...engines.merge_graph import merge_graph
from ...models.merge.learned import blend
from ...rag.graph import RegionGraph
from ...rag.views import gather, views
from ..data.edge_targets import EdgeTargets, levels
from ..validation import calibrate, first_regions, on_cpu
from .base import Task

_LAST = 0.9  # the cost at which merging ends; beyond it, regions are nothing like objects
_DRAWS = 3000  # edges from one augmented patch


class ScorerTask(Task):
    """Every few steps the scorer merges a new patch, whose levels join the examples (DAgger)."""

    name, trains, side, rows = "edge-scorer", "scorer", 768, 512
    first_views, steps_per_view, most_rows = 4, 25, 1_000_000

    def batch(self, random: np.random.Generator, step: int) -> tuple[int, int]:
        return int(random.integers(2**63)), step  # examples need this process's own scorer

    def loss(self, batch: Any) -> Tensor:
        random, step = np.random.default_rng(int(batch[0])), int(batch[1])
        if step % self.steps_per_view == 0:
            with torch.no_grad():
                self._add_views(random, step)
        return self._loss(random)

    def _add_views(self, random: np.random.Generator, step: int) -> None:
        added = 0
        # An untrained scorer would only show how not to merge.
        how = on_cpu(self.model) if step >= 100 else blend(None, 0)
        for _ in range(50):
            graph, labels = self._view(random, step)
            targets = levels(graph, labels, merge_graph(graph, **how, threshold=_LAST).pairs)
            if known := [level for level in targets if level.weight.any()]:
                self._keep(known, random)
                added += 1
            if step or added == self.first_views:
                break
        if not step:
            if not added:
                raise ValueError("the training images show no labelled boundary; check the masks")
            self._standardise()

    def _view(self, random: np.random.Generator, step: int) -> tuple[RegionGraph, Tensor]:
        side = self.views.side(self.side)
        x, labels = self.views.draw(random, side, step // self.steps_per_view * side**2)
        return first_regions(self.model, x, quick=True), labels

    def _keep(self, levels: list[EdgeTargets], random: np.random.Generator) -> None:
        old = [self.extras["examples"]] if self.extras else []
        new = examples(levels, self.part, random)
        self.extras["examples"] = torch.cat([*old, new])[-self.most_rows :]

    def _standardise(self) -> None:
        _measure(self.extras["examples"][:, 2:], self.part.centre, self.part.spread)

    def _loss(self, random: np.random.Generator) -> Tensor:
        table = self.extras["examples"]
        rows = table[random.integers(len(table), size=self.rows)].to(self.device, torch.float32)
        logits = self.part.logits(self._noisy(rows[:, 2:], random))
        return F.binary_cross_entropy_with_logits(logits, rows[:, 0], rows[:, 1])

    def _noisy(self, borders: Tensor, random: np.random.Generator) -> Tensor:
        """A few dozen scenes hold few colours and shapes; noise keeps them from being memorised."""
        noise = 0.5 * _normal(borders, random)
        noise[:, -sum(self.part.edges.values()) :] *= 0.06  # the edge's own features come last
        return borders + noise * self.part.spread

    def before_scores(self) -> None:
        self.validation.graphs(self.model)

    def scores(self) -> dict[str, float]:
        return calibrate(self.model, self.validation.graphs(self.model))

    def on_fit_start(self) -> None:
        self.model.to(self.device)

    def configure_optimizers(self) -> Any:
        return torch.optim.AdamW(self.parameters(), lr=0.003, weight_decay=0.3)


class VolumeTask(ScorerTask):
    def _view(self, random: np.random.Generator, step: int) -> tuple[RegionGraph, Tensor]:
        return self.views.draw(random)


class WeightsTask(ScorerTask):
    """A dozen constants can memorise nothing, so they get no noise and no decay."""

    name = "band-weights"

    def _standardise(self) -> None:
        pass

    def _noisy(self, borders: Tensor, random: np.random.Generator) -> Tensor:
        return borders

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam(self.parameters(), lr=0.02)


class GraphTask(ScorerTask):
    """Attention needs an edge's surroundings, so the examples are whole levels."""

    name, validations, levels_per_step, most_levels = "gat", 8, 4, 600
    steps_per_view = 12

    def _keep(self, levels: list[EdgeTargets], random: np.random.Generator) -> None:
        count = int(self.extras.get("count", 0))
        usual = np.mean([level.weight.sum() for level in levels])
        for i, (tables, apart, weight) in enumerate(levels, start=count):
            regions, borders = self.part.inputs(tables)
            targets = torch.from_numpy(np.c_[apart, weight / usual]).float()
            parts = regions.half(), borders.half(), tables.ends.int(), targets
            self.extras |= {f"{i % self.most_levels}/{j}": part for j, part in enumerate(parts)}
        self.extras["count"] = torch.tensor(count + len(levels))

    def _levels(self, chosen: Any) -> list[Tensor]:
        """As one batch: regions, edges, ends, targets with their weights, and `batch`."""
        regions, borders, ends, targets = (
            [self.extras[f"{i}/{j}"] for i in chosen] for j in range(4)
        )
        sizes = torch.tensor([len(one) for one in regions])
        ends = [
            one.long() + first for one, first in zip(ends, sizes.cumsum(0) - sizes, strict=True)
        ]
        parts = torch.cat(regions).float(), torch.cat(borders).float(), torch.cat(ends, dim=1)
        return [
            one.to(self.device)
            for one in (*parts, torch.cat(targets), torch.repeat_interleave(sizes))
        ]

    def _held(self) -> int:
        return min(int(self.extras["count"]), self.most_levels)

    def _standardise(self) -> None:
        regions, borders, _, targets, _ = self._levels(range(self._held()))
        _measure(regions, self.part.node_centre, self.part.node_spread)
        _measure(borders[targets[:, 1] > 0], self.part.centre, self.part.spread)

    def _loss(self, random: np.random.Generator) -> Tensor:
        chosen = random.integers(self._held(), size=self.levels_per_step)
        regions, borders, ends, targets, batch = self._levels(chosen)
        regions = regions + 0.3 * _normal(regions, random) * self.part.node_spread
        logits = self.part.logits(regions, self._noisy(borders, random), ends, batch)
        losses = F.binary_cross_entropy_with_logits(logits, targets[:, 0], reduction="none")
        return losses @ targets[:, 1] / len(chosen)


def examples(levels: list[EdgeTargets], scorer: Any, random: np.random.Generator) -> Tensor:
    """(R, 2 + K) float16 rows: the target, how often it was drawn, and the scorer's inputs."""
    rows = []
    for tables, apart, _ in levels:
        inputs = scorer.inputs(*views(gather(tables, torch.arange(len(apart))), tables.schema))
        rows.append(torch.cat([torch.from_numpy(apart)[:, None].expand(-1, 2), inputs], dim=1))
    weight = np.concatenate([level.weight for level in levels])
    drawn = random.multinomial(_DRAWS, weight / weight.sum())
    table = torch.cat(rows)[torch.from_numpy(drawn > 0)]
    table[:, 1] = torch.from_numpy(drawn[drawn > 0])
    return table.half()


def _normal(like: Tensor, random: np.random.Generator) -> Tensor:
    return torch.from_numpy(random.standard_normal(like.shape, np.float32)).to(like)


def _measure(inputs: Tensor, centre: Tensor, spread: Tensor) -> None:
    centre.copy_(inputs.float().mean(dim=0))
    spread.copy_(inputs.float().std(dim=0, correction=0).clamp(min=0.05))
