"""`BandScaling`: bringing bands in different units to one scale, and weighting them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..image.image import Image, Origin, georeference_of, new_image, origin_of
from ..utils.global_stats import scene_wide
from ..utils.report import warn


class BandScaling(NamedTuple):
    """A band becomes `(value - offset) * factor`. One whose factor is 0 is left out."""

    offsets: Sequence[float]
    factors: Sequence[float]

    @staticmethod
    def of(
        image: Image, standardise: bool, weights: Sequence[float] | None
    ) -> "BandScaling | None":
        """Standardised bands start at 0, and are not centred, so spectral angles stay sound."""
        count = image.pixels.shape[-1]
        if weights is not None and len(weights) != count:
            raise ValueError(
                f"`band_weights` needs one number for each of the {count} bands, got {len(weights)}"
            )
        if not standardise and weights is None:
            return None
        offsets, factors = np.zeros(count), np.array([1] * count if weights is None else weights)
        if standardise and len(sample := _sample(image, 1_000_000)):
            offsets, spread = scene_wide("band spreads", (sample.min(axis=0), sample.std(axis=0)))
            factors = factors / np.where(spread > 0, spread, 1)
        return BandScaling(offsets.tolist(), factors.astype(float).tolist())

    @property
    def bands(self) -> list[int]:
        return [band for band, factor in enumerate(self.factors) if factor]

    def pixels(self, pixels: np.ndarray) -> np.ndarray:
        """If only bands are left out, the others keep their dtype, so a photo stays a photo."""
        if not any(self.offsets) and set(self.factors) <= {0, 1}:
            return np.ascontiguousarray(pixels[..., self.bands])
        out = np.empty((*pixels.shape[:-1], len(self.bands)), np.float32)
        with np.errstate(all="ignore"):  # under the mask, values may be anything
            for i, band in enumerate(self.bands):
                offset = np.float64(self.offsets[band])
                out[..., i] = (pixels[..., band] - offset) * self.factors[band]
        return out

    def tags(self, names: Sequence[str], origin: Origin) -> tuple[tuple[str, ...], Origin]:
        """For the bands that are left."""
        rgb, bands = origin.rgb, self.bands
        rgb = tuple(map(bands.index, rgb)) if rgb and set(rgb) <= set(bands) else None
        return tuple(names[band] for band in bands) if names else (), replace(origin, rgb=rgb)

    def image(self, image: Image) -> Image:
        tags = self.tags(image.names, origin_of(image))
        return new_image(self.pixels(image.pixels), image.valid, georeference_of(image), *tags)


def warn_of_ignored_bands(image: Image) -> None:
    """A band adds to a distance by the square of its spread, so a fifth counts for 4%."""
    count = image.pixels.shape[-1]
    is_photo = count == 3 and image.pixels.dtype == np.uint8
    if count < 2 or is_photo or len(sample := _sample(image, 20_000)) < 100:
        return
    spread = sample.std(axis=0)
    bands = np.flatnonzero(spread)
    bands = bands[spread[bands].argsort()]
    ranked = spread[bands]
    below = np.flatnonzero(ranked[1:] > 20 * ranked[:-1]).max(initial=-1) + 1
    if 1 < len(bands) <= 16:  # a spectrometer's bands differ as much, and in one unit
        others = np.array([np.median(np.delete(ranked, i)) for i in range(len(bands))])
        below = max(below, np.count_nonzero(5 * ranked < others))
    if below:
        weak = [image.names[band] or str(band + 1) for band in sorted(bands[:below])]
        listed = ", ".join(weak[:8]) + ", ..." * (len(weak) > 8)
        small, large = sample[:, bands[:below]], sample[:, bands[-1]]
        warn(
            f"the band{'s' * (len(weak) > 1)} {listed} will be all but ignored, with values from "
            f"{small.min():.4g} to {small.max():.4g} beside {large.min():.4g} to {large.max():.4g} "
            f"in band {image.names[bands[-1]] or bands[-1] + 1}; to let all bands count alike, "
            "add `standardise=True`, or else give `band_weights`"
        )


def _sample(image: Image, most: int) -> np.ndarray:
    """(n, C) of the valid pixels, spread evenly. Of fewer than `most` values, all."""
    most = max(most // max(image.pixels.shape[-1] // 4, 1), 10_000)
    step = max(int(math.sqrt(np.count_nonzero(image.valid) / most)), 1)
    return image.pixels[..., ::step, ::step, :][image.valid[..., ::step, ::step]].astype(np.float64)
