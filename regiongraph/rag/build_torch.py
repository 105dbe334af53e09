"""From pixels on a GPU to their region graphs, which stay there."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..image.image import Image, band_axis, is_volume
from ..io.readers.arrays import check_axis
from ..superpixels import on_device
from ..superpixels.integer_steps import as_integer_steps
from ..utils.label_maps import check_size
from ..utils.traits import traits_of
from ..utils.volumes import Spacing
from .build_graph import of_image
from .graph import RegionGraph
from .measure import measured
from .measure_torch import measure_tensors
from .pixel_map import Resident, changed


def runs_in_torch(labels: Any) -> bool:
    """Whether these superpixels need no pixel on the host."""
    is_map = isinstance(labels, Tensor) and not (labels.is_floating_point() or labels.is_complex())
    return is_map or on_device.torch_form(labels) is not None


def graphs_of_tensor(
    images: Tensor, labels: Any, channel_axis: int | None, dtype: torch.dtype
) -> list[RegionGraph]:
    """One for each of the B `images`, which are (B, H, W), or have a band axis too."""
    images, axis = images.detach(), band_axis(images, channel_axis)
    if images.dim() == 4:
        shape, images = tuple(images.shape[1:]), images.movedim(axis % 3 + 1, 1)
        if channel_axis is None:
            check_axis(np.broadcast_to(0, (*shape[1:], shape[0])), 0, "the array", shape)
    images = images if images.dim() == 4 else images[:, None]
    pixels = images.to(dtype)
    valid = pixels.isfinite().all(dim=1)
    check_size(valid.numel() + valid[:, 0].numel())
    ids: list[Any] = [None] * len(images)
    find, gradient = on_device.torch_form(labels), getattr(labels, "keywords", {}).get("gradient")
    if find is None:
        if labels.shape not in (valid.shape, valid.shape[1:], valid[:, None].shape):
            wanted = tuple(valid.squeeze(0).shape)
            raise ValueError(f"`labels` has shape {tuple(labels.shape)}, but must be {wanted}")
        maps = labels.to(pixels.device).long().reshape(-1, *valid.shape[1:]).expand_as(valid)
        found, sources = zip(*map(on_device.connected_components, maps, valid), strict=True)
        ids = [Resident(source) for source in sources]
    elif traits_of(labels).local and not isinstance(gradient, Tensor):  # all images in one pass
        found = (find(_stacked(pixels.transpose(0, 1), 0), _stacked(valid, False)),)
    else:
        found = tuple(map(find, pixels, valid))
    graphs = _graphs(pixels, found)
    for graph, image, own in zip(graphs, images, ids, strict=True):
        graph.grid = changed(graph.grid, pixels=Resident(image, has_bands=True), ids=own)
    return graphs


def graph_of_volume(
    volume: Tensor, labels: Any, axis: int, dtype: torch.dtype, spacing: Spacing | None
) -> RegionGraph:
    """`graphs_of_tensor` for one (D, H, W) volume, which may have its bands on a further `axis`."""
    volume = volume.detach()[None] if volume.dim() == 3 else volume.detach().movedim(axis, 0)
    pixels, ids = volume.to(dtype), None
    check_size((valid := pixels.isfinite().all(dim=0)).numel())
    if (find := on_device.torch_form(labels, spacing)) is not None:
        found = find(pixels, valid)
    elif labels.shape == valid.shape:
        found, source = on_device.connected_components(labels.to(pixels.device).long(), valid)
        ids = Resident(source)
    else:
        raise ValueError(f"`labels` has shape {tuple(labels.shape)}, not {tuple(valid.shape)}")
    graph = _of_volume(pixels, found, spacing)
    graph.grid = changed(graph.grid, pixels=Resident(volume, has_bands=True), ids=ids)
    return graph


def _of_volume(pixels: Tensor, labels: Tensor, spacing: Spacing | None) -> RegionGraph:
    tensors = measure_tensors(pixels, labels, labels.size(1), spacing)
    return measured(None, Resident(labels.int()), tensors, spacing)


def graph_on_device(
    image: Image, labels: Any, device: torch.device, dtype: torch.dtype
) -> RegionGraph:
    """`build_graph` for a method that has a `torch_form`."""

    def uploaded(pixels: np.ndarray) -> Tensor:
        narrow = pixels.dtype == np.uint8 or pixels.dtype == np.int16
        array = pixels.copy() if narrow else pixels.astype(str(dtype).removeprefix("torch."))
        return torch.from_numpy(array).to(device).movedim(-1, 0).to(dtype)

    check_size(image.valid.size)
    find: Any = on_device.torch_form(labels, image.spacing)
    pixels, valid = uploaded(image.pixels), torch.from_numpy(image.valid).to(device)
    by_sobel = (
        getattr(find, "func", None) is on_device.watershed and "gradient" not in find.keywords
    )
    steps = as_integer_steps(image) if by_sobel else image
    found = find(pixels if steps is image else uploaded(steps.pixels), valid)
    if is_volume(image):
        graph = _of_volume(pixels, found, image.spacing)
    else:
        (graph,) = _graphs(pixels[None], (found,))
    graph.grid = changed(graph.grid, pixels=image.pixels)
    return of_image(graph, image)


def _graphs(pixels: Tensor, found: tuple[Tensor, ...]) -> list[RegionGraph]:
    """`found` has a label map for each of the (B, C, H, W) images, or one for all, `_stacked`."""
    count, _, height, width = pixels.shape
    if len(found) == 1:
        labels = pad(found[0], (0, 0, 0, 1), value=-1).view(count, height + 1, width)[:, :-1]
        ends = (labels.amax(dim=(1, 2)) + 1).cummax(0).values
    else:
        labels = torch.stack(found)
        sizes = labels.amax(dim=(1, 2)) + 1
        ends = sizes.cumsum(0)
        labels = torch.where(labels < 0, -1, labels + (ends - sizes)[:, None, None])
    every = measure_tensors(_stacked(pixels.transpose(0, 1), 0), _stacked(labels, -1), height + 1)
    if count == 1:
        return [measured(None, Resident(labels[0].int()), every)]
    starts, half = pad(ends, (1, 0)), every["edge_index"].size(1) // 2
    local = torch.where(labels < 0, -1, labels - starts[:-1, None, None]).int()
    borders = torch.searchsorted(every["edge_index"][0, :half].contiguous(), starts)
    graphs = []
    for own, (first, last) in zip(
        local, pairwise(torch.stack([starts, borders], 1).tolist()), strict=True
    ):
        nodes, edges = map(slice, first, last)
        tensors = {
            key: values.unflatten(-1, (2, half))[..., edges].flatten(-2)
            if key.startswith("edge_")
            else values[nodes]
            for key, values in every.items()
        }
        tensors["edge_index"] = tensors["edge_index"] - nodes.start
        graphs.append(measured(None, Resident(own), tensors))
    return graphs


def _stacked(images: Tensor, between: Any) -> Tensor:
    """(..., B, H, W) as one tall image, with a row of this value between two images."""
    if images.size(-3) == 1:
        return images.squeeze(-3)
    return pad(images, (0, 0, 0, 1), value=between).flatten(-3, -2)[..., :-1, :]
