"""The pixels of a raster that make up each node or edge of a graph."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..image.image import Image, band_axis, new_image, to_numpy
from ..io.read import read_beside
from ..superpixels.on_device import pairs_by_axis
from ..utils.devices import moved, on_host
from ..utils.paths import is_path
from .accessors import pixel_map_of, real, tables_of
from .directions import directions
from .pixel_map import PixelMap
from .raster_means import border_means, region_means
from .schema import rows


class Samples(NamedTuple):
    """The `values` of pixels, the node or edge of each as in `Tables`, and the number of those.

    Attributes:
        weights: None if all are 1. A lifted edge has one sample, of weight 0.
    """

    values: Tensor
    group: Tensor
    size: int
    weights: Tensor | None = None


def samples_of(graph: Data, raster: Any, channel_axis: int | None, of_edges: bool) -> Samples:
    tables, batched = tables_of(graph), isinstance(graph, Batch)
    members, rasters = (graph.to_data_list(), raster) if batched else ([graph], [raster])
    if is_path(rasters) or isinstance(rasters, Image) or len(rasters) != len(members):
        raise ValueError(f"a batch needs one `raster` for each of its {len(members)} graphs")
    values, nodes, weights, start = [], [], [], 0
    weighted = tables.schema.has_lifted or any(pixel_map_of(one).georef.spacing for one in members)
    for member, one in zip(members, rasters, strict=True):
        pixel_map = pixel_map_of(member)
        labels = pixel_map.labels.to(tables.ends.device)
        if of_edges:
            pairs, axis = pairs_by_axis(labels, labels >= 0, torch.ne)
            pixel, node = pairs.flatten(), labels.flatten()[pairs]
        else:
            pixel = (labels.flatten() >= 0).nonzero().squeeze(1)
            node = rows(labels.flatten(), pixel)
        pixels = to_tensor(_pixel_rows(one, channel_axis, pixel_map), "raster")
        values.append(rows(moved(pixels, labels.device, tables.dtype), pixel))
        nodes.append(node + start if start else node)
        if of_edges and weighted:
            weights.append(values[-1].new_tensor(pixel_map.georef.faces)[axis].repeat(2))
        start += pixel_map.count
    value, node = (torch.cat(values), torch.cat(nodes, -1)) if batched else (values[0], nodes[0])
    if not of_edges:
        return Samples(value, node, tables.count)
    border, count = tables.border_of(*node), tables.ends.size(1)
    borders = [part.repeat(2) for part in border.split([one.size(1) for one in nodes])]
    if tables.schema.has_lifted:
        borders.append(lifted := tables.edges["lifted"].nonzero().squeeze(1))
        value = torch.cat([value, value.new_zeros(len(lifted), *value.shape[1:])])
        weights.append(value.new_zeros(len(lifted)))
    if count and not (group := torch.cat(borders)).bincount(minlength=count).all():
        raise ValueError("some edges join regions that do not touch; give the feature as `values`")
    return Samples(
        value, group if count else border, count, torch.cat(weights) if weights else None
    )


def compiled_means(
    graph: Data, raster: Any, channel_axis: int | None, of_edges: bool
) -> Tensor | None:
    """The rows of a feature that is the mean of `raster`; None where `samples_of` is needed."""
    tables, index = tables_of(graph), graph.edge_index
    is_plain = not isinstance(raster, Tensor) or (on_host(raster) and not raster.requires_grad)
    if isinstance(graph, Batch) or not (is_plain and on_host(index) and tables.count):
        return None
    if of_edges and not isinstance(directions(index, tables.count)[0], slice):
        return None
    pixel_map = pixel_map_of(graph)
    pixels, labels = to_numpy(_pixel_rows(raster, channel_axis, pixel_map)), pixel_map.label_view()
    if pixels.dtype.kind == "c":
        return None
    # Each further dtype takes a second to compile, which only a volume repays.
    kept = pixels.dtype == np.float32 or (pixels.dtype == np.uint8 and labels.ndim == 3)
    values = np.ascontiguousarray(pixels, None if kept else np.float64).reshape(len(pixels), -1)
    faces = np.array(pixel_map.georef.faces)
    with np.errstate(invalid="ignore"):  # the caller reports values that are not finite
        means = (
            border_means(values, labels, faces, tables.ends.numpy(), tables.count)
            if of_edges
            else region_means(values, labels, tables.count)
        )
    return None if means is None else torch.from_numpy(means).view(len(means), *pixels.shape[1:])


def to_tensor(values: Any, name: str) -> Tensor:
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        kept = array.dtype == np.float32 or array.dtype.kind == "c"
        values = torch.from_numpy(np.array(array, None if kept else np.float64, order="C"))
    return real(values, name)


def finite(values: Tensor, name: str) -> Tensor:
    # A sum is many times faster, and is finite only if every value is.
    if not (real(values, name).detach().sum().isfinite() or values.isfinite().all()):
        raise ValueError(
            f"{name!r} has NaN, infinite or invalid values inside the regions; fill them, or "
            "exclude those pixels with `mask` when reading the image"
        )
    return values


def _pixel_rows(raster: Any, channel_axis: int | None, pixel_map: PixelMap) -> Any:
    """One row for each pixel, as an array or a tensor."""
    shape = pixel_map.georef.shape
    if is_path(raster):
        valid = np.ones(shape, bool)
        raster = read_beside(
            raster, new_image(valid, valid, pixel_map.georef, (), pixel_map.origin)
        )
    if isinstance(raster, Image):
        valid, raster = raster.valid, raster.pixels
        raster = raster if valid.all() else np.where(valid[..., None], raster, np.nan)
        raster = raster[..., 0] if raster.shape[-1] == 1 else raster
    pixels: Any = raster if isinstance(raster, Tensor) else np.asarray(raster)
    if pixels.ndim == len(shape) + 1:
        move = torch.movedim if isinstance(raster, Tensor) else np.moveaxis
        pixels = move(pixels, band_axis(raster, channel_axis), -1)
    if pixels.ndim > len(shape) + 1 or pixels.shape[: len(shape)] != shape:
        raise ValueError(
            f"the raster has shape {tuple(np.shape(raster))} but the image is {shape}; check "
            "`channel_axis`, or pass one row per node as `values`"
        )
    return pixels.reshape(math.prod(shape), *pixels.shape[len(shape) :])
