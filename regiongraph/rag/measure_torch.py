"""The built-in features in torch, on the device of the pixels and in their floating dtype."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..superpixels.on_device import pairs_where
from .schema import first_of, grouped, rows
from .tables import edge_keys, ends_of


def measure_tensors(pixels: Tensor, labels: Tensor, period: int) -> dict[str, Tensor]:
    """`measure_arrays` for (C, H, W) `pixels` and (H, W) int64 `labels`.

    Rows count from 0 again after every `period`, so that several images can lie one below another.
    """
    count, values = int(labels.max()) + 1, pixels.flatten(1).T
    nodes = _regions(values, labels, count, period)
    p, q = pairs_where(labels, labels >= 0, torch.ne)
    keys = edge_keys(rows(labels.flatten(), p), rows(labels.flatten(), q), count)
    keys, border, pairs = keys.unique(return_inverse=True, return_counts=True)
    ends, length = ends_of(keys, count), pairs.to(pixels.dtype)
    strength = grouped((rows(values, p) - rows(values, q)).norm(dim=1), border, len(keys)) / length
    edges = dict(edge_length=length.repeat(2), edge_strength=strength.repeat(2))
    return {"edge_index": torch.cat([ends, ends.flip(0)], dim=1), **nodes, **edges}


def _regions(values: Tensor, labels: Tensor, count: int, period: int) -> dict[str, Tensor]:
    """Counts and positions are summed as integers, so that float32 loses nothing on the way."""
    node, dtype = labels.flatten() + 1, values.dtype  # 0 takes the invalid pixels
    pixel = torch.arange(len(node), device=node.device)
    xy = torch.stack([pixel % labels.size(1), pixel // labels.size(1) % period], dim=1)

    def total(terms: Tensor, how: str = "sum") -> Tensor:
        return grouped(terms, node, count + 1, how)

    area = total(torch.ones_like(node))[:, None]
    left, above = labels[:, 1:] == labels[:, :-1], labels[1:] == labels[:-1]
    inner = total((pad(left, (1, 0)).long() + pad(above, (0, 0, 1, 0))).flatten())
    place, divisor = total(xy), area.clamp(min=1)
    # Offsets from one of the region's own pixels, and then from its mean: nothing cancels.
    origin = rows(values, first_of(node, count + 1))
    offsets = values - rows(origin, node)
    shift = total(offsets) / divisor
    offsets -= rows(shift, node)
    features = dict(
        area=area[:, 0],
        mean=origin + shift,
        std=(total(offsets.square_()) / divisor).sqrt(),
        perimeter=4 * area[:, 0] - 2 * inner,
        bbox=torch.cat([total(xy, "min"), total(xy, "max") + 1], dim=1),
        pos=place // divisor + ((place % divisor).to(dtype) / divisor + 0.5),
    )
    features = {name: values[1:].to(dtype).contiguous() for name, values in features.items()}
    return {"x": features["mean"].to(torch.float32, copy=True), **features}
