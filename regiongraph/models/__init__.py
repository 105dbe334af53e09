"""Networks, and their files. Running them needs no `train` extra."""

from .. import rag  # noqa: F401 (first, as it imports PyG without a warning)
from .contraction_pooling import ContractionPooling
from .deepmerge import DeepMerge
from .edge_scorer import EdgeScorer
from .files import load, save
from .graph_scorer import GraphScorer
from .learned import Learned
from .mdednet import MDEDNet
from .pooling import pool
from .s2former import S2Former

__all__ = [
    "ContractionPooling",
    "DeepMerge",
    "EdgeScorer",
    "GraphScorer",
    "Learned",
    "MDEDNet",
    "S2Former",
    "load",
    "pool",
    "save",
]
