"""The built-in merge criteria (linkages) for agglomerative clustering on a region adjacency graph.

They are the classical criteria of `engines.criteria`, `embedding`, and the pretrained models.
"""

from typing import TYPE_CHECKING, Any

from .catalogue import SHIPPED as _SHIPPED
from .engines import criteria as _classical

if TYPE_CHECKING:
    from .engines.criteria import *  # noqa: F403
    from .models.merge.encoded import embedding as embedding
    from .models.pretrained import general as general
    from .models.pretrained import learned as learned

__all__ = sorted([*dir(_classical), "embedding", *_SHIPPED])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"there is no criterion {name!r}; choose from {', '.join(__all__)}")
    if name == "embedding":
        from .models.merge.encoded import embedding

        return embedding
    if name not in _SHIPPED:
        return getattr(_classical, name)
    from .models import pretrained

    return getattr(pretrained, name)


def __dir__() -> list[str]:
    return __all__
