"""`measure`: the only way from pixels to a graph. The code for each device sits behind it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from ..image.georeference import Georeference
from .graph import RegionGraph, new_graph
from .measure_cpu import measure_borders, measure_regions
from .pixel_map import PixelMap, shapes_in
from .schema import BUILT_IN


def measure(pixels: np.ndarray, labels: np.ndarray) -> RegionGraph:
    """The region adjacency graph with its built-in features, and without a georeference.

    Args:
        pixels: (H, W, C), contiguous.
        labels: (H, W) int32 numbers of 4-connected regions from 0, and -1 where invalid.
    """
    count = int(labels.max()) + 1
    if pixels.size < 100_000 or torch.get_num_threads() == 1:  # threads would not pay
        index, edges = measure_borders(pixels, labels, count)
        nodes = measure_regions(pixels, labels, count)
    else:
        with ThreadPoolExecutor(2) as pool:
            borders = pool.submit(measure_borders, pixels, labels, count)
            regions = pool.submit(measure_regions, pixels, labels, count)
            (index, edges), nodes = borders.result(), regions.result()
    arrays = {"edge_index": index, **nodes}
    arrays |= {f"edge_{name}": values for name, values in edges.items()}
    tensors = {key: torch.from_numpy(values) for key, values in arrays.items()}
    owner, georef = torch.from_numpy(np.arange(count)), Georeference(labels.shape)
    pixel_map = PixelMap(
        labels, owner, count, None, georef, pixels=pixels, known=shapes_in(tensors)
    )
    return new_graph({**tensors, "num_nodes": count, "schema": BUILT_IN, "grid": pixel_map})
