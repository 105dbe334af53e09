"""The built-in merge criteria: the classical ones of `engines.criteria`, and `learned`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .engines import criteria as _classical

if TYPE_CHECKING:
    from .engines.criteria import *  # noqa: F403
    from .models.learned import learned as learned

__all__ = sorted([*dir(_classical), "learned"])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"there is no criterion {name!r}; choose from {', '.join(__all__)}")
    home = import_module("regiongraph.models.learned") if name == "learned" else _classical
    return getattr(home, name)


def __dir__() -> list[str]:
    return __all__
