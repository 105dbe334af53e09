"""`RegionGraph`: regions as nodes and their boundaries as edges."""

import sys
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any

import torch
from affine import Affine
from rasterio.crs import CRS
from torch import Tensor
from torch_geometric.data import Batch, Data

from ..image.types import ImageLike, TensorLike
from ..utils.report import warn
from . import convert
from .accessors import (
    attributes_of,
    is_feature,
    node_features,
    optional_pixel_map,
    pixel_map_of,
    tables_of,
)
from .custom_features import Combine, FeatureRequest, add_feature
from .derived import MEAN_AS_X, lost
from .pickling import pack, unpack
from .pixel_map import PixelMap
from .store import RegionStore, put, schema_in
from .tables import Tables
from .views import derived_value, patched

if TYPE_CHECKING:
    import igraph
    import networkx
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


class RegionGraph(Data):
    """A region adjacency graph (RAG): a PyG `Data` whose N nodes are 4-connected image regions.

    `rg.build` makes one. No regiongraph method modifies it. Built-in features are float64 by
    default, and lengths are in pixels. x is the column and y is the row, counted from the top left
    corner. `transform` converts them to map coordinates. docs/volumes.md has the 3D forms.

    Attributes:
        edge_index: (2, 2E), each of the E undirected edges in both directions.
        area: (N,) the number of pixels.
        mean, std: (N, C) the mean and the standard deviation of each band, in the units of the
            image. The divisor of `std` is the area.
        perimeter: (N,) pixel sides, including those at the image border or at invalid pixels.
        bbox: (N, 4) the outer corners x0, y0, x1, y1 of the bounding box.
        pos: (N, 2) centroid x, y.
        edge_length: (2E,) the number of adjacent pixel pairs across the boundary.
        edge_strength: (2E,) the mean Euclidean distance between the band values of those pairs.

    Examples:
        >>> graph = rg.build(np.array([[1, 3, 9]]), np.array([[0, 0, 1]]))
        >>> graph.mean.tolist(), graph.edge_index.tolist(), graph.edge_strength.tolist()
        ([[2.0], [9.0]], [[0, 1], [1, 0]], [6.0, 6.0])
    """

    @wraps(Data.__init__)  # type: ignore[misc]
    def __init__(self, *args: Any, **kwargs: Any):
        super().__init__(*args, **kwargs)
        object.__setattr__(self._store, "__class__", RegionStore)

    @property
    def x(self) -> Tensor | None:
        """The node features for GNN layers: `mean` in float32, until you edit or replace them."""
        return getattr(self._store, "x", None)

    @x.setter
    def x(self, value: Tensor | None) -> None:
        self["x"] = value

    @property
    def num_node_features(self) -> int:
        x = self.x
        return 0 if x is None else x.size(-1) if x.dim() > 1 else 1

    num_features = num_node_features

    @property
    def labels(self) -> Any:
        """The label map: (H, W) int64 node numbers, -1 where invalid. A batch gives a list."""
        if isinstance(self, Batch):
            return [pixel_map.labels.to(self.edge_index.device) for pixel_map in self.grid]
        return pixel_map_of(self).labels.to(self.edge_index.device)

    @property
    def ids(self) -> Tensor:
        """(N,) each node's id in the label map given to `rg.build`; after merging, the lowest."""
        grids = self.grid if isinstance(self, Batch) else [pixel_map_of(self)]
        ids = torch.cat([torch.from_numpy(pixel_map.lowest_ids()) for pixel_map in grids])
        return ids.to(self.edge_index.device)

    @property
    def crs(self) -> CRS | None:
        """The coordinate reference system of the image."""
        return pixel_map_of(self).georef.crs

    @property
    def transform(self) -> Affine:
        """The affine transform from pixel (x, y) to map coordinates, as `Image.transform`."""
        return pixel_map_of(self).georef.transform

    def with_feature(
        self,
        name: str,
        raster: ImageLike | None = None,
        *,
        values: TensorLike | None = None,
        combine: Combine = "mean",
        weight: str = "area",
        channel_axis: int | None = None,
        derive: Callable | None = None,
        bins: int | Sequence[float] = 64,
        quantile: float | Sequence[float] = 0.5,
    ) -> "RegionGraph":
        """Return a copy of a graph or batch with a node feature that is updated at each merge.

        Args:
            name: the feature becomes `graph.name`, and `a.name` in a criterion.
            raster: an array (H, W) or (H, W, K), a tensor (H, W) or (K, H, W), an `Image` or the
                path of a raster, to be reduced over each region's pixels to (N,) or (N, K). A batch
                takes one for each graph, as a list or along a first axis.
            values: instead of a raster, (N, ...) values with one row for each node.
            combine: how values are combined in a merge. "moments" gives the mean, and also the
                standard deviation as `name_std`. "covariance" gives the (N, K) mean, and the
                (N, K, K) covariance matrix as `name_cov`. The divisor of both is the weight.
                "histogram" gives (N, bins) or (N, K, bins) counts, and also `name_quantile`.
            weight: with `values`, the summed feature by which a mean or a count is weighted.
            channel_axis: the band axis of the raster; by default as described for `raster`.
            derive: instead of a raster or values, a function `region -> (N, ...)` of other
                features, which is computed again after each merge. Each row must depend on its own
                region only.
            bins: of a histogram, their number between the lowest and the highest value, or their
                rising edges. A value outside counts in the nearest bin.
            quantile: of a histogram, one or several from 0 to 1. Several add a last axis. Values
                count as spread evenly inside each bin.

        Examples:
            >>> image = np.array([[1, 5, 2, 9]])
            >>> graph = rg.build(image, np.array([[0, 0, 1, 1]]))
            >>> graph.with_feature("peak", image, combine="max").peak.tolist()
            [5.0, 9.0]
            >>> graph = graph.with_feature("variation", derive=lambda r: r.std / r.mean)
            >>> rg.contract(graph, [0, 0]).variation.round(decimals=2).tolist()
            [[0.73]]
        """
        asked = FeatureRequest(
            name, raster, values, derive, combine, weight, channel_axis, bins, quantile
        )
        return add_feature(self, asked)

    def with_edge_feature(
        self,
        name: str,
        raster: ImageLike | None = None,
        *,
        values: TensorLike | None = None,
        combine: Combine = "mean",
        weight: str = "length",
        channel_axis: int | None = None,
        derive: Callable | None = None,
        bins: int | Sequence[float] = 64,
        quantile: float | Sequence[float] = 0.5,
        directed: bool = False,
    ) -> "RegionGraph":
        """Return a copy of a graph or batch with an edge feature that is updated at each merge.

        The arguments are as for `with_feature`. The feature becomes `graph.edge_name`, and
        `edge.name` in a criterion. A raster is reduced over both pixels of every pair across a
        boundary. `values` has one row for each column of `edge_index`, and the two directions are
        averaged, unless they are `directed`. `derive` is a function `(a, b, edge) -> (2E, ...)`.
        With the name "strength", your own boundary map replaces the built-in edge strength.

        Examples:
            >>> graph = rg.build(np.zeros((1, 3)), np.array([[0, 0, 1]]))
            >>> graph.with_edge_feature("strength", np.array([[0, 4, 6]])).edge_strength.tolist()
            [5.0, 5.0]
        """
        asked = FeatureRequest(
            name,
            raster,
            values,
            derive,
            combine,
            weight,
            channel_axis,
            bins,
            quantile,
            "edge_",
            directed,
        )
        return add_feature(self, asked)

    def subgraph(self, subset: TensorLike) -> "RegionGraph":
        """Return the nodes that a mask or a list selects, in that order, with their pixels.

        The pixels of the other nodes become invalid.

        Examples:
            >>> rg.build(np.array([[1, 3, 9]]), "pixels").subgraph([2, 1]).labels.tolist()
            [[-1, 1, 0]]
        """
        nodes = torch.arange(self.num_nodes, device=self.edge_index.device)
        subset = torch.as_tensor(subset, device=nodes.device)
        subset = nodes[subset if subset.dtype == torch.bool else subset.long()]
        if len(subset.unique()) < len(subset):
            raise ValueError("`subset` names a node twice, but a pixel is in only one region")
        out = super().subgraph(subset)
        if optional_pixel_map(self) is not None and not isinstance(self, Batch):
            cluster = torch.full_like(nodes, -1).index_copy(0, subset, nodes[: len(subset)])
            out.grid = pixel_map_of(self).regroup(cluster, len(subset))
        return out

    def to_geodataframe(
        self, simplify: float | str = 0.0, *, smooth: bool = False, regularise: bool = False
    ) -> "GeoDataFrame":
        """Export the regions as valid polygons in the image's CRS, with the features as columns.

        Row `i` is node `i`, and its `region` is `i + 1`, as in a label raster. The arguments are
        those of `rg.write`. With a CRS, `area_m2` and `perimeter_m` are measured on the ground.

        Examples:
            >>> graph = rg.build(np.array([[1, 3, 9]]), np.array([[0, 0, 1]]))
            >>> frame = graph.to_geodataframe()
            >>> frame["mean_1"].tolist(), frame.geometry[1].bounds
            ([2.0, 9.0], (2.0, 0.0, 3.0, 1.0))
        """
        from ..export.polygons import to_geodataframe

        return to_geodataframe(self, simplify, smooth, regularise)

    def plot(self, image: ImageLike | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the region boundaries over the contrast-stretched image, with matplotlib.

        `image` is the background, such as other bands. The default is the image from which the
        graph was built, or for a loaded graph the mean colour of each region.

        Examples:
            >>> from matplotlib.figure import Figure
            >>> ax = rg.build(np.eye(8)).plot(ax=Figure().subplots())
            >>> ax.images[0].get_array().shape
            (8, 8, 4)
        """
        from ..export.plot import preview

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(9, 9), layout="constrained")[1]
        rgba = preview([self], image)
        ax.imshow(rgba, extent=(0, rgba.shape[1], rgba.shape[0], 0))  # as in `pos`
        ax.set_axis_off()
        return ax

    def to_networkx(self) -> "networkx.Graph":
        """Convert to an undirected networkx graph, with every feature as numbers or lists.

        The attributes have the names that a criterion uses.

        Examples:
            >>> rg.build(np.array([[1, 4]]), "pixels").to_networkx().edges[0, 1]
            {'length': 1.0, 'strength': 3.0}
        """
        return convert.to_networkx(tables_of(self), node_features(self), optional_pixel_map(self))

    def to_igraph(self) -> "igraph.Graph":
        """Convert to an undirected igraph graph, with the attributes of `to_networkx`.

        Examples:
            >>> rg.build(np.array([[1, 4]]), "pixels").to_igraph().vs["mean"]
            [[1.0], [4.0]]
        """
        return convert.to_igraph(tables_of(self), node_features(self), optional_pixel_map(self))

    @staticmethod
    def from_networkx(other: "networkx.Graph") -> "RegionGraph":
        """Convert an undirected networkx graph to a `RegionGraph`.

        A graph from `to_networkx` keeps its mapping to pixels. An attribute that is numeric on
        every node, or on every edge, becomes a feature. Unknown features are combined as means, and
        a missing `area` or `length` is 1.

        Examples:
            >>> import networkx
            >>> rg.RegionGraph.from_networkx(networkx.path_graph(3)).edge_index.tolist()
            [[0, 1, 1, 2], [1, 2, 0, 1]]
        """
        return from_tables(*convert.from_networkx(other))

    @staticmethod
    def from_igraph(other: "igraph.Graph") -> "RegionGraph":
        """Convert an undirected igraph graph to a `RegionGraph`, by the rules of `from_networkx`.

        Examples:
            >>> other = rg.build(np.array([[1, 4]]), "pixels").to_igraph()
            >>> rg.RegionGraph.from_igraph(other).labels.tolist()
            [[0, 1]]
        """
        return from_tables(*convert.from_igraph(other))

    def __setitem__(self, key: str, value: Any) -> None:
        put(self._store, key, value)

    def __setattr__(self, key: str, value: Any) -> None:
        if key == "mean" and isinstance(value, Tensor) and _x_follows_mean(self):
            self["x"] = value.to(torch.float32, copy=True)
        if key == "edge_attr" and getattr(value, "dtype", None) == torch.float64:
            # PyG's geometric transforms take the dtype of `pos`, which its layers would refuse.
            writer = sys._getframe(1).f_globals.get("__name__", "")
            if writer.startswith("torch_geometric.transforms.") and self.x is not None:
                value = value if self.x.dtype == torch.float64 else value.float()
        if key.startswith("edge_"):
            self[key] = value
        else:
            super().__setattr__(key, value)

    def __reduce_ex__(self, protocol: Any) -> Any:
        # `torch.save` has protocol 2, and must see each tensor for its `map_location`.
        if type(self) is RegionGraph and protocol > 2 and (state := pack(attributes_of(self))):
            return RegionGraph, (), {"packed": state}
        return super().__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "packed" in state:
            self._store._mapping.update(unpack(*state["packed"]))
            return
        super().__setstate__(state)
        object.__setattr__(self._store, "__class__", RegionStore)  # not so in the first release
        if "x" not in self._store and "mean" in self._store:
            self["x"] = self.x

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        # PyG takes any name with "index" in it for node numbers; "water_index" is not.
        return 0 if is_feature(self, key) else super().__inc__(key, value, *args, **kwargs)

    def __cat_dim__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        return 0 if is_feature(self, key) else super().__cat_dim__(key, value, *args, **kwargs)


_EMPTY = RegionGraph()


def new_graph(attributes: Mapping[str, Any]) -> RegionGraph:
    """As `RegionGraph(**attributes)`, in a twentieth of the time."""
    graph: Any = RegionGraph.__new__(RegionGraph)
    store: Any = RegionStore.__new__(RegionStore)
    vars(store).update(vars(_EMPTY._store), _mapping=dict(attributes), _parent=weakref.ref(graph))
    vars(graph).update(vars(_EMPTY), _store=store)
    return graph


def from_tables(tables: Tables, pixel_map: PixelMap | None, **extras: Any) -> RegionGraph:
    """The PyG form: every edge as in `tables.ends`, then all of them again, reversed."""
    schema, ends = tables.schema, tables.ends
    attributes: dict[str, Any] = {"edge_index": torch.cat([ends, ends.flip(0)], dim=1)}
    if "x" in schema.derived and schema.derived["x"].function is not None:
        attributes["x"] = None  # before `mean`, so that a loop that sets both does not set it twice
    attributes |= {"num_nodes": tables.count, **tables.nodes}
    for name, values in tables.edges.items():
        halves = values.unbind(1) if schema.edges[name].directed else (values, values)
        attributes[f"edge_{name}"] = torch.cat(halves)
    computed = {}
    for key, rule in schema.derived.items():
        if rule.function is None:
            if not rule.measured:
                warn(lost(key, rule))
            continue
        values = derived_value(attributes, schema, key)
        computed[key] = patched(attributes[key], values, rule.columns) if rule.columns else values
    attributes |= {**computed, "schema": schema.as_declared()}
    return new_graph(attributes | ({} if pixel_map is None else {"grid": pixel_map}) | extras)


def _x_follows_mean(graph: RegionGraph) -> bool:
    x, mean = (attributes_of(graph).get(key) for key in ("x", "mean"))
    if not (isinstance(x, Tensor) and isinstance(mean, Tensor) and x.device == mean.device):
        return False
    schema = schema_in(graph._store)
    return (
        schema is not None and schema.derived.get("x") == MEAN_AS_X and torch.equal(x, mean.float())
    )


def check_graph(graph: object, function: str) -> None:
    """Refuse anything but one `RegionGraph`, with the way to get one."""
    if not isinstance(graph, RegionGraph):
        raise TypeError(
            f"{function} takes a RegionGraph, got {type(graph).__name__}; "
            "get one from rg.build(image) or from a hierarchy's cut()"
        )
    if isinstance(graph, Batch):
        raise TypeError(f"{function} takes one graph, not a batch; split it with to_data_list()")
