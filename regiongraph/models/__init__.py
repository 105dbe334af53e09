"""Networks, and their files. Only those on a timm model need the `train` extra to run."""

from .. import rag  # noqa: F401 (first, as it imports PyG without a warning)
from .classifier import Classifier
from .contraction_pooling import ContractionPooling
from .deepmerge import DeepMerge
from .edge_scorer import EdgeScorer
from .files import load, save
from .graph_scorer import GraphScorer
from .learned import Learned
from .mdednet import MDEDNet
from .node_classifier import NodeClassifier
from .pooling import pool
from .s2former import S2Former
from .sanet import SaNet
from .segat import SEGAT
from .superpixel_pooling import SuperpixelPooling, SuperpixelUnpooling
from .taught import Taught

__all__ = [
    "SEGAT",
    "Classifier",
    "ContractionPooling",
    "DeepMerge",
    "EdgeScorer",
    "GraphScorer",
    "Learned",
    "MDEDNet",
    "NodeClassifier",
    "S2Former",
    "SaNet",
    "SuperpixelPooling",
    "SuperpixelUnpooling",
    "Taught",
    "load",
    "pool",
    "save",
]
