"""An array, a tensor or a file as an `Image` that is a volume."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...image.image import Image, band_axis, is_a, origin_of, to_numpy, with_origin
from ...image.types import BandsLike, ImageLike
from ...utils import paths
from ...utils.report import note, notice
from ...utils.urls import public
from ...utils.volumes import check_spacing
from .band_choice import choose
from .open import is_stack
from .raster import Band
from .stored_volumes import Stored, read_stored


def read_volume(
    source: ImageLike,
    bands: BandsLike | None = None,
    nodata: float | str | None = None,
    channel_axis: int | None = None,
    spacing: Any = None,
) -> Image:
    """As `rg.read` with `volume=True`, which has checked `nodata`."""
    parts = [_one(one, nodata, channel_axis) for one in (source if is_stack(source) else [source])]
    volume = parts[0] if len(parts) == 1 else _stacked(parts)
    if bands is not None:
        chosen = choose(bands, [Band(name) for name in volume.names], name_of(source))
        names = tuple(volume.names[band] for band in chosen)
        volume = replace(volume, pixels=volume.pixels[..., chosen], names=names)
    if spacing is not None:
        return replace(volume, spacing=spacing)
    if volume.spacing and volume is not source:
        listed = ", ".join(f"{side:g}" for side in volume.spacing)
        note(f"{name_of(source)} has the spacing {listed}; `spacing` overrides that")
    return volume


def name_of(source: object) -> str:
    return public(source) if paths.is_path(source) else "the volume"


def _one(source: Any, nodata: float | str | None, channel_axis: int | None) -> Image:
    name, files = name_of(source), tuple[str, ...]()
    if isinstance(source, Image):
        if source.valid.ndim == 2:
            raise ValueError("this `Image` is 2D; read its source again, with `volume=True`")
        if nodata in (None, "off"):
            return source
        return replace(source, valid=source.valid & (source.pixels != nodata).any(axis=-1))
    if paths.is_path(source):
        stored, files = read_stored(source), (paths.absolute(paths.split(source)[0]),)
    elif is_a(source, "xarray", "DataArray"):
        stored = Stored(source.values, "".join(str(axis)[0].upper() for axis in source.dims))
        stored = stored if {"Y", "X"} <= set(stored.axes) else Stored(stored.array)
    else:
        stored = Stored(to_numpy(source))
    if stored.array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {stored.array.dtype}")
    axis = band_axis(source, channel_axis)
    pixels = _in_order(stored, name, axis, channel_axis is not None)
    valid = np.ones(pixels.shape[:3], bool)
    if np.ma.is_masked(source):
        valid &= ~_in_order(Stored(source.mask), name, axis, True).any(axis=-1)
    for value in {stored.nodata, nodata} - {None} if nodata != "off" else ():
        valid &= (pixels != value).any(axis=-1)
    try:
        spacing = check_spacing(stored.spacing)
    except ValueError:
        notice(f"{name} has an invalid spacing, which is left out; give `spacing`")
        spacing = None
    volume = Image(pixels, valid, names=stored.names, spacing=spacing)
    return with_origin(volume, files=files) if files else volume


def _in_order(stored: Stored, name: str, axis: int, is_sure: bool) -> np.ndarray:
    """A (D, H, W, C) view. `axis` is that of the bands, if the file does not name its axes."""
    array, shape = stored.array, stored.array.shape
    if stored.axes and not is_sure and stored.axes.count("Q") < 2:
        return _by_axes(array, stored.axes, name)
    while array.ndim > 4 and len(array) == 1:  # a batch of one, as a network gives it
        array, axis = array[0], axis - (axis > 0)
    if array.ndim not in (3, 4) or not array.size:
        raise ValueError(
            f"a volume needs shape (D, H, W), or that with bands, and at least one voxel; {name} "
            f"has shape {shape}"
        )
    if array.ndim == 3:
        return array[..., None]
    if not -4 <= axis < 4:
        raise ValueError(f"`channel_axis` must be 0, 1, 2, 3 or -1, got {axis}")
    other = 0 if axis == -1 else -1
    if not is_sure and array.shape[other] <= 16 < array.shape[axis]:
        raise ValueError(
            f"{name} has shape {shape}, which would be {array.shape[axis]} bands; pass "
            f"`channel_axis={other}`, or `channel_axis={axis}` if it does have that many"
        )
    return np.moveaxis(array, axis, -1)


def _by_axes(array: np.ndarray, axes: str, name: str) -> np.ndarray:
    kept = [i for i, axis in enumerate(axes) if axis in "ZYX" or array.shape[i] > 1]
    array, axes = array.reshape([array.shape[i] for i in kept]), "".join(axes[i] for i in kept)
    depth = [i for i, axis in enumerate(axes) if axis not in "YXCSB"]
    if not depth and axes[0] in "CSB" and len(axes) == 3:  # tifffile's guess for a plain array
        notice(f"{name} calls its {len(array)} planes channels; they are taken as slices")
        depth = [0]
    if len(depth) > 1 or (not depth and len(axes) > 2):
        raise ValueError(
            f"{name} has the axes {axes} of shape {array.shape}, but a volume has one axis of "
            "slices beside Y, X and the channels; save one such volume, or leave out `volume`"
        )
    order = [*depth, axes.index("Y"), axes.index("X")]
    array = array.transpose(*order, *(i for i in range(len(axes)) if i not in order))
    array = array if depth else array[None]
    return array.reshape(*array.shape[:3], -1)


def _stacked(parts: list[Image]) -> Image:
    if len(shapes := {part.valid.shape for part in parts}) > 1:
        raise ValueError(f"the volumes of a stack must have one shape, got {sorted(shapes)}")
    volume = replace(
        parts[0],
        pixels=np.concatenate([part.pixels for part in parts], axis=-1),
        valid=np.logical_and.reduce([part.valid for part in parts]),
        names=tuple(name for part in parts for name in part.names),
    )
    return with_origin(volume, files=tuple(f for part in parts for f in origin_of(part).files))


def read_like(source: ImageLike, shape: tuple[int, ...] | None) -> Image:
    """Another volume, such as a boundary map, which must have this `shape` if one is given."""
    volume = _one(source, None, None)
    if shape is not None and volume.valid.shape != shape:
        name = public(source) if paths.is_path(source) else "the array"
        raise ValueError(
            f"{name} has shape {volume.valid.shape}, but the volume has {shape}; give one value "
            "for each voxel, with the axes in the same order"
        )
    return volume
