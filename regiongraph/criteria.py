"""The built-in merge criteria, under their public name."""

from .engines.criteria import *  # noqa: F403
from .engines.criteria import __all__ as __all__
