"""`Image`: pixels, their valid mask and their georeference."""

import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from ..utils.volumes import AS_VOLUME, Spacing, check_spacing
from .gcps import GroundControl
from .georeference import Georeference, Window, crs_name


@dataclass(frozen=True)
class Origin:
    """How an image was read.

    Attributes:
        files: those that it came from, which no output may replace.
        rgb: the bands that are tagged red, green and blue.
        part: for a window, the whole grid and the window, so that labels can be cut to match.
        chosen: whether the user has picked the bands and their order.
        cut: for a tile, whether the scene continues beyond its top, bottom, left and right side.
        roles: what each band is tagged as, such as "nir".
    """

    files: tuple[str, ...] = ()
    rgb: tuple[int, ...] | None = None
    part: tuple[Georeference, Window] | None = None
    chosen: bool = False
    cut: tuple[bool, ...] = ()
    roles: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """An image in memory: pixels with any number of bands, a valid mask and georeferencing.

    `rg.read` makes one from a file, an array or a tensor. In a volume, `pixels` and `valid` have
    the depth D as a further first axis.

    Attributes:
        pixels: (H, W, C) array of any real dtype, in the source's own units.
        valid: (H, W) booleans; a pixel that is False belongs to no region.
        crs: the coordinate reference system (CRS) of `transform`, or None.
        transform: maps the (column, row) of a pixel corner to map coordinates. If the image is
            georeferenced by ground control points or rational polynomial coefficients (RPCs), this
            is the best affine fit to them; polygons use the exact mapping.
        names: the name of each band; empty for a band without a name.
        spacing: in a volume, the size of a voxel along z, y and x, or None if it is not known.

    Examples:
        >>> image = rg.read(np.array([[1.0, np.nan, 3.0]]))
        >>> image.pixels.shape, image.valid.tolist()
        ((1, 3, 1), [[True, False, True]])
    """

    pixels: np.ndarray
    valid: np.ndarray
    crs: CRS | None = None
    transform: Affine = Affine.identity()  # noqa: RUF009 (immutable)
    names: tuple[str, ...] = ()
    _control: GroundControl | None = None
    _origin: Origin = field(default_factory=Origin)
    spacing: Spacing | None = None

    def __post_init__(self) -> None:
        # Compiled kernels index these arrays unchecked, so every Image is put in order here.
        valid = to_numpy(self.valid).astype(bool, order="C")
        pixels = channels_last(self.pixels, 3 if valid.ndim == 3 else 2)
        if valid.shape != pixels.shape[:-1]:
            raise ValueError(
                f"the valid mask has shape {valid.shape} but the image is {pixels.shape[:-1]}; "
                "pass one boolean for each pixel"
            )
        if pixels.dtype.kind == "f":
            valid &= np.isfinite(pixels).all(axis=-1)
        if not (
            isinstance(self.transform, Affine) and Georeference((), None, self.transform).sound
        ):
            raise ValueError(f"`transform` must be an Affine with an inverse: {self.transform!r}")
        # After `replace(image, pixels=...)` with other bands, the old names no longer hold.
        names = self.names if len(self.names) == pixels.shape[-1] else [""] * pixels.shape[-1]
        object.__setattr__(self, "pixels", pixels)
        object.__setattr__(self, "valid", valid)
        object.__setattr__(self, "names", tuple(map(str, names)))
        object.__setattr__(self, "crs", CRS.from_user_input(self.crs) if self.crs else None)
        object.__setattr__(self, "spacing", check_spacing(self.spacing, valid.ndim == 3))

    def __repr__(self) -> str:
        crs, size = self.crs and crs_name(self.crs), georeference_of(self).size
        place = f"spacing={self.spacing}" if is_volume(self) else f"crs={crs}"
        return f"Image({size}, bands={self.pixels.shape[-1]}, {self.pixels.dtype}, {place})"


def is_volume(source: object) -> bool:
    return isinstance(source, Image) and source.valid.ndim == 3


def new_image(
    pixels: np.ndarray,
    valid: np.ndarray,
    georef: Georeference,
    names: tuple[str, ...],
    origin: Origin,
) -> Image:
    place = georef.crs, georef.transform
    return Image(pixels, valid, *place, names, georef.control, origin, georef.spacing)


def georeference_of(image: Image) -> Georeference:
    return Georeference(
        image.valid.shape, image.crs, image.transform, image._control, image.spacing
    )


def origin_of(image: Image) -> Origin:
    return image._origin


def with_origin(image: Image, **changes: Any) -> Image:
    """A copy with some fields of its `Origin` replaced."""
    return replace(image, _origin=replace(image._origin, **changes))


def window_in(image: Image, other: Georeference, name: str) -> Window:
    """The part of `other`, the grid of the raster `name`, that is the image's grid; or an error."""
    return window_on(georeference_of(image), image._origin, other, name)


def window_on(own: Georeference, origin: Origin, other: Georeference, name: str) -> Window:
    """`window_in` for an image of which only the grid and the origin are at hand."""
    if other.matches(own):
        return other.whole
    whole, window = origin.part or (own, own.whole)
    other.check(name, whole, "the image")
    return window


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance` without importing the module: if it is not imported, no instance exists."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def to_numpy(value: Any) -> np.ndarray:
    """The values of an array, a tensor on any device, or nested lists."""
    if is_a(value, "torch", "Tensor"):
        value = value.detach().cpu()
        narrow = value.is_floating_point() and value.element_size() < 4  # numpy has no bfloat16
        return (value.float() if narrow else value).numpy()
    return np.asarray(value)


def band_axis(value: object, channel_axis: int | None) -> int:
    """Arrays are channels-last and tensors channels-first, unless `channel_axis` says otherwise."""
    if channel_axis is not None:
        return channel_axis
    return 0 if is_a(value, "torch", "Tensor") else -1


def bands_last(array: np.ndarray, axis: int, dims: int = 2) -> np.ndarray:
    """An (H, W, C) view, or with 3 `dims` a (D, H, W, C) one."""
    if array.ndim not in (dims, dims + 1) or array.size == 0:
        axes, hint = "D, H, W"[9 - 3 * dims :], f"; {AS_VOLUME}" * (array.ndim == 4 > dims + 1)
        raise ValueError(
            f"an image needs shape ({axes}) or ({axes}, bands) and at least one pixel, "
            f"got shape {array.shape}{hint}"
        )
    if not -dims - 1 <= axis <= dims:
        raise ValueError(f"`channel_axis` must be 0, 1, 2 or -1, got {axis}")
    return array[..., None] if array.ndim == dims else np.moveaxis(array, axis, -1)


def channels_last(value: Any, dims: int = 2) -> np.ndarray:
    """`bands_last`, contiguous and in a dtype that numba takes."""
    array = bands_last(to_numpy(value), band_axis(value, None), dims)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"pixels must be real numbers, got {array.dtype}; pass them to rg.read")
    dtype = array.dtype.newbyteorder("=")
    wider = {"b": np.uint8, "f": np.float32 if dtype.itemsize <= 4 else np.float64}
    return np.ascontiguousarray(array, dtype=wider.get(dtype.kind, dtype))
