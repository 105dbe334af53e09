"""Reading a user's polygons, and bringing them onto a grid."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio.features

from ...image.canvas import Canvas
from ...image.georeference import Georeference, crs_name
from ...image.image import is_a
from ...image.types import PolygonsLike
from ...utils import paths
from ...utils.formats import VECTOR_INPUTS, companions
from ...utils.urls import is_virtual, public
from ...utils.virtual_files import head
from .drawn import CROWD, is_drawn, read_drawn
from .vector_files import read_file

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from pandas import Series

_UNNAMED = "the geometry"


class NoOverlap(ValueError):
    """Polygons lie entirely outside a grid."""


def is_polygons(source: object) -> bool:
    if is_a(source, "geopandas", "GeoDataFrame") or is_a(source, "geopandas", "GeoSeries"):
        return True
    if not paths.is_path(source):
        return is_a(source, "shapely", "Geometry")
    path, suffix = paths.split(source)[0], paths.suffix(source)
    if suffix == ".gz":  # of any file
        suffix = paths.suffix(public(path)[:-3])
    elif suffix == ".csv":  # which may be a grid of x, y and z
        with suppress(OSError):
            return not re.search(rb"\n[-+.\d]+([,; \t]+[-+.\d]+){2}\s*\n", head(path))
    return suffix in VECTOR_INPUTS or is_drawn(source)


def files_of(source: object) -> tuple[str, ...]:
    if not paths.is_path(source) or is_virtual(source):
        return ()
    path = Path(paths.split(source)[0]).absolute()
    return tuple(map(str, [path, *companions(path)]))


def read_polygons(
    source: PolygonsLike, column: str | None = None, on: Canvas | None = None
) -> "GeoSeries":
    """Valid polygons from a file, a table or a shape, indexed by row from 1, or by `column`."""
    return valid_polygons(read_column(source, column, on), source, column)


def read_column(source: PolygonsLike, column: str | None, on: Canvas | None) -> "GeoDataFrame":
    """Features with `column`. Text is read only if need be, as its encoding may be unknown."""
    frame = read_features(source, on=on)
    return frame if column is None or column in frame else read_features(source, True, on)


def read_objects(source: PolygonsLike, on: Canvas | None) -> "GeoSeries":
    """As `read_polygons`, without what COCO calls a crowd, since that is no single object."""
    frame = read_features(source, on=on)
    polygons = valid_polygons(frame, source)
    return polygons[~frame[CROWD].to_numpy()[polygons.index - 1]] if is_drawn(source) else polygons


def read_classes(
    source: PolygonsLike, column: str, classes: list[str], on: Canvas | None
) -> "GeoSeries":
    """The polygons whose text in `column` is one of `classes`, indexed by its place there."""
    frame = read_features(source, True, on)
    texts: Any = class_texts(frame, column, name_of(source)) if len(frame) else []
    places = np.array([classes.index(text) if text in classes else -1 for text in texts], int)
    polygons = valid_polygons(frame, source)
    polygons.index = places[polygons.index - 1]
    return polygons[polygons.index >= 0]


def read_features(
    source: PolygonsLike, every_column: bool = False, on: Canvas | None = None
) -> "GeoDataFrame":
    """Of any geometry. Without `every_column`, a file may give only those of whole numbers.

    `on` is the image for the file of an annotation tool.
    """
    import geopandas

    if paths.is_path(source) and is_drawn(source):
        return read_drawn(source, on)
    frame = read_file(source, every_column) if paths.is_path(source) else source
    if isinstance(frame, geopandas.GeoDataFrame):
        return frame
    return geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(frame))


def name_of(source: object) -> str:
    return public(source) if paths.is_path(source) else _UNNAMED


def valid_polygons(frame: "GeoDataFrame", source: object, column: str | None = None) -> "GeoSeries":
    """`read_polygons`, for the `frame` that was read from `source`."""
    import geopandas
    import shapely

    from ...image.reproject import cut, in_degrees, polygonal

    name = name_of(source)
    index = np.arange(1, len(frame) + 1)
    if column is not None:
        texts = class_texts(frame, column, name)
        if wrong := next((text for text in texts if text and not is_whole(text)), None):
            raise ValueError(
                f"the column {column!r} of {name} has text such as {wrong!r}, but the other input "
                "has numbers; `column` must have those numbers"
            )
        frame, index = frame[texts != ""], texts[texts != ""].astype(np.int64)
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


def class_texts(frame: "GeoDataFrame", column: str, name: str) -> np.ndarray:
    """The class of each feature as text; empty, with a warning, where it has none."""
    if column not in frame or column == frame.geometry.name:
        own = [one for one in frame if one != frame.geometry.name]
        raise ValueError(f"{name} has no column {column!r}; `column` must be one of {own}")
    texts = class_names(frame[column], f"the column {column!r} of {name}")
    if lost := np.count_nonzero(texts == ""):
        warnings.warn(
            f"{lost} of {len(texts)} features in {name} have no class, and are left out",
            stacklevel=2,
        )
    return texts


def class_names(values: "Series", what: str) -> np.ndarray:
    """As text; empty where there is none. 3, 3.0 and "3.0" are the same class."""
    if values.dtype.kind == "f":  # GIS tools often write whole numbers so
        if (values.dropna() % 1 != 0).any():
            raise ValueError(f"{what} has fractions; `column` must have text or whole numbers")
        values = values.astype("Int64")
    known = zip(values, values.isna(), strict=True)
    texts = ["" if missing else str(value).strip() for value, missing in known]
    if all(re.fullmatch(r"(-?[0-9]{1,18}([.,]0+)?)?", text) for text in set(texts)):
        texts = [re.sub(r"[.,]0+$", "", text) for text in texts]
    return np.array(texts, object)


def is_whole(text: str) -> bool:
    return text.removeprefix("-").isdecimal()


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

    near = in_pixels(shapes, georef)
    order = np.argsort(-shapely.area(shapes.to_numpy()), kind="stable")
    order = order[~shapely.is_empty(near[order])]
    rows = np.full(georef.shape, -1, np.int32)
    if len(order):
        rasterio.features.rasterize(zip(near[order], order.tolist(), strict=True), out=rows)
    if rows.max() < 0:
        raise NoOverlap(
            f"{shapes.name} covers no pixel: it spans {span(shapes.total_bounds, shapes.crs)}, "
            f"and the grid {span(georef.bounds, georef.crs)}; check that both show the same area "
            "and that each has its CRS"
        )
    return rows


def in_pixels(shapes: "GeoSeries", georef: Georeference) -> np.ndarray:
    """In the pixel coordinates of a grid. Those far from it may be empty."""
    import shapely

    from ...image.reproject import polygonal

    check_some(shapes)
    bounds = georef.bounds
    margin = 0.01 * np.tile(bounds[2:] - bounds[:2], 2) * [-1, -1, 1, 1]
    near = to_crs(shapes, georef.crs, bounds + margin)
    if georef.control:
        near = polygonal(shapely.intersection(near, shapely.box(*(bounds + margin))))
        near = shapely.segmentize(near, margin.max())
    return near if shapely.is_empty(near).all() else shapely.transform(near, georef.to_pixels)


def check_some(shapes: "GeoSeries") -> None:
    if not len(shapes):
        raise ValueError(f"{shapes.name} holds no polygon; points and lines have no area")


def span(bounds: np.ndarray, crs: Any) -> str:
    return "x {0:.9g} to {2:.9g}, y {1:.9g} to {3:.9g} in ".format(*bounds) + crs_name(crs)
