"""`measure`: the only way from pixels to a graph. The code for each device sits behind it."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from ..image.georeference import Georeference
from ..superpixels.measure_cpu import measure_arrays
from ..utils.volumes import Spacing
from .graph import RegionGraph, new_graph
from .pixel_map import PixelMap, Resident, shapes_in
from .schema import BUILT_IN


def measure(pixels: np.ndarray, labels: np.ndarray, spacing: Spacing | None = None) -> RegionGraph:
    """The region adjacency graph with its built-in features, and without a georeference.

    Args:
        pixels: (H, W, C) or (D, H, W, C), contiguous.
        labels: int32 numbers of connected regions from 0, and -1 where a pixel is invalid.
        spacing: that of a volume.
    """
    return measured(pixels, labels, measure_arrays(pixels, labels, spacing), spacing)


def measured(
    pixels: np.ndarray | None,
    labels: Any,
    arrays: Mapping[str, Any],
    spacing: Spacing | None = None,
) -> RegionGraph:
    """`measure`, from the `measure_arrays`, or from the `measure_tensors` of `Resident` labels."""
    count, resident = len(arrays["area"]), isinstance(labels, Resident)
    tensors = dict(arrays) if resident else {k: torch.from_numpy(v) for k, v in arrays.items()}
    owner = torch.arange(count, device=tensors["area"].device)
    georef = Georeference(tuple(labels.tensor.shape) if resident else labels.shape, spacing=spacing)
    pixel_map = PixelMap(
        labels, owner, count, None, georef, pixels=pixels, known=shapes_in(tensors)
    )
    return new_graph({**tensors, "num_nodes": count, "schema": BUILT_IN, "grid": pixel_map})


def in_dtype(graph: RegionGraph, dtype: torch.dtype) -> RegionGraph:
    """A copy whose float64 features have this dtype."""
    if dtype == torch.float64:
        return graph
    return copy.copy(graph).apply(lambda one: one.to(dtype) if one.dtype == torch.float64 else one)
