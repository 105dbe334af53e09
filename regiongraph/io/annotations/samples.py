"""`Samples`: points, lines or polygons with a class each, and the pixels that they mark."""

import math
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas
import pyproj
import shapely
from geopandas import GeoDataFrame, GeoSeries

from ...image.canvas import Canvas
from ...image.georeference import Georeference, crs_name
from ...image.legend import COLOUR, Legend, usual_colours
from ...image.reproject import in_degrees, transformer
from ...image.types import PolygonsLike
from .polygons import (
    NoOverlap,
    class_names,
    is_whole,
    name_of,
    read_features,
    span,
    to_crs,
    valid_polygons,
)

_GRID = 1_000_000  # the most points that are tried in one polygon


class SamplePixels(NamedTuple):
    """(P,) each. `kind` is the class's place in the legend, and `sample` that of the sample."""

    row: np.ndarray
    column: np.ndarray
    kind: np.ndarray
    sample: np.ndarray


class Samples(NamedTuple):
    """Each point of a multipoint is a sample. `kinds` are places in `names`."""

    shapes: GeoSeries
    kinds: np.ndarray
    names: list[str]
    colours: list[str] | None

    @staticmethod
    def read(source: PolygonsLike, column: str | None, on: Canvas | None = None) -> "Samples":
        frame, name = read_features(source, every_column=True, on=on), name_of(source)
        column = _class_column(frame, column, name)
        texts = class_names(frame[column], f"the column {column!r} of {name}")
        kept = (texts != "") & ~(frame.geometry.isna() | frame.is_empty).to_numpy()
        if not kept.any():
            raise ValueError(f"{name} has no feature with a geometry and a value in {column!r}")
        if not kept.all():
            lost = f"{np.count_nonzero(~kept)} of {len(kept)} features in {name}"
            warnings.warn(f"{lost} have no class or no geometry, and are left out", stacklevel=2)
        frame, texts = frame[kept], texts[kept]
        names = sorted(
            set(texts), key=lambda text: (not is_whole(text), is_whole(text) and int(text), text)
        )
        if alike := [one for one, n in Counter(map(str.casefold, names)).items() if n > 1]:
            warnings.warn(
                f"{name} spells {alike[0]!r} in several ways, which count as several classes",
                stacklevel=2,
            )
        kinds = pandas.Index(names).get_indexer(texts)
        shapes = shapely.force_2d(frame.geometry.to_numpy())
        points = shapely.get_dimensions(shapes) == 0
        parts, index = shapely.get_parts(shapes[points], return_index=True)
        every = GeoSeries(np.r_[shapes[~points], parts], crs=frame.crs, name=name)
        colours = _colours(frame, kinds)
        return Samples(every, np.r_[kinds[~points], kinds[points][index]], names, colours)

    @property
    def legend(self) -> Legend:
        """Numbers keep their value in a map, if a colour table can hold them all."""
        if not 2 <= len(self.names) <= 255:
            raise ValueError(
                f"a map has from 2 to 255 classes, but {self.shapes.name} has {len(self.names):,}; "
                "name the column with the classes as `column`"
            )
        values = [int(name) for name in self.names if name.isdecimal() and int(name) < 65535]
        numbers = values if len(set(values)) == len(self.names) else range(1, len(self.names) + 1)
        return Legend.of(self.names, numbers, self.colours or usual_colours(self.names))

    def on_map(self, crs: Any, bounds: np.ndarray) -> np.ndarray:
        """The shapes in a CRS. Those far from the `bounds` may be empty."""
        source, shapes = self.shapes.crs, self.shapes.to_numpy().copy()
        if (
            source is not None
            and in_degrees(source)
            and np.abs(self.shapes.total_bounds).max() > 361
        ):
            source = None  # GeoJSON without a CRS passes for WGS 84, whatever it holds
        areas = (shapely.get_dimensions(shapes) == 2) & (
            shapely.area(shapely.convex_hull(shapes)) > 0
        )
        if areas.any():
            frame = GeoDataFrame(geometry=shapes[areas], crs=self.shapes.crs)
            polygons = valid_polygons(frame, None).rename(self.shapes.name)
            shapes[np.flatnonzero(areas)[polygons.index - 1]] = to_crs(polygons, crs, bounds)
        elif source is None and crs is not None and self.shapes.name != name_of(None):
            warnings.warn(
                f"{self.shapes.name} has no CRS; taking it as {crs_name(crs)}", stacklevel=2
            )
        if source is not None and crs is not None:
            project = transformer(source, pyproj.CRS(crs.to_wkt())).transform
            shapes[~areas] = shapely.transform(shapes[~areas], project, interleaved=False)
        shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Point()
        return shapes

    def in_pixels(self, georef: Georeference) -> np.ndarray:
        """The parts of the shapes that lie on a grid, in its pixel coordinates."""
        bounds = georef.bounds
        box = shapely.box(*bounds).buffer(0.01 * np.ptp(bounds), join_style="mitre")
        shapes = shapely.intersection(shapely.make_valid(self.on_map(georef.crs, bounds)), box)
        shapes = shapely.transform(shapes, georef.to_pixels)
        shapes = shapely.intersection(
            shapely.make_valid(shapes), shapely.box(0, 0, *georef.shape[::-1])
        )
        if shapely.is_empty(shapes).all():
            raise NoOverlap(
                f"{self.shapes.name} marks no pixel: it spans "
                f"{span(self.shapes.total_bounds, self.shapes.crs)}, and the grid "
                f"{span(bounds, georef.crs)}; check that both show the same area and that each "
                "has its CRS"
            )
        return shapes

    def pixels(self, georef: Georeference, most: int, random: np.random.Generator) -> SamplePixels:
        """About `most` of each class. Large polygons give a part of theirs, and small ones all.

        Every sample on the grid gives at least one. Where samples overlap, the smaller counts.
        """
        shapes = self.in_pixels(georef)
        sizes = np.where(shapely.area(shapes) > 0, shapely.area(shapes), shapely.length(shapes))
        own = np.flatnonzero(~shapely.is_empty(shapes))
        own = own[sizes[own].argsort(kind="stable")]
        quota = [_quota(sizes[own[self.kinds[own] == k]], most) for k in range(len(self.names))]
        parts = [_marked(shapes[i], quota[self.kinds[i]], random) for i in own]
        sample = np.repeat(own, list(map(len, parts)))
        xy = np.concatenate(parts).clip(0, np.array(georef.shape[::-1]) - 1).astype(np.int64)
        kept = np.zeros(len(xy), bool)
        kept[np.unique(xy, axis=0, return_index=True)[1]] = True
        point, other = shapely.STRtree(shapes).query(shapely.points(xy + 0.5), "within")
        kept[point[(sizes[other] > 0) & (sizes[other] < sizes[sample[point]])]] = False
        return SamplePixels(xy[kept, 1], xy[kept, 0], self.kinds[sample[kept]], sample[kept])


def _class_column(frame: GeoDataFrame, column: str | None, name: str) -> Any:
    own = [one for one in frame if one != frame.geometry.name]
    wanted = own if column is None and len(own) == 1 else [one for one in own if one == column]
    wanted = wanted or [one for one in own if str(one).casefold() == (column or "class").casefold()]
    if len(wanted) != 1:
        fault = (
            f"{name} has no column {column!r}" if column else f"the classes of {name} are unclear"
        )
        listed = (
            f"one of {', '.join(map(str, own[:30]))}" if own else "one that it does not have yet"
        )
        raise ValueError(f"{fault}; `column` must be {listed}")
    return wanted[0]


def _colours(frame: GeoDataFrame, kinds: np.ndarray) -> list[str] | None:
    """From a column "colour" or "color", if every class has one as '#RRGGBB'."""
    for column in (one for one in frame if str(one).lower() in ("colour", "color")):
        first = frame[column].groupby(kinds).first().tolist()
        if all(isinstance(one, str) and COLOUR.fullmatch(one) for one in first):
            return first
    return None


def _quota(sizes: np.ndarray, most: int) -> int:
    """The most pixels of one sample, if those of these rising `sizes` are to give `most` in all."""
    sizes = np.maximum(sizes, 1)
    shares = (most - (sizes.cumsum() - sizes)) / np.arange(len(sizes), 0, -1)
    return max(int(shares[shares < sizes][0]), 1) if (shares < sizes).any() else most


def _marked(shape: shapely.Geometry, most: int, random: np.random.Generator) -> np.ndarray:
    """(P, 2) columns and rows."""
    if shape.area > 0:
        box = np.reshape(shape.bounds, (2, 2))
        step = math.sqrt(max(shape.area / (8 * most), np.ptp(box, axis=0).prod() / _GRID))
        steps = (np.arange(math.floor(low), high, max(int(step), 1)) for low, high in box.T)
        xy = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        shapely.prepare(shape)
        xy = xy[shapely.contains_xy(shape, xy + 0.5)]
        xy = xy if len(xy) else np.floor(shapely.get_coordinates(shape.point_on_surface()))
    else:
        xy = shapely.get_coordinates(shape.segmentize(0.7) if shape.length else shape)
        xy = np.unique(np.floor(xy), axis=0)
    return xy[random.permutation(len(xy))[:most]] if len(xy) > most else xy
