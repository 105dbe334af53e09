"""`.rag` files: safetensors with a JSON header. docs/files.md describes the format."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from affine import Affine
from rasterio.crs import CRS
from torch import Tensor

from ..io.atomic import atomic
from ..superpixels._pieces import pieces
from .features import KINDS, Rule, Schema
from .graph import RegionGraph, check_graph
from .grid import Grid
from .hierarchy import Hierarchy
from .tables import components

VERSION = 1


def save(item: RegionGraph | Hierarchy, path: str | os.PathLike) -> None:
    """Store a graph or a hierarchy in one versioned file, atomically and without pickle.

    Every tensor is kept, and other attributes if they are numbers, text, or lists and dicts of
    those. The image's pixels are not.

    Example:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"))
        >>> rg.save(tree, folder / "scene.rag")
        >>> rg.load(folder / "scene.rag").cut(regions=2).labels.tolist()
        [[0, 0, 1]]
    """
    graph = item.graph if isinstance(item, Hierarchy) else item
    check_graph(graph, "rg.save")
    _check_features(graph)  # a file that would not load must not replace one that does
    header: dict[str, Any] = {
        "version": VERSION,
        "kind": "hierarchy" if isinstance(item, Hierarchy) else "graph",
        "rules": {
            store: {name: asdict(rule) for name, rule in rules.items()}
            for store, rules in vars(graph.schema).items()
        },
        "attributes": {},
        "grid": None,
    }
    tensors = {}
    for key, value in graph._store.items():
        if isinstance(value, Tensor):
            tensors[f"graph/{key}"] = value
        elif key not in ("grid", "schema"):
            header["attributes"][key] = _plain(key, value)
    if "grid" in graph:
        grid = graph._grid()
        crs = grid.crs.to_wkt(version="WKT2_2019") if grid.crs else None
        header["grid"] = {"crs": crs, "transform": list(grid.transform[:6])}
        tensors["grid/superpixels"] = torch.from_numpy(grid.superpixels)
        tensors["grid/owner"] = grid.owner
        if grid.ids is not None:
            tensors["grid/ids"] = torch.from_numpy(grid.ids)
    if isinstance(item, Hierarchy):
        tensors |= {"merges/pairs": item.pairs, "merges/costs": item.costs}
    # Copies, since safetensors refuses tensors that share memory.
    layout = dict(copy=True, memory_format=torch.contiguous_format)
    tensors = {key: value.detach().to("cpu", **layout) for key, value in tensors.items()}  # type: ignore[call-overload]
    with atomic(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(tensors, {"regiongraph": json.dumps(header)}))


def load(path: str | os.PathLike) -> Any:
    """Open the `RegionGraph` or `Hierarchy` that `rg.save` stored, on the CPU. No code is run.

    Example:
        >>> rg.save(rg.build(np.array([[1, 4]]), "pixels"), folder / "graph.rag")
        >>> rg.load(folder / "graph.rag").mean.tolist()
        [[1.0], [4.0]]
    """
    if not os.path.isfile(path):
        raise FileNotFoundError(f"{path} does not exist; check the path")
    try:
        with safetensors.safe_open(path, "pt", device="cpu") as file:
            header = json.loads(file.metadata()["regiongraph"])
            if header["version"] <= VERSION:
                # Copies, or the tensors would change with the mapped file.
                tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
                return _assemble(header, tensors)
    except (safetensors.SafetensorError, LookupError, TypeError, ValueError, AttributeError) as e:
        raise ValueError(
            f"{path} is damaged or not a .rag file ({e}); make it again with rg.save or `segment`"
        ) from e
    raise ValueError(
        f"{path} has format version {header['version']}, and this regiongraph reads up to "
        f"{VERSION}; upgrade regiongraph"
    )


def _plain(key: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value.item() if isinstance(value, np.generic) else value))
    except (TypeError, ValueError):
        raise TypeError(
            f"cannot store graph.{key}, a {type(value).__name__}, without pickle; "
            "make it a tensor, a number or text, or delete it"
        ) from None


def _assemble(header: dict[str, Any], tensors: dict[str, Tensor]) -> RegionGraph | Hierarchy:
    rules = {
        store: {name: Rule(**rule) for name, rule in header["rules"][store].items()}
        for store in ("nodes", "edges")
    }
    stored = {key[6:]: value for key, value in tensors.items() if key.startswith("graph/")}
    graph = RegionGraph(**header["attributes"], **stored, schema=Schema(**rules))
    _check_features(graph)
    if header["grid"] is not None:
        graph.grid = _grid(header["grid"], tensors, graph.num_nodes)
    if header["kind"] == "graph":
        return graph
    pairs, costs = tensors["merges/pairs"], tensors["merges/costs"]
    _require(pairs.shape == (len(costs), 2) and costs.dim() == 1, "merges of the wrong shape")
    _require(_within(pairs, torch.int64, 0, graph.num_nodes), "merges of unknown nodes")
    left = components(pairs.T, graph.num_nodes)[1]
    _require(left == graph.num_nodes - len(pairs), "a region merges with itself")
    return Hierarchy(graph, pairs, costs)


def _check_features(graph: RegionGraph) -> None:
    for rules in vars(graph.schema).values():
        _require(all(rule.kind in KINDS for rule in rules.values()), "an unknown rule")
    graph._tables()


def _grid(place: dict[str, Any], tensors: dict[str, Tensor], count: int) -> Grid:
    """Compiled kernels trust a grid's indices, and that each node is one piece."""
    superpixels, owner = tensors["grid/superpixels"], tensors["grid/owner"]
    ids = tensors.get("grid/ids")
    _require(superpixels.dim() == 2 and owner.dim() == 1, "a label map of the wrong shape")
    _require(ids is None or ids.shape == owner.shape, "ids of the wrong shape")
    _require(_within(superpixels, torch.int32, -1, len(owner)), "labels out of range")
    _require(_within(owner, torch.int64, -1, count), "nodes out of range")
    crs = CRS.from_wkt(place["crs"]) if place["crs"] else None
    source = None if ids is None else ids.numpy()
    grid = Grid(superpixels.numpy(), owner, count, source, crs, Affine(*place["transform"]))
    labels = grid.label_array()
    _require(np.array_equal(pieces(labels, labels >= 0)[1], np.arange(count)), "broken regions")
    return grid


def _within(index: Tensor, dtype: torch.dtype, low: int, end: int) -> bool:
    return index.dtype == dtype and bool(((index >= low) & (index < end)).all())


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
