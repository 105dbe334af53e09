"""From folders of labelled images, and from other datasets, to graphs for PyG."""

from .benchmarks import BSDS500, LandCoverAI, LoveDA, Potsdam, UAVid, Vaihingen
from .graphs import RegionGraphDataset
from .labelled import LabelledImages
from .pairs import read_pairs, write_pairs
from .transform import ToRegionGraph

__all__ = [
    "BSDS500",
    "LabelledImages",
    "LandCoverAI",
    "LoveDA",
    "Potsdam",
    "RegionGraphDataset",
    "ToRegionGraph",
    "UAVid",
    "Vaihingen",
    "read_pairs",
    "write_pairs",
]
