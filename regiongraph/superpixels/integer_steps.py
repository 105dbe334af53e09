"""Undoing the scaling of an image that was once whole numbers."""

from dataclasses import replace

import numpy as np

from ..image.image import Image


def as_integer_steps(image: Image) -> Image:
    """A float image whose values are evenly spaced, such as bytes over 255, as counts of steps.

    Gradients of whole numbers often tie, and after scaling, rounding errors would decide ties.
    Any other image comes back as it is.
    """
    if image.pixels.dtype.kind != "f" or not image.valid.any():
        return image
    every = max(1, image.pixels.size // 500_000)
    values = np.unique(image.pixels[::every][image.valid[::every]]).astype(np.float64)
    gaps = np.diff(values)
    if len(gaps) == 0 or np.ptp(values) > 70_000 * gaps.min():
        return image
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    step = np.ptp(values) / np.round(gaps / step).sum()  # more exact, from the whole range
    whole = np.empty(image.pixels.shape, np.float32)
    for top in range(0, len(whole), 64):  # in strips, to spare memory
        strip = np.s_[top : top + 64]
        inside = np.where(image.valid[strip][..., None], image.pixels[strip], values[0])
        counts = (inside - values[0]) / step
        if np.abs(counts).max() > 2**24 or np.abs(counts - counts.round()).max() > 0.02:
            return image
        whole[strip] = counts.round()
    return replace(image, pixels=whole)
