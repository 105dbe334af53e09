"""The built-in features in torch, on the device of the pixels and in their floating dtype."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..superpixels.on_device import pairs_by_axis
from ..utils.label_maps import neighbours
from ..utils.volumes import Spacing, face_areas
from .schema import first_of, grouped, rows
from .tables import edge_keys, ends_of


def measure_tensors(
    pixels: Tensor, labels: Tensor, period: int, spacing: Spacing | None = None
) -> dict[str, Tensor]:
    """`measure_arrays` for (C, H, W) `pixels` and (H, W) int64 `labels`, or for a volume.

    Rows count from 0 again after every `period`, so that several images can lie one below another.
    """
    count, values = int(labels.max()) + 1, pixels.flatten(1).T
    nodes = _regions(values, labels, count, period, faces := face_areas(spacing, labels.dim()))
    (p, q), axis = pairs_by_axis(labels, labels >= 0, torch.ne)
    keys = edge_keys(rows(labels.flatten(), p), rows(labels.flatten(), q), count)
    keys, border, pairs = keys.unique(return_inverse=True, return_counts=True)
    ends, length = ends_of(keys, count), pairs.to(pixels.dtype)
    gaps = (rows(values, p) - rows(values, q)).norm(dim=1)
    if spacing:
        weight = gaps.new_tensor(faces)[axis]
        gaps, length = gaps * weight, grouped(weight, border, len(keys))
    strength = grouped(gaps, border, len(keys)) / length
    edges = dict(edge_length=length.repeat(2), edge_strength=strength.repeat(2))
    return {"edge_index": torch.cat([ends, ends.flip(0)], dim=1), **nodes, **edges}


def _regions(
    values: Tensor, labels: Tensor, count: int, period: int, faces: tuple[float, ...]
) -> dict[str, Tensor]:
    """Counts and positions are summed as integers, so that float32 loses nothing on the way."""
    node, dtype = labels.flatten() + 1, values.dtype  # 0 takes the invalid pixels
    pixel = torch.arange(len(node), device=node.device)
    row, sides = pixel // labels.size(-1), labels.shape[-2:]
    others = [row % period] if labels.dim() == 2 else [row % sides[0], row // sides[0]]
    xy = torch.stack([pixel % sides[1], *others], dim=1)

    def total(terms: Tensor, how: str = "sum") -> Tensor:
        return grouped(terms, node, count + 1, how)

    area = total(torch.ones_like(node))[:, None]
    same = [
        pad(labels[p] == labels[q], (0, 0) * axis + (0, 1)).flatten()
        for axis, (p, q) in enumerate(neighbours(labels.dim()))
    ]
    open_sides = (2 * (area - total(torch.stack(same, dim=1).long()))).to(dtype)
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
        perimeter=(open_sides if max(faces) == 1 else open_sides * values.new_tensor(faces)).sum(1),
        bbox=torch.cat([total(xy, "min"), total(xy, "max") + 1], dim=1),
        pos=place // divisor + ((place % divisor).to(dtype) / divisor + 0.5),
    )
    features = {name: values[1:].to(dtype).contiguous() for name, values in features.items()}
    return {"x": features["mean"].to(torch.float32, copy=True), **features}
