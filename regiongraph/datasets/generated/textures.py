"""Random fields and textures, and filling regions with them."""

import math
from functools import cache

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft
from torch.nn import functional as F

BANDS = 4
_SIDE, _COUNT = 256, 240  # of the textures, which repeat without a seam


def between(random: Generator, low: float, high: float) -> float:
    """Log-uniform."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def smooth(random: Generator, side: int, length: float) -> np.ndarray:
    """(side, side) noise of about unit spread, with features of `length` pixels."""
    cells = int(side / max(length, 1)) + 3
    coarse = torch.from_numpy(random.standard_normal((1, 1, cells, cells), np.float32))
    return F.interpolate(coarse, (side, side), mode="bicubic", align_corners=True)[0, 0].numpy()


def places(random: Generator, side: int, length: float = 1, bend: float = 0) -> np.ndarray:
    """(2, side, side): each pixel's row and column, moved by `bend` times a smooth field."""
    at = np.indices((side, side), np.float32)
    if bend:
        for axis, step in np.ndindex(2, 2):
            at[axis] += bend * length / 4**step * smooth(random, side, length / 3**step)
    return at


def textured(random: Generator, ids: np.ndarray, grain: float, kinds: int = _COUNT) -> np.ndarray:
    """Of unit spread: in each region one of `kinds` textures, magnified about `grain` times."""
    count = int(ids.max()) + 1
    kind = random.choice(random.integers(_COUNT, size=kinds), count).astype(np.int32)
    turn = random.uniform(0, 7) + random.integers(2, size=count) * math.pi / 2
    turn += random.normal(0, random.choice([0.03, 2]), count)
    step = np.exp(1j * turn + random.normal(0, 0.3, count)) / grain
    row, column = np.indices(ids.shape, np.float32)
    start = (1 + 1j) * 4096 + _SIDE * (random.random(count) + 1j * random.random(count))
    at = (row + 1j * column) * step.astype(np.complex64)[ids] + start.astype(np.complex64)[ids]
    y, x = (part.astype(np.int32) & (_SIDE - 1) for part in (at.real, at.imag))
    return _bank().take((kind[ids] * _SIDE + y) * _SIDE + x)


def colours(random: Generator, count: int, spread: float, hue: float) -> np.ndarray:
    """(count, BANDS) that differ by `spread` in brightness, and `hue` times that in colour."""
    tints = random.normal(0, hue, (count, BANDS)) * random.uniform(0.3, 1.3, BANDS)
    return (spread * (random.normal(0, 1, (count, 1)) + tints)).astype(np.float32)


def fill(
    random: Generator, ids: np.ndarray, rough: float, grain: float, kinds: int = _COUNT
) -> np.ndarray:
    """(H, W, BANDS): two textures in each region, with an amplitude of about `rough`."""
    count, out = int(ids.max()) + 1, np.zeros((*ids.shape, BANDS), np.float32)
    for size, hue in (grain, 0.2), (grain * random.uniform(1.5, 5), 0.4):
        amplitude = rough * np.exp(random.normal(-0.4, random.uniform(0.2, 0.9), (count, 1)))
        amplitude = amplitude.clip(max=3 * rough) * random.choice([-1, 1], (count, 1))
        tint = (amplitude * random.normal(1, hue, (count, BANDS))).astype(np.float32)
        out += textured(random, ids, size, kinds)[..., None] * tint.take(ids, axis=0)
        rough *= random.uniform(0.2, 1)
    return out


@cache
def _bank() -> np.ndarray:
    random = np.random.default_rng(0)
    return np.stack([_texture(random) for _ in range(_COUNT)]).astype(np.float32)


def _texture(random: Generator) -> np.ndarray:
    """Clouds, streaks, stripes, grids, spots or veins; some with sharp edges."""
    down, across = fft.fftfreq(_SIDE)[:, None], fft.rfftfreq(_SIDE)
    radius, noise = np.hypot(down, across), random.standard_normal((_SIDE, _SIDE))
    peak, kind = between(random, 0.05, 0.3), random.integers(7)
    if kind <= 1:
        gain = (radius + between(random, 0.01, 0.08)) ** -random.uniform(0.7, 2)
    elif kind == 2:
        gain = (np.hypot(down * between(random, 3, 40), across) + 0.05) ** -random.uniform(1, 2)
    elif kind == 3:
        gain = np.exp(
            -(((across - peak) / between(random, 0.004, 0.08)) ** 2) - (down / 0.006) ** 2
        )
    elif kind == 4:
        gain = np.exp(-(((radius - peak / 1.5) / peak / random.uniform(0.1, 0.6)) ** 2))
    else:
        noise = noise * (random.random(noise.shape) < peak**2 * between(random, 0.02, 1))
        noise = np.abs(noise) if kind == 5 else noise
        gain = np.exp(-((np.hypot(down * between(random, 1, 4), across) / peak) ** 2))
    values = _standard(fft.irfft2(fft.rfft2(noise) * gain))
    if kind == 3 and random.random() < 0.3:
        values = np.maximum(values, values.T)
    if (shape := random.random()) < 0.3:
        values = np.tanh(between(random, 1, 6) * (values - random.uniform(0, 1.2))) + 0.2 * values
    elif shape < 0.4:
        values = np.sqrt(np.abs(values))
    return _standard(values).clip(-5, 5)


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-9)
