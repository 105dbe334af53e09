"""An image to a label map. Each method gives (H, W) ids from 0, with -1 where a pixel is invalid.

Every id is one 4-connected piece, and what lies under the mask changes nothing.
"""

from collections.abc import Callable

import numpy as np

from ._pixels import pixels
from ._slic import slic
from ._watershed import watershed

__all__ = ["pixels", "slic", "watershed"]

# The names that `rg.build` and `--superpixels` take.
METHODS: dict[str, Callable[..., np.ndarray]] = {name: globals()[name] for name in __all__}
