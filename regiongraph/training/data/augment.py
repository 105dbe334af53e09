"""Data augmentation for all models: one `Augmentation`, and the ranges from which each draws it.

The order of the random draws must not change, since a seed reproduces a training exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

_CLASS_JITTER = 0.08  # of gain and offset. Colour tells classes apart, so it must stay small.


@dataclass(frozen=True)
class Augmentation:
    """One symmetry of the square, and one affine change of the bands.

    Attributes:
        gain: (C,) for each band, or a (C, C) matrix that also mixes them.
        offset: (C,).
        transpose, flips: whether rows and columns swap, and then which of the two axes reverse.
    """

    gain: Tensor
    offset: Tensor
    transpose: bool = False
    flips: tuple[int, ...] = ()

    def oriented(self, x: Tensor) -> Tensor:
        """Of an image or its labels, (..., H, W)."""
        return (x.mT if self.transpose else x).flip(self.flips)

    def __call__(self, x: Tensor) -> Tensor:
        """Of (..., C, H, W) pixels."""
        x = self.oriented(x)  # a copy
        if self.gain.dim() == 1:
            return x.mul_(self.gain[:, None, None]).add_(self.offset[:, None, None])
        return (self.gain @ x.flatten(-2)).view(x.shape) + self.offset[:, None, None]

    @staticmethod
    def for_boundaries(random: np.random.Generator, bands: int, is_rgb: bool) -> "Augmentation":
        """Saturation, hue, contrast and brightness, as from another sensor or season.

        `random_warp` varies the geometry.
        """
        grey = np.full((bands, bands), 1 / bands)
        mix = grey + math.exp(random.normal(0, 0.25)) * (np.eye(bands) - grey)
        mix += random.normal(0, 0.15 / bands**0.5, mix.shape)
        mix *= math.exp(random.normal(0, 0.25))
        if is_rgb and random.random() < 0.07:  # false colour
            mix = random.permutation(mix)
        offset = random.normal(0, 0.1, bands) + random.normal(0, 0.25)
        return Augmentation(_tensor(mix), _tensor(offset))

    @staticmethod
    def for_classes(random: np.random.Generator, bands: int) -> "Augmentation":
        """Without zoom, since the size of an object in pixels tells its class."""
        turns, mirrored = int(random.integers(4)), bool(random.integers(2))
        flips = [set(), {-2}, {-2, -1}, {-1}][turns] ^ ({-1 - turns % 2} if mirrored else set())
        log_gain, offset = _tensor(random.normal(0, _CLASS_JITTER, (2, bands)))
        return Augmentation(log_gain.exp(), offset, turns % 2 == 1, tuple(flips))

    @staticmethod
    def for_pairs(random: np.random.Generator, bands: int) -> "Augmentation":
        """For DeepMerge, whose superpixel features must follow, so the bands do not mix."""
        log_gain, offset = random.normal(0, 0.15, (2, 1)) + random.normal(0, 0.05, (2, bands))
        transpose = random.random() < 0.5
        flips = tuple(axis for axis in (-2, -1) if random.random() < 0.5)
        return Augmentation(_tensor(np.exp(log_gain)), _tensor(offset), transpose, flips)


def node_gain(random: np.random.Generator) -> float:
    """For a classifier of nodes: one factor on the means and deviations of all bands."""
    return float(np.exp(random.normal(0, _CLASS_JITTER / 2)))


def random_warp(
    random: np.random.Generator, side: int, height: int, width: int, zoom: float | None = None
) -> Tensor:
    """(2, side, side): the column and row that each pixel of a patch shows, `zoom` apart."""
    zoom = zoom or math.exp(random.uniform(-0.45, 0.55))
    # Half stay aligned with the axes, as many buildings and roads are.
    turn = random.uniform(0, 4) if random.random() < 0.5 else random.integers(4)
    cos, sin = math.cos(turn * math.pi / 2), math.sin(turn * math.pi / 2)
    stretch = random.choice([-1, 1]) * math.exp(random.normal(0, 0.1))
    matrix = torch.tensor([[cos * stretch, -sin], [sin * stretch, cos]])[..., None, None] * zoom
    size = np.array([width, height])
    centre = (size + random.uniform(-1, 1, 2) * np.maximum(size - 0.6 * side * zoom, 0)) / 2
    steps = torch.arange(side) - (side - 1) / 2
    places = matrix[:, 0].float() * steps + matrix[:, 1].float() * steps[:, None]
    places, ends = places + _column(centre), _column(size)
    mirrored = ends - (places.remainder(2 * ends) - ends).abs()  # at the image border
    return mirrored.minimum(ends - 0.25)


def _column(values: np.ndarray) -> Tensor:
    return _tensor(values)[:, None, None]


def resampled(x: Tensor, column: Tensor, row: Tensor) -> Tensor:
    left, top = (max(int(places.min()) - 1, 0) for places in (column, row))
    part = x[:, top : int(row.max()) + 2, left : int(column.max()) + 2].float()
    grid = torch.stack([(column - left) / part.size(2), (row - top) / part.size(1)], dim=-1)
    return F.grid_sample(part[None], 2 * grid[None] - 1, "bilinear", "border", False)[0]


def _tensor(values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
