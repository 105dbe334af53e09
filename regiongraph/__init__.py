"""Images to region graphs to polygons, with merge criteria in torch at compiled speed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# torch and PyG take seconds to import, so each name loads its module on first use.
_HOMES = {
    "Image": "io.image",
    "read": "io.read",
    "RegionGraph": "rag.graph",
    "build": "rag.build",
    "contract": "rag.contract",
    "Hierarchy": "rag.hierarchy",
    "load": "rag.storage",
    "save": "rag.storage",
    "write": "rag.export",
    "merge": "engines.merge",
    "method": "engines.method",
    "merged": "engines.views",
    "auto_level": "engines.level",
    "score": "engines.score",
    "scene_wide": "io.scene_wide",
    "segment_tiled": "engines.tiles.segment",
}
_MODULES = ["criteria", "datasets", "metrics", "models", "superpixels", "training"]
__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    from . import criteria as criteria
    from . import datasets as datasets
    from . import metrics as metrics
    from . import models as models
    from . import superpixels as superpixels
    from . import training as training
    from .engines.level import auto_level as auto_level
    from .engines.merge import merge as merge
    from .engines.method import method as method
    from .engines.score import score as score
    from .engines.tiles.segment import segment_tiled as segment_tiled
    from .engines.views import merged as merged
    from .io.image import Image as Image
    from .io.read import read as read
    from .io.scene_wide import scene_wide as scene_wide
    from .rag.build import build as build
    from .rag.contract import contract as contract
    from .rag.export import write as write
    from .rag.graph import RegionGraph as RegionGraph
    from .rag.hierarchy import Hierarchy as Hierarchy
    from .rag.storage import load as load
    from .rag.storage import save as save


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
