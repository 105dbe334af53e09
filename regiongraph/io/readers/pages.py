"""A TIFF of several pages, of which GDAL alone would read the first."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ...image.georeference import Window
from ...utils.documents import parse_xml
from ...utils.urls import gdal_name, is_virtual, public
from ...utils.virtual_files import local
from ...utils.volumes import AS_VOLUME
from .gdal import open_file
from .integrity import damaged
from .raster import Raster

_AXES = {"Z": "depth", "T": "time"}


def from_pages(path: str, part: str | None, first: Raster, files: ExitStack) -> Raster:
    """Channels are bands. Of any other axis, `part` selects one plane from 1, or "all" as bands."""
    import tifffile

    name = public(path)
    with local(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            with tifffile.TiffFile(file) as tiff:
                planes, axes, names, unread = _layout(tiff, file, path)
        except Exception as error:  # its parsers of OME and ImageJ raise many kinds
            raise damaged(name, f"its pages cannot be listed: {error}") from error
    if part not in (None, "all", *map(str, range(1, len(planes) + 1))):
        raise ValueError(f"{name} has no plane {part!r}; add :1 to :{len(planes)}, or :all")
    if part is None and len(planes) > 1:
        what = " and ".join(_AXES[axis] for axis in axes if axis in _AXES)
        warnings.warn(
            f"{name} has {len(planes)} {f'planes along {what}' if what else 'pages'}, and only the "
            f"first is read; select another as in {name}:2, or read them as bands with {name}:all"
            f"; {AS_VOLUME}",
            stacklevel=2,
        )
    if part is None and unread:
        warnings.warn(
            f"{name} holds {unread} more image{'s' * (unread > 1)}, which are not read; open a "
            f"page by its number, as in GTIFF_DIR:2:{name}",
            stacklevel=2,
        )
    pages = planes.ravel() if part == "all" else planes[int(part or 1) - 1]
    if any(page is None for page in pages):
        raise ValueError(
            f"{name} lacks some pages that its header lists; if they are in other files, put "
            "those beside it, or else save it again as an OME-TIFF"
        )
    rasters = [files.enter_context(open_file(page, None)) for page in pages]
    if any(raster.georef.shape != rasters[0].georef.shape for raster in rasters):
        raise ValueError(f"the pages of {name} differ in size; open one, as GTIFF_DIR:2:{name}")
    own = (*first.files, *(file for raster in rasters for file in raster.files))
    joined = replace(_joined(rasters), name=name, files=tuple(dict.fromkeys(own)))
    if joined.georef.shape == first.georef.shape:  # which only the first page may have
        joined = replace(joined, georef=first.georef)
    if len(names) != len(joined.bands):
        return joined
    named = (replace(band, name=own) for band, own in zip(joined.bands, names, strict=True))
    return replace(joined, bands=tuple(named))


def _layout(tiff: Any, file: str, path: str) -> tuple[np.ndarray, str, list[str], int]:
    """GDAL's names of the pages as (planes, channels), the axes, the channels' names, and the
    number of further images in the file."""
    series = tiff.series[0]
    outer = [(axis, size) for axis, size in zip(series.axes, series.shape, strict=True)]
    outer = outer[: max(len(outer) - len(series.keyframe.shape), 0)]
    axes, shape = "".join(axis for axis, _ in outer), [size for _, size in outer]

    def name(number: int) -> str | None:
        page = series.pages[number] if number < len(series.pages) else None
        if page is None or not isinstance(index := page.index, int):
            return None
        own = page.parent.filehandle.path if page.parent is not tiff else path
        return f"GTIFF_DIR:{index + 1}:{gdal_name(own) if is_virtual(own) else own}"

    pages = np.array([name(i) for i in range(int(np.prod(shape)))], object).reshape(shape)
    pages = np.moveaxis(pages, axes.index("C"), -1) if "C" in axes else pages[..., None]
    names = (tiff.imagej_metadata or {}).get("Labels", []) if "C" in axes else []
    if tiff.is_ome and "C" in axes:
        image = next(parse_xml(tiff.ome_metadata, file).iter("Pixels"))
        names = [channel.get("Name", "") for channel in image.iter("Channel")]
    names = [str(one) for one in names] if isinstance(names, list) else []
    others = [
        one for one in tiff.series[1:] if not (one.keyframe.is_reduced or one.keyframe.is_mask)
    ]
    return pages.reshape(-1, pages.shape[-1]), axes, names, len(others)


def _joined(rasters: list[Raster]) -> Raster:
    """A channel's palette is only the colour in which a microscope's program shows it."""
    if len(rasters) == 1:
        return rasters[0]
    every = [(raster, i) for raster in rasters for i in range(len(raster.bands))]

    def read(indexes: list[int], window: Window) -> np.ndarray:
        parts = [raster.read([i], window) for raster, i in (every[index] for index in indexes)]
        return np.concatenate(parts, axis=-1)

    bands = tuple(replace(raster.bands[i], colour="") for raster, i in every)
    dtype = np.result_type(*(raster.dtype for raster in rasters))
    return Raster(rasters[0].name, rasters[0].georef, dtype, bands, read)
