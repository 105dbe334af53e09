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
    import pandas  # these take their time
    from geopandas import GeoDataFrame, GeoSeries

    from ..io.writers.vectors import write_table

    kind, crs = polygon_kind(path), canvas.georef and canvas.georef.crs
    crs = crs.to_wkt(version="WKT2_2019") if crs else None

    def together(frames: list[Any]) -> Any:
        frame = pandas.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        table = frame[[name for name in frame if not name.startswith("geometry ")]]
        if kind is None:
            return table
        return GeoDataFrame(table, geometry=GeoSeries.from_wkb(frame[f"geometry {kind}"], crs=crs))

    def chunks(level: int) -> Iterator[Any]:
        frames, size = [], 0
        for quad in with_progress(global_ids.quads, progress):
            with open(global_ids.store.rows(quad, level), "rb") as stream:
                frames.append(pandas.read_parquet(stream))
            if (size := size + frames[-1].memory_usage(deep=True).sum()) > _CHUNK:
                yield together(frames)
                frames, size = [], 0
        if frames:
            yield together(frames)

    write_table(
        path, [chunks(level) for level in range(len(global_ids.ends))], bands, legend, canvas
    )
