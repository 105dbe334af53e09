"""The features of regions as a table, for one graph or for nested levels."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas
from torch_geometric.data import Data

from ..io.writers.column_names import band_labels
from ..rag.accessors import node_features, optional_pixel_map, pixel_map_of
from ..rag.views import Rules, rules_of
from ..rag.within import with_columns_of


def to_dataframes(levels: Sequence[Data]) -> list[pandas.DataFrame]:
    """Several levels, from fine to coarse, each get the columns `level` and `parent`."""
    if len(levels) == 1:
        return [_table(levels[0], {})]
    above = [parents(fine, coarse) + 1 for fine, coarse in pairwise(levels)]
    above.append(np.full(levels[-1].num_nodes, None))
    return [
        _table(graph, {"level": np.full(len(ids), i + 1), "parent": pandas.array(ids, "Int64")})
        for i, (graph, ids) in enumerate(zip(levels, above, strict=True))
    ]


def parents(fine: Data, coarse: Data) -> np.ndarray:
    """For each node of `fine`, the node of `coarse` that it lies in."""
    below, above = pixel_map_of(fine), pixel_map_of(coarse)
    if below.superpixels is above.superpixels:
        child, parent = below.owners(), above.owners()
    else:
        child, parent = below.label_array().ravel(), above.label_array().ravel()
    parent_of = np.full(below.count + 1, -1)  # the last is for invalid pixels
    if same_grid := below.georef.matches(above.georef):
        parent_of[child] = parent
    if not (
        same_grid and (parent_of[child] == parent).all() and ((child < 0) == (parent < 0)).all()
    ):
        raise ValueError("these graphs are not nested; give cuts of one hierarchy")
    return parent_of[:-1]


def _table(graph: Data, links: dict) -> pandas.DataFrame:
    pixel_map = optional_pixel_map(graph)
    columns = {"region": np.arange(1, graph.num_nodes + 1), **links}
    if pixel_map is not None and pixel_map_of(graph).ids is not None:
        columns["source_id"] = pixel_map.lowest_ids()
    nodes = {k: v.detach().cpu().double().numpy() for k, v in node_features(graph).items()}
    names = pixel_map.names if pixel_map else ()
    if pixel_map and (spacing := pixel_map.georef.spacing):
        units = dict(area=(voxel := math.prod(spacing)), perimeter=voxel / max(spacing))
        for column, name in dict(volume="area", surface="perimeter").items():
            if name in nodes:
                nodes.setdefault(column, nodes[name] * units[name])
    return with_columns_of(with_features(columns, nodes, names, rules_of(graph.schema)[0]), graph)


def with_features(
    columns: dict, features: Mapping[str, np.ndarray], names: Sequence[str], rules: Rules
) -> pandas.DataFrame:
    """`columns`, and one for each number of a feature. `names` are those of the bands."""
    bands = band_labels(names)
    labels = {"bbox": ["x0", "y0", "x1", "y1"], "pos": ["x", "y"], "mean": bands, "std": bands}
    if "bbox" in features and features["bbox"].shape[1:] == (6,):
        labels |= {"bbox": ["x0", "y0", "z0", "x1", "y1", "z1"], "pos": ["x", "y", "z"]}
    for name, values in features.items():
        style = rules[name].columns_as if name in rules else ""
        if style == "hidden":
            continue
        if style == "bands":
            labels[name] = bands
        if style == "counted":
            values = np.where(features[f"{name.rpartition('_')[0]}_count"] > 0, values.T, np.nan).T
        if values.ndim == 1:
            new = {name: values}
        else:
            values = values.reshape(len(values), np.prod(values.shape[1:]))
            named = len(labels.get(name, ())) == values.shape[1]
            parts = labels[name] if named else range(1, values.shape[1] + 1)
            new = {f"{name}_{part}": column for part, column in zip(parts, values.T, strict=True)}
        if clash := new.keys() & columns.keys():
            raise ValueError(f"two features give the column {clash.pop()!r}; rename one of them")
        columns = columns | new
    return pandas.DataFrame(columns)
