"""Networks, and their files. Only those on a timm model need the `train` extra to run."""

import lazy_loader

from .. import rag  # noqa: F401 (first, as it imports PyG quickly and without a warning)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
