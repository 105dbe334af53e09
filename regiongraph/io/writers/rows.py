"""`Rows`: a table whose polygons stay encoded, which the binary formats copy as they are."""

from typing import Any, NamedTuple

import pyarrow
import shapely
from geopandas import GeoDataFrame, GeoSeries


class Rows(NamedTuple):
    """The column `geometry` of the `table`, if it has one, holds well-known binary (WKB)."""

    table: pyarrow.Table
    crs: Any  # of pyproj, or None

    @property
    def kind(self) -> str:
        """The type of the geometries, which is the same for all."""
        first = self.table["geometry"][:1].to_pylist()
        return shapely.from_wkb(first[0]).geom_type if first else "Polygon"


def as_rows(chunk: Any) -> Rows:
    if isinstance(chunk, Rows):
        return chunk
    return Rows(pyarrow.Table.from_pandas(chunk.to_wkb(), preserve_index=False), chunk.crs)


def as_frame(chunk: Any) -> Any:
    if not isinstance(chunk, Rows):
        return chunk
    if "geometry" not in (frame := chunk.table.to_pandas()):
        return frame
    return GeoDataFrame(frame, geometry=GeoSeries.from_wkb(frame["geometry"], crs=chunk.crs))
