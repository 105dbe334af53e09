"""`build`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..image.image import is_volume
from ..image.types import ImageLike, SuperpixelsLike
from ..io.read import read
from ..rag.batches import converted
from ..rag.build_graph import build_graph
from ..rag.build_torch import graph_of_volume, graphs_of_tensor, runs_in_torch
from ..rag.graph import RegionGraph
from ..rag.measure import in_dtype
from ..rag.plain_data import is_graph
from ..resolver import DEFAULT_SUPERPIXELS, resolve_superpixels
from ..utils.devices import check_dtype, unless_cpu
from ..utils.report import warn
from ..utils.volumes import Spacing, check_spacing

if TYPE_CHECKING:  # `rag` must be the first to import PyG
    from torch_geometric.data import Data


def build(
    image: "ImageLike | Data",
    labels: SuperpixelsLike = DEFAULT_SUPERPIXELS,
    *,
    channel_axis: int | None = None,
    dtype: "torch.dtype | str | None" = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
) -> RegionGraph:
    """Build the region adjacency graph (RAG) of an image from an over-segmentation.

    Each node is a superpixel, and each edge is the boundary between two adjacent superpixels. The
    built-in features of both are computed from the pixels.

    The graph of a tensor is on its device. On a GPU, no pixel goes to the host for "watershed",
    "fast_slic", "pixels" or a tensor of labels; see docs/gpu.md. A tensor (B, C, H, W) of several
    images gives a PyG `Batch`, and its `labels` may be (B, H, W).

    Args:
        image: any source that `rg.read` accepts. Or any PyG `Data`, which gives a graph without
            pixels: its edges become undirected and lose their self-loops, `area` and `edge_length`
            are 1 unless given, `mean` is `x` or else `pos`, and `edge_strength` is the distance
            between the means.
        labels: the initial regions. This is the name of a method in `rg.superpixels`; or your own
            (H, W) label map of integer ids, as an array, a tensor or the path of a raster; or a
            function from an `Image` to such a map; or polygons in any CRS, as a path or a
            GeoDataFrame, whose ids are their row numbers from 1; or "general"; or a trained
            SEGAT or `General`, or its file.
            Every integer is an id, including 0 and -1. To exclude pixels, mask the image or pass a
            masked array. Nodes are numbered in the order of their ids. An id with several connected
            components gives one node for each. `graph.ids` has the id of each node.
        channel_axis: the band axis. By default it is last in an array and first in a tensor.
        dtype: of the features: float64, or float32, which is faster on most GPUs. The default is
            float64, except on Apple's MPS, which lacks it.
        volume, spacing: as for `rg.read`. The regions of a volume are 6-connected, and its `labels`
            are (D, H, W). A tensor (B, C, D, H, W) gives a `Batch`. See docs/volumes.md.

    Examples:
        >>> graph = rg.build(np.array([[1, 5, 2, 9]]), np.array([[70, 30, 30, 70]]))
        >>> graph.labels.tolist(), graph.ids.tolist()
        ([[1, 0, 0, 2]], [30, 70, 70])
        >>> rg.build(np.zeros((2, 3, 4)), np.zeros((2, 3, 4), int), volume=True).perimeter.tolist()
        [52.0]
    """
    spacing = check_spacing(spacing, volume := volume or is_volume(image))
    if is_graph(image):
        if volume:
            raise ValueError("a graph has no voxels; leave out `volume`")
        if not isinstance(labels, str) or labels != DEFAULT_SUPERPIXELS:
            raise ValueError("a graph has no pixels for `labels`; join its nodes with rg.contract")
        graph = converted(image)
        return (
            graph if dtype is None else in_dtype(graph, check_dtype(dtype, graph.edge_index.device))
        )
    device = image.device if isinstance(image, Tensor) else torch.device("cpu")
    kind, method = (
        check_dtype(dtype, device),
        resolve_superpixels(labels, device=unless_cpu(device)),
    )
    if volume:
        graphs = _of_volumes(image, method, channel_axis, device, kind, spacing)
    else:
        graphs = _graphs(image, method, channel_axis, device, kind)
    if not all(graph.num_nodes for graph in graphs):
        warn("the image has no valid pixel (all are nodata, masked or unlabelled), so no regions")
    if len(graphs) == 1:
        return graphs[0]
    from torch_geometric.data import Batch

    return Batch.from_data_list(graphs)


def _graphs(
    image: Any, labels: Any, axis: int | None, device: torch.device, dtype: torch.dtype
) -> list[RegionGraph]:
    images, maps = [image], [labels]
    if isinstance(image, Tensor) and image.dim() in (2, 3, 4) and image.numel():
        batched = image.dim() == 4
        inner = axis - (axis > 0) if batched and axis is not None else axis
        is_sound = not image.is_complex() and -3 <= (inner or 0) < 3  # else the reader says why not
        if device.type != "cpu" and is_sound and runs_in_torch(labels):
            return graphs_of_tensor(image if batched else image[None], labels, inner, dtype)
        if batched and len(image) > 1:
            own = getattr(labels, "shape", ())[:-2] in ((len(image),), (len(image), 1))
            images, maps, axis = list(image), list(labels) if own else maps * len(image), inner
    graphs = (build_graph(*one, axis) for one in zip(images, maps, strict=True))
    return [_placed(graph, device, dtype) for graph in graphs]


def _of_volumes(
    source: Any,
    labels: Any,
    axis: int | None,
    device: torch.device,
    dtype: torch.dtype,
    spacing: Spacing | None,
) -> list[RegionGraph]:
    if isinstance(source, Tensor) and source.dim() == 5 and len(source):
        own = getattr(labels, "shape", ())[:-3] in ((len(source),), (len(source), 1))
        maps = [one.reshape(one.shape[-3:]) for one in labels] if own else [labels] * len(source)
        inner = 0 if axis is None else axis - (axis > 0)
        return [
            _of_volumes(one, ids, inner, device, dtype, spacing)[0]
            for one, ids in zip(source, maps, strict=True)
        ]
    if device.type != "cpu" and runs_in_torch(labels) and source.dim() in (3, 4):
        plain = source.dim() == 3 or axis in (0, 3, -1) or (axis is None and len(source) <= 16)
        if plain and source.numel() and not source.is_complex():  # else the reader decides
            return [graph_of_volume(source, labels, axis or 0, dtype, spacing)]
    volume = read(source, channel_axis=axis, volume=True, spacing=spacing)
    return [_placed(build_graph(volume, labels), device, dtype)]


def _placed(graph: RegionGraph, device: torch.device, dtype: torch.dtype) -> RegionGraph:
    return in_dtype(graph, dtype) if device.type == "cpu" else in_dtype(graph, dtype).to(device)
