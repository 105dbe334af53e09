"""`Image`: pixels, which of them count, and where they lie."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A raster in memory. `rg.read` makes one from a file, an array or a tensor.

    Attributes:
        pixels: (H, W, C) array of any real dtype, in the source's own units.
        valid: (H, W) booleans; a pixel that is False belongs to no region.
        crs: the coordinate system of `transform`, or None.
        transform: takes (column, row) of a pixel's corner to map coordinates.

    Example:
        >>> image = rg.read(np.array([[1.0, np.nan, 3.0]]))
        >>> image.pixels.shape, image.valid.tolist()
        ((1, 3, 1), [[True, False, True]])
    """

    pixels: np.ndarray
    valid: np.ndarray
    crs: CRS | None = None
    transform: Affine = Affine.identity()  # noqa: RUF009 (immutable)

    def __post_init__(self) -> None:
        # Compiled kernels index these arrays unchecked, so every Image is put in order here.
        pixels = channels_last(self.pixels, channel_axis=None)
        valid = to_numpy(self.valid).astype(bool, order="C")
        if valid.shape != pixels.shape[:2]:
            raise ValueError(
                f"the valid mask has shape {valid.shape} but the image is {pixels.shape[:2]}; "
                "pass one boolean for each pixel"
            )
        if pixels.dtype.kind == "f":
            valid &= np.isfinite(pixels).all(axis=-1)
        object.__setattr__(self, "pixels", pixels)
        object.__setattr__(self, "valid", valid)
        if self.crs is not None:
            object.__setattr__(self, "crs", CRS.from_user_input(self.crs))

    def __repr__(self) -> str:
        height, width, bands = self.pixels.shape
        return f"Image({width}x{height}, bands={bands}, {self.pixels.dtype}, crs={self.crs})"


def is_tensor(value: Any) -> bool:
    """Tell a tensor without importing torch: if nobody has imported it, there are no tensors."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def to_numpy(value: Any) -> np.ndarray:
    """The values of an array, a tensor on any device, or nested lists."""
    if is_tensor(value):
        value = value.detach().cpu()
        narrow = value.is_floating_point() and value.element_size() < 4  # numpy has no bfloat16
        return (value.float() if narrow else value).numpy()
    return np.asarray(value)


def band_axis(value: Any, channel_axis: int | None) -> int:
    """Arrays are channels-last and tensors channels-first, unless `channel_axis` says otherwise."""
    if channel_axis is not None:
        return channel_axis
    return 0 if is_tensor(value) else -1


def channels_last(value: Any, channel_axis: int | None) -> np.ndarray:
    """A contiguous (H, W, C) array in a dtype that numba takes."""
    array = to_numpy(value)
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            f"an image needs shape (H, W) or (H, W, bands) and at least one pixel, "
            f"got shape {array.shape}"
        )
    if array.dtype.kind not in "biuf":
        remedy = "take the amplitude with abs()" if array.dtype.kind == "c" else "convert them"
        raise TypeError(f"pixels must be real numbers, got {array.dtype}; {remedy} first")
    if array.ndim == 2:
        array = array[..., None]
    else:
        array = np.moveaxis(array, band_axis(value, channel_axis), -1)
    dtype = array.dtype.newbyteorder("=")
    wider = {"b": np.uint8, "f": np.float32 if dtype.itemsize <= 4 else np.float64}
    return np.ascontiguousarray(array, dtype=wider.get(dtype.kind, dtype))
