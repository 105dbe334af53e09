"""An image to a label map. Each method gives (H, W) ids from 0, with -1 where a pixel is invalid.

Every id is one 4-connected piece, and what lies under the mask changes nothing. The names in
__init__.pyi are those that `rg.build` and `--superpixels` take.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
