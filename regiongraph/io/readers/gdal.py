"""A file that GDAL opens, or an open rasterio dataset, as a `Raster`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import rasterio
import rasterio.windows
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader

from ...image.gcps import GroundControl
from ...image.georeference import Georeference, Window
from ...utils.extras import to_install
from ...utils.urls import public
from .integrity import check_decimals, check_whole, watching
from .orientation import orientation_of, upright
from .raster import Band, Raster, ScalingReader


@contextmanager
def open_file(path: str, part: str | None) -> Iterator[Raster]:
    """`part` names a subdataset."""
    with watching(path):
        file = rasterio.open(path)
    with file:
        if file.count and (part is None or _is_paged(file)):
            yield from_dataset(file, path)
            return
        chosen = _subdataset(file, public(path), part)
    with watching(path):
        file = rasterio.open(chosen)
    with file:
        raster = from_dataset(file, f"{path}:{part}" if part else path)
        if part and len(raster.bands) == 1:
            raster = replace(raster, bands=(replace(raster.bands[0], name=part),))
        yield raster


def from_dataset(file: DatasetReader, source: str) -> Raster:
    name = public(source)
    if file.closed:
        raise ValueError(f"{name} is closed; read it inside its `with` block, or pass its path")
    if not file.count:
        raise ValueError(f"{name} has no bands of its own; open one of {public(file.subdatasets)}")
    with watching(source):
        check_whole(file)
        check_decimals(file)
        _warn_of_driver(file, name)
        paged, lossy = _is_paged(file), _is_lossy(file)
        flags, bands, files = file.mask_flag_enums, _bands(file), _files(file)
        georef, palette = _georeference(file, name), _palette(file)
    types = [np.dtype("complex64" if kind == "complex_int16" else kind) for kind in file.dtypes]
    dtype = np.result_type(*types)

    def read(indexes: list[int], window: Window, shape: tuple[int, int]) -> np.ndarray:
        out = np.empty((*shape, len(indexes)), dtype)
        part = rasterio.windows.Window(*window)
        with watching(source):
            if len(set(types)) == 1:  # at once, so that a JPEG is decoded once
                file.read([i + 1 for i in indexes], out=out.transpose(2, 0, 1), window=part)
            else:
                for k, i in enumerate(indexes):
                    out[..., k] = file.read(i + 1, window=part, out_shape=shape)
        return out

    def mask(indexes: list[int], window: Window, shape: tuple[int, int]) -> np.ndarray:
        # We apply alpha and a band's own nodata ourselves. GDAL's mask gives the nodata of the
        # whole dataset, such as a PNG's transparent colour.
        shared = MaskFlags.per_dataset in flags[0] and MaskFlags.alpha not in flags[0]
        valid, part = np.ones(shape, bool), rasterio.windows.Window(*window)
        with watching(source):
            for i in [0] if shared else [i for i in indexes if not flags[i]]:
                valid &= file.read_masks(i + 1, window=part, out_shape=shape) > 0
        return valid

    if MaskFlags.per_dataset in flags[0] and MaskFlags.nodata in flags[0]:
        bands = tuple(replace(band, nodata=None) for band in bands)
    picture = file.driver in ("PNG", "WEBP", "GIF", "BMP")
    readers = ScalingReader(read), ScalingReader(mask)
    raster = Raster(
        name, georef, dtype, bands, *readers, palette, picture, files, lossy=lossy, paged=paged
    )
    # Georeferencing describes the pixels as they are stored.
    return raster if georef.is_georeferenced else upright(raster, orientation_of(file))


def _is_paged(file: DatasetReader) -> bool:
    """ImageJ writes only one page's header beyond 4 GB, and OME may have a file for each page."""
    if file.driver != "GTiff" or file.name.startswith("GTIFF_DIR:"):
        return False
    text = file.tags().get("TIFFTAG_IMAGEDESCRIPTION", "")
    return bool(file.subdatasets or re.match(r"ImageJ=.*\nimages=(?!1\n)", text) or "<OME" in text)


def _is_lossy(file: DatasetReader) -> bool:
    tags = file.tags(ns="IMAGE_STRUCTURE")
    return (
        file.driver == "JPEG"
        or "JPEG" in tags.get("COMPRESSION", "").split()
        or (file.driver in ("WEBP", "GTiff") and tags.get("COMPRESSION_REVERSIBILITY") == "LOSSY")
    )


def _warn_of_driver(file: DatasetReader, name: str) -> None:
    """Where GDAL reads less well than we do: what xarray has saved, and Sentinel-2."""
    if file.driver == "netCDF":
        tags = file.tags()
        extra = tags.get("NETCDF_DIM_EXTRA", "").strip("{}").lower().split(",")
        if {"x", "y", "lat", "lon"} & set(extra) or (
            not file.crs and any(key.endswith(("#crs", "#transform")) for key in tags)
        ):
            warnings.warn(
                f"GDAL may mistake the axes or the place of {name}; to read it as xarray does, "
                f"give its path, and {to_install('xarray')}",
                stacklevel=2,
            )
    if file.driver == "SENTINEL2" and any("ADD_OFFSET" in key for key in file.tags(1)):
        warnings.warn(
            f"GDAL does not apply the offset of {name}; for reflectance, give the .SAFE folder or "
            "its zip",
            stacklevel=2,
        )


def _subdataset(file: DatasetReader, path: str, part: str | None) -> str:
    source, tags = file.name, file.tags(ns="SUBDATASETS")
    full = [name for key, name in tags.items() if key.endswith("_NAME")]
    names = {re.sub(r'^\w+:(".*"|[^:]*):/*', "", name): name for name in full}
    if not names and part and file.driver in ("netCDF", "HDF5Image"):  # a lone one is not listed
        return (
            f'NETCDF:"{source}":{part}' if file.driver == "netCDF" else f'HDF5:"{source}"://{part}'
        )
    if not names:
        raise ValueError(f"{path} has no " + (f"part {part!r}; name it alone" if part else "bands"))
    if part is None and len(names) == 1:
        return full[0]
    if part is None or part.lstrip("/") not in names:
        raise ValueError(
            f"{path} holds the subdatasets {', '.join(names)}; name one, as in "
            f"{path}:{next(iter(names))}, or list several as a band stack, with `stack=True` in "
            "`rg.segment`"
        )
    return names[part.lstrip("/")]


def _bands(file: DatasetReader) -> tuple[Band, ...]:
    try:
        names = [name or "" for name in file.descriptions]
    except UnicodeError:
        warnings.warn(
            f"the band names of {public(file.name)} are not UTF-8, and are ignored", stacklevel=2
        )
        names = [""] * file.count
    # ENVI and ERDAS make up these.
    names = ["" if re.fullmatch(r"(Band |Layer_)\d+", name) else name for name in names]
    colours = [colour.name for colour in file.colorinterp]
    return tuple(map(Band, names, colours, file.nodatavals, file.scales, file.offsets))


def _palette(file: DatasetReader) -> np.ndarray | None:
    if file.colorinterp[0] != ColorInterp.palette or file.count > 2:
        return None
    if file.count == 2 and file.colorinterp[1] != ColorInterp.alpha:
        return None
    with suppress(ValueError):  # tagged so, but without a table
        return np.array([colour for _, colour in sorted(file.colormap(1).items())], np.uint8)
    return None


def _files(file: DatasetReader, depth: int = 8) -> tuple[str, ...]:
    """GDAL lists the sources of a VRT, but not theirs."""
    files = list(file.files)
    for inner in file.files[1:] if file.driver == "VRT" and depth else []:
        if inner.lower().endswith(".vrt"):
            with rasterio.open(inner) as source:
                files += _files(source, depth - 1)
    return tuple(files)


def _georeference(file: DatasetReader, name: str) -> Georeference:
    georef, nowhere = (
        Georeference(file.shape, file.crs or None, file.transform),
        Georeference(file.shape),
    )
    doubt = None
    if file.transform.is_identity and (file.gcps[0] or file.rpcs):
        georef, doubt = _by_control(file)
    elif file.transform.is_identity and (file.crs or file.tags(ns="GEOLOCATION")):
        georef = nowhere
        doubt = (
            "has no transform, so results are in pixel coordinates; gdalwarp can georeference it"
        )
    elif not georef.sound:
        georef, doubt = nowhere, "has pixels of no size, so results are in pixel coordinates"
    elif file.driver.startswith("JP2") and file.transform.a == file.transform.e == 0:
        doubt = (
            "is read with x and y swapped, as its GML header specifies; if the result is in the "
            "wrong location, set the environment variable GDAL_IGNORE_AXIS_ORIENTATION=YES"
        )
    if doubt:
        warnings.warn(f"{name} {doubt}", stacklevel=2)
    return georef


def _by_control(file: DatasetReader) -> tuple[Georeference, str | None]:
    (points, crs), doubt = file.gcps, None
    if points:
        rows = np.array([[p.col, p.row, p.x, p.y, p.z or 0] for p in points], float)
        if crs and crs.is_geographic and np.ptp(rows[:, 2]) > 180 and abs(rows[:, 2]).min() > 90:
            rows[:, 2] %= 360  # across the antimeridian
        control = GroundControl(tuple(map(tuple, rows.tolist())))
    else:
        control, crs = GroundControl(rpcs=file.rpcs.to_dict()), CRS.from_epsg(4326)
        doubt = (
            "is georeferenced by its RPCs at height 0, as GDAL displays it; to correct for the "
            "terrain, first run gdalwarp -rpc -to RPC_DEM=dem.tif"
        )
    with suppress(Exception):  # rasterio keeps the classes of these errors private
        if (georef := Georeference.by_control(file.shape, crs or None, control)).sound:
            return georef, doubt
    doubt = (
        "has control points or RPCs that give no valid georeference, so results are in pixel "
        "coordinates"
    )
    return Georeference(file.shape), doubt
