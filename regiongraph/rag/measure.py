"""`measure`: the only way from pixels to a graph. The code for each device sits behind it."""

import numpy as np
import torch

from ..image.georeference import Georeference
from ..superpixels.measure_cpu import measure_arrays
from .graph import RegionGraph, new_graph
from .pixel_map import PixelMap, shapes_in
from .schema import BUILT_IN


def measure(pixels: np.ndarray, labels: np.ndarray) -> RegionGraph:
    """The region adjacency graph with its built-in features, and without a georeference.

    Args:
        pixels: (H, W, C), contiguous.
        labels: (H, W) int32 numbers of 4-connected regions from 0, and -1 where invalid.
    """
    return measured(pixels, labels, measure_arrays(pixels, labels))


def measured(pixels: np.ndarray, labels: np.ndarray, arrays: dict[str, np.ndarray]) -> RegionGraph:
    """`measure`, if the `measure_arrays` are at hand."""
    count = len(arrays["area"])
    tensors = {key: torch.from_numpy(values) for key, values in arrays.items()}
    owner, georef = torch.from_numpy(np.arange(count)), Georeference(labels.shape)
    pixel_map = PixelMap(
        labels, owner, count, None, georef, pixels=pixels, known=shapes_in(tensors)
    )
    return new_graph({**tensors, "num_nodes": count, "schema": BUILT_IN, "grid": pixel_map})
