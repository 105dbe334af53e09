"""The pixels of a raster that make up each node or edge of a graph."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..image.image import Image, band_axis, new_image
from ..io.read import read_beside
from ..utils.devices import moved, on_host
from ..utils.paths import is_path
from .accessors import pixel_map_of, real, tables_of
from .directions import directions
from .pixel_map import PixelMap
from .raster_means import border_means, region_means
from .schema import rows


def samples_of(
    graph: Data, raster: Any, channel_axis: int | None, of_edges: bool
) -> tuple[Tensor, Tensor, int]:
    """The pixels' values, the node or edge of each as in `Tables`, and the number of those."""
    tables, batched = tables_of(graph), isinstance(graph, Batch)
    members, rasters = (graph.to_data_list(), raster) if batched else ([graph], [raster])
    if is_path(rasters) or isinstance(rasters, Image) or len(rasters) != len(members):
        raise ValueError(f"a batch needs one `raster` for each of its {len(members)} graphs")
    values, nodes, start = [], [], 0
    for member, one in zip(members, rasters, strict=True):
        pixel_map = pixel_map_of(member)
        labels = pixel_map.labels.to(tables.ends.device)
        pixel, node = (_across if of_edges else _inside)(labels)
        values.append(
            rows(
                moved(_pixel_rows(one, channel_axis, pixel_map), labels.device, tables.dtype), pixel
            )
        )
        nodes.append(node + start if start else node)
        start += pixel_map.count
    value, node = (torch.cat(values), torch.cat(nodes, -1)) if batched else (values[0], nodes[0])
    if not of_edges:
        return value, node, tables.count
    border, count = tables.border_of(*node), tables.ends.size(1)
    if count and not border.bincount(minlength=count).all():
        raise ValueError("some edges join regions that do not touch; give the feature as `values`")
    sizes = [one.size(1) for one in nodes]
    return value, torch.cat([part.repeat(2) for part in border.split(sizes)]), count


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
    pixels, labels = _pixel_rows(raster, channel_axis, pixel_map), pixel_map.label_array()
    pixels = pixels if pixels.dtype == torch.float32 else pixels.double()
    values = np.ascontiguousarray(pixels.numpy()).reshape(len(pixels), -1)
    with np.errstate(invalid="ignore"):  # the caller reports values that are not finite
        means = (
            border_means(values, labels, tables.ends.numpy(), tables.count)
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


def _pixel_rows(raster: Any, channel_axis: int | None, pixel_map: PixelMap) -> Tensor:
    shape = pixel_map.georef.shape
    if is_path(raster):
        valid = np.ones(shape, bool)
        raster = read_beside(
            raster, new_image(valid, valid, pixel_map.georef, (), pixel_map.origin)
        )
    if isinstance(raster, Image):
        raster = np.where(raster.valid[..., None], raster.pixels, np.nan)
        raster = raster[..., 0] if raster.shape[-1] == 1 else raster
    pixels = to_tensor(raster, "raster")
    if pixels.dim() == 3:
        pixels = pixels.movedim(band_axis(raster, channel_axis), -1)
    if pixels.dim() not in (2, 3) or pixels.shape[:2] != shape:
        raise ValueError(
            f"the raster has shape {tuple(np.shape(raster))} but the image is {shape}; check "
            "`channel_axis`, or pass one row per node as `values`"
        )
    return pixels.flatten(0, 1)


def _inside(labels: Tensor) -> tuple[Tensor, Tensor]:
    """The valid pixels, and the node of each."""
    pixel = (labels.flatten() >= 0).nonzero().squeeze(1)
    return pixel, rows(labels.flatten(), pixel)


def _across(labels: Tensor) -> tuple[Tensor, Tensor]:
    """Both pixels of each of the P pairs across a boundary, and the (2, P) nodes of the pairs."""
    index = torch.arange(labels.numel(), device=labels.device).view(labels.shape)
    p = torch.cat([index[:, :-1].flatten(), index[:-1].flatten()])
    q = torch.cat([index[:, 1:].flatten(), index[1:].flatten()])
    a, b = rows(labels.flatten(), p), rows(labels.flatten(), q)
    pair = ((a != b) & (a >= 0) & (b >= 0)).nonzero().squeeze(1)
    return torch.cat([rows(p, pair), rows(q, pair)]), torch.stack([rows(a, pair), rows(b, pair)])
