"""The Lightning tasks of a DeepMerge on frozen features, which are computed once for an image."""

from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...models.merge.deepmerge import centre_counts
from ...nn.deepmerge_sampling import Samples
from ...nn.frozen_head import FrozenHead, FrozenInputs
from ...rag.graph import RegionGraph
from ...utils.modules import evaluating
from ..data.images import TrainingImages, outlines
from ..data.pair_sampler import PairSamples, from_mask
from .deepmerge import MaskTask, PairsTask, SiameseTask

_PAIRS = 2048  # in a step
_SIDE = 512  # larger images are cut into parts of about this many pixels each way
_HELD, _STEPS_A_PART = 256, 20  # parts in memory; with more, one is replaced every so many steps


def deepmerge_task(model: Any, pairs: bool) -> type[SiameseTask]:
    if isinstance(getattr(model, "encoder", None), FrozenHead):
        return FrozenPairsTask if pairs else FrozenMaskTask
    return PairsTask if pairs else MaskTask


class FrozenTask(SiameseTask):
    """A step embeds all superpixels of one image, so it can use many pairs."""

    def drawn(self, random: np.random.Generator, step: int) -> tuple[PairSamples, FrozenInputs]:
        one = self.pair_samples(random, step)
        return one, self.kept_inputs(one.x, one.graph, one.samples)

    def batch(self, random: np.random.Generator, step: int) -> Any:
        one, inputs = self.drawn(random, step)
        chosen = random.choice(len(one.pairs), _PAIRS, p=one.chance)
        pairs, same = torch.from_numpy(one.pairs[chosen]), torch.from_numpy(one.same[chosen])
        return inputs, pairs, same, int(random.integers(2**63))

    def loss(self, batch: Any) -> Tensor:
        inputs, pairs, same, seed = batch
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)  # for dropout
            embedding = self.part(inputs)
        return self.model.loss(*(embedding.index_select(0, end) for end in pairs.T), same)

    def configure_optimizers(self) -> Any:
        return self.muon_and_adam([p for p in self.parameters() if p.dim() > 1], 0.003)

    @cached_property
    def _inputs(self) -> dict[int, FrozenInputs]:
        return {}

    def kept_inputs(self, x: Tensor, graph: Any, samples: Samples) -> FrozenInputs:
        """For a graph that lives as long as the task."""
        if id(graph) not in self._inputs:
            self._inputs[id(graph)] = self.part.inputs(x, graph, samples)
        return self._inputs[id(graph)]

    def embedded(self, x: Tensor, graph: Any, samples: Samples) -> Tensor:
        with evaluating(self.part):
            return self.part(self.kept_inputs(x, graph, samples)).cpu()


class FrozenPairsTask(FrozenTask, PairsTask):
    def embed_nodes(self, one: PairSamples, nodes: Tensor) -> Tensor:
        return self.embedded(one.x, one.graph, one.samples)[nodes]


class FrozenMaskTask(FrozenTask, MaskTask):
    """Without augmentation, which would need new features."""

    def drawn(self, random: np.random.Generator, step: int) -> tuple[PairSamples, FrozenInputs]:
        for _ in range(50):
            source = int(random.choice(len(self._parts), p=self.views.shares))
            count, held = len(self._parts[source]), max(_HELD // len(self._parts), 1)
            first = step // _STEPS_A_PART if count > held else 0
            number = (first + int(random.integers(min(count, held) or 1))) % (count or 1)
            if count and (prepared := self._prepared(source, number)):
                return prepared
        raise ValueError("the training images show no labelled boundary; check the masks")

    @cached_property
    def _parts(self) -> list[list[tuple[int, slice, slice]]]:
        return list(map(_labelled_parts, self.views.sources))

    @cached_property
    def _prepared(self) -> Any:
        return lru_cache(_HELD + _HELD // 4)(self._prepare)

    def _prepare(self, source: int, number: int) -> tuple[PairSamples, FrozenInputs] | None:
        image, rows, columns = self._parts[source][number]
        x, labels, levels = self.views.sources[source].load(image)
        x, labels = x[:, rows, columns].float(), labels[image % len(labels), rows, columns]
        if (one := from_mask(x, labels.contiguous(), levels)) is None:
            return None
        inputs = self.part.inputs(x, one.graph, one.samples)
        return one._replace(x=torch.empty(0), graph=None), inputs  # those would double the memory

    def before_scores(self) -> None:
        for x, graph, samples, _ in self._graphs:
            self.kept_inputs(x, graph, samples)

    def embed_graph(self, x: Tensor, graph: RegionGraph, samples: Samples) -> tuple[Tensor, Tensor]:
        return self.embedded(x, graph, samples), centre_counts(samples)


def _labelled_parts(images: TrainingImages) -> list[tuple[int, slice, slice]]:
    """The image, rows and columns of each part that shows a boundary."""
    parts = []
    for image in range(len(images)):
        labels = images.load(image).labels
        known = outlines(labels[image % len(labels)])
        places = product(*map(_slices, known.shape))
        parts += [(image, rows, columns) for rows, columns in places if known[rows, columns].any()]
    return parts


def _slices(length: int) -> list[slice]:
    ends = np.linspace(0, length, max(round(length / _SIDE), 1) + 1).round().astype(int)
    return [slice(start, stop) for start, stop in pairwise(ends.tolist())]
