"""An image in any units as small whole numbers, for the fast methods.

Sums of those do not depend on their order, so threads and devices all give the same result.
"""

import numpy as np

from ..image.image import Image
from ..utils.global_stats import scene_wide
from ..utils.jit import plain_kernel
from ..utils.threads import in_strips

RANGE, MOST = 2048, 32_000  # the levels between the two percentiles, and the highest level


def check_parameters(size: float, compactness: float = 1) -> None:
    if not (1 <= size < np.inf and 0 < compactness < np.inf):
        raise ValueError(
            f"this method needs `size` >= 1 and `compactness` > 0, got {size} and {compactness}"
        )


def sample_step(count: int, bands: int) -> int:
    """Every so many of the `count` valid pixels give the percentiles."""
    return count * bands // 200_000 | 1


def ranks(count: int) -> list[int]:
    """Of the lowest of `count` sorted values, the 1st and 99th percentile, and the highest."""
    return [0, count // 100, count - 1 - count // 100, count - 1]


def stretch(lowest: float, low: float, high: float, highest: float) -> tuple[float, float]:
    """From the values at the `ranks`: the value of level 0, and the levels in one unit."""
    low, span = scene_wide("stretch", (low, (high - low) or (highest - lowest) or 1.0))
    return low, RANGE / span


def levels_of(image: Image) -> np.ndarray:
    """(H, C, W) int16, which are 0 where the image is invalid. It must have a valid pixel."""
    (height, width, bands), valid = image.pixels.shape, image.valid
    count = int(np.count_nonzero(valid))
    every = np.s_[:: sample_step(count, bands)]
    some = image.pixels.reshape(-1, bands)[every if valid.all() else np.flatnonzero(valid)[every]]
    low, gain = stretch(*map(float, np.sort(some.astype(float), axis=None)[ranks(some.size)]))
    out = np.empty((height, bands, width), np.int16)

    def run(top: int, bottom: int) -> None:
        _quantise(image.pixels[top:bottom], valid[top:bottom], low, gain, out[top:bottom])

    in_strips(run, height, valid.size)
    return out


@plain_kernel
def _quantise(
    pixels: np.ndarray, valid: np.ndarray, low: float, gain: float, out: np.ndarray
) -> None:
    for y in range(out.shape[0]):
        for band in range(out.shape[1]):
            for x in range(out.shape[2]):
                level = np.rint((np.float64(pixels[y, x, band]) - low) * gain)
                out[y, band, x] = min(max(level, -MOST), MOST) if valid[y, x] else 0
