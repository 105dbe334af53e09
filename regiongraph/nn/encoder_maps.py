"""The feature map of a pretrained encoder, for an image of any size, bands and unit."""

import math
from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..image.image import Image, origin_of
from ..io.readers.nodata import fill_invalid
from ..io.writers.preview import shown_bands, stretch
from ..utils.global_stats import in_tiles
from ..utils.memory import check_memory
from .pretrained_encoder import Encoder, Geometry

CELL = 8  # image pixels along one cell of a feature map
_OVERLAP = 8  # cells that two windows share


def picture_of(image: Image, white: float | None = None) -> Tensor:
    """(3, H, W) from 0 to 1. A photo stays as it is, and any other image is as in a preview.

    With `white`, the values are only divided by that.
    """
    origin, count = origin_of(image), image.pixels.shape[-1]
    tagged = origin.rgb and max(origin.rgb) < count and not (origin.chosen and count == 3)
    rgb = origin.rgb if tagged else None
    values = image.pixels[..., shown_bands(image.pixels, rgb)[0]][image.valid]
    if white is None and (rgb or count in (1, 3)):
        white = _white_of_photo(values)
    picture = np.zeros((*image.valid.shape, 3), np.float32)
    if len(values):
        picture[image.valid] = (values / white).clip(0, 1) if white else _stretched(values)
    return torch.from_numpy(fill_invalid(picture, image.valid)).permute(2, 0, 1)


def _stretched(values: np.ndarray) -> np.ndarray:
    return stretch(values, balanced=False) / np.float32(255)


def _white_of_photo(values: np.ndarray) -> float | None:
    """For bytes, and for bytes that were divided by 255, as torchvision does."""
    if values.dtype == np.uint8:
        return 255
    if values.dtype.kind != "f" or not ((values >= 0) & (values <= 1)).all():
        return None
    return 1 if np.allclose(values * 255, (values * 255).round(), rtol=0, atol=1e-3) else None


@torch.no_grad()
def feature_map(encoder: Encoder, picture: Tensor, scale: float = 1) -> Tensor:
    """(K, h, w) over the whole picture, with a cell for about `CELL / scale` pixels each way.

    The encoder sees overlapping windows that are no larger than those it was trained on. Their maps
    fade into each other, since a step between two would look like a boundary.
    """
    if in_tiles():
        raise ValueError(
            "the features of a pretrained encoder would differ from tile to tile, so they are not "
            "supported in tiled mode; choose another `criterion`, or a `window` that fits in memory"
        )
    stride, _, multiple, resampling = encoder.geometry
    cells = [max(round(n * scale / CELL / multiple), 1) * multiple for n in picture.shape[1:]]
    check_memory(math.prod(cells) * 12 * (stride**2 + encoder.channels), "the pretrained encoder")
    size = [n * stride for n in cells]
    picture = F.interpolate(picture[None].to(encoder.mean), size, mode=resampling, antialias=True)
    total, weights = picture.new_zeros(encoder.channels, *cells), picture.new_zeros(cells)
    for rows, columns in product(*(_windows(n, encoder.geometry) for n in cells)):
        down, across = (slice(one.start * stride, one.stop * stride) for one in (rows, columns))
        weight = (_fade(rows)[:, None] * _fade(columns)).to(total)
        total[:, rows, columns] += weight * encoder(picture[0, :, down, across].clamp(0, 1))
        weights[rows, columns] += weight
    return total.div_(weights)


def _windows(cells: int, geometry: Geometry) -> list[slice]:
    """The fewest that cover one side, all of one length."""
    overlap = min(_OVERLAP, geometry.window // 2)
    count = max(math.ceil((cells - overlap) / (geometry.window - overlap)), 1)
    length = math.ceil((cells + (count - 1) * overlap) / count / geometry.multiple)
    length *= geometry.multiple
    starts = np.linspace(0, cells - length, count).round().astype(int).tolist()
    return [slice(start, start + length) for start in starts]


def _fade(window: slice) -> Tensor:
    rising = torch.arange(window.stop - window.start) + 0.5
    return torch.minimum(rising, rising.flip(0)).clamp(max=_OVERLAP)
