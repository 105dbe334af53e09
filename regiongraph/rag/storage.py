"""`.rag` files: safetensors with a JSON header. docs/files.md describes the format."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from affine import Affine
from rasterio.crs import CRS
from torch import Tensor

from ..image.gcps import GroundControl
from ..image.georeference import Georeference
from ..utils.atomic import check_spares, identities
from ..utils.label_maps import connected_components
from ..utils.report import warn
from ..utils.tensorfile import read_tensors, require, write_tensors
from ..utils.volumes import check_spacing
from .accessors import pixel_map_of, tables_of
from .derived import MEAN_AS_X
from .graph import RegionGraph, check_graph
from .hierarchy import Hierarchy, check_hierarchy
from .pixel_map import PixelMap, same_values
from .schema import Schema

VERSION = 3
KEY = "regiongraph"


def save(item: RegionGraph | Hierarchy, path: str | os.PathLike) -> None:
    """Save a graph or a hierarchy as one versioned .rag file, atomically and without pickle.

    All tensors are saved. Other attributes are saved if they are numbers, text, or lists and dicts
    of those. The pixel values of the image are not saved, nor are the functions of your own derived
    features.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"))
        >>> rg.save(tree, folder / "scene.rag")
        >>> rg.load(folder / "scene.rag").cut(regions=2).labels.tolist()
        [[0, 0, 1]]
    """
    graph = item.graph if isinstance(item, Hierarchy) else item
    check_graph(graph, "rg.save")
    tables = tables_of(graph)  # a file that would not load must not replace one that does
    if isinstance(item, Hierarchy):
        check_hierarchy(item)
    _warn_of_functions(schema := graph.schema)
    header: dict[str, Any] = {
        "version": 1 if schema.fits_first_format() else 2,  # so that most open anywhere
        "kind": "hierarchy" if isinstance(item, Hierarchy) else "graph",
        "rules": schema.plain(),
        "attributes": {},
        "grid": None,
    }
    tensors = {}
    for key, value in graph._store.items():
        if (
            key == "x"
            and tables.schema.derived.get(key) == MEAN_AS_X
            and same_values(value, graph.mean)
        ):
            continue
        if isinstance(value, Tensor):
            tensors[f"graph/{key}"] = value
        elif key not in ("grid", "schema"):
            header["attributes"][key] = _plain(key, value)
    if "grid" in graph:
        pixel_map = pixel_map_of(graph)
        check_spares(path, identities(pixel_map.origin.files))
        if not _is_connected(pixel_map):
            header["version"] = 2
        header["grid"] = {
            "crs": pixel_map.georef.crs and pixel_map.georef.crs.to_wkt(version="WKT2_2019"),
            "transform": list(pixel_map.georef.transform[:6]),
            "control": pixel_map.georef.control and asdict(pixel_map.georef.control),
            "names": list(pixel_map.names),
        }
        if pixel_map.georef.is_volume:
            header["version"], header["grid"]["spacing"] = 3, pixel_map.georef.spacing
        tensors["grid/superpixels"] = torch.from_numpy(pixel_map.superpixels)
        tensors["grid/owner"] = pixel_map.owner
        if pixel_map.ids is not None:
            tensors["grid/ids"] = torch.from_numpy(pixel_map.ids)
    if schema.has_lifted:
        header["version"] = 3
    if isinstance(item, Hierarchy):
        tensors |= {"merges/pairs": item.pairs, "merges/costs": item.costs}
    write_tensors(path, KEY, header, tensors)


def load(path: str | os.PathLike) -> Any:
    """Load a `RegionGraph` or a `Hierarchy` from a .rag file onto the CPU. No code is run.

    Examples:
        >>> rg.save(rg.build(np.array([[1, 4]]), "pixels"), folder / "graph.rag")
        >>> rg.load(folder / "graph.rag").mean.tolist()
        [[1.0], [4.0]]
    """
    remedy = "make it again with rg.save or `rg.segment`"
    return read_tensors(path, KEY, VERSION, _assemble, "a .rag file", remedy)


def _plain(key: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value.item() if isinstance(value, np.generic) else value))
    except (TypeError, ValueError):
        raise TypeError(
            f"cannot store graph.{key}, a {type(value).__name__}, without pickle; "
            "make it a tensor, a number or text, or delete it"
        ) from None


def _assemble(header: dict[str, Any], tensors: dict[str, Tensor]) -> RegionGraph | Hierarchy:
    schema = Schema.from_plain(header["rules"])
    stored = {key[6:]: value for key, value in tensors.items() if key.startswith("graph/")}
    names = [*header["attributes"], *stored]
    require(not any(name == "grid" or name.startswith("_") for name in names), "a reserved name")
    graph = RegionGraph(**header["attributes"], **stored, schema=schema)
    require("num_nodes" in graph, "no number of nodes")
    tables_of(graph)
    graph.x = graph.x  # the default is not in the file
    if header["grid"] is not None:
        graph.grid = _grid(header["grid"], tensors, graph.num_nodes, header["version"])
    if header["kind"] == "graph":
        return graph
    require(header["kind"] == "hierarchy", "an unknown kind")
    tree = Hierarchy(graph, tensors["merges/pairs"], tensors["merges/costs"])
    check_hierarchy(tree)
    return tree


def _grid(tags: dict[str, Any], tensors: dict[str, Tensor], count: int, version: int) -> PixelMap:
    """Compiled kernels trust a pixel map's indices."""
    superpixels, owner = tensors["grid/superpixels"], tensors["grid/owner"]
    ids, names = tensors.get("grid/ids"), tuple(tags.get("names", ()))
    dims = (2, 3) if version >= 3 else (2,)
    require(superpixels.dim() in dims and superpixels.numel() > 0, "a label map of the wrong shape")
    require(owner.dim() == 1 and count <= len(owner), "more nodes than superpixels")
    require(ids is None or (ids.shape, ids.dtype) == (owner.shape, torch.int64), "wrong ids")
    require(_within(superpixels, torch.int32, -1, len(owner)), "labels out of range")
    require(_within(owner, torch.int64, -1, count), "nodes out of range")
    require(all(isinstance(name, str) for name in names), "band names that are not text")
    georef = _georeference(tags, tuple(superpixels.shape))
    pixel_map = PixelMap(
        superpixels.numpy(), owner, count, None if ids is None else ids.numpy(), georef, names
    )
    require(version > 1 or _is_connected(pixel_map), "regions that are not connected")
    require(version == 1 or bool(pixel_map.shapes.perimeter.all()), "regions without pixels")
    return pixel_map


def _is_connected(pixel_map: PixelMap) -> bool:
    labels = pixel_map.label_array()
    return np.array_equal(connected_components(labels, labels >= 0)[1], np.arange(pixel_map.count))


def _warn_of_functions(schema: Schema) -> None:
    for key, rule in schema.derived.items():
        if not rule.storable:
            warn(
                f"a .rag file holds no code, so it keeps only the values of the derived feature "
                f"{key!r}; after loading, add it again with `derive`",
            )


def _georeference(tags: dict[str, Any], shape: tuple[int, ...]) -> Georeference:
    control = None
    if stored := tags.get("control"):
        control = GroundControl(tuple(map(tuple, stored["points"])), stored["rpcs"])
    crs = CRS.from_wkt(tags["crs"]) if tags["crs"] else None
    spacing = check_spacing(tags.get("spacing"), len(shape) == 3)
    georef = Georeference(shape, crs, Affine(*map(float, tags["transform"])), control, spacing)
    require(
        georef.sound and np.isfinite(georef.to_map(georef.samples())).all(),
        "an invalid georeference",
    )
    return georef


def _within(index: Tensor, dtype: torch.dtype, low: int, end: int) -> bool:
    return index.dtype == dtype and bool(((index >= low) & (index < end)).all())
