"""NetCDF and Zarr through xarray, which knows the axes by their names. GDAL goes by their order."""

import json
import os
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...utils.extras import has
from ...utils.urls import is_virtual, public
from ...utils.virtual_files import local
from . import xarray_source
from .integrity import check_classic_netcdf
from .raster import Raster

CUBES = (".nc", ".nc4", ".cdf", ".zarr")


def from_cube(path: str, part: str | None, files: ExitStack) -> list[Raster] | None:
    """None if GDAL is to read it: if it is one plain grid, or if xarray cannot open it."""
    is_zarr = path.rstrip("/").lower().endswith(".zarr") or Path(path).is_dir()
    if not has("xarray") or (is_zarr and is_virtual(path)):
        return None
    file = files.enter_context(local(path))
    (check_codecs if is_zarr else check_classic_netcdf)(Path(file))
    if (dataset := _opened(file, is_zarr)) is None:
        return None
    files.callback(dataset.close)
    images = xarray_source.grid_variables(dataset)
    if part is not None:
        images = [name for name in images if name == part.lstrip("/")]
    if not images or not all(dataset[name].size for name in images):
        return None
    if len(images) == 1 and not is_zarr and _is_plain(dataset, images[0]):
        return None
    others = [name for name, one in dataset.data_vars.items() if one.ndim and name not in images]
    dataset = dataset.drop_vars(others)
    y = xarray_source.grid_dimensions(dataset[images[0]], None)[0]
    if not is_zarr and y in dataset.coords and dataset[y][0] < dataset[y][-1]:
        dataset = dataset.isel({y: slice(None, None, -1)})  # north up, as GDAL reads NetCDF
    name = public(path) + (f":{part}" if part else "")
    return [replace(one, name=name, files=(path,)) for one in xarray_source.from_dataset(dataset)]


def _opened(file: str, is_zarr: bool) -> Any:
    import xarray

    options: Any = dict(engine="zarr", consolidated=False) if is_zarr else {}
    for times in (True, False):  # some calendars need a further package
        # Whatever is wrong with the file, GDAL tries it next and says so.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            decoding: Any = dict(mask_and_scale=False, decode_times=times, decode_timedelta=False)
            return xarray.open_dataset(file, cache=False, **decoding, **options)
    return None


def _is_plain(dataset: Any, name: str) -> bool:
    array = dataset[name]
    *others, y, x = array.dims
    tags = dataset.attrs | array.attrs
    return (
        (y, x) == xarray_source.grid_dimensions(array, None)
        and sum(array.sizes[other] > 1 for other in others) < 2
        and not any(array[other].dtype.kind in "OUST" for other in others)
        and not tags.keys() & {"transform", "crs"}
        and ("grid_mapping" in tags or not array.coords.keys() & {"epsg", "spatial_ref"})
    )


def check_codecs(folder: Path) -> None:
    """Zarr has a codec that unpickles, which would run code from the file."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        if ".zarray" in names:  # below an array there are only its chunks
            folders.clear()
        for file in (Path(parent, name) for name in (".zarray", "zarr.json") if name in names):
            with suppress(json.JSONDecodeError, RecursionError, UnicodeError):
                text = json.dumps(json.loads(file.read_bytes()))  # without escapes
                if '"pickle"' in text or '"numcodecs.pickle"' in text:
                    raise ValueError(
                        f"{file.parent} holds pickled objects, which are never read; save the "
                        "cube without them"
                    )
