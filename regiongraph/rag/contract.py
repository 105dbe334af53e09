"""The one contraction."""

from dataclasses import replace

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..image.types import TensorLike
from ..utils.devices import on_host
from ..utils.forests import components
from .accessors import attributes_of, graph_attributes, optional_pixel_map, pixel_map_of, tables_of
from .batches import members
from .graph import RegionGraph, from_tables
from .plain_data import as_region_graph
from .rows import contract_rows
from .schema import first_of, rows
from .tables import Tables

_FEW_ROWS = 10_000  # below this, calling torch takes longer than the work


def contract(graph: Data, cluster: TensorLike) -> RegionGraph:
    """Contract a graph: merge the nodes that have the same number in `cluster`.

    The result is the graph that `rg.build` gives for the merged label map, but no pixels are read.
    It is computed on the graph's device, and is differentiable with respect to the features.
    Built-in and custom features, `x`, `edge_attr` and graph-level attributes are kept. Other node
    and edge attributes have no combination rule, and are dropped. A batch gives a batch.

    Args:
        graph: a graph of N nodes. A plain PyG `Data` is converted as by `rg.build`.
        cluster: (N,) integers. New nodes are numbered in the order of these integers. So with
            connected clusters 0 to K - 1, node `i` becomes node `cluster[i]`. A cluster that is not
            connected gives one node for each connected component. Lifted edges do not connect.

    Examples:
        >>> graph = rg.build(np.array([[1, 3, 9]]), "pixels")
        >>> coarse = rg.contract(graph, torch.tensor([0, 0, 1]))
        >>> coarse.labels.tolist(), coarse.mean.tolist(), coarse.std.tolist()
        ([[0, 0, 1]], [[2.0], [9.0]], [[1.0], [0.0]])
    """
    given, graph = graph, as_region_graph(graph, "rg.contract")
    tables = tables_of(graph)
    cluster = torch.as_tensor(cluster, device=tables.ends.device)
    if cluster.shape != (graph.num_nodes,) or (cluster.is_floating_point() and len(cluster)):
        raise ValueError(
            f"`cluster` must hold one integer for each of the {graph.num_nodes} nodes, "
            f"got {cluster.dtype} of shape {tuple(cluster.shape)}"
        )
    if isinstance(given, Batch):
        parts = zip(members(given, graph), cluster.split(graph.ptr.diff().tolist()), strict=True)
        return Batch.from_data_list([contract(*part) for part in parts])

    cluster = cluster.long()
    inner = rows(cluster, tables.ends[0]) == rows(cluster, tables.ends[1])
    if tables.schema.has_lifted:
        inner &= tables.edges["lifted"] == 0
    piece, count = components(tables.ends[:, inner], tables.count)
    order = rows(cluster, first_of(piece, count)).argsort(stable=True)
    return contract_connected(graph, tables, rows(order.argsort(), piece), count)


def contract_connected(
    graph: RegionGraph, tables: Tables, cluster: Tensor, count: int
) -> RegionGraph:
    """`contract` for clusters that are numbered below `count`, and are each to be one node."""
    small = tables.count + tables.ends.size(1) < _FEW_ROWS and on_host(cluster)
    features = [*tables.nodes.values(), *tables.edges.values()]
    if small and not any(values.requires_grad for values in features):
        coarse = contract_rows(tables, cluster, count)
    else:
        coarse = tables.contract(cluster, count)[0]
    if optional_pixel_map(graph) is None:
        return from_tables(coarse, None, **graph_attributes(graph))

    pixel_map = pixel_map_of(graph, in_order=False)
    altered, pixel_map = pixel_map.altered(attributes_of(graph)), pixel_map.regroup(cluster, count)
    if "edge_length" in altered and "perimeter" not in altered:
        # Edges were added or removed, so their lengths are not those of the boundaries that vanish.
        perimeter = pixel_map.shapes.perimeter.to(coarse.nodes["perimeter"], copy=True)
        coarse = replace(coarse, nodes={**coarse.nodes, "perimeter": perimeter})
    out = from_tables(coarse, pixel_map, **graph_attributes(graph))
    if not altered:
        pixel_map.remember(attributes_of(out))
    return out
