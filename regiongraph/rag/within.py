"""Regions within given polygons, such as parcels: each knows the row of its polygon."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from ..io.annotations.parcels import ROW, Parcels, with_columns
from ..utils.label_maps import value_of_each
from .custom_features import attach
from .graph import RegionGraph
from .schema import Rule

if TYPE_CHECKING:
    from pandas import DataFrame

_RULE = Rule("min", columns_as="hidden")
_TABLE = "within_table"  # an attribute of the graph, as JSON


def with_rows(graph: RegionGraph, rows: np.ndarray) -> RegionGraph:
    """`graph` was just built with the (H, W) `rows` as its zones."""
    own = torch.from_numpy(value_of_each(graph.grid.superpixels, rows)).double()
    return attach(graph, "", {ROW: own}, {ROW: _RULE})


def with_attributes(graph: RegionGraph, parcels: Parcels) -> RegionGraph:
    graph[_TABLE] = parcels.text(graph[ROW].cpu().numpy())
    return graph


def as_seeds(graph: RegionGraph) -> dict[str, Tensor]:
    """The constraint that keeps regions within their polygons, if they have any."""
    return {"seeds": graph[ROW].to(torch.int64)} if _has_rows(graph) else {}


def with_columns_of(table: "DataFrame", graph: Any) -> "DataFrame":
    if not (_has_rows(graph) and _TABLE in graph):
        return table
    return with_columns(table, graph[ROW].detach().cpu().numpy(), graph[_TABLE])


def _has_rows(graph: Any) -> bool:
    return ROW in graph and graph.schema.nodes.get(ROW) == _RULE
