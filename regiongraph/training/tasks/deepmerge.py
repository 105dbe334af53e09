"""The Lightning tasks of DeepMerge."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...engines.merge_graph import merge_graph
from ...models.merge.deepmerge import distance, with_embedding
from ...nn.deepmerge_sampling import Samples, sample
from ...nn.modes import autocast
from ...rag.graph import RegionGraph
from ..data.pair_sampler import PairBatch, PairSamples, draw, from_mask, superpixels
from ..validation import THRESHOLDS, best_level, by_threshold, smoothed
from .base import Task


class SiameseTask(Task):
    name, trains, validations = "deepmerge", "encoder", 5
    images_per_step, pairs_per_image = 4, 12

    def pair_samples(self, random: np.random.Generator, step: int) -> PairSamples:
        raise NotImplementedError

    def batch(self, random: np.random.Generator, step: int) -> tuple[list[PairBatch], int]:
        sample_sets = (self.pair_samples(random, step) for _ in range(self.images_per_step))
        drawn = [draw(one, self.pairs_per_image, self.part.sides, random) for one in sample_sets]
        return drawn, int(random.integers(2**63))

    def loss(self, batch: tuple[list[PairBatch], int]) -> Tensor:
        drawn, seed = batch
        seen = [torch.cat(scale) for scale in zip(*(one.windows for one in drawn), strict=True)]
        with autocast(self.device), torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)  # for dropout
            embeddings = self.part(seen, torch.cat([one.features for one in drawn]), auxiliary=True)
        losses = []
        for one, part in zip(drawn, embeddings.float().chunk(len(drawn), dim=1), strict=True):
            left, right = (part.index_select(1, end) for end in one.pairs.T)
            losses.append(self.model.loss(left, right, one.same, one.weight))
        return torch.stack(losses).mean()

    def configure_optimizers(self) -> Any:
        encoder = self.model.settings["encoder"]
        if encoder != "small":  # the paper's rate; and one that keeps what a backbone has learned
            return torch.optim.AdamW(self.parameters(), lr=1e-4 if encoder == "paper" else 5e-4)
        wide = [p for n, p in self.named_parameters() if p.dim() > 1 and not n.endswith("bias")]
        return self.muon_and_adam(wide, 0.003)


class MaskTask(SiameseTask):
    """A new augmented patch is made every few steps, and a step draws from the latest ones."""

    side, steps_per_view, kept = 384, 4, 24

    def pair_samples(self, random: np.random.Generator, step: int) -> PairSamples:
        return self._sample_sets(step // self.steps_per_view + int(random.integers(self.kept)))

    @cached_property
    def _sample_sets(self) -> Any:
        return lru_cache(2 * self.kept)(self._view)

    def _view(self, number: int) -> PairSamples:
        """It depends on its number alone, so no checkpoint need keep it."""
        random = np.random.default_rng([self.seed, self.global_rank, number])
        side, levels = self.views.side(self.side), float(np.mean(self.validation.levels))
        for _ in range(50):
            x, labels = self.views.draw(random, side, number * side**2)
            if pair_samples := from_mask(x, labels, levels):
                return pair_samples
        raise ValueError("the training images show no labelled boundary; check the masks")

    @cached_property
    def _graphs(self) -> list:
        """On a CPU a large encoder would take hours, so it gets a part of each image."""
        weights, graphs = sum(p.numel() for p in self.parameters()), []
        share = 1e6 / weights if self.device.type == "cpu" else 1
        for (x, labels), levels in zip(self.validation.parts, self.validation.levels, strict=True):
            x, labels = _cropped(x, labels, max(int(max(labels.shape) * share**0.5), 64))
            graph = superpixels(x, levels)
            graphs.append((x, graph, sample(graph, x), self.validation.overlap(graph, labels)))
        return graphs

    def before_scores(self) -> None:
        self._graphs  # noqa: B018

    def embed_graph(self, x: Tensor, graph: RegionGraph, samples: Samples) -> tuple[Tensor, Tensor]:
        return self.model.embed_samples(x, samples)

    def scores(self) -> dict[str, float]:
        """At the model's threshold, which stays; `best_threshold` tells how near the best it is."""
        curves = []
        for x, graph, samples, overlap in self._graphs:
            graph = with_embedding(graph, *self.embed_graph(x, graph, samples))
            curves.append(
                by_threshold(merge_graph(graph, distance, threshold=THRESHOLDS[-1]), overlap)
            )
        (f, qr), at = np.mean(curves, axis=0), np.abs(THRESHOLDS - self.model.threshold).argmin()
        scores = dict(score=smoothed(f, qr)[at], f=f[at], qr=qr[at])
        scores["best_threshold"] = best_level(curves)["threshold"]
        return {name: float(value) for name, value in scores.items()}


class PairsTask(SiameseTask):
    """`views` and `validation` are lists of `PairSamples`."""

    def pair_samples(self, random: np.random.Generator, step: int) -> PairSamples:
        counts = np.array([len(pair_samples.pairs) for pair_samples in self.views])
        return self.views[random.choice(len(counts), p=counts / counts.sum())]

    def embed_nodes(self, one: PairSamples, nodes: Tensor) -> Tensor:
        return self.model.embed_samples(one.x, one.samples.of(nodes))[0]

    def scores(self) -> dict[str, float]:
        """`accuracy` is the mean over both kinds of the share that the threshold gets right."""
        distances = []
        for pair_samples in self.validation:
            nodes, pairs = torch.from_numpy(pair_samples.pairs).unique(return_inverse=True)
            a, b = self.embed_nodes(pair_samples, nodes)[pairs.T]
            distances.append(np.c_[(a - b).norm(dim=1), pair_samples.same])
        d, same = np.concatenate(distances).T
        right = (d <= self.model.threshold) == same
        accuracy = float(right[same == 1].mean() + right[same == 0].mean()) / 2
        return dict(score=accuracy, accuracy=accuracy)


def _cropped(x: Tensor, labels: Tensor, side: int) -> tuple[Tensor, Tensor]:
    """A patch around the most central labelled pixel."""
    places = (labels >= 0).nonzero()
    middle = places[(places - places.float().mean(dim=0)).norm(dim=1).argmin()]
    top, left = (middle - side // 2).minimum(torch.tensor(labels.shape) - side).clamp(min=0)
    part = np.s_[..., top : top + side, left : left + side]
    return x[part].contiguous(), labels[part].contiguous()
