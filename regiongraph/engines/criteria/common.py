"""What several methods need."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...image.image import Image, new_image, origin_of
from ...image.types import ImageLike
from ...io.read import read_beside
from ...rag.accessors import pixel_map_of
from ...rag.graph import RegionGraph
from ...rag.schema import spread
from ...utils.global_stats import scene_wide
from ...utils.volumes import check_flat


class NoPixels(ValueError):
    """A method needs the image, and the graph has none."""


_PART = 1 << 15  # rows


def check_number(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high and math.isfinite(value)):
        wanted = f"{low} or more" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"`{name}` must be a number, {wanted}; got {value!r}")


def average(values: Tensor, weights: Tensor) -> Tensor:
    """Over the first axis; 0 if there is nothing. `weights` are whole numbers."""
    # A running sum rounds alike on any number of threads, unlike `sum`.
    total = None
    for part, weight in _parts(values, weights):
        terms = spread(weight, part) * part
        total = (terms if total is None else torch.cat([total, terms])).cumsum(dim=0)[-1:]
    assert total is not None
    return total.sum(dim=0) / weights.sum().clamp(min=1)


def in_parts(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`, for one that treats each row alone."""
    if len(parts := _parts(*tensors)) == 1:
        return function(*tensors)
    first = function(*parts[0])
    out = first.new_empty(len(tensors[0]), *first.shape[1:])
    for i, part in enumerate(parts):
        out[i * _PART : (i + 1) * _PART] = function(*part) if i else first
    return out


def _parts(*tensors: Tensor) -> list[tuple[Tensor, ...]]:
    """On a CPU, fresh memory for large temporaries takes longer than the arithmetic."""
    if len(tensors[0]) <= _PART or not tensors[0].is_cpu or any(t.requires_grad for t in tensors):
        return [tensors]
    return list(zip(*(one.split(_PART) for one in tensors), strict=True))


def variance(values: Tensor, area: Tensor) -> float:
    """Of (N, C) values over the pixels, summed over C."""
    return float(average((values - average(values, area)).square(), area).sum().detach())


def mean_strength(graph: RegionGraph) -> float:
    """The mean edge strength, weighted by boundary length, or 1 if that is 0."""
    return float(average(graph.edge_strength.detach(), graph.edge_length)) or 1.0


def image_of(graph: RegionGraph, image: ImageLike | None) -> Image:
    """The `image` that a caller gave, or the one that the graph was built from."""
    pixel_map = pixel_map_of(graph)
    if image is None and pixel_map.pixels is None:
        raise NoPixels(
            "this method reads pixels, which a stored or pickled graph does not keep; give the "
            "image as its parameter `image`"
        )
    valid, georef = pixel_map.label_array() >= 0, pixel_map.georef
    pixels: Any = pixel_map.pixels if image is None else valid  # then only its grid is needed
    own = new_image(pixels, valid, georef, (), pixel_map.origin)
    source = own if image is None else read_beside(image, own)
    if not source.valid[valid].all():
        raise ValueError("`image` must be valid in every region of the graph")
    given = origin_of(image if isinstance(image, Image) else source)
    origin = replace(pixel_map.origin, rgb=given.rgb, chosen=given.chosen)
    return new_image(np.where(valid[..., None], source.pixels, 0), valid, georef, (), origin)


def flat_image_of(graph: RegionGraph, image: ImageLike | None, network: str) -> Image:
    """`image_of`, for a 2D `network`."""
    check_flat(pixel_map_of(graph).georef.shape, network, "name a classical `criterion`")
    return image_of(graph, image)


def principal_components(values: np.ndarray, count: int) -> np.ndarray:
    """The first `count` of (n, C) values, or the values themselves if they have no more bands."""
    if values.shape[1] <= count:
        return values
    spread = np.cov(thinned(values), rowvar=False) if len(values) > 1 else np.eye(values.shape[1])
    return values @ scene_wide("axes", np.linalg.eigh(spread)[1][:, -count:])


def thinned(values: np.ndarray) -> np.ndarray:
    """Enough rows for a statistic."""
    return values[:: len(values) // 250_000 | 1]
