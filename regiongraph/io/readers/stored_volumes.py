"""The array in a TIFF, .npy, HDF5 or Zarr file, with its axes and its spacing where it has them."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...image.types import FilePath
from ...utils import paths
from ...utils.documents import parse_xml
from ...utils.extras import need
from ...utils.urls import public
from ...utils.virtual_files import local
from .cubes import check_codecs
from .gdal import open_file
from .in_full import Unclear, check_fits, parsing

_MICROMETRES = {"Å": 1e-4, "pm": 1e-6, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_SPACING_TAGS = ("element_size_um", "voxel_size", "resolution", "spacing")
_NODATA_TAG = 42113  # GDAL's


class Stored(NamedTuple):
    """`axes` has a letter for each axis, as in OME, or is empty if the file does not name them."""

    array: np.ndarray
    axes: str = ""
    spacing: Any = None
    names: tuple[str, ...] = ()
    nodata: float | None = None


def read_stored(source: FilePath) -> Stored:
    """FILE:NAME selects a dataset of HDF5 or Zarr."""
    paths.check_exists(source)
    (path, part), suffix, name = paths.split(source), paths.suffix(source), public(source)
    if any(Path(path, header).is_file() for header in (".zarray", ".zgroup", "zarr.json")):
        return _from_zarr(path, part, name)
    with local(path) as file:
        if suffix in (".h5", ".hdf5", ".hdf", ".he5"):
            return _from_hdf5(file, part, name)
        if suffix == ".npy":
            with parsing(name):
                mapped = np.lib.format.open_memmap(file, mode="r")  # refuses Python objects
            return Stored(_loaded(mapped, name))
        if suffix in (".tif", ".tiff", ".btf", ".tf8", ".lsm"):
            return _from_tiff(file, name)
    raise ValueError(f"cannot read {name} as a volume; save it as TIFF, .npy, HDF5 or Zarr")


def _from_tiff(file: str, name: str) -> Stored:
    import tifffile

    with parsing(name), warnings.catch_warnings(action="ignore"), tifffile.TiffFile(file) as tiff:
        series, *others = (one for one in tiff.series if not one.keyframe.is_reduced)
        pages: list[Any] = [page for one in (series, *others) for page in one.pages]
        shape, axes = series.shape, series.axes
        if others and all(len(one.pages) == 1 and one.shape == shape for one in others):
            shape, axes = (len(pages), *shape), f"Z{axes}"  # each slice was appended by itself
        elif others:
            raise Unclear(f"{name} holds {len(others) + 1} images; save one as a file of its own")
        lacks_some = None in pages or (tiff.imagej_metadata or {}).get("images", 0) > len(pages)
        if lacks_some and not series.is_truncated:  # which is ImageJ's way to exceed 4 GB
            raise EOFError("it lacks pages that its header lists")
        check_fits(name, shape, series.dtype.itemsize)
        try:
            array = np.stack([page.asarray() for page in pages]) if others else series.asarray()
        except (ValueError, KeyError, ImportError):  # for LZW, tifffile needs a further package
            array = np.stack([_by_gdal(file, page.index, series.keyframe.axes) for page in pages])
        spacing, names = _tiff_tags(tiff, file)
        nodata = series.keyframe.tags.valueof(_NODATA_TAG)
        return Stored(array.reshape(shape), axes, spacing, names, nodata and float(nodata))


def _by_gdal(file: str, index: int, axes: str) -> np.ndarray:
    with open_file(f"GTIFF_DIR:{index + 1}:{file}", None) as page:
        values = page.read(list(range(len(page.bands))), page.georef.whole)
    return np.moveaxis(values, -1, 0) if axes.startswith("S") else values


def _tiff_tags(tiff: Any, file: str) -> tuple[Any, tuple[str, ...]]:
    """The spacing, in micrometres if its unit is known, and the names of the channels."""
    if tiff.is_ome:
        image = next(parse_xml(tiff.ome_metadata, file).iter("Pixels"))
        sizes = [(image.get(f"PhysicalSize{a}"), image.get(f"PhysicalSize{a}Unit")) for a in "ZYX"]
        spacing = [float(size) * _MICROMETRES.get(unit or "", 1) for size, unit in sizes if size]
        names = tuple(channel.get("Name", "") for channel in image.iter("Channel"))
        return spacing if len(spacing) == 3 else None, names
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    if "spacing" not in imagej or "XResolution" not in tags:
        return None, ()
    sides = [tags[f"{axis}Resolution"].value for axis in "YX"]
    unit = _MICROMETRES.get(imagej.get("unit", ""), 1)
    return [unit * abs(imagej["spacing"]), *(unit * size / count for count, size in sides)], ()


def _from_hdf5(file: str, part: str | None, name: str) -> Stored:
    need("h5py", "reading HDF5")
    import h5py

    with parsing(name), h5py.File(file, "r") as root:
        root.visit((listed := list[str]()).append)
        arrays = {key: root[key] for key in listed if isinstance(root[key], h5py.Dataset)}
        return _dataset(_chosen(arrays, part, name), name)


def _from_zarr(path: str, part: str | None, name: str) -> Stored:
    need("zarr", "reading Zarr")
    import zarr

    check_codecs(Path(path))
    with parsing(name), warnings.catch_warnings(action="ignore"):
        root: Any = zarr.open(path, mode="r", use_consolidated=False)
        if isinstance(root, zarr.Array):
            return _dataset(root, name)
        members, part = dict(root.members(max_depth=None)), part and part.strip("/")
        tags = dict(members.get(part, root).attrs) if not part or part in members else {}
        if pyramids := tags.get("ome", tags).get("multiscales"):  # OME-Zarr, at full resolution
            level = pyramids[0]["datasets"][0]
            axes = "".join(
                (axis["name"] if isinstance(axis, Mapping) else axis)[0].upper()
                for axis in pyramids[0].get("axes", "tczyx")
            )
            scale = dict(zip(axes, _scale_of(level), strict=False))
            spacing = [scale[axis] for axis in "ZYX"] if scale.keys() >= set("ZYX") else None
            return Stored(_loaded(members.get(part, root)[level["path"]], name), axes, spacing)
        arrays = {key: one for key, one in members.items() if isinstance(one, zarr.Array)}
        return _dataset(_chosen(arrays, part, name), name)


def _scale_of(level: Mapping[str, Any]) -> list[float]:
    steps = level.get("coordinateTransformations", ())
    return next((step["scale"] for step in steps if "scale" in step), [])


def _chosen(arrays: Mapping[str, Any], part: str | None, name: str) -> Any:
    volumes = sorted(key for key, one in arrays.items() if one.ndim >= 3)
    if (key := part.strip("/") if part else volumes[0] if len(volumes) == 1 else "") in arrays:
        return arrays[key]
    file = name.removesuffix(f":{part}")
    if not volumes:
        raise Unclear(f"{file} has no array with three axes or more; check that it is the file")
    raise Unclear(f"{file} holds {', '.join(volumes[:20])}; name one, as in {file}:{volumes[0]}")


def _dataset(array: Any, name: str) -> Stored:
    tagged = (array.attrs[tag] for tag in _SPACING_TAGS if tag in array.attrs)
    spacing = next((one for one in tagged if np.shape(one) == (3,)), None)
    return Stored(_loaded(array, name), spacing=spacing)


def _loaded(array: Any, name: str) -> np.ndarray:
    check_fits(name, array.shape, array.dtype.itemsize)
    return np.array(array) if isinstance(array, np.memmap) else array[...]
