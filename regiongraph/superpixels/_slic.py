"""scikit-image's SLIC, for any bands and any mask."""

from typing import Any

import numpy as np

from ..io.read import read
from ._pieces import pieces


def slic(image: Any, size: float = 100, compactness: float = 0.1) -> np.ndarray:
    """Compact superpixels by k-means on bands and position (Achanta et al. 2012, SLIC).

    Args:
        image: anything that `rg.read` takes.
        size: the area to aim for, in pixels.
        compactness: the colour difference that weighs as much as one superpixel's width, as a
            root mean square over bands and a share of the image's range (1st to 99th percentile).

    Returns:
        (H, W) int32 ids from 0, and -1 where the image is invalid.

    Example:
        >>> rg.superpixels.slic(np.zeros((4, 4)), size=4).shape
        (4, 4)
        >>> int(rg.superpixels.slic(np.zeros((20, 20)), size=100).max()) + 1
        4
    """
    from scipy.ndimage import distance_transform_edt
    from skimage import segmentation

    if not (size >= 1 and compactness > 0):
        raise ValueError(f"slic needs size >= 1 and compactness > 0, got {size} and {compactness}")
    image = read(image)
    values, valid = image.pixels, image.valid
    if not valid.any():
        return np.full(valid.shape, -1, np.int32)
    # scikit-image scales by the extremes, where one glint would flatten all other contrast.
    inside = values[valid]
    low, high = np.percentile(inside[:: max(1, len(inside) // 250_000)], [1, 99])
    extremes = float(inside.max()) - float(inside.min())
    share = (high - low) / extremes if high > low else 1.0
    if not valid.all():
        # Its own `mask` seeds by k-means, at a cost quadratic in the superpixels. Filling holes
        # from the nearest valid pixel keeps the cheap grid of seeds.
        nearest = distance_transform_edt(~valid, return_distances=False, return_indices=True)
        values = values[tuple(nearest)]
    labels = segmentation.slic(
        values.astype(np.result_type(values.dtype, np.float32)),
        n_segments=max(1, round(valid.size / size)),
        compactness=compactness * share * np.sqrt(values.shape[-1]),
        convert2lab=False,
        channel_axis=-1,
    )
    return pieces(labels, valid)[0]
