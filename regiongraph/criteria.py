"""The built-in merge criteria, under their public name."""

from .engines import criteria as _classical
from .engines.criteria import *  # noqa: F403
from .models.learned import learned as learned

__all__ = sorted([*_classical.__all__, "learned"])
