"""`ToRegionGraph`: from an image and its labels to a graph for a GNN."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..engines.criteria.common import image_of
from ..engines.method import method, name_of, takes
from ..features.node_inputs import dataset_inputs, default_scale
from ..image.image import Image, is_a
from ..image.types import FilePath, ImageLike
from ..io.annotations.masks import read_raster
from ..io.annotations.matching import Ignore, unlabelled
from ..io.read import read
from ..nn.pretrained_encoder import Pretrained
from ..rag.accessors import is_of_volume, pixel_map_of
from ..rag.build_graph import build_graph
from ..rag.custom_features import with_derived
from ..rag.graph import RegionGraph
from ..resolver import resolve_superpixels
from ..utils.paths import is_path
from ..utils.report import warn
from ..utils.volumes import check_flat
from .backbones import backbone_features, pretrained_features
from .torchgeo_samples import read_sample


class ToRegionGraph:
    """A transform from an image to its region adjacency graph, for a graph neural network (GNN).

    It works in any image dataset, including those of torchvision and TorchGeo. For an image, it
    returns the graph. For an image and a target, as in torchvision's `transforms`, it returns the
    graph and its `y`. For a dict with "image" and optionally "mask" or "label", it returns the
    graph. In addition to the built-in features, the graph of an image with C bands has:

    - `x`: (N, 2C + 2 + K) float32: `mean` and `std` divided by `scale`, log10(area) / 4,
      4 sqrt(area) / perimeter, and the K channels of the backbone.
    - `edge_attr`: (2E, 3) float32: `edge_strength` divided by `scale`, ln(1 + `edge_length`) / 4,
      and `edge_length` divided by the shorter perimeter of the two regions.
    - `y`: (N,) the majority label of a node's pixels, or -1 if that is "unlabelled".
    - `mask`: (N,) True where `y` is known.
    - `edge_y`: (2E,) float32, 1 where both regions have the same label, otherwise 0.
    - `edge_mask`: (2E,) True where both regions are labelled.

    `x` and `edge_attr` are derived features: after a merge, they are those of a graph that is built
    from the merged regions.

    Args:
        superpixels, parameters: a method's name, a function or a SEGAT, as for `rg.build`, and its
            parameters, such as `size=200`. Among them, `volume` and `spacing` are as for `rg.read`,
            unless your own function takes those names.
        backbone: a network or a function that maps the (1, C, H, W) image, divided by `scale`, to
            one or several feature maps, or to tokens. `rg.models.pool` pools them over each region.
            A network runs in `eval` mode, and is left as it was. For a trained `Classifier`, such
            as a SaNet, its `features` are used. Or a pretrained encoder: "sam2", "dinov2",
            the Hugging Face id of such a model, or its folder. That runs in windows, with its own
            normalisation, as docs/encoders.md describes.
        scale: the divisor of the pixel values. The default is 255 for bytes, 1 for floats, and
            10,000 for other integers, which is the usual scale of satellite reflectance. If the
            default plainly does not suit an image, there is a warning.
        ignore: the values of a mask that mean unlabelled; none by default.

    Examples:
        >>> transform = rg.datasets.ToRegionGraph("pixels", ignore=9)
        >>> graph = transform({"image": torch.rand(3, 1, 4), "mask": torch.tensor([[0, 0, 1, 9]])})
        >>> graph.x.shape, graph.y.tolist(), graph.edge_y[graph.edge_mask].tolist()
        (torch.Size([4, 8]), [0, 0, 1, -1], [1.0, 0.0, 1.0, 0.0])
    """

    reading: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        superpixels: str | Callable = "slic",
        *,
        backbone: Callable | FilePath | None = None,
        scale: float | None = None,
        ignore: Ignore = (),
        **parameters: Any,
    ):
        if reading := volume_options(superpixels, parameters):
            self.reading = reading
        self.superpixels = resolve_superpixels(superpixels, parameters)
        if not callable(self.superpixels):
            raise ValueError(
                "`superpixels` must be a method that runs on every image, not a label map"
            )
        if scale is not None and not 0 < scale < math.inf:
            raise ValueError(f"`scale` must be a positive number, got {scale!r}")
        self.backbone: Any = (
            Pretrained.named(backbone, "backbone") if is_path(backbone) else backbone
        )
        self.scale, self.ignore = scale, ignore

    def __call__(self, image: Any, target: Any = None) -> Any:
        if isinstance(image, Mapping) and not is_a(image, "xarray", "Dataset"):
            if "image" not in image:
                raise ValueError(f'a sample needs the key "image"; this one has {list(image)}')
            volume = read(image["image"], **self.reading) if self.reading else None
            return self._of(volume or read_sample(image), image.get("mask", image.get("label")))
        graph = self._of(read(image, **self.reading), target)
        return graph if target is None else (graph, graph.y if "y" in graph else target)

    def _of(self, image: Image, target: Any) -> RegionGraph:
        if is_a(target, "PIL.Image", "Image"):  # of a palette, the indices
            target = np.asarray(target)
        if not isinstance(target, np.ndarray | Tensor) or target.ndim < 2:
            graph = self._graph(image)
            if isinstance(target, int | np.ndarray | Tensor):  # the class of the whole image
                graph.y = torch.as_tensor(target)[None]
            return graph
        labels = unlabelled(read_raster(target, like=image), self.ignore)
        if labels.coloured:
            raise ValueError(
                "this mask has colours; convert them to numbers, or use RegionGraphDataset"
            )
        return self._graph(image, labels.numbers())

    def criterion(self, network: Callable) -> Callable:
        """Return `network` as a criterion that sees the `x` and `edge_attr` of this transform.

        With the default `scale` and no backbone, `network` itself serves as well.

        Args:
            network: a graph criterion `graph -> (2E,) costs`, or a pairwise one.

        Examples:
            >>> criterion = rg.datasets.ToRegionGraph(scale=10).criterion(
            ...     lambda a, b, edge: (a.x - b.x)[:, 0].abs()
            ... )
            >>> rg.score(rg.build(np.array([[0, 5]]), "pixels"), criterion).tolist()
            [0.5, 0.5]
        """

        @method
        def with_inputs(graph: RegionGraph, image: ImageLike | None = None) -> dict:
            needs_pixels = self.backbone is not None or self.scale is None
            graph = self._with_inputs(graph, image_of(graph, image) if needs_pixels else None)
            return dict(graph=graph, criterion=network)

        with_inputs.__name__ = name_of(network)
        return with_inputs

    def _graph(self, image: Image, labels: np.ndarray | None = None) -> RegionGraph:
        graph = self._with_inputs(build_graph(image, self.superpixels), image)
        return graph if labels is None else with_labels(graph, labels)

    def _with_inputs(self, graph: RegionGraph, image: Any) -> RegionGraph:
        scale = self.scale or default_scale(image.pixels.dtype)
        if self.scale is None:
            _check_scale(image, scale)
        out = with_derived(graph, dataset_inputs(scale, is_of_volume(graph)))
        if self.backbone is not None:  # further columns of a derived `x` combine as means
            check_flat(image.valid.shape, "a `backbone`", "pool a 3D map with `with_feature`")
            if isinstance(self.backbone, Pretrained):
                pooled = pretrained_features(self.backbone, graph, image, self.scale)
            else:
                pooled = backbone_features(self.backbone, graph, image, scale)
            out.x = torch.cat([out["x"], pooled.to(out["x"])], dim=1)
        return out


def volume_options(superpixels: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Take `volume` and `spacing` out of the `parameters`, unless they are the superpixels' own."""
    if not (given := [name for name in ("volume", "spacing") if name in parameters]):
        return {}
    function = resolve_superpixels(superpixels)
    ours = [name for name in given if not (callable(function) and takes(function, name))]
    return {name: parameters.pop(name) for name in ours}


def with_labels(graph: RegionGraph, labels: np.ndarray, sparse: bool = False) -> RegionGraph:
    """Sets the targets of nodes and edges, from (H, W) labels that are -1 where unknown.

    With `sparse`, a node is unknown only if all its pixels are, and not if most are.
    """
    graph.y = y = torch.from_numpy(_majority(pixel_map_of(graph).label_array(), labels, sparse))
    first, second = y[graph.edge_index]
    graph.mask, graph.edge_mask = y >= 0, (first >= 0) & (second >= 0)
    graph.edge_y = ((first == second) & graph.edge_mask).float()
    return graph


def _majority(nodes: np.ndarray, labels: np.ndarray, sparse: bool) -> np.ndarray:
    """(N,) the majority label of each node. The highest label wins a tie, so never unlabelled."""
    values, label = np.unique(labels[nodes >= 0], return_inverse=True)
    keys, count = np.unique(nodes[nodes >= 0] * np.int64(len(values)) + label, return_counts=True)
    if sparse:
        count[values[keys % max(len(values), 1)] < 0] = 0
    node, label = np.divmod(keys[count.argsort(kind="stable")], max(len(values), 1))
    out = np.empty(nodes.max() + 1, np.int64)
    out[node] = values[label]  # of several, the last counts
    return out


def _check_scale(image: Image, scale: float) -> None:
    """Warns where the default `scale` is plainly wrong. A fixed text is shown only once."""
    pixels = image.pixels
    if pixels.dtype == np.uint8 or not image.valid.any():
        return
    values = pixels if image.valid.all() else pixels[image.valid]
    low, high = float(values.min()), float(values.max())
    peak = max(high, -low) / scale
    # Of standardised values, at most 1% can lie beyond 10.
    if peak > 100 or (peak > 10 and (np.abs(values / scale) > 10).mean() > 0.01):
        cause = "far above 1"
    elif pixels.dtype in (np.uint16, np.int16) and low >= 0 and high == 255:
        cause = "far below 1, as they end at 255"
    else:
        return
    warn(
        f"divided by the default `scale` of {scale:,}, these {pixels.dtype} pixels give node "
        f"features {cause}; set `scale` to the range of the values, such as `scale=255` for "
        f"8-bit values or `scale=10000` for reflectance, or keep it with `scale={scale}`",
    )
