"""`read`: from any source to an `Image`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..image.canvas import canvas_of
from ..image.image import Image, georeference_of, is_volume, origin_of, window_in, with_origin
from ..image.types import BandsLike, ImageLike, LabelsLike, WindowLike
from ..utils.urls import public
from ..utils.volumes import check_flat, check_spacing, not_for_volumes
from .annotations.masks import restored
from .annotations.polygons import files_of, is_polygons, rasterise, read_polygons
from .readers.arrays import small_image
from .readers.resample import covered, read_onto
from .readers.volumes import read_like, read_volume
from .scene import Scene, check_nodata, open_scene


def read(
    source: ImageLike,
    *,
    bands: BandsLike | None = None,
    window: WindowLike | None = None,
    nodata: float | str | None = None,
    mask: LabelsLike | None = None,
    channel_axis: int | None = None,
    mask_clouds: bool = False,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
) -> Image:
    """Read a raster image with any number of bands, with its valid mask and georeferencing.

    Scale and offset tags are applied. A palette is converted to its colours, and complex values to
    their amplitude. Nodata, transparent, masked, NaN and infinite pixels are invalid. docs/files.md
    has the full rules.

    Args:
        source: the path or URL of a raster that GDAL opens, or of a .npy or .mat file, optionally
            followed by `:NAME` to select a variable; the folder or archive of a Sentinel-2 or
            Landsat product; an array (H, W) or (H, W, C); a tensor (H, W) or
            (C, H, W); a Pillow image; an open rasterio dataset; an xarray `DataArray` or `Dataset`;
            or an `Image`. A list of paths is read as a band stack, on the finest of their grids.
        bands: the bands to read, in order, by number from 1 or by name.
        window: (column, row, width, height) in pixels from the top left, or a rasterio `Window`.
        nodata: a stored value that means nodata, in addition to the file's own. "off" disables
            both.
        mask: the area to keep: the non-zero pixels of an (H, W) array or a raster, or polygons in
            any CRS.
        channel_axis: the band axis. By default it is last in an array and first in a tensor.
        mask_clouds: make the pixels invalid that a quality layer of Sentinel-2 or Landsat marks as
            cloud, cirrus or cloud shadow.
        volume: the source is a 3D volume: an array (D, H, W) or (D, H, W, C), a tensor (D, H, W) or
            (C, D, H, W), or a multi-page TIFF, .npy, HDF5 or Zarr file. See docs/volumes.md.
        spacing: the size of a voxel along z, y and x. The default is that in the file, if any.

    Examples:
        >>> rg.read(torch.zeros(4, 20, 30), bands=[4, 1], window=(5, 0, 10, 20))
        Image(10x20, bands=2, float32, crs=None)
        >>> rg.read([[0, 5, 6, 7]], nodata=0, mask=[[1, 1, 1, 0]]).valid.tolist()
        [[False, True, True, False]]
        >>> rg.read(np.zeros((5, 20, 30)), volume=True, spacing=(4, 1, 1))
        Image(30x20x5, bands=1, float64, spacing=(4.0, 1.0, 1.0))
    """
    spacing = check_spacing(spacing, volume := volume or is_volume(source))
    if volume:
        if window is not None or mask_clouds:
            name = "`mask_clouds`" if mask_clouds else "`window`"
            raise not_for_volumes(name, "give a `mask`, or cut the array")
        check_nodata(nodata)
        return masked(read_volume(source, bands, nodata, channel_axis, spacing), mask)
    if bands is None and window is None and nodata is None and not mask_clouds:
        if isinstance(source, Image):
            return masked(source, mask)
        if channel_axis is None and (image := small_image(source)):
            return masked(image, mask)
    with open_scene(source, bands, window, nodata, channel_axis, mask_clouds) as scene:
        return masked(scene.read(hint=not isinstance(source, Image)), mask)


def read_flat(source: ImageLike, user: str, remedy: str = "") -> Image:
    """`read`, for a `user` that takes no volume."""
    check_flat((image := read(source)).valid.shape, user, remedy)
    return image


def masked(image: Image, mask: LabelsLike | None) -> Image:
    """With only the pixels valid that `mask` keeps."""
    if mask is None:
        return image
    if is_polygons(mask):
        check_flat(image.valid.shape, "a `mask` of polygons", "give a volume as the `mask`")
        shapes = read_polygons(mask, on=canvas_of(image))
        keep, files = rasterise(shapes, georeference_of(image)) >= 0, files_of(mask)
    elif is_volume(image):
        other = read_like(mask, image.valid.shape)
        keep, files = other.valid & other.pixels.any(axis=-1), origin_of(other).files
    else:
        with open_scene(mask) as scene:
            keep, files = _raster_mask(scene, image), scene.files
    if files and image.valid.any() and not (keep & image.valid).any():
        warnings.warn(
            f"{public(mask)} leaves no valid pixel; `mask` keeps the pixels that are not 0",
            stacklevel=3,
        )
    files = origin_of(image).files + files
    return with_origin(replace(image, valid=keep & image.valid), files=files)


def read_beside(source: ImageLike, image: Image) -> Image:
    """Another raster on the grid of `image`, such as a boundary map."""
    if is_volume(image):
        return read_like(source, image.valid.shape)
    with open_scene(source) as scene:
        return scene.within(window_in(image, scene.whole, scene.name)).read()


def _raster_mask(scene: Scene, image: Image) -> np.ndarray:
    """A mask on another grid, such as a cloud mask, is accepted if it covers the image."""
    georef = georeference_of(image)
    if (
        georef.is_georeferenced
        and scene.whole.is_georeferenced
        and covered(georef, scene.whole) == 1
    ):
        values, valid = read_onto(scene.stored, scene.whole, georef, smooth=False)
    else:
        name = scene.name if scene.files else "the mask"
        values, valid = scene.stored(window_in(image, scene.whole, name))
    if scene.decoders[0].raster.lossy:
        values = restored(values, valid, scene, scene.name)
    return valid & (np.abs(values) > 0).any(axis=-1)
