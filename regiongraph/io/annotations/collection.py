"""The GeoJSON collections that the viewer keeps: their header, and their place on a grid."""

import json
import os
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from ...image.georeference import Georeference
from ...image.reproject import WGS84, in_degrees, transformer
from ...utils.atomic import atomic
from ...utils.formats import PAIRS, output_suffix
from ...utils.paths import check_exists
from ...utils.urls import is_virtual
from ...utils.virtual_files import local

_KEY = "regiongraph"
_AS_IT_IS = "surrogateescape"  # text in another encoding is accepted, and is kept unchanged
as_text = partial(json.dumps, ensure_ascii=False)


class Feature(NamedTuple):
    """With only the properties that its format defines."""

    shape: shapely.Geometry
    properties: dict[str, Any]

    def text(self, **more: Any) -> str:
        """As GeoJSON, with `more` properties. GEOS writes a long outline many times faster."""
        start = as_text(dict(type="Feature", properties=self.properties | more))
        return f'{start[:-1]}, "geometry": {shapely.to_geojson(self.shape)}}}'


class Format(NamedTuple):
    """Of one kind of collection.

    Attributes:
        version: the newest that is read.
        parse: takes a feature's number and its JSON, and raises a ValueError if that is wrong.
        wanted: for messages, what a collection must hold.
    """

    name: str
    version: int
    parse: Callable[[int, dict[str, Any]], Feature]
    wanted: str


class Placement:
    """Between the pixels of a grid and the coordinates of a file, vertex by vertex.

    So an outline comes back on the same corners of pixels, whatever the projection bends.
    """

    def __init__(self, georef: Georeference, crs: pyproj.CRS):
        self.georef, self.crs = georef, crs
        self._own = pyproj.CRS(georef.crs.to_wkt()) if georef.crs else None
        self._projects = self._own is not None and self._own != crs

    @cached_property
    def _ways(self) -> tuple[pyproj.Transformer, pyproj.Transformer]:
        assert self._own
        return transformer(self._own, self.crs), transformer(self.crs, self._own)

    def to_pixels(self, xy: np.ndarray) -> np.ndarray:
        """(N, 2); not finite where the grid's CRS does not reach."""
        if self._projects:
            xy = np.column_stack(self._ways[1].transform(*xy.T))
        xy = np.where(np.isfinite(xy), xy, np.nan)
        if self._own and in_degrees(self._own):  # a grid may run past longitude 180
            middle = self.georef.to_map(self.georef.samples())[:, 0].mean()
            xy[:, 0] += 360 * np.round((middle - xy[:, 0]) / 360)
        return self.georef.to_pixels(xy) if len(xy) else xy

    def to_file(self, xy: np.ndarray) -> np.ndarray:
        """The (N, 2) vertices of one shape."""
        xy = self.georef.to_map(xy)
        if self._projects:
            xy = np.column_stack(self._ways[0].transform(xy[:, 0], xy[:, 1], errcheck=True))
        if self._own and in_degrees(self.crs):  # or a GIS would draw a line round the world
            xy[:, 0] += 360 * np.round((xy[0, 0] - xy[:, 0]) / 360)
        return xy

    def on_grid(self, feature: Feature) -> Feature:
        """With an empty shape if the grid's CRS does not reach it."""
        xy = self.to_pixels(shapely.get_coordinates(feature.shape))
        if not np.isfinite(xy).all():
            return feature._replace(shape=type(feature.shape)())
        return feature._replace(shape=shapely.transform(feature.shape, lambda _: xy))

    def in_file(self, feature: Feature) -> Feature:
        return feature._replace(shape=shapely.transform(feature.shape, self.to_file))


def new_collection(georef: Georeference) -> tuple[dict[str, Any], pyproj.CRS]:
    """The members of one for this grid, other than its features; and the CRS of its coordinates."""
    try:
        Placement(georef, WGS84).to_file(np.divide([georef.shape[::-1]], 2))
    except (ValueError, pyproj.exceptions.ProjError):  # a site's own grid, or another planet
        assert georef.crs
        named = dict(type="name", properties=dict(name=georef.crs.to_wkt()))
        return {"crs": named}, pyproj.CRS(georef.crs.to_wkt())
    return {}, WGS84


def write_collection(
    path: str | os.PathLike, members: dict, features: Iterable[str], format: str, version: int
) -> None:
    """One of the JSON `features` per line, so that two files can be compared."""
    output_suffix(path, PAIRS)
    head = {"type": "FeatureCollection", _KEY: None, **members}
    head[_KEY] = dict(format=format, version=version)
    text = '{}, "features": [\n{}\n]}}\n'.format(as_text(head)[:-1], ",\n".join(features))
    with atomic(path) as scratch:
        scratch.write_text(text, "utf-8", _AS_IT_IS)


def read_collection(
    path: str | os.PathLike, format: Format
) -> tuple[dict[str, Any], pyproj.CRS, list[Feature]]:
    """Its JSON, its CRS and its features. The header may be missing, as after a GIS saves it."""
    if is_virtual(path):
        with local(path) as copy:
            return read_collection(copy, format)
    check_exists(path)
    try:
        raw = Path(path).read_bytes()
        top = json.loads(raw.decode(json.detect_encoding(raw), _AS_IT_IS))
        header = top.get(_KEY, dict(format=format.name, version=1))
        if header["format"] != format.name or type(header["version"]) is not int:
            raise ValueError(f"its header is not that of a {format.name} file")
        if header["version"] <= format.version:
            crs = pyproj.CRS(top["crs"]["properties"]["name"]) if top.get("crs") else WGS84
            return top, crs, [format.parse(*one) for one in enumerate(top["features"], start=1)]
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"cannot read {path} as {format.name} ({cause}); give a GeoJSON collection of "
            f"{format.wanted}"
        ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this regiongraph reads up to "
        f"{format.version}; upgrade regiongraph"
    )


def shape_of(geometry: Any) -> shapely.Geometry | None:
    """From GeoJSON, in two dimensions. None if it is damaged or empty."""
    shape = shapely.force_2d(shapely.from_geojson(json.dumps(geometry), on_invalid="ignore"))
    xy = shapely.get_coordinates(shape)
    return shape if len(xy) and np.isfinite(xy).all() else None
