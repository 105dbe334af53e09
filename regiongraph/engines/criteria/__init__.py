"""The built-in criteria. They are written as yours would be, and compiled the same way.

A pairwise one takes the features of regions `a` and `b` and of their `edge`, for B borders at
once, and gives (B,) costs. The lowest merges first. One marked `rg.method` takes the graph first.
The names in __init__.pyi are those that `rg.merge` and `--criterion` take.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
