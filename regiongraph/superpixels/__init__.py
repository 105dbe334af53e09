"""An image to a label map. Each method gives (H, W) ids from 0, with -1 where a pixel is invalid.

Every id is one 4-connected piece, and what lies under the mask changes nothing.
"""

from collections.abc import Callable

import numpy as np

from ._mr_maa_ws import mr_maa_ws
from ._pixels import pixels
from ._skimage import compact_watershed, felzenszwalb, quickshift, slic
from ._watershed import angle_watershed, watershed

__all__ = [
    "angle_watershed",
    "compact_watershed",
    "felzenszwalb",
    "mr_maa_ws",
    "pixels",
    "quickshift",
    "slic",
    "watershed",
]

# The names that `rg.build` and `--superpixels` take.
METHODS: dict[str, Callable[..., np.ndarray]] = {name: globals()[name] for name in __all__}
