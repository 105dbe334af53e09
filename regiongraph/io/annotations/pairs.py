"""The pairs file: GeoJSON lines that say whether two points lie in the same object, and edits.

docs/corrections.md describes the format.
"""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from ...image.georeference import Georeference
from .collection import (
    Feature,
    Format,
    Placement,
    new_collection,
    read_collection,
    shape_of,
    write_collection,
)

OBJECT, DELETE = "object", "delete"  # the values of the property `edit`
_SAME = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


class PairLines(NamedTuple):
    ends: np.ndarray  # (P, 2, 2): x and y of both points
    same: np.ndarray  # (P,) booleans
    crs: pyproj.CRS

    def in_pixels(self, georef: Georeference) -> np.ndarray:
        """`ends` on a grid; not finite where its CRS does not reach."""
        return Placement(georef, self.crs).to_pixels(self.ends.reshape(-1, 2)).reshape(-1, 2, 2)


def pair(ends: Any, same: bool) -> Feature:
    return Feature(shapely.LineString(ends), dict(same=bool(same)))


def is_edit(feature: Feature) -> bool:
    return "edit" in feature.properties


def ends_and_same(features: Iterable[Feature]) -> tuple[np.ndarray, np.ndarray]:
    """Of the pairs among them. An empty line has NaN."""
    lines = [feature for feature in features if not is_edit(feature)]
    shapes, ends = [line.shape for line in lines], np.full((len(lines), 2, 2), np.nan)
    if shapes:
        ends[~shapely.is_empty(shapes)] = shapely.get_coordinates(shapes).reshape(-1, 2, 2)
    return ends, np.array([line.properties["same"] for line in lines], bool)


def write_lines(
    path: str | os.PathLike, ends: np.ndarray, same: np.ndarray, georef: Georeference
) -> None:
    """`ends` (P, 2, 2) are in pixels of `georef`."""
    members, crs = new_collection(georef)
    lines = map(Placement(georef, crs).in_file, map(pair, ends, same))
    write_collection(path, members, map(Feature.text, lines), FORMAT.name, 1)


def read_lines(path: str | os.PathLike) -> PairLines:
    _, crs, features = read_collection(path, FORMAT)
    return PairLines(*ends_and_same(features), crs)


def _parse(number: int, feature: dict[str, Any]) -> Feature:
    geometry = feature.get("geometry") or {}
    properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    if geometry.get("type") in ("Polygon", "MultiPolygon") and properties.get("edit"):
        if (kind := str(properties["edit"]).lower()) not in (OBJECT, DELETE):
            raise ValueError(f"'edit' of feature {number} is {kind[:40]!r}")
        if (shape := shape_of(geometry)) is None:
            raise ValueError(f"feature {number} is an empty or damaged polygon")
        return Feature(shape, dict(edit=kind))
    points = geometry.get("coordinates") or []
    if geometry.get("type") == "MultiLineString":  # as a GIS saves it, or cut at the antimeridian
        joined = len(points) == 1 or (len(points) == 2 and abs(points[0][-1][0]) == 180)
        points = [point for part in points for point in part] if joined else []
    elif geometry.get("type") != "LineString":
        points = []
    ends = np.array([point[:2] for point in points[:1] + points[1:][-1:]], float)
    if ends.shape != (2, 2) or not np.isfinite(ends).all():
        raise ValueError(f"feature {number} is not one line between two points, nor an edit")
    said = str(properties.get("same")).lower()  # a GIS may make it a number or a text
    if said not in _SAME:
        raise ValueError(f"'same' of feature {number} is {said[:40]!r}")
    return pair(ends, _SAME[said])


FORMAT = Format(
    "pairs",
    2,
    _parse,
    "lines, each with the property 'same' set to true or false, and polygons with 'edit' set to "
    f"'{OBJECT}' or '{DELETE}'",
)
