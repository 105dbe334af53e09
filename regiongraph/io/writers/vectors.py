"""Writing tables of polygons, each file atomically."""

import io
import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet
import pyogrio
import shapely
from geopandas import GeoDataFrame

from ...image.canvas import Canvas
from ...image.legend import Legend
from ...image.reproject import polygonal, to_degrees
from ...utils.atomic import atomic
from ...utils.formats import level_names, output_suffix
from ...utils.paths import for_pyogrio
from .coco import write_coco
from .column_names import distinct, word
from .qgis_style import add_style
from .rows import Rows, as_frame, as_rows

_SQLITE_COLUMNS = 1998
_FORMULA = re.compile(r"(?![+-][0-9.]*$)[=+\-@\t\r]")


def write_table(
    path: str | os.PathLike,
    levels: Sequence[Iterable[Any]],
    bands: Sequence[str],
    legend: Legend | None = None,
    canvas: Canvas | None = None,
) -> None:
    """Levels are the layers of a GeoPackage, and elsewhere follow one another.

    Each comes as frames or `Rows`, which are let go as they are written. The names of the `bands`
    go into the metadata, where a format has any. A GeoPackage of classes gets a `legend` as its
    style. COCO needs the `canvas`.
    """
    path, suffix, chunks = Path(path), output_suffix(path), chain.from_iterable(levels)
    frames = map(as_frame, chunks)
    tags = {"bands": json.dumps(list(bands), ensure_ascii=False)} if any(bands) else {}
    layer = word(path.stem)
    if not layer[:1].isalpha() or layer.lower().startswith(("gpkg", "sqlite")):
        layer = "regions"  # GeoPackage refuses those
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        if suffix == ".csv":
            for i, frame in enumerate(frames):
                _for_spreadsheets(frame).to_csv(scratch, index=False, header=not i, mode="a")
        elif suffix == ".gpkg":
            names = [layer] if len(levels) == 1 else level_names(len(levels))
            # GDAL before 3.7, and so many a QGIS, warns of the default version.
            version = dict(dataset_options={"VERSION": "1.2"})
            for name, level in zip(names, levels, strict=True):
                _in_one_go(scratch, map(_for_geopackage, level), "GPKG", name, tags, **version)
            if legend is not None:
                add_style(scratch, layer, legend)
        elif suffix == ".shp":
            _shapefile(scratch, _for_shapefile(frames))
        elif suffix == ".geojson":
            _geojson(scratch, frames, layer)
        elif suffix == ".json":
            assert canvas is not None
            write_coco(scratch, frames, canvas, path.stem, legend)
        elif suffix == ".fgb":
            _in_one_go(scratch, map(_renamed_rows, chunks), "FlatGeobuf", layer, tags)
        else:
            _parquet(scratch, chunks, {"bands": list(bands)} if tags else {})


def _for_spreadsheets(frame: Any) -> Any:
    """Without geometry, and with an apostrophe before text that would be taken for a formula."""

    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    if isinstance(frame, GeoDataFrame):
        frame = frame.drop(columns="geometry")
    texts = [name for name, kind in frame.dtypes.items() if kind.kind in "OUT"]
    return frame.assign(**{name: frame[name].map(as_text) for name in texts}).rename(
        columns=as_text
    )


def _for_geopackage(chunk: Any) -> Rows:
    rows = _renamed_rows(chunk, taken=("fid", "geom"))
    if (count := rows.table.num_columns) > _SQLITE_COLUMNS:
        raise ValueError(
            f"a GeoPackage holds {_SQLITE_COLUMNS:,} columns, not {count:,}; write .parquet or "
            ".fgb, or read fewer `bands`"
        )
    return rows


def _for_shapefile(frames: Iterable[GeoDataFrame]) -> Iterator[GeoDataFrame]:
    for i, frame in enumerate(frames):
        if "perim_m" not in frame:  # every map has this column, so it is not worth a warning
            frame = frame.rename(columns={"perimeter_m": "perim_m"})
        short = _renamed(frame, limit=10)
        changes = [f"{old} is {new}" for old, new in zip(frame, short, strict=True) if old != new]
        if changes and not i:
            listed = ", ".join(changes[:8]) + (", and so on" if len(changes) > 8 else "")
            warnings.warn(f"a Shapefile has column names of ten characters: {listed}", stacklevel=2)
        yield short


def _geojson(path: Path, frames: Iterable[GeoDataFrame], layer: str) -> None:
    """Through memory, since GDAL does not notice a full disk in this format."""
    with open(path, "wb") as stream:
        comma = b""
        for i, frame in enumerate(frames):
            memory, frame = io.BytesIO(), _renamed(_in_wgs84(frame))
            pyogrio.write_dataframe(frame, memory, layer, "GeoJSON", COORDINATE_PRECISION=15)
            head, start, rest = memory.getvalue().partition(b'"features": [')
            stream.write(b"" if i else head + start)
            if features := rest.rpartition(b"]")[0].rstrip():
                stream.write(comma + features)
                comma = b","
        stream.write(b"\n]\n}\n")


def _in_one_go(
    path: Path, chunks: Iterator[Rows], driver: str, layer: str, tags: dict, **options: Any
) -> None:
    """Appending is slow or impossible in these formats, so the rows gather in an Arrow stream."""
    spool, written, first = path.with_suffix(".arrows"), _Written(), next(chunks)
    with open(spool, "wb") as stream, pyarrow.ipc.new_stream(stream, first.table.schema) as writer:
        for rows in chain([first], chunks):
            writer.write_table(rows.table)
            written.add(rows.table["region"].to_numpy(), rows.crs)
    with open(spool, "rb") as source, _through_gdal(path) as file:
        options |= dict(geometry_name="geometry", geometry_type=first.kind)
        options |= dict(crs=first.crs and first.crs.to_wkt(), layer_metadata=tags or None)
        pyogrio.write_arrow(pyarrow.ipc.open_stream(source), file, layer, driver, **options)
        written.check(file, layer, tags)
    spool.unlink()


def _parquet(path: Path, chunks: Iterator[Any], attributes: dict) -> None:
    """GeoPandas writes the metadata, for which it needs one row."""
    first = next(chunks)
    some = first._replace(table=first.table[:1]) if isinstance(first, Rows) else first
    as_frame(some).to_parquet(memory := io.BytesIO(), index=False, compression=None)
    schema = pyarrow.parquet.read_schema(memory)
    geo = json.loads(schema.metadata[b"geo"])
    if (following := list(islice(chunks, 1))) or some is not first:
        geo["columns"]["geometry"].pop("bbox", None)  # it is optional, and not that of all rows
    own = {b"geo": json.dumps(geo), b"PANDAS_ATTRS": json.dumps(attributes)}
    schema = schema.with_metadata(schema.metadata | own)
    with open(path, "wb") as stream, pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for chunk in chain([first], following, chunks):
            writer.write_table(as_rows(chunk).table.cast(schema))


def _shapefile(path: Path, frames: Iterable[GeoDataFrame]) -> None:
    written = _Written()
    with _through_gdal(path) as file:
        for i, frame in enumerate(frames):
            kind = frame.geometry.iloc[0].geom_type if len(frame) else "Polygon"
            pyogrio.write_dataframe(
                frame, file, None, "ESRI Shapefile", geometry_type=kind, append=i > 0
            )
            written.add(frame["region"].to_numpy(), frame.crs)
        written.check(file, None, {})


@contextmanager
def _through_gdal(path: Path) -> Iterator[str]:
    try:
        with for_pyogrio(path, writing=True) as file:
            yield file
    except RuntimeError as error:
        raise OSError(str(error).replace(str(path.parent), "...")[-200:]) from error


class _Written:
    """What a layer must hold. GDAL passes over errors that come as it closes a file."""

    count, total, crs = 0, 0, None

    def add(self, ids: np.ndarray, crs: Any) -> None:
        self.count, self.total, self.crs = self.count + len(ids), self.total + ids.sum(), crs

    def check(self, file: str, layer: str | None, tags: dict[str, str]) -> None:
        info = pyogrio.read_info(file, layer=layer)
        box = info["total_bounds"] if self.count else None  # to read through the spatial index
        ids = pyogrio.raw.read(file, layer, columns=["region"], read_geometry=False, bbox=box)[3]
        if not (
            (np.size(ids), np.sum(ids)) == (self.count, self.total)
            and bool(info["crs"]) == bool(self.crs)
            and (info["driver"] != "GPKG" or info["capabilities"]["fast_spatial_filter"])
            and (info["layer_metadata"] or {}).items() >= tags.items()
        ):
            raise OSError("the written file is incomplete")


def _renamed(frame: GeoDataFrame, limit: int = 255) -> GeoDataFrame:
    names = [name for name in frame if name != "geometry"]
    return frame.rename(columns=dict(zip(names, distinct(names, limit), strict=True)))


def _renamed_rows(chunk: Any, taken: Sequence[str] = ()) -> Rows:
    table, crs = as_rows(chunk)
    # GDAL refuses a column of no type, which is what text without any value becomes.
    fields = (
        one.with_type(pyarrow.string()) if one.type == "null" else one for one in table.schema
    )
    plain = table.cast(pyarrow.schema(fields)).drop_columns("geometry")
    plain = plain.rename_columns(distinct(plain.column_names, 255, taken))
    return Rows(plain.append_column("geometry", table["geometry"].cast(pyarrow.binary())), crs)


def _in_wgs84(frame: GeoDataFrame) -> GeoDataFrame:
    """As RFC 7946 demands: cut at the antimeridian, shells counter-clockwise, and no `crs`."""
    if frame.crs is None:
        return frame
    try:
        shapes = polygonal(to_degrees(frame.geometry.to_numpy(), frame.crs))
    except ValueError as error:
        raise ValueError(f"GeoJSON must be in WGS 84, but {error}; write .gpkg instead") from error
    return GeoDataFrame(frame.drop(columns="geometry"), geometry=shapely.orient_polygons(shapes))
