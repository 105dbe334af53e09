"""Training patches for a `General`: labelled images at many scales, and generated scenes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from ...datasets.generated.scenes import generated_scene
from ...datasets.generated.textures import between, smooth
from ...models.merge.general import zoom_for
from ...nn.band_components import COMPONENTS, band_components
from .augment import random_warp, resampled
from .images import OUTSIDE, Augmenter, TrainingImages, outlines

_POOL, _USES = 600, 8  # generated scenes that are in use at a time, and the patches from each


class Patch(NamedTuple):
    x: Tensor  # (4, H, W)
    labels: Tensor  # (H, W)
    empty: float  # as `object_targets` takes it


class ObjectPatches(Augmenter):
    """With a share of `generated` scenes, the images are also varied as if of another kind.

    The network does not see every eighth image, so that the scorer can learn from its mistakes.
    """

    def __init__(self, images: Augmenter, generated: float, background: bool):
        super().__init__([_without_unseen(one) for one in images.sources], list(images.shares))
        self.unseen = [_unseen(one) for one in images.sources]
        self.generated, self.background = generated, background
        # What is background here may be an object in another kind of scene.
        self.empty = (0.05 if generated else 1.0) * background
        # Of a model for one kind of scene. The images' own scale is kept unless it is far off.
        width = np.median([_usual_width(one.first.labels[0]) for one in images.sources])
        self.zoom = 1.0 if generated or 16 < width < 150 else zoom_for(float(width))
        self._scene = lru_cache(2 * _POOL)(generated_patch)

    def patch(self, random: Generator, side: int, number: int, seed: int) -> Patch:
        """`number` counts the patches of a run."""
        if random.random() >= self.generated:
            return self._of_images(random, side, number * side**2, self.sources, self.zoom)
        newest = int(number * self.generated / _USES)
        chosen = newest - int(random.integers(min(newest + 1, _POOL)))
        x, labels, empty = self._scene(seed * 2**32 + chosen, side)
        flips = [axis for axis in (-2, -1) if random.random() < 0.5]
        x, labels = x.float().flip(flips), labels.flip(flips)
        x, labels = (x.mT, labels.mT) if random.random() < 0.5 else (x, labels)
        return Patch(_recoloured(random, x, True), labels.contiguous(), empty)

    def unseen_patch(self, random: Generator, side: int, seen: float) -> Patch:
        """At the scale of the images, and of a scene that the network has not been trained on."""
        if random.random() < 4 / 3 * self.generated:
            return generated_patch(int(random.integers(2**62, 2**63)), side * 2 // 3)
        return self._of_images(random, side, seen, self.unseen, 1)

    def _of_images(
        self,
        random: Generator,
        side: int,
        seen: float,
        sources: Sequence[TrainingImages],
        magnified: float,
    ) -> Patch:
        source = sources[random.choice(len(sources), p=self.shares)]
        x, labels, _ = source.pick(random, seen)
        labels, varied = labels[random.integers(len(labels))], self.generated > 0
        zoom = between(random, 0.75, 1.35) / magnified
        if varied and random.random() < 0.6:
            wanted = _usual_width(labels) / between(random, 9, 70)
            zoom = min(max(wanted, 0.45), 7, 1.3 * max(labels.shape) / side)
        for _ in range(3):
            column, row = random_warp(random, side, labels.size(0), labels.size(1), zoom)
            patch = labels.take(row.long() * labels.size(1) + column.long())
            if random.random() < float(outlines(patch).float().mean()) / 0.02:
                break
        if (step := min(int(zoom + 0.4), *labels.shape)) > 1:  # against aliasing
            x, column, row = F.avg_pool2d(x, step, ceil_mode=True), column / step, row / step
        x = _recoloured(random, resampled(x, column, row), varied)
        return Patch(x, patch, self.empty)


def _unseen(source: TrainingImages) -> TrainingImages:
    chosen = source.chosen[7::8]
    return TrainingImages(source.images, chosen, None, source.outlined) if chosen else source


def _without_unseen(source: TrainingImages) -> TrainingImages:
    chosen = [index for i, index in enumerate(source.chosen) if i % 8 != 7]
    return TrainingImages(source.images, chosen, None, source.outlined)


def generated_patch(seed: int, side: int) -> Patch:
    pixels, ids = generated_scene(seed, side)
    x = band_components(pixels, np.ones(ids.shape, bool))
    return Patch(x.half(), torch.from_numpy(np.where(ids > 0, ids, OUTSIDE).astype(np.int32)), 0.3)


def _usual_width(labels: Tensor) -> float:
    sample = labels[::4, ::4].numpy()
    areas = np.unique(sample[sample >= 0], return_counts=True)[1]
    return 4 * math.sqrt(np.median(areas)) if len(areas) else 1.0


def _recoloured(random: Generator, x: Tensor, varied: bool) -> Tensor:
    """The components of another image of this kind; if `varied`, of another sensor too."""
    amount = 1.0 if varied else 0.5
    mix = np.eye(COMPONENTS)
    # The signs and the order of principal components change from image to image.
    colours = int(x[1:].flatten(1).abs().amax(dim=1).gt(1e-3).sum())
    part = np.s_[1 : colours + 1]
    turn = np.eye(colours) + random.normal(0, random.choice([0.3, 2]), (colours, colours))
    mix[part, part] = np.linalg.qr(turn)[0] * random.choice([-1, 1], colours)
    mix[part] *= math.exp(random.normal(0, 0.35 * amount))
    mix[0, part] = random.normal(0, 0.4 * amount, colours)
    mix[part, 0] = random.normal(0, 0.12 * amount, colours)
    offset = np.zeros(COMPONENTS)
    offset[: colours + 1] = random.normal(0, 0.3 * amount, colours + 1)
    if varied:
        mix[0] *= -1 if random.random() < 0.12 else 1
        if random.random() < 0.12:
            mix[1:], offset[1:] = 0, 0
        elif colours == 2 and random.random() < 0.3:  # a band such as near-infrared
            mix[3, :3] = random.normal(0, 0.5, 3)
    mix *= math.exp(random.normal(-0.1, 0.35) * amount)
    x = (
        torch.tensordot(torch.tensor(mix).float(), x, 1)
        + torch.tensor(offset).float()[:, None, None]
    )
    if varied:
        if random.random() < 0.2:  # a part of a scene that has far more contrast elsewhere
            x = x * between(random, 0.05, 0.6)
            x[0] += random.normal(0, 0.8)
        bend = random.normal(0, 0.2) or 1e-3
        x[0] = torch.expm1(bend * x[0].clamp(-3, 3)) / bend + x[0] - x[0].clamp(-3, 3)
        if random.random() < 0.25:  # haze, vignetting or a slope
            x[0] += (
                torch.from_numpy(smooth(random, x.size(1), 150))
                * random.uniform(0, 0.8)
                * x[0].std()
            )
        if random.random() < 0.25:
            noise = random.standard_normal(x[: colours + 1].shape, np.float32)
            x[: colours + 1] += torch.from_numpy(noise) * between(random, 0.02, 0.2) * x[0].std()
    return x
