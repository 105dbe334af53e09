"""The georeference of a TorchGeo sample.

| TorchGeo | `bounds` | `transform` | `crs` |
|---|---|---|---|
| to 0.7 | a box with `minx` and so on; to 0.5 named `bbox` | none | yes |
| 0.8 | the query: slices of x, y and time, mostly without a step | none | yes |
| from 0.9 | start, stop and step of each; float32 from a sampler | float32 | none |

The texts of the warnings do not vary from sample to sample, so that Python shows each once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from torch import Tensor

from ..image.image import Image, to_numpy
from ..io.read import read
from ..utils.report import warn

_TOLERANCE = 0.05  # pixels, as in `Georeference.matches`


class _Box(NamedTuple):
    """`steps` is the size of a pixel. `rounded` says that the sides have been float32."""

    left: float
    right: float
    bottom: float
    top: float
    steps: tuple[float, float] | None = None
    rounded: bool = False


def read_sample(sample: Mapping) -> Image:
    """The sample's "image", at its place on the map if the sample tells that."""
    image = read(sample["image"])
    bounds, given = _single(sample.get("bounds", sample.get("bbox"))), sample.get("transform")
    box = _box(bounds, "bounds" in sample)
    if isinstance(given, Affine):  # TorchGeo gives none, so the user has set it for this image
        transform = given
    elif given is not None:
        transform = _from_transform(to_numpy(given).ravel()[:6], box, image.valid.shape)
    elif box:
        transform = _from_box(box, image.valid.shape)
    else:
        if _slices(bounds):
            warn(
                "the sample's `bounds` have an open end, so its graph has no georeference; index "
                "the dataset with both ends of x and y, as in `dataset[dataset.bounds]`"
            )
        return image
    return replace(image, crs=_single(sample.get("crs")), transform=transform)


def _single(value: Any) -> Any:
    """Also of a batch of one sample."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _slices(bounds: Any) -> list[slice]:
    parts = bounds if isinstance(bounds, list | tuple) else [bounds]
    return [part for part in parts if isinstance(part, slice)]


def _box(bounds: Any, numbers: bool) -> _Box | None:
    """`numbers` admits a tensor, which under the name `bbox` would be that of an object."""
    if hasattr(bounds, "minx"):
        return _Box(bounds.minx, bounds.maxx, bounds.miny, bounds.maxy)
    if len(parts := _slices(bounds)) >= 2:
        x, y = parts[:2]
        if None in (sides := (x.start, x.stop, y.start, y.stop)):
            return None
        left, right, bottom, top = map(float, sides)
        return _Box(left, right, bottom, top, (x.step, y.step) if x.step and y.step else None)
    if not (numbers and isinstance(bounds, Tensor | np.ndarray)):
        return None
    values = to_numpy(bounds).ravel()
    if not len(values) or len(values) % 9:  # an intersection has nine for each of its datasets
        return None
    left, right, bottom, top = values[[0, 1, 3, 4]].tolist()
    steps = _decimal(values[2]), _decimal(values[5])
    return _Box(left, right, bottom, top, steps, values.dtype == np.float32)


def _decimal(step: np.floating) -> float:
    """0.3, where float32 has made it 0.30000001."""
    return float(str(step))


def _from_transform(values: np.ndarray, box: _Box | None, shape: tuple[int, ...]) -> Affine:
    a, b, d, e = (_decimal(values[i]) for i in (0, 1, 3, 4))
    left, top, rounded = float(values[2]), float(values[5]), values.dtype == np.float32
    # One that differs from the bounds has been updated after a crop or a resize.
    if box and not (b or d) and a > 0 > e:
        theirs = (box.left, box.top, *(box.steps or (a, -e)))
        if np.array_equal(*np.array([(left, top, a, -e), theirs], np.float32)):
            if box.rounded:
                box = box._replace(left=left, top=top, steps=(a, -e))
            return _from_box(box._replace(steps=box.steps or (a, -e)), shape, exact=not rounded)
    transform = Affine(a, b, left, d, e, top)
    if rounded:
        _check_rounding(transform)
    return transform


def _from_box(box: _Box, shape: tuple[int, ...], exact: bool = False) -> Affine:
    """`exact` says that its top left corner is not rounded."""
    size, extent = np.array(shape[::-1]), np.array([box.right - box.left, box.top - box.bottom])
    steps = extent / size
    if box.steps:
        slack = np.abs(np.spacing(np.array([box.right, box.top], np.float32))) * box.rounded
        changed = (np.abs(extent - size * box.steps) > slack + 0.51 * np.array(box.steps)).any()
        steps = steps if changed else np.array(box.steps)
    else:  # only pixels that are not square can tell
        changed = abs(steps[0] / steps[1] - 1) > (0.51 / size).sum()
    if changed:
        warn(
            "the sample's image does not match its `bounds`"
            f"{'' if box.steps else ', or its pixels are not square'}; it is stretched over them, "
            "which is right after a resize and wrong after a crop; to give its place, set the "
            "sample's `transform` to an `Affine`"
        )
    transform = Affine(float(steps[0]), 0, box.left, 0, -float(steps[1]), box.top)
    if box.rounded and not exact:
        _check_rounding(transform)
    return transform


def _check_rounding(transform: Affine) -> None:
    origin = np.array([transform.c, transform.f], np.float32)
    error = np.abs(np.spacing(origin)).max() / 2
    # Where float32 has room for a fraction and there is none, the grid is one of whole metres.
    whole = error < 0.5 and not (origin % 1).any()
    if error > _TOLERANCE * abs(transform.determinant) ** 0.5 and not whole:
        warn(
            "the sample's place is rounded to float32, so its graph may be off by up to "
            f"{error:.2g} map units; for the exact place, set the sample's `bounds` to the slices "
            "that index the dataset"
        )
