"""Writing tables of polygons, each file atomically."""

import io
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import pyogrio
import shapely
from geopandas import GeoDataFrame

from .atomic import atomic
from .columns import distinct, word
from .formats import level_names, output_suffix
from .globe import polygonal, to_degrees
from .paths import for_pyogrio

_SQLITE_COLUMNS = 1998


def write_table(path: str | os.PathLike, levels: Sequence[Any], bands: Sequence[str]) -> None:
    """One frame for each level: the layers of a GeoPackage, and elsewhere one after another.

    The names of the `bands` go into the metadata, where a format has any.
    """
    path, suffix = Path(path), output_suffix(path)
    frame = pandas.concat(levels, ignore_index=True)
    tags = {"bands": json.dumps(list(bands), ensure_ascii=False)} if any(bands) else {}
    layer = word(path.stem)
    if not layer[:1].isalpha() or layer.lower().startswith(("gpkg", "sqlite")):
        layer = "regions"  # GeoPackage refuses those
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        if suffix == ".csv":
            frame.to_csv(scratch, index=False)
        elif suffix == ".gpkg":
            names = [layer] if len(levels) == 1 else level_names(len(levels))
            _geopackage(scratch, dict(zip(names, levels, strict=True)), tags)
        elif suffix == ".shp":
            _shapefile(scratch, frame)
        elif suffix == ".geojson":
            options: Any = {"COORDINATE_PRECISION": 15}
            _through_memory(scratch, _in_wgs84(frame), "GeoJSON", layer, layer_options=options)
        elif suffix == ".fgb":
            extra: Any = dict(geometry_type="Polygon", layer_metadata=tags or None)
            _through_memory(scratch, frame, "FlatGeobuf", layer, **extra)
        else:
            frame.attrs = {"bands": list(bands)} if tags else {}
            with open(scratch, "wb") as stream:
                frame.to_parquet(stream, index=False)


def _through_memory(path: Path, frame: GeoDataFrame, driver: str, layer: str, **more: Any) -> None:
    """GDAL does not notice a full disk in these formats."""
    memory = io.BytesIO()
    pyogrio.write_dataframe(_renamed(frame), memory, layer, driver, **more)
    path.write_bytes(memory.getbuffer())


def _geopackage(path: Path, layers: dict[str, GeoDataFrame], tags: dict[str, str]) -> None:
    for name, frame in layers.items():
        if frame.shape[1] > _SQLITE_COLUMNS:
            raise ValueError(
                f"a GeoPackage holds {_SQLITE_COLUMNS:,} columns, not {frame.shape[1]:,}; "
                "write .parquet or .fgb, or take fewer bands"
            )
        # GDAL before 3.7, and so many a QGIS, warns of the default version.
        options: Any = dict(dataset_options={"VERSION": "1.2"}, layer_metadata=tags or None)
        _on_disk(path, _renamed(frame, taken=("fid", "geom")), "GPKG", name, **options)


def _shapefile(path: Path, frame: GeoDataFrame) -> None:
    short = _renamed(frame, limit=10)
    changes = [f"{old} is {new}" for old, new in zip(frame, short, strict=True) if old != new]
    if changes:
        listed = ", ".join(changes[:8]) + (", and so on" if len(changes) > 8 else "")
        warnings.warn(f"a Shapefile has column names of ten characters: {listed}", stacklevel=2)
    _on_disk(path, short, "ESRI Shapefile", None)


def _on_disk(path: Path, frame: GeoDataFrame, driver: str, layer: str | None, **more: Any) -> None:
    """Reads the layer back, since GDAL passes over errors that come as it closes a file."""
    everywhere = tuple(frame.total_bounds) if len(frame) else None  # through the spatial index
    try:
        with for_pyogrio(path) as file:
            pyogrio.write_dataframe(frame, file, layer, driver, geometry_type="Polygon", **more)
            info = pyogrio.read_info(file, layer=layer)
            columns = pyogrio.raw.read(file, layer=layer, columns=["region"], bbox=everywhere)[3]
    except RuntimeError as error:
        raise OSError(str(error).replace(str(path.parent), "...")[-200:]) from error
    if not (
        np.array_equal(np.sort(columns), [np.sort(frame["region"])])
        and bool(info["crs"]) == bool(frame.crs)
        and (driver != "GPKG" or info["capabilities"]["fast_spatial_filter"])
        and (info["layer_metadata"] or {}).items() >= (more.get("layer_metadata") or {}).items()
    ):
        raise OSError("it came out incomplete")


def _renamed(frame: GeoDataFrame, limit: int = 255, taken: Sequence[str] = ()) -> GeoDataFrame:
    names = [name for name in frame if name != "geometry"]
    return frame.rename(columns=dict(zip(names, distinct(names, limit, taken), strict=True)))


def _in_wgs84(frame: GeoDataFrame) -> GeoDataFrame:
    """As RFC 7946 demands: cut at the antimeridian, shells counter-clockwise, and no `crs`."""
    if frame.crs is None:
        return frame
    try:
        shapes = polygonal(to_degrees(frame.geometry.to_numpy(), frame.crs))
    except ValueError as error:
        raise ValueError(f"GeoJSON must be in WGS 84, but {error}; write .gpkg instead") from error
    return GeoDataFrame(frame.drop(columns="geometry"), geometry=shapely.orient_polygons(shapes))
