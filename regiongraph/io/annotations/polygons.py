"""Reading a user's polygons, and bringing them onto a grid."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio.features

from ...image.georeference import Georeference, crs_name
from ...image.image import is_a
from ...image.types import FilePath, PolygonsLike
from ...utils import paths
from ...utils.formats import POLYGON_INPUTS, companions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

_UNNAMED = "the geometry"


class NoOverlap(ValueError):
    """Polygons lie entirely outside a grid."""


def is_polygons(source: object) -> bool:
    if is_a(source, "geopandas", "GeoDataFrame") or is_a(source, "geopandas", "GeoSeries"):
        return True
    return paths.suffix(source) in POLYGON_INPUTS or is_a(source, "shapely", "Geometry")


def files_of(source: object) -> tuple[str, ...]:
    if not paths.is_path(source):
        return ()
    path = Path(paths.split(source)[0]).absolute()
    return tuple(map(str, [path, *companions(path)]))


def read_polygons(source: PolygonsLike, column: str | None = None) -> "GeoSeries":
    """Valid polygons from a file, a table or a shape, indexed by row from 1, or by `column`."""
    return valid_polygons(read_features(source), source, column)


def read_features(source: PolygonsLike, every_column: bool = False) -> "GeoDataFrame":
    """Of any geometry. Without `every_column`, a file gives only those of whole numbers."""
    import geopandas

    frame = _read_file(source, every_column) if paths.is_path(source) else source
    if isinstance(frame, geopandas.GeoDataFrame):
        return frame
    return geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(frame))


def name_of(source: object) -> str:
    return str(source) if paths.is_path(source) else _UNNAMED


def valid_polygons(frame: "GeoDataFrame", source: object, column: str | None = None) -> "GeoSeries":
    """`read_polygons`, for the `frame` that was read from `source`."""
    import geopandas
    import shapely

    from ...image.reproject import cut, in_degrees, polygonal

    name = name_of(source)
    index = np.arange(1, len(frame) + 1)
    if column is not None:
        whole = list(frame.select_dtypes("integer"))
        if column not in whole:
            raise ValueError(
                f"{name} has no column {column!r} of whole numbers; `column` must be one of {whole}"
            )
        index = frame[column].to_numpy()
    shapes, crs = shapely.force_2d(frame.geometry.to_numpy()), frame.crs
    if crs is not None and in_degrees(crs):
        if (np.abs(shapely.bounds(shapes)) > [361, 91, 361, 91]).any():
            crs = None  # GeoJSON without a CRS passes for WGS 84, whatever it holds
        else:  # an edge from 179.9 to -179.9 is short, although GeoJSON wants it cut
            before, shapes = shapely.area(shapes), cut(shapes, jump=350)
            if (shapely.area(shapes) < before / 2).any():
                warnings.warn(
                    f"{name} has edges of over 350 degrees, which are taken to cross the "
                    "antimeridian; if they go the other way around the globe, add a vertex in "
                    "their middle",
                    stacklevel=2,
                )
    polygons = geopandas.GeoSeries(polygonal(shapes), index, crs, name=name)
    if 0 < (lost := int(polygons.is_empty.sum())) < len(polygons):
        warnings.warn(
            f"{lost} of {len(polygons)} features in {name} have no area or no readable geometry, "
            "and are left out",
            stacklevel=2,
        )
    return polygons[~polygons.is_empty]


def to_crs(shapes: "GeoSeries", crs: Any, bounds: np.ndarray) -> np.ndarray:
    """As `reproject.onto`. Where either has no CRS, both are taken to have the same."""
    import pyproj

    from ...image.reproject import onto

    if shapes.crs is None and crs is not None and shapes.name != _UNNAMED:
        warnings.warn(f"{shapes.name} has no CRS; taking it as {crs_name(crs)}", stacklevel=2)
    return onto(shapes.to_numpy(), shapes.crs, crs and pyproj.CRS(crs.to_wkt()), bounds)


def rasterise(shapes: "GeoSeries", georef: Georeference) -> np.ndarray:
    """(H, W) the position in `shapes` of the polygon at each pixel's centre, or -1.

    Of polygons that overlap, the smallest wins, so that none is hidden whole.
    """
    import shapely

    from ...image.reproject import polygonal

    check_some(shapes)
    xy = georef.to_map(georef.samples())
    bounds = np.r_[xy.min(axis=0), xy.max(axis=0)]
    margin = 0.01 * np.tile(bounds[2:] - bounds[:2], 2) * [-1, -1, 1, 1]
    near = to_crs(shapes, georef.crs, bounds + margin)
    if georef.control:
        near = polygonal(shapely.intersection(near, shapely.box(*(bounds + margin))))
        near = shapely.segmentize(near, margin.max())
    order = np.argsort(-shapely.area(shapes.to_numpy()), kind="stable")
    order = order[~shapely.is_empty(near[order])]
    rows = np.full(georef.shape, -1, np.int32)
    if len(order):
        pairs = zip(shapely.transform(near[order], georef.to_pixels), order.tolist(), strict=True)
        rasterio.features.rasterize(pairs, out=rows)
    if rows.max() < 0:
        raise NoOverlap(
            f"{shapes.name} covers no pixel: it spans {span(shapes.total_bounds, shapes.crs)}, "
            f"and the grid {span(bounds, georef.crs)}; check that both show the same area and "
            "that each has its CRS"
        )
    return rows


def check_some(shapes: "GeoSeries") -> None:
    if not len(shapes):
        raise ValueError(f"{shapes.name} holds no polygon; points and lines have no area")


def span(bounds: np.ndarray, crs: Any) -> str:
    return "x {0:.9g} to {2:.9g}, y {1:.9g} to {3:.9g} in ".format(*bounds) + crs_name(crs)


def _read_file(source: FilePath, every_column: bool) -> Any:
    import geopandas
    import pyogrio

    paths.check_exists(source)
    path, layer = paths.split(source)
    try:
        if paths.suffix(path).endswith("parquet"):
            return geopandas.read_parquet(path)
        with paths.for_pyogrio(path) as file:
            layers = [name for name, kind in pyogrio.list_layers(file) if kind is not None]
            if layer in layers or (layer is None and len(layers) == 1):
                return _read_layer(file, layer or layers[0], every_column)
    except (RuntimeError, ValueError, OSError) as error:
        raise ValueError(
            f"cannot read {path} as polygons ({str(error).strip('. ')}); check that it is "
            "complete, with its sidecar files, and that a text file is in UTF-8"
        ) from error
    if not layers:
        raise ValueError(f"{path} has no layer with geometry; give a file with a polygon layer")
    raise ValueError(f"{path} has the layers {', '.join(layers)}; name one, as {path}:{layers[0]}")


def _read_layer(path: str, layer: str, every_column: bool) -> Any:
    import pyogrio

    info = pyogrio.read_info(path, layer=layer)
    # Only whole numbers can be ids, so text in an unknown encoding need not stop us.
    whole = info["fields"][[kind.startswith("int") for kind in info["dtypes"]]].tolist()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non closed ring")  # "fix" closes it
        columns = None if every_column else whole
        frame = pyogrio.read_dataframe(path, layer, columns=columns, on_invalid="fix")
    for name in set(whole) & set(frame if every_column else ()):  # with gaps, they come as floats
        frame[name] = frame[name].astype("Int64") if frame[name].hasnans else frame[name]
    _check_whole(path, len(frame), info)
    return frame


def _check_whole(path: str, count: int, info: dict[str, Any]) -> None:
    """GDAL gives the features that are left of a truncated file, or empty ones."""
    if count < info["features"]:
        raise ValueError(f"it has {count:,} features of {info['features']:,}")
    if paths.suffix(path) == ".shp" and Path(path).is_file():
        with open(path, "rb") as file:
            size = 2 * int.from_bytes(file.read(28)[24:], "big")
        if Path(path).stat().st_size < size:
            raise ValueError(f"it has {Path(path).stat().st_size:,} bytes of {size:,}")
