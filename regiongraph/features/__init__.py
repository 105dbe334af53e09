"""Object features: spectral statistics, indices, shape, texture, neighbours and zonal statistics.

Each function returns a copy of a graph with more node features, which become columns of every
table. An *exact* feature combines in a merge, so it obeys the contraction law, and a criterion can
read it. The others describe the regions as they are, and `rg.contract` drops them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
