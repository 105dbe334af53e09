"""Streaming the rows of the finished quadtree nodes into a table."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..image.canvas import Canvas
from ..image.legend import Legend
from ..utils.formats import POLYGON_OUTPUTS, output_suffix
from ..utils.report import StageProgress
from .global_ids import GlobalIds

_CHUNK = 16_000_000  # bytes of rows that are written together


def polygon_kind(path: Path) -> str | None:
    """Which kind of polygons of `polygonize.write_node_rows` an output takes."""
    suffix = output_suffix(path)
    return "bent" if suffix == ".geojson" else "plain" if suffix in POLYGON_OUTPUTS else None


def with_progress(items: Sequence[Any], progress: StageProgress) -> Iterator[Any]:
    for done, item in enumerate(items, 1):
        yield item
        progress(done, len(items))


def write_rows(
    path: Path,
    global_ids: GlobalIds,
    canvas: Canvas,
    bands: Sequence[str],
    progress: StageProgress,
    legend: Legend | None = None,
) -> None:
    import pyarrow.parquet  # these take their time
    import pyproj

    from ..io.writers.rows import Rows
    from ..io.writers.vectors import write_table

    kind, crs = polygon_kind(path), canvas.georef and canvas.georef.crs
    crs = pyproj.CRS(crs.to_wkt(version="WKT2_2019")) if crs else None

    def together(tables: list[Any]) -> Rows:
        table = pyarrow.concat_tables([one for one in tables if len(one)] or tables[:1])
        plain = table.select([n for n in table.column_names if not n.startswith("geometry ")])
        return Rows(
            plain.append_column("geometry", table[f"geometry {kind}"]) if kind else plain, crs
        )

    def chunks(level: int) -> Iterator[Rows]:
        tables, size, is_first = [], 0, True
        for quad in with_progress(global_ids.quads, progress):
            with open(global_ids.store.rows(quad, level), "rb") as stream:
                tables.append(pyarrow.parquet.ParquetFile(stream).read())
            if len(tables[-1]) and (size := size + tables[-1].nbytes) > _CHUNK:
                yield together(tables)
                tables, size, is_first = [], 0, False
        if size or is_first:  # a table without rows does not know the types of all its columns
            yield together(tables)

    write_table(
        path, [chunks(level) for level in range(len(global_ids.ends))], bands, legend, canvas
    )
