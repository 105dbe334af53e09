"""Covariance, histograms, and derived and directed features."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
import torch_geometric.transforms as T
from hypothesis import given
from hypothesis import strategies as st
from skimage.data import astronaut
from torch_geometric.data import Batch

import regiongraph as rg
from regiongraph.rag.accessors import tables_of
from regiongraph.rag.rows import contract_rows
from tests.helpers import (
    SCHEDULES,
    UTM,
    as_graph_criterion,
    assert_same_graph,
    assert_same_tree,
    line,
    noise,
    random_graph,
    write_tiff,
)

seeds = st.integers(0, 10_000)
BINS = np.linspace(0, 256, 9)
HERE = Path(__file__).parent


def compactness(r):
    return r.perimeter / r.area.sqrt()


def rise(a, b, edge):
    return (b.mean - a.mean)[:, 0] * edge.length


def featured(graph, seed):
    """`flow` is what `rise` would be for single pixels, so it adds up along a boundary."""
    raster = noise(seed + 1, (*graph.labels.shape, 2))
    for add in (rg.RegionGraph.with_feature, rg.RegionGraph.with_edge_feature):
        graph = add(graph, "pair", raster, combine="covariance")
        graph = add(graph, "spread", raster, combine="histogram", bins=BINS, quantile=[0.3, 0.9])
    flow, labels = torch.zeros(graph.num_nodes + 1, graph.num_nodes + 1).double(), graph.labels
    height = torch.from_numpy(raster[..., 0])
    for p, q in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        flow.index_put_((labels[p], labels[q]), height[q], accumulate=True)
        flow.index_put_((labels[q], labels[p]), height[p], accumulate=True)
    graph = graph.with_edge_feature(
        "flow", values=flow[*graph.edge_index], combine="sum", directed=True
    )
    return graph.with_feature("compact", derive=compactness).with_edge_feature("rise", derive=rise)


def all_of_them(a, b, edge):
    m = rg.merged(a, b, edge)
    regions = m.pair_cov.sum((1, 2)) / 99 + m.spread_quantile.sum((1, 2)) + m.compact + a.x[:, 0]
    return (
        regions
        + edge.pair_cov[:, 0, 1] / 99
        + edge.spread_quantile[:, 0, 1]
        + edge.flow
        + edge.rise
    )


@given(seeds, st.integers(2, 12), st.integers(1, 9))
def test_the_law_for_any_clusters(seed, size, clusters):
    image, graph = random_graph(seed, size)
    cluster = torch.tensor(np.random.default_rng(seed).integers(0, clusters, graph.num_nodes))
    coarse = rg.contract(featured(graph, seed), cluster)
    assert_same_graph(coarse, featured(rg.build(image, coarse.labels), seed), 1e-7)


@given(seeds, st.integers(1, 9))
def test_the_kernel_contracts_as_torch_does(seed, count):
    tables = tables_of(featured(random_graph(seed)[1], seed))
    cluster = torch.tensor(np.random.default_rng(seed).permutation(tables.count) % count)
    compiled, expected = contract_rows(tables, cluster, count), tables.contract(cluster, count)[0]
    for part in ("ends", "nodes", "edges"):
        torch.testing.assert_close(getattr(compiled, part), getattr(expected, part))


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("criterion", [all_of_them, lambda a, b, edge: edge.flow])
@pytest.mark.parametrize("seed", range(2))
def test_every_schedule_keeps_them(schedule, criterion, seed):
    graph = featured(random_graph(seed, size=9)[1], seed)
    tree = rg.merge(graph, criterion, schedule=schedule)
    assert_same_tree(tree, rg.merge(graph, as_graph_criterion(criterion), schedule=schedule))
    torch.testing.assert_close(
        tree.features().pair_cov[-1], tree.cut().pair_cov[tree.clusters()[tree.pairs[-1, 0]]]
    )
    if schedule == "greedy":
        vanishing = rg.saliency(tree, criterion)
        torch.testing.assert_close(vanishing, rg.saliency(tree))


def test_covariance_and_quantiles_are_those_of_numpy():
    pixels, labels = noise(0, (40, 40, 3)), np.arange(40)[None].repeat(40, 0) // 20
    graph = rg.build(pixels, labels).with_feature("band", pixels, combine="covariance")
    graph = graph.with_feature(
        "red", pixels[..., 0], combine="histogram", bins=100, quantile=[0, 0.25, 1]
    )
    own = pixels[labels == 1]
    np.testing.assert_allclose(graph.band_cov[1], np.cov(own.T, bias=True))
    span = pixels[..., 0].min(), pixels[..., 0].max()
    assert graph.red[1].tolist() == np.histogram(own[:, 0], 100, span)[0].tolist()
    np.testing.assert_allclose(
        graph.red_quantile[1], np.quantile(own[:, 0], [0, 0.25, 1]), atol=2.55
    )


def test_a_histogram_of_values_counts_each_by_its_weight():
    graph = rg.build(np.zeros((1, 4)), [[0, 0, 0, 1]])
    graph = graph.with_feature("h", values=[0.5, 99], combine="histogram", bins=[0, 1, 2, 3])
    coarse = rg.contract(graph, [0, 0])
    assert (coarse.h.tolist(), coarse.h_quantile.tolist()) == ([[3, 0, 1]], [pytest.approx(2 / 3)])
    assert "h_quantile" not in graph.with_feature("h", values=[0, 1])


def test_a_raster_may_be_a_path(tmp_path):
    graph = rg.build(write_tiff(tmp_path / "a.tif", noise(0)))
    height = noise(1, (12, 12))
    path = write_tiff(tmp_path / "height.tif", height)
    assert torch.equal(graph.with_feature("h", path).h, graph.with_feature("h", height).h)
    assert torch.equal(
        graph.with_edge_feature("h", str(path)).edge_h, graph.with_edge_feature("h", height).edge_h
    )
    write_tiff(path, height, transform=UTM["transform"] @ UTM["transform"].translation(500, 0))
    with pytest.raises(ValueError, match=r"height\.tif"):
        graph.with_feature("h", path)


@pytest.mark.parametrize("make", [np.array, torch.tensor, list])
def test_complex_values_are_refused(make):
    with pytest.raises(ValueError, match="complex"):
        line(1, 2).with_feature("z", values=make([1j, 2]))
    with pytest.raises(ValueError, match="complex"):
        line(1, 2).with_edge_feature("z", make([[1j, 2]]))
    with pytest.raises(ValueError, match="complex"):
        rg.merge(line(1, 2).update({"x": torch.tensor([[1j], [2]])}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(derive=lambda r: r.mean / r.mean.max()), "depend on other rows"),
        (dict(derive=lambda r: r.area.sum()), "3 rows"),
        (dict(derive=lambda r: r.area / 0), "infinite"),
        (dict(derive=compactness, combine="max"), "no `combine`"),
        (dict(values=[1, 2, 3], combine="histogram", bins=[2, 1]), "`bins`"),
        (dict(values=[1, 2, 3], combine="histogram", bins=0), "`bins`"),
        (dict(values=[1, 2, 3], combine="histogram", quantile=50), "`quantile`"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        line(1, 2, 3).with_feature("own", **options)


def test_a_derived_feature_follows_a_replaced_one():
    graph = (
        line(1, 2).with_feature("h", values=[1, 2]).with_feature("twice", derive=lambda r: 2 * r.h)
    )
    assert graph.with_feature("h", values=[5, 6]).to_geodataframe()["twice"].tolist() == [10, 12]


def test_a_graph_criterion_sees_both_directions():
    graph, seen = T.Cartesian(norm=False)(random_graph(0)[1]), []

    def criterion(graph):
        seen.append(graph)
        return graph.edge_attr[:, 0].exp()

    tree = rg.merge(graph, criterion, schedule="mutual")
    assert torch.equal(seen[0].edge_attr, graph.edge_attr)
    assert tree.costs[0] == rg.score(graph, criterion).min()
    there, back = seen[2].edge_attr.chunk(2)
    assert torch.equal(there, -back) and there.any()


def test_directions_survive_networkx():
    graph = line(0, 1, 2).with_edge_feature("flow", values=[1, 2, 3, 4], directed=True)
    other = graph.to_networkx()
    turned = type(other)(**other.graph)
    turned.add_nodes_from(reversed(list(other.nodes(data=True))))
    turned.add_edges_from(other.edges(data=True))
    back = rg.RegionGraph.from_networkx(turned)
    flows = sorted(zip(back.edge_flow.tolist(), (2 - back.edge_index).T.tolist(), strict=True))
    assert flows == [(1, [0, 1]), (2, [1, 2]), (3, [1, 0]), (4, [2, 1])]


def test_a_batch_takes_features():
    graphs, rasters = [rg.build(noise(i)) for i in range(3)], [noise(9 + i) for i in range(3)]

    def added(graph, raster):
        graph = graph.with_feature("own", raster, combine="moments")
        graph = graph.with_edge_feature("own", raster, combine="histogram", bins=BINS)
        graph = graph.with_edge_feature("half", values=graph.edge_length / 2, combine="sum")
        return graph.with_feature("compact", derive=compactness)

    batch = added(Batch.from_data_list(graphs), torch.tensor(np.stack(rasters)).permute(0, 3, 1, 2))
    for member, graph, raster in zip(batch.to_data_list(), graphs, rasters, strict=True):
        assert_same_graph(member, added(graph, raster))
    with pytest.raises(ValueError, match="each of its 3 graphs"):
        batch.with_feature("other", rasters[0])


def stored_example():
    image = noise(0, (6, 6, 3)).astype(np.uint8)
    graph = rg.datasets.ToRegionGraph("pixels")(image).with_feature(
        "band", image, combine="covariance"
    )
    graph = graph.with_edge_feature("red", image[..., 0], combine="histogram", bins=4)
    graph = graph.with_edge_feature("source", values=graph.edge_index[0], directed=True)
    return rg.merge(graph, "ward", must_link=[[0, 35]], regions=20).cut()


@pytest.mark.parametrize("name", ["version-2.rag", "packed-version-1.pickle"])
def test_stored_graphs_open_whole(name):
    """These files are never written again."""
    graph = (
        rg.load(HERE / name) if name.endswith("rag") else pickle.loads((HERE / name).read_bytes())
    )
    assert_same_graph(graph, stored_example(), 1e-6)
    assert_same_graph(
        rg.merge(graph, "ward").cut(regions=4),
        rg.merge(stored_example(), "ward").cut(regions=4),
        1e-6,
    )


@pytest.mark.parametrize("size", [6, 200])
@pytest.mark.parametrize("protocol", [2, 5])
def test_a_pickle_gives_the_same_graph(size, protocol):
    graph = rg.datasets.ToRegionGraph("watershed", scale=255)(noise(0, (size, size, 2)))
    graph.x[0, 1], graph.name, graph.y, graph.half_size = (
        7,
        "a",
        torch.tensor(3),
        torch.ones(2).half(),
    )
    back = pickle.loads(pickle.dumps(graph, protocol))
    assert_same_graph(back, graph, 0)
    assert (back.name, sorted(back.keys())) == ("a", sorted(graph.keys()))
    assert torch.equal(T.ToUndirected()(back).edge_length.sum(), graph.edge_length.sum())


def test_a_small_graph_pickles_small():
    image = torch.from_numpy(astronaut()[:252:9, 100:352:9].mean(axis=-1)[None] / 255).float()
    sizes = [
        len(pickle.dumps(t(image)))
        for t in (rg.datasets.ToRegionGraph(size=10), T.ToSLIC(n_segments=78))
    ]
    assert sizes[0] < 4 * sizes[1]


def test_a_function_that_cannot_be_stored_is_not_silently_lost(tmp_path):
    graph = line(1, 2, 9).with_feature("twice", derive=lambda r: 2 * r.area)
    with pytest.warns(UserWarning, match="only the values of the derived feature 'twice'"):
        rg.save(graph, tmp_path / "a.rag")
    with pytest.warns(UserWarning, match="cannot be pickled"):
        torch.save(graph, file := io.BytesIO())
    for back in (
        rg.load(tmp_path / "a.rag"),
        torch.load(io.BytesIO(file.getvalue()), weights_only=False),
    ):
        assert back.twice.tolist() == [2, 2, 2]
        with pytest.raises(AttributeError, match="add it again with `derive`"):
            rg.merge(back, lambda a, b, edge: a.twice)
        with pytest.warns(UserWarning, match="add it again with `derive`"):
            assert "twice" not in rg.contract(back, [0, 0, 1])
