"""The task that turns the regions that finish in a quadtree node into rows with polygons."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas
import shapely

from ..export.polygons import on_map, with_sizes
from ..export.style import OutlineStyle
from ..utils.atomic import atomic
from .checkpoints import TileStore, check_shared, load_all, save
from .global_ids import GlobalIds
from .quadtree import QuadNode
from .tasks import TileWorker
from .tile_polygons import tile_polygons

_POLYGON = shapely.GeometryType.POLYGON


def write_node_rows(
    worker: TileWorker, store: TileStore, quad: QuadNode, kinds: Sequence[str], style: OutlineStyle
) -> QuadNode:
    """Leaves a file for each level. A join needs its tiles to have had their turn.

    Each of `kinds` is a column of polygons: "plain", or "bent" to be projected.
    """
    check_shared(store.scratch)
    global_ids = GlobalIds(store)
    paths = [store.rows(quad, level) for level in range(len(global_ids.ends))]
    if paths[-1].exists():
        return quad
    if kinds and not quad.height:
        _trace(global_ids, quad, style)
    for level, path in enumerate(paths):
        features = load_all(store.record(quad), f"{level}/")
        atoms, ids = features.pop("atom"), global_ids.of_quad(quad, level)
        columns = {"region": ids}
        if len(paths) > 1:
            last = level + 1 == len(paths)
            above = [None] * len(ids) if last else global_ids.of_atoms(quad, atoms, level + 1)
            columns |= {
                "level": np.full(len(ids), level + 1),
                "parent": pandas.array(above, "Int64"),
            }
        frame = worker.table(columns, features)
        polygons = _whole(store, quad, level) if kinds else np.empty(0)
        for kind in kinds:
            geometry = on_map(polygons, worker.georef, kind == "bent")
            frame = with_sizes(frame, geometry, worker.georef)
            frame[f"geometry {kind}"] = geometry.to_wkb()
        with atomic(path) as scratch, open(scratch, "wb") as stream:
            frame.to_parquet(stream, index=False, compression="zstd")
    return quad


def _trace(global_ids: GlobalIds, tile: QuadNode, style: OutlineStyle) -> None:
    """Store the tile's parts of polygons, by the quadtree node in which their region finishes."""
    arrays, dtype = dict[str, np.ndarray](), "f8" if style.smooth else "i4"
    for level, (shapes, ids) in enumerate(tile_polygons(global_ids, tile, style)):
        finishes = np.searchsorted(global_ids.ends[level], ids)
        for i in np.unique(finishes):
            _, points, (rings, shells) = shapely.to_ragged_array(shapes[finishes == i])
            own = dict(
                ids=ids[finishes == i], points=points.astype(dtype), rings=rings, shells=shells
            )
            arrays |= {f"{level}/{global_ids.quads[i].name}/{key}": v for key, v in own.items()}
    save(_pieces(global_ids.store, tile), arrays)


def _whole(store: TileStore, quad: QuadNode, level: int) -> np.ndarray:
    """The polygons of the regions that finish in a quadtree node, in the order of their ids."""
    shapes, ids = [np.empty(0, object)], [np.empty(0, np.int64)]
    for tile in (below for below in store.quadtree.quads(quad) if not below.height):
        if own := load_all(_pieces(store, tile), f"{level}/{quad.name}/"):
            offsets = own["rings"], own["shells"]
            shapes.append(shapely.from_ragged_array(_POLYGON, own["points"].astype(float), offsets))
            ids.append(own["ids"])
    every = np.concatenate(ids)
    by_id = np.concatenate(shapes)[every.argsort(kind="stable")]
    sizes = np.unique(every, return_counts=True)[1]
    starts = sizes.cumsum() - sizes
    whole = by_id[starts]
    for i in np.flatnonzero(sizes > 1):
        whole[i] = shapely.coverage_union_all(parts := by_id[starts[i] : starts[i] + sizes[i]])
        if shapely.geos_version < (3, 14) and not whole[i].is_valid:  # a ring may touch itself
            whole[i] = shapely.union_all(parts)
    return whole


def _pieces(store: TileStore, tile: QuadNode) -> Path:
    return store.scratch / f"{tile.name}.npz"
