"""The built-in criteria. They are written as yours would be, and compiled the same way.

A pairwise one takes the features of regions `a` and `b` and of their `edge`, for B borders at
once, and gives (B,) costs. The lowest merges first. One marked `rg.method` takes the graph first.
"""

from .angles import gsa, lsa, lsah, spectral_angle
from .borders import average_linkage, boundary_strength, complete_linkage, multicut, single_linkage
from .colour import edge_penalty, full_lambda, mean_distance, multiresolution, ward
from .mixed import contrast
from .partitions import leiden, normalised_cut
from .texture import histogram

# The names that `rg.merge` and `--criterion` take.
__all__ = [
    "average_linkage",
    "boundary_strength",
    "complete_linkage",
    "contrast",
    "edge_penalty",
    "full_lambda",
    "gsa",
    "histogram",
    "leiden",
    "lsa",
    "lsah",
    "mean_distance",
    "multicut",
    "multiresolution",
    "normalised_cut",
    "single_linkage",
    "spectral_angle",
    "ward",
]
