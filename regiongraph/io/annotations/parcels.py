"""`Parcels`: the polygons within which segments must stay, with their attributes."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ...image.canvas import Canvas
from ...image.georeference import Georeference
from ...image.image import Image, origin_of, with_origin
from ...image.types import PolygonsLike
from .polygons import files_of, rasterise, read_features, to_crs, valid_polygons

if TYPE_CHECKING:
    from pandas import DataFrame

ROW = "within"  # the column with the row of a region's polygon
_DTYPES = {"i": "Int64", "u": "Int64", "f": "float64", "b": "boolean", "M": "datetime64[ms]"}


class Parcels:
    """The polygons of `within`, and their attributes by row from 1."""

    def __init__(self, source: PolygonsLike, on: Canvas):
        frame, self.files = read_features(source, True, on), files_of(source)
        self.shapes = valid_polygons(frame, source)
        self._frame = frame.drop(columns=frame.geometry.name)

    def rows(self, georef: Georeference) -> np.ndarray:
        """(H, W) the row of the polygon at each pixel, or 0."""
        return np.append(self.shapes.index, 0)[rasterise(self.shapes, georef)]

    def check_near(self, georef: Georeference) -> None:
        """Refuse polygons that miss a scene, which is too large to be covered pixel by pixel."""
        bounds = georef.bounds
        if not shapely.intersects(
            to_crs(self.shapes, georef.crs, bounds), shapely.box(*bounds)
        ).any():
            raise ValueError(
                f"{self.shapes.name} covers no pixel; check that it shows the area of the image, "
                "and that each has its CRS"
            )

    def inside(self, image: Image, rows: np.ndarray) -> Image:
        files = origin_of(image).files + self.files
        return with_origin(replace(image, valid=image.valid & (rows > 0)), files=files)

    def text(self, rows: np.ndarray) -> str:
        """The attributes of some rows, as JSON. What is no number, truth value or time is text."""
        columns, rows = {}, np.unique(rows).astype(np.int64)
        for name, values in self._frame.iloc[rows - 1].items():
            kind = values.dtype.kind if getattr(values.dtype, "tz", None) is None else "O"
            plain = {"i": int, "u": int, "f": float, "b": bool}.get(kind, str)
            known = zip(values, values.isna(), strict=True)
            listed = [None if missing else plain(value) for value, missing in known]
            columns[str(name)] = [kind, listed]
        return json.dumps({"rows": rows.tolist(), "columns": columns})


def with_columns(table: "DataFrame", rows: np.ndarray, text: str) -> "DataFrame":
    """With `within`, the row of each region's polygon, and its attributes from `Parcels.text`."""
    import pandas

    stored = json.loads(text)
    at = np.searchsorted(stored["rows"], rows)
    taken = {name.casefold() for name in (*table, ROW, "geometry", "area_m2", "perimeter_m")}
    new: dict[str, Any] = {ROW: rows.astype(np.int64)}
    for name, (kind, values) in stored["columns"].items():
        while name.casefold() in taken or name.startswith("geometry "):
            name = f"{ROW}_{name}"
        taken.add(name.casefold())
        new[name] = pandas.Series(values, dtype=_DTYPES.get(kind, "string")).array.take(at)
    return pandas.concat([table, pandas.DataFrame(new, index=table.index)], axis=1)
