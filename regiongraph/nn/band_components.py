"""From any bands, in any order and unit, to the four channels that an `ObjectNet` takes."""

import math

import numpy as np
import torch
from torch import Tensor

from ..io.readers.nodata import fill_invalid
from ..utils.global_stats import scene_wide

COMPONENTS = 4
_SAMPLE = 100_000  # pixels
_CLIP = 0.01  # of the pixels at each end, for glints and hot pixels
_COLOUR_GAIN = 1.5  # colour varies less than brightness


def band_components(pixels: np.ndarray, valid: np.ndarray) -> Tensor:
    """(4, H, W) float32: brightness, and the first three principal components of the rest.

    Each band is standardised on its own, and brightness is their mean. So the result is the same
    for any order of the bands, and for any positive gain and any offset on each.
    """
    mean, matrix = scene_wide("band components", _projection(pixels, valid))
    filled, out = fill_invalid(pixels, valid), np.empty((*valid.shape, COMPONENTS), np.float32)
    rows = max(2**20 // max(filled[0].size, 1), 1)  # so that many bands need little memory
    for top in range(0, len(out), rows):
        values = np.nan_to_num(filled[top : top + rows] - mean) @ matrix
        out[top : top + rows] = 2 * np.arcsinh(values / 2).clip(-4, 4)  # outliers keep their edges
    return torch.from_numpy(out).permute(2, 0, 1)


def _projection(pixels: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (C,) mean, and the (C, 4) matrix that applies to the difference from it."""
    step = max(math.isqrt(int(valid.sum()) // _SAMPLE), 1)
    sample = pixels[::step, ::step][valid[::step, ::step]]
    sample = (sample if len(sample) else pixels[valid]).astype(np.float64)
    matrix = np.zeros((pixels.shape[-1], COMPONENTS))
    if not len(sample):
        return np.zeros(len(matrix)), matrix
    unit = np.abs(sample).max(axis=0).clip(1e-306)  # or squares might overflow or underflow
    sample = sample / unit
    clipped = sample.clip(*np.quantile(sample, [_CLIP, 1 - _CLIP], axis=0))
    # Sparse objects on an even ground would be clipped away.
    mean, spread = clipped.mean(axis=0), np.maximum(clipped.std(axis=0), sample.std(axis=0) / 4)
    if not (varies := np.ptp(sample, axis=0) > 0).any():
        return mean * unit, matrix
    z = (clipped - mean)[:, varies] / spread[varies]
    count = z.shape[1]
    rest = z - z.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(rest.T @ rest)[1][:, ::-1][:, : min(count, COMPONENTS) - 1]
    axes = axes - axes.mean(axis=0)
    axes *= np.where(((rest @ axes) ** 3).sum(axis=0) < 0, -1, 1)  # the skew settles the sign
    weights = np.column_stack([np.full(count, 1 / count), axes * _COLOUR_GAIN / count**0.5])
    matrix[varies, : weights.shape[1]] = weights / (spread * unit)[varies, None]
    return mean * unit, matrix
