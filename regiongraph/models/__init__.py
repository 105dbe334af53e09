"""Networks, and their files. Running them needs no `train` extra."""

from .edge_scorer import EdgeScorer
from .files import load, save
from .learned import Learned
from .mdednet import MDEDNet
from .pooling import pool

__all__ = ["EdgeScorer", "Learned", "MDEDNet", "load", "pool", "save"]
