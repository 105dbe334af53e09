"""Running a backbone on one image, and reading what it declares about its output."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..features.map_layout import Declared, Size
from ..features.pooling import pool, pool_declared
from ..image.image import Image
from ..models.landcover.classifier import Classifier
from ..nn.encoder_maps import feature_map, picture_of
from ..nn.pretrained_encoder import Pretrained
from ..rag.graph import RegionGraph
from ..utils.modules import all_evaluating, modules_in


def backbone_features(backbone: Callable, graph: RegionGraph, image: Image, scale: float) -> Tensor:
    """(N, K) its maps, pooled over each region."""
    module, method = _module_of(backbone)
    with torch.no_grad(), all_evaluating(modules_in(backbone)):
        if isinstance(backbone, Classifier):
            return backbone.features(graph)
        pixels = np.where(image.valid[..., None], image.pixels / scale, 0).astype(np.float32)
        weights: Any = getattr(backbone if module is None else module, "parameters", list)()
        weight = next(iter(weights), torch.empty(0))
        output = backbone(torch.from_numpy(pixels).permute(2, 0, 1)[None].to(weight))
    return pool_declared(graph, output, Declared() if module is None else _declared(module, method))


def pretrained_features(
    backbone: Pretrained, graph: RegionGraph, image: Image, scale: float | None
) -> Tensor:
    """(N, K) the map of an encoder that was given by name, pooled over each region."""
    encoder = backbone.load("backbone", graph.area.device, backbone.name)
    return pool(graph, feature_map(encoder, picture_of(image, scale))[None])


def _module_of(backbone: Any) -> tuple[nn.Module | None, str]:
    """The network, also behind a method such as `model.forward_features`, and the method's name."""
    while isinstance(backbone, partial):
        backbone = backbone.func
    if isinstance(backbone, nn.Module):
        return backbone, "forward"
    owner = getattr(backbone, "__self__", None)
    return (
        (owner, getattr(backbone, "__name__", "")) if isinstance(owner, nn.Module) else (None, "")
    )


def _declared(module: nn.Module, method: str) -> Declared:
    """By the attributes of timm and of the transformers library."""
    while isinstance(module, nn.Sequential) and len(module) and not hasattr(module, "output_fmt"):
        module = module[-1]
    # Another method, or a wrapper of the user's, may rearrange what the network gives.
    direct = method in ("forward", "forward_features")
    layout = _layout(module) if direct else ""
    networks = [one for one in module.modules() if _prefix(one) is not None or _patch(one)]
    network = networks[0] if networks else None
    config, embed = getattr(network, "config", None), getattr(network, "patch_embed", None)
    fixed = getattr(embed, "strict_img_size", False)
    return Declared(
        channels_last={"NHWC": True, "NCHW": False}.get(layout),
        widths={k for one in module.modules() if _layout(one) == "NHWC" for k in _widths(one)},
        tokens=layout == "NLC" or (direct and _prefix(module) is not None),
        width=getattr(network, "embed_dim", getattr(config, "hidden_size", None)),
        prefix=_prefix(network),
        patch=_patch(network),
        grid=_pair(getattr(embed, "grid_size", None)) if fixed else None,
    )


def _layout(network: nn.Module) -> str:
    layout = getattr(network, "output_fmt", "")
    return str(getattr(layout, "value", layout))


def _widths(network: nn.Module) -> list[int]:
    levels = getattr(network, "feature_info", ())
    return [level["num_chs"] for level in getattr(levels, "info", levels)]


def _prefix(network: Any) -> int | None:
    if isinstance(count := getattr(network, "num_prefix_tokens", None), int):
        return count
    registers = getattr(getattr(network, "config", network), "num_register_tokens", None)
    return 1 + registers if isinstance(registers, int) else None


def _patch(network: Any) -> Size | None:
    holder = getattr(network, "config", getattr(network, "patch_embed", None))
    return _pair(getattr(holder, "patch_size", None))


def _pair(value: Any) -> Size | None:
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1]
    return (value, value) if isinstance(value, int) and value > 0 else None
