"""Labelled images in memory, and augmented patches of them."""

import math
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...datasets.labelled import LabelledImages
from ...io.annotations.matching import errors_about
from ...io.readers.arrays import RGB
from ...nn.band_components import band_components
from ...nn.preprocess import choose_bands, grey_levels, normalised
from .augment import Augmentation, random_warp, resampled

# An outlined object ends where its label does, so what lies OUTSIDE it is something else.
# Two such pixels may or may not belong together. Of an UNKNOWN pixel nothing can be said.
OUTSIDE, UNKNOWN = -1, -2
_NEIGHBOURS: Any = (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])
_MEMORY = 1.5e9  # bytes of one dataset that are held at once


class TrainingImage(NamedTuple):
    x: Tensor  # (C, H, W) normalised
    labels: Tensor  # (annotators, H, W)
    levels: float  # as `grey_levels` gives


class ImageCache:
    """Some images of a dataset. If not all fit in memory, a slowly rotating subset is used."""

    pixels: int  # of a usual image

    def __init__(self, images: LabelledImages, chosen: Sequence[int]):
        self.images, self.chosen = images, np.random.default_rng(0).permutation(chosen).tolist()
        self.first = self.load(0)
        size = sum(part.nbytes for part in self.first if isinstance(part, Tensor))
        self.held = min(max(int(_MEMORY / max(size, 1)), 2), len(self))
        self._held = lru_cache(2 * self.held)(lambda n: self.load(n) if n else self.first)

    def __len__(self) -> int:
        return len(self.chosen)

    def load(self, number: int) -> Any:
        raise NotImplementedError

    def pick(self, random: np.random.Generator, seen: float) -> Any:
        """The subset advances by one image for each image's worth of pixels `seen`."""
        first = int(seen / self.pixels) if self.held < len(self) else 0
        with warnings.catch_warnings(action="ignore"):  # they would come with every reading
            return self._held((first + self._choose(random, first)) % len(self))

    def _choose(self, random: np.random.Generator, first: int) -> int:
        return int(random.integers(self.held))


class TrainingImages(ImageCache):
    """Normalised `bands`, or with None the `band_components` of all."""

    def __init__(
        self,
        images: LabelledImages,
        chosen: Sequence[int],
        bands: tuple[str, ...] | None,
        outlined: bool,
    ):
        self.bands, self.outlined = bands, outlined
        super().__init__(images, chosen)
        self.pixels = self.first.labels[0].numel()

    def load(self, number: int) -> TrainingImage:
        index = self.chosen[number]
        image, maps = self.images.with_all_labels(index)
        with errors_about(self.images.samples[index].image):
            pixels = image.pixels if self.bands is None else choose_bands(image, self.bands)
        labels = np.stack(maps)
        if labels.max() >= 2**31:
            labels = np.where(labels < 0, -1, np.unique(labels, return_inverse=True)[1])
        labels = np.where(
            labels >= 0, labels, np.where(image.valid & self.outlined, OUTSIDE, UNKNOWN)
        )
        x = (band_components if self.bands is None else normalised)(pixels, image.valid)
        levels = grey_levels(pixels, image.valid)
        return TrainingImage(x.half(), torch.from_numpy(labels.astype(np.int32)), levels)


class Augmenter:
    """Random patches from several datasets: rotated, mirrored, scaled and recoloured."""

    def __init__(self, sources: Sequence[TrainingImages], shares: Sequence[float]):
        self.sources, self.shares = sources, np.divide(shares, sum(shares))

    def side(self, wanted: int) -> int:
        """No larger than the images, in whole cells of the network."""
        usual = math.isqrt(max(source.pixels for source in self.sources))
        return min(wanted, max(usual // 32, 2) * 32)

    def draw(self, random: np.random.Generator, side: int, seen: float) -> tuple[Tensor, Tensor]:
        """(C, side, side) and its labels. Patches with little boundary are drawn less often."""
        source = self.sources[random.choice(len(self.sources), p=self.shares)]
        x, labels, _ = source.pick(random, seen)
        labels = labels[random.integers(len(labels))]
        for _ in range(4):
            column, row = random_warp(random, side, *labels.shape)
            patch = labels.take(row.long() * labels.size(1) + column.long())
            if random.random() < float(outlines(patch).float().mean()) / 0.03:
                break
        augment = Augmentation.for_boundaries(random, len(x), source.bands == RGB)
        return augment(resampled(x, column, row)), patch


def outlines(labels: Tensor) -> Tensor:
    """(H, W) True on both sides of a known boundary."""
    out, known = torch.zeros_like(labels, dtype=torch.bool), labels != UNKNOWN
    for here, there in _NEIGHBOURS:
        differ = (labels[here] != labels[there]) & known[here] & known[there]
        out[here] |= differ
        out[there] |= differ
    return out


def boundary_target(labels: Tensor) -> tuple[Tensor, Tensor]:
    """Outlines four pixels wide, as labels are seldom more exact; and the pixels that count.

    Those are the labelled ones and a margin around the outlines. Without it nothing would say where
    an outline ends on its outer side, and a road between two fields would be all boundary.
    """
    wide = _widened(outlines(labels), 1)
    return wide.float(), wide | (labels >= 0) | (_widened(wide, 3) & (labels == OUTSIDE))


def _widened(mask: Tensor, pixels: int) -> Tensor:
    for _ in range(pixels):
        before, mask = mask, mask.clone()
        for here, there in _NEIGHBOURS:
            mask[here] |= before[there]
            mask[there] |= before[here]
    return mask
