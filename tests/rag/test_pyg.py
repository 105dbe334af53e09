"""Whatever PyG does to a graph, merging and exporting it is right, or a clear error."""

import copy
import inspect
import pickle
import warnings

import numpy as np
import pytest
import torch
import torch_geometric.transforms as T
from skimage.data import astronaut
from torch_geometric.data import Batch, Data
from torch_geometric.nn import GATv2Conv
from torch_geometric.utils import coalesce

import regiongraph as rg
from tests.helpers import assert_same_graph, assert_same_tree, line, noise, same_partition

IMAGE = astronaut()[100:124, 200:224] + noise(0, (24, 24, 3)) / 300  # no ties


def photo():
    graph = rg.build(IMAGE).with_edge_feature("peak", IMAGE[..., 0], combine="max")
    graph.y = torch.arange(graph.num_nodes) % 3
    return graph


def with_time(graph, size):
    graph.time = torch.randperm(size)
    return graph


def half_of_the_edges(graph):
    return graph.edge_index.sum(dim=0) % 4 > 0


def reordered(graph, key):
    for name in getattr(graph, f"{key}_attrs")():
        order = torch.randperm(getattr(graph, f"num_{key}s"), generator=torch.manual_seed(0))
        graph[name] = graph[name][:, order] if name == "edge_index" else graph[name][order]
    return graph


ARGUMENTS = {
    "Compose": [([T.ToUndirected(), T.AddSelfLoops(), T.RemoveDuplicatedEdges()],)],
    "ToDevice": [("cpu",)],
    "ToSparseTensor": [(), ("edge_weight", False)],
    "SVDFeatureReduction": [(2,)],
    "RemoveTrainingClasses": [([0],)],
    "RandomNodeSplit": [("train_rest", 1, 2, 5, 5)],
    "RandomLinkSplit": [(), (0.1, 0.2, True), (0, 0, True)],
    "NodePropertySplit": [("popularity", [0.2] * 5)],
    "Pad": [(200,), (200, 1000)],
    "ToUndirected": [(), ("mean",), ("max",)],
    "OneHotDegree": [(30,)],
    "KNNGraph": [(), (6, False, True)],
    "RadiusGraph": [(5,)],
    "SIGN": [(2,)],
    "GDC": [()],
    "RootedEgoNets": [(1,)],
    "RootedRWSubgraph": [(2,)],
    "AddLaplacianEigenvectorPE": [(2,), (2, None)],
    "AddRandomWalkPE": [(2,)],
    "FeaturePropagation": [(torch.eye(photo().num_nodes, 3, dtype=torch.bool),)],
    "RandomJitter": [(1.0,)],
    "RandomFlip": [(0, 1.0)],
    "LinearTransformation": [(2 * torch.eye(2),)],
    "RandomScale": [((2, 3),)],
    "RandomRotate": [(30,)],
    "RandomShear": [(0.5,)],
    "SamplePoints": [(10,)],
    "FixedPoints": [(10,), (photo().num_nodes,), (photo().num_nodes, False)],
    "GridSampling": [(4,)],
}
# These take images, heterogeneous graphs or a model, or transform nothing.
UNFIT = {
    "BaseTransform",
    "ComposeFilters",
    "AddMetaPaths",
    "AddRandomMetaPaths",
    "AddGPSE",
    "ToSLIC",
}
TRANSFORMS = {
    f"{name} {i}": lambda g, name=name, arguments=arguments: getattr(T, name)(*arguments)(g)
    for name in sorted(set(T.__all__) - UNFIT)
    for i, arguments in enumerate(ARGUMENTS.get(name, [()]))
}
CALLS = {
    "apply": lambda g: g.apply(lambda x: x + 0),
    "apply_": lambda g: g.apply_(lambda x: x.add_(0)),
    "concat": lambda g: g.concat(g),
    "edge_subgraph": lambda g: g.edge_subgraph(half_of_the_edges(g)),
    "edge_subgraph reordered": lambda g: g.edge_subgraph(torch.randperm(g.num_edges)),
    "edge_subgraph one way": lambda g: g.edge_subgraph(g.edge_index[0] < g.edge_index[1]),
    "from_dict": lambda g: Data.from_dict(g.to_dict()),
    "snapshot": lambda g: with_time(g, g.num_nodes).snapshot(0, 20),
    "sort by column": lambda g: g.sort(sort_by_row=False),
    "sort_by_time nodes": lambda g: with_time(g, g.num_nodes).sort_by_time(),
    "sort_by_time edges": lambda g: with_time(g, g.num_edges).sort_by_time(),
    "subgraph": lambda g: g.subgraph(g.y > 0),
    "subgraph reordered": lambda g: g.subgraph(torch.randperm(g.num_nodes)),
    "to": lambda g: g.to("cpu"),
    "to_heterogeneous and back": lambda g: g.to_heterogeneous().to_homogeneous(),
    "up_to": lambda g: with_time(g, g.num_edges).up_to(100),
    "update": lambda g: g.update(photo().sort()),
    "batch and back": lambda g: Batch.from_data_list([g, g]).coalesce().to_data_list()[1],
    "deepcopy": copy.deepcopy,
    "pickle": lambda g: pickle.loads(pickle.dumps(g.coalesce())),
    "by hand: edges": lambda g: reordered(g, "edge"),
    "by hand: nodes": lambda g: reordered(g, "node"),
    "by hand: edge_index": lambda g: g.update({"edge_index": coalesce(g.edge_index)}),
}
for name, method in inspect.getmembers(Data, inspect.isfunction):
    arguments = list(inspect.signature(method).parameters.values())[1:]
    if name[0] != "_" and all(
        p.default is not p.empty or p.kind == p.VAR_POSITIONAL for p in arguments
    ):
        CALLS.setdefault(name, lambda g, name=name: getattr(g, name)())
# These must not end in an error.
ROUTINE = {
    *("AddRemainingSelfLoops", "AddSelfLoops", "Cartesian", "Center", "Compose", "Constant"),
    *("Distance", "LargestConnectedComponents", "LocalDegreeProfile", "NormalizeFeatures", "Polar"),
    *("RandomNodeSplit", "RemoveDuplicatedEdges", "RemoveIsolatedNodes", "RemoveSelfLoops"),
    *("ToUndirected", "clone", "coalesce", "connected_components", "deepcopy", "from_dict"),
    *("pickle", "sort", "subgraph", "to", "update", "batch"),
}


def assert_true_to_its_pixels(graph):
    fresh = rg.build(IMAGE, np.ma.masked_less(graph.labels.numpy(), 0))
    fresh = fresh.with_edge_feature("peak", IMAGE[..., 0], combine="max")
    for key in ("area", "mean", "std", "perimeter", "bbox"):
        torch.testing.assert_close(graph[key], fresh[key], msg=key)
    frame = graph.to_geodataframe()
    assert frame.area.tolist() == frame["area"].tolist()
    assert frame.length.tolist() == frame["perimeter"].tolist()
    return fresh


def edges_of(graph):
    values = torch.stack([graph.edge_length, graph.edge_strength, graph.edge_peak], dim=1)
    pairs = zip(graph.edge_index.T.tolist(), values.round(decimals=6).tolist(), strict=True)
    return {(a, b): row for (a, b), row in pairs if a != b}


@pytest.mark.parametrize("name", [*TRANSFORMS, *CALLS])
def test_the_outcome_is_right_or_a_clear_error(name):
    torch.manual_seed(0)
    graph = photo()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = (TRANSFORMS | CALLS)[name](graph)
    except Exception:  # PyG's own refusal, such as for a graph without faces
        assert name.split()[0] not in ROUTINE
        result = graph
    result = (
        result[0] if isinstance(result, list | tuple) and isinstance(result[0], Data) else result
    )
    result = result if isinstance(result, Data) else graph
    try:
        cut = rg.merge(result, "multiresolution", regions=6).cut()
        default = rg.merge(result, regions=6).cut()
        exported = result.to_geodataframe() if isinstance(result, rg.RegionGraph) else None
    except ValueError as error:
        assert name.split()[0] not in ROUTINE
        assert any(word in str(error) for word in ("edge_index", "graph.", "label map", "`schema`"))
        return
    if "grid" not in cut:  # PyG has made a plain graph
        assert cut.area.sum() == 24 * 24
        return
    result = rg.build(result)
    assert exported is None or exported.area.tolist() == result.area.tolist()
    edges, all_edges = edges_of(result), edges_of(assert_true_to_its_pixels(result))
    assert edges.items() <= all_edges.items()
    fresh = assert_true_to_its_pixels(cut)
    if edges == all_edges:
        assert edges_of(cut) == edges_of(fresh)
    if edges == all_edges and result.num_nodes == photo().num_nodes:
        assert same_partition(default.labels, rg.merge(photo(), regions=6).cut().labels)


def test_the_sweep_covers_every_method_that_takes_arguments():
    tried = {name.split()[0] for name in CALLS}
    queries = (
        "is_",
        "get_",
        "put_",
        "remove_",
        "multi_",
        "stores_as",
        "record_stream",
        "update_",
        "view",
    )
    names = [name for name, _ in inspect.getmembers(Data, inspect.isfunction)]
    assert [
        name for name in names if name not in tried and not name.startswith(("_", *queries))
    ] == []


@pytest.mark.parametrize("change", [Data.coalesce, T.RemoveDuplicatedEdges(), T.ToUndirected()])
def test_edge_features_follow_their_edges(change):
    graph = line(0, 1, 2, 7, 12)  # left in place, these strengths would look undirected
    graph.edge_y = graph.edge_strength.float()
    changed = change(graph)
    assert changed.edge_strength.tolist() == changed.edge_y.tolist() == [1, 1, 1, 1, 5, 5, 5, 5]
    assert_same_tree(rg.merge(changed, "boundary_strength"), rg.merge(graph, "boundary_strength"))
    assert rg.contract(changed, [0] * 5).perimeter.tolist() == [12]


def test_a_user_may_still_reorder_or_double_features():
    graph = line(0, 1, 5)
    graph.edge_index = graph.edge_index[:, [1, 0, 3, 2]]
    graph.edge_strength = 2 * graph.edge_strength[[1, 0, 3, 2]]
    graph["edge_strength"] = 2 * graph.edge_strength
    assert rg.merge(graph, "boundary_strength").costs.tolist() == [4, 16]


def test_a_subgraph_has_its_pixels():
    part = line(0, 1, 5, 9).subgraph([0, 1, 2])
    assert rg.merge(part).cut().labels.tolist() == [[0, 0, 0, -1]]
    assert line(0, 1, 5).subgraph([]).labels.tolist() == [[-1] * 3]
    with pytest.raises(ValueError, match="twice"):
        part.subgraph([0, 0])


def test_features_in_other_units_are_not_taken_for_reordered_nodes():
    graph = line(0, 1, 5)
    graph.bbox, graph.perimeter, graph.edge_length = (
        graph.bbox / 3,
        graph.perimeter * 10,
        graph.edge_length * 10,
    )
    coarse = rg.contract(graph, [0, 0, 1])
    assert (coarse.labels.tolist(), coarse.perimeter.tolist()) == ([[0, 0, 1]], [60, 40])


@pytest.mark.parametrize("transform", [T.Cartesian(), T.Polar(), T.LocalCartesian(cat=False)])
def test_geometric_edge_features_suit_a_layer(transform):
    graph = transform(photo())
    out = GATv2Conv(3, 4, edge_dim=2)(graph.x, graph.edge_index, graph.edge_attr)
    assert out.isfinite().all()
    graph.edge_attr = graph.edge_attr.double()  # a user's own choice stays
    assert graph.edge_attr.dtype == graph.pos.dtype == torch.float64


def test_x_is_a_stored_tensor():
    graph = line(10, 20, 60)
    graph.x[:, 0] /= 10
    assert graph.x.tolist() == [[1], [2], [6]]
    assert rg.contract(graph, [0, 0, 1]).x.tolist() == [[1.5], [6]]
    assert T.Constant()(line(10, 20)).x.tolist() == [[10, 1], [20, 1]]
    batch = Batch.from_data_list([line(1, 2), line(3, 4)])
    batch.x = -batch.x
    assert batch.to_data_list()[1].x.tolist() == [[-3], [-4]]


def test_the_default_x_follows_a_new_mean_and_is_not_exported():
    graph = line(10, 20)
    graph.mean = graph.mean / 10
    assert graph.x.tolist() == [[1], [2]]
    assert "x_1" not in graph.to_geodataframe()
    graph.x = graph.x + 1
    graph.mean = graph.mean / 10
    assert graph.to_geodataframe()["x_1"].tolist() == [2, 3]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".parquet", ".geojson"])
@pytest.mark.filterwarnings("ignore:a Shapefile")
def test_regions_that_do_not_touch_become_a_multipolygon(suffix, tmp_path):
    import geopandas

    other = rg.build(np.array([[0, 50, 1], [50, 0, 70]]), "pixels").to_networkx()
    other.add_edges_from([(0, 2), (0, 4)], length=1, strength=0)
    tree = rg.merge(rg.RegionGraph.from_networkx(other), "mean_distance")
    cut = tree.cut(threshold=2)
    assert cut.to_geodataframe().geom_type.tolist() == ["MultiPolygon", *["Polygon"] * 3]
    rg.write([tree.graph, cut], path := tmp_path / f"a{suffix}")
    options = {"layer": 1} if suffix == ".gpkg" else {}
    frame = (
        geopandas.read_parquet(path)
        if suffix == ".parquet"
        else geopandas.read_file(path, **options)
    )
    frame = frame[frame["level"] == 2].sort_values("region").set_crs(None, allow_override=True)
    assert frame.area.tolist() == frame["area"].tolist() == [3, 1, 1, 1]
    assert frame.length.tolist() == frame["perimeter"].tolist() and frame.is_valid.all()
    rg.save(cut, tmp_path / "a.rag")
    assert_same_graph(rg.load(tmp_path / "a.rag"), cut)


def test_x_keeps_a_dtype_that_the_user_gives_it():
    plain, derived = line(0.1, 0.2), rg.datasets.ToRegionGraph("pixels")(np.array([[0.25, 0.75]]))
    plain.x, derived.x = plain.mean.clone(), derived.x.double()
    plain, derived = (rg.contract(graph, [0, 0]) for graph in (plain, derived))
    assert plain.x.dtype == derived.x.dtype == torch.float64
    assert torch.equal(plain.x, plain.mean) and derived.x[0, :2].tolist() == [0.5, 0.25]


def test_a_cut_at_tree_nodes_has_the_true_perimeter_without_an_edge():
    graph = rg.build(np.array([[0, 1, 90], [2, 3, 99]]), "pixels")
    graph = graph.edge_subgraph(graph.edge_index.sum(dim=0) != 1)  # without the edge of 0 and 1
    tree = rg.merge(graph, "ward")
    square = tree.cut(nodes=(tree.features().area == 4).nonzero()[:, 0])
    assert (square.labels.tolist(), square.perimeter.tolist()) == ([[0, 0, -1]] * 2, [8])
