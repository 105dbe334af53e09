"""A graph in the image's units, and the same graph with scaled bands, on which merging runs."""

import copy
from dataclasses import replace

import torch

from ..image.image import Image, origin_of
from ..rag.accessors import optional_pixel_map
from ..rag.graph import RegionGraph
from ..superpixels.measure_cpu import measure_regions
from .band_scaling import BandScaling


def in_image_units(graph: RegionGraph, image: Image) -> RegionGraph:
    """`graph` was just built from the scaled `image`. Its edge strengths stay as they are."""
    out, pixel_map = copy.copy(graph), graph.grid
    nodes = measure_regions(image.pixels, pixel_map.superpixels, graph.num_nodes)
    for name in ("x", "mean", "std"):
        out[name] = torch.from_numpy(nodes[name]).to(graph.mean.device)
    origin = replace(pixel_map.origin, rgb=origin_of(image).rgb)
    out.grid = replace(pixel_map, pixels=image.pixels, names=image.names, origin=origin)
    return out


def scaled(graph: RegionGraph, scaling: BandScaling | None) -> RegionGraph:
    """The inverse of `in_image_units`."""
    if scaling is None:
        return graph
    if not len(scaling.offsets) == len(scaling.factors) == graph.mean.size(1):
        raise ValueError("this graph has other bands than were standardised; start from the image")
    out, bands = copy.copy(graph), scaling.bands
    offsets, factors = (graph.mean.new_tensor(values) for values in scaling)
    out.mean = ((graph.mean - offsets) * factors)[:, bands]
    out.std = (graph.std * factors)[:, bands]
    if (own := optional_pixel_map(graph)) is not None:
        pixels = None if own.pixels is None else scaling.pixels(own.pixels)
        names, origin = scaling.tags(own.names, own.origin)
        out.grid = replace(own, pixels=pixels, names=names, origin=origin)
    return out
