"""`RegionGraph`: regions as nodes and their borders as edges."""

import copy
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import torch
from affine import Affine
from rasterio.crs import CRS
from torch import Tensor
from torch_geometric.data import Batch, Data

from . import convert, declare
from .features import Rule, Schema, check
from .grid import Grid
from .tables import Tables

if TYPE_CHECKING:
    import igraph
    import networkx
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

Combine = Literal["sum", "min", "max", "mean", "moments"]


class RegionGraph(Data):
    """A PyG `Data` whose N nodes are 4-connected regions of an image. `rg.build` makes one.

    No method changes it. Built-in features are float64; lengths are in pixels, x counts columns
    and y rows from the top left corner, and `transform` takes them to the map.

    Attributes:
        edge_index: (2, 2E), each border in both directions.
        area: (N,) pixels.
        mean, std: (N, C) of each band in the image's units; `std` divides by the area.
        perimeter: (N,) pixel sides, those on the frame and on invalid pixels included.
        bbox: (N, 4) outer corners x0, y0, x1, y1.
        pos: (N, 2) centroid x, y.
        edge_length: (2E,) pairs of pixels that face each other across the border.
        edge_strength: (2E,) the mean Euclidean distance over bands within those pairs.

    Examples:
        >>> graph = rg.build(np.array([[1, 3, 9]]), np.array([[0, 0, 1]]))
        >>> graph.mean.tolist(), graph.edge_index.tolist(), graph.edge_strength.tolist()
        ([[2.0], [9.0]], [[0, 1], [1, 0]], [6.0, 6.0])
    """

    @property
    def x(self) -> Tensor | None:
        """What a GNN layer takes: `mean` in float32, until you set an `x` of your own."""
        if "x" in self._store:
            return self._store["x"]
        return self._store["mean"].float() if "mean" in self._store else None

    @x.setter
    def x(self, value: Tensor | None) -> None:
        self._store.x = value

    @property
    def num_node_features(self) -> int:
        x = self.x
        return 0 if x is None else x.size(-1) if x.dim() > 1 else 1

    num_features = num_node_features

    @property
    def labels(self) -> Any:
        """(H, W) int64 tensor of node numbers, -1 where invalid. A batch gives a list of them."""
        if isinstance(self, Batch):
            return [grid.labels.to(self.edge_index.device) for grid in self.grid]
        return self._grid().labels.to(self.edge_index.device)

    @property
    def ids(self) -> Tensor:
        """(N,) each node's id in the label map given to `rg.build`; once merged, the lowest."""
        grids = self.grid if isinstance(self, Batch) else [self._grid()]
        ids = torch.cat([torch.from_numpy(grid.lowest_ids()) for grid in grids])
        return ids.to(self.edge_index.device)

    @property
    def crs(self) -> CRS | None:
        """The image's coordinate system."""
        return self._grid().place.crs

    @property
    def transform(self) -> Affine:
        """Takes pixel coordinates (x, y) to the map, as `Image.transform` does."""
        return self._grid().place.transform

    def with_feature(
        self,
        name: str,
        raster: Any = None,
        *,
        values: Any = None,
        combine: Combine = "mean",
        weight: str = "area",
        channel_axis: int | None = None,
    ) -> "RegionGraph":
        """A copy with one more node feature, which criteria see and contraction keeps right.

        Args:
            name: it becomes `graph.name`, and `a.name` in a criterion.
            raster: an array (H, W) or (H, W, K), a tensor (H, W) or (K, H, W), or an `Image`,
                to be reduced over each region's pixels to (N,) or (N, K).
            values: in place of a raster, (N, ...) with one row for each node.
            combine: how values join. "moments" gives the mean, and the deviation as `name_std`.
            weight: for `values`, the summed feature that weighs a mean.
            channel_axis: the raster's band axis, if it is not the usual one.

        Examples:
            >>> image = np.array([[1, 5, 2, 9]])
            >>> graph = rg.build(image, np.array([[0, 0, 1, 1]]))
            >>> graph.with_feature("peak", image, combine="max").peak.tolist()
            [5.0, 9.0]
        """
        return declare.add_feature(
            self, "nodes", name, raster, values, combine, weight, channel_axis
        )

    def with_edge_feature(
        self,
        name: str,
        raster: Any = None,
        *,
        values: Any = None,
        combine: Combine = "mean",
        weight: str = "length",
        channel_axis: int | None = None,
    ) -> "RegionGraph":
        """As `with_feature`, for borders: it becomes `graph.edge_name` and `edge.name`.

        A raster is reduced over both pixels of every pair across a border. `values` has one row
        for each column of `edge_index`, and the two directions are averaged. Under the name
        "strength", a boundary map of your own replaces the built-in one.

        Examples:
            >>> graph = rg.build(np.zeros((1, 3)), np.array([[0, 0, 1]]))
            >>> graph.with_edge_feature("strength", np.array([[0, 4, 6]])).edge_strength.tolist()
            [5.0, 5.0]
        """
        return declare.add_feature(
            self, "edges", name, raster, values, combine, weight, channel_axis
        )

    def to_geodataframe(self, simplify: float = 0.0) -> "GeoDataFrame":
        """One valid polygon for each region, in the image's CRS, with the features as columns.

        Row `i` is node `i`, and its `region` is `i + 1`, as in a label raster. `simplify` is a
        tolerance in pixels; neighbours keep a common border, and the outer rim stays as it is.

        Examples:
            >>> graph = rg.build(np.array([[1, 3, 9]]), np.array([[0, 0, 1]]))
            >>> frame = graph.to_geodataframe()
            >>> frame["mean_1"].tolist(), frame.geometry[1].bounds
            ([2.0, 9.0], (2.0, 0.0, 3.0, 1.0))
        """
        from .polygons import to_geodataframes

        return to_geodataframes([self], simplify)[0]

    def plot(self, image: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the borders over the stretched image, with matplotlib.

        `image` is what to draw on, such as other bands; by default the one that the graph was
        built from, or for a loaded graph its regions' means.

        Examples:
            >>> from matplotlib.figure import Figure
            >>> ax = rg.build(np.eye(8)).plot(ax=Figure().subplots())
            >>> ax.images[0].get_array().shape
            (8, 8, 4)
        """
        from .export import preview

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(9, 9), layout="constrained")[1]
        rgba = preview([self], image)
        ax.imshow(rgba, extent=(0, rgba.shape[1], rgba.shape[0], 0))  # the frame of `pos`
        ax.set_axis_off()
        return ax

    def to_networkx(self) -> "networkx.Graph":
        """An undirected graph with every feature as numbers or lists, under a criterion's names.

        Examples:
            >>> rg.build(np.array([[1, 4]]), "pixels").to_networkx().edges[0, 1]
            {'length': 1.0, 'strength': 3.0}
        """
        return convert.to_networkx(self._tables(), self._store.get("grid"))

    def to_igraph(self) -> "igraph.Graph":
        """As `to_networkx`, for igraph.

        Examples:
            >>> rg.build(np.array([[1, 4]]), "pixels").to_igraph().vs["mean"]
            [[1.0], [4.0]]
        """
        return convert.to_igraph(self._tables(), self._store.get("grid"))

    @staticmethod
    def from_networkx(other: "networkx.Graph") -> "RegionGraph":
        """The way back from `to_networkx`, pixels included; or any undirected graph.

        Attributes that are numbers on every node or edge become features. Unknown ones combine as
        means, and a missing `area` or `length` is 1.

        Examples:
            >>> import networkx
            >>> rg.RegionGraph.from_networkx(networkx.path_graph(3)).edge_index.tolist()
            [[0, 1, 1, 2], [1, 2, 0, 1]]
        """
        return from_tables(*convert.from_networkx(other))

    @staticmethod
    def from_igraph(other: "igraph.Graph") -> "RegionGraph":
        """As `from_networkx`, for igraph.

        Examples:
            >>> other = rg.build(np.array([[1, 4]]), "pixels").to_igraph()
            >>> rg.RegionGraph.from_igraph(other).labels.tolist()
            [[0, 1]]
        """
        return from_tables(*convert.from_igraph(other))

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        # PyG takes any name with "index" in it for node numbers; "water_index" is not.
        return 0 if self._is_feature(key) else super().__inc__(key, value, *args, **kwargs)

    def __cat_dim__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        return 0 if self._is_feature(key) else super().__cat_dim__(key, value, *args, **kwargs)

    def _is_feature(self, key: str) -> bool:
        schema = self._store.get("schema")
        schema = schema[0] if isinstance(schema, list) else schema
        return schema is not None and (
            key in schema.nodes or (key.startswith("edge_") and key[5:] in schema.edges)
        )

    def _grid(self) -> Grid:
        grid = self._store.get("grid")
        if isinstance(self, Batch):
            raise ValueError("this takes one graph, not a batch; split it with to_data_list()")
        if grid is None:
            raise ValueError("this graph has no pixels; make it from an image with rg.build")
        if grid.count != self.num_nodes:
            raise ValueError(
                f"this graph has {self.num_nodes} nodes but its label map has {grid.count}; "
                "change nodes with rg.contract, which keeps the two in step"
            )
        return grid

    def _tables(self) -> Tables:
        """The features with each border once, checked, since a user may have altered anything."""
        count, index, store = self.num_nodes, self.edge_index, self._store
        if index is None or "schema" not in store:
            raise ValueError("this graph lacks `edge_index` or `schema`; make it with rg.build")
        if not (isinstance(count, int | np.integer) and 0 <= count < 2**31):
            raise ValueError(f"num_nodes must be a whole number below 2^31, got {count!r}")
        count = int(count)
        if not isinstance(index, Tensor) or index.shape[:-1] != (2,) or index.dtype != torch.int64:
            found = (index.shape, index.dtype) if isinstance(index, Tensor) else type(index)
            raise ValueError(f"edge_index must be a (2, 2E) tensor of int64, got {found}")
        forward = _forward_borders(index, count)

        schema = self.schema[0] if isinstance(self, Batch) else self.schema
        schema = schema.only(
            [name for name in schema.nodes if name in store],
            [name for name in schema.edges if f"edge_{name}" in store],
        )
        # PyG's own two feature matrices need no declaring.
        if "x" in store and "area" in schema.nodes:
            schema = Schema({"x": Rule("mean", "area"), **schema.nodes}, schema.edges)
        if "edge_attr" in store and "length" in schema.edges:
            schema = Schema(schema.nodes, {"attr": Rule("mean", "length"), **schema.edges})

        def feature(key: str, size: int) -> Tensor:
            values = store.get(key)
            if not isinstance(values, Tensor) or values.shape[:1] != (size,):
                found = getattr(values, "shape", values)
                raise ValueError(f"graph.{key} must be a tensor of {size} rows, got {found}")
            return values if values.is_floating_point() else values.double()

        nodes = {name: feature(name, count) for name in schema.nodes}
        edges = {n: feature(f"edge_{n}", index.size(1))[forward] for n in schema.edges}
        check(nodes, schema.nodes)
        check(edges, schema.edges)
        if "length" in edges and edges["length"].dim() != 1:
            raise ValueError("graph.edge_length must have one number a row")
        return Tables(count, index[:, forward], nodes, edges, schema)

    def _extras(self) -> dict[str, Any]:
        """Attributes of the whole graph that the user has set, such as a tile's number."""
        store = copy.copy(self._store)
        vars(store).pop("_cached_attr", None)  # PyG's guesses, which may be out of date
        return {
            key: value
            for key, value in store.items()
            if key not in ("num_nodes", "edge_index", "grid", "schema")
            and not self._is_feature(key)
            and not (store.is_node_attr(key) or store.is_edge_attr(key))
        }


def _forward_borders(index: Tensor, count: int) -> Tensor | slice:
    """The columns of `edge_index` that lead from a lower node to a higher one."""
    if not index.numel():
        return slice(0)
    half, rising = index.size(1) // 2, index[0] < index[1]
    tests = (rising[:half], rising, index[0] > index[1])
    facts = torch.stack([*index.aminmax(), *map(torch.count_nonzero, tests)])
    low, high, in_front, forward, backward = facts.tolist()
    if low < 0 or high >= count:
        raise ValueError(f"edge_index names nodes {low} to {high}, of only {count} nodes")
    # In the layout of `from_tables`, nothing needs to be copied.
    columns = slice(half) if in_front == forward == half else rising.nonzero().squeeze(1)
    a, b = index[:, columns]
    in_order = ((a[1:] > a[:-1]) | ((a[1:] == a[:-1]) & (b[1:] > b[:-1]))).all()
    if backward != forward or not (in_order or len((a * count + b).unique()) == forward):
        raise ValueError("edge_index must list each border once in each direction")
    return columns


def from_tables(tables: Tables, grid: Grid | None, **extras: Any) -> RegionGraph:
    """The PyG form: every border as in `tables.ends`, then all of them again, reversed."""
    a, b = tables.ends
    return RegionGraph(
        edge_index=torch.cat([a, b, b, a]).view(2, 2 * len(a)),
        num_nodes=tables.count,
        **tables.nodes,
        **{f"edge_{name}": torch.cat([v, v]) for name, v in tables.edges.items()},
        schema=tables.schema,
        grid=grid,
        **extras,
    )


def check_graph(graph: Any, function: str) -> None:
    """Refuse anything but one `RegionGraph`, with the way to get one."""
    if not isinstance(graph, RegionGraph):
        raise TypeError(
            f"{function} takes a RegionGraph, got {type(graph).__name__}; "
            "get one from rg.build(image) or from a hierarchy's cut()"
        )
    if isinstance(graph, Batch):
        raise TypeError(f"{function} takes one graph, not a batch; split it with to_data_list()")
