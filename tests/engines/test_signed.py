"""Affinities, lifted edges and the partitioning of signed graphs."""

from collections import defaultdict

import numpy as np
import pytest
import torch
from bioimage_cpp import graph as peer
from bioimage_cpp.segmentation import mutex_watershed
from skimage.measure import label
from torch_geometric.data import Batch, Data

import regiongraph as rg
from tests.helpers import SCHEDULES, assert_same_graph, assert_same_tree, noise, same_partition
from tests.volumes.scenes import affinities_of, cells, pixel_pairs

SHAPES = [(18, 20), (5, 8, 9)]


def scene(shape, seed=0, level=0.6, from_pixels=False):
    """A graph, noisy affinities and their offsets."""
    labels = "pixels" if from_pixels else cells(seed + 1, shape, np.prod(shape) // 5)
    graph = rg.build(noise(seed, (*shape, 2)), labels, volume=len(shape) == 3)
    return graph, *affinities_of(cells(seed, shape, 5), seed, level)


def signed_edges(graph):
    """Each edge once: its ends, summed weight, number of pixel pairs, and whether it is lifted."""
    short, long = graph.edge_affinity_count, graph.edge_long_affinity_count
    weight = short * (graph.edge_affinity - 0.5) + long * (graph.edge_long_affinity - 0.5)
    columns = graph.edge_index.T, weight, short + long, graph.edge_lifted > 0
    return [one[: graph.num_edges // 2].numpy() for one in columns]


def is_connected(graph):
    return label(graph.labels.numpy() + 1, connectivity=1).max() == graph.num_nodes


@pytest.mark.parametrize("shape", SHAPES)
def test_the_features_are_the_means_of_a_plain_loop(shape):
    (graph, values, offsets), strides = scene(shape), [2, 3, 1][: len(shape)]
    labels, seen = graph.labels.numpy(), defaultdict(lambda: ([], []))
    for channel, move in zip(values, offsets, strict=True):
        is_long = np.abs(move).sum() > 1
        for p, q in pixel_pairs(shape, move):
            if labels[p] != labels[q] and not (is_long and np.mod(p, strides).any()):
                seen[tuple(sorted((labels[p], labels[q])))][int(is_long)].append(channel[p])
    out = rg.features.affinities(graph, values, offsets, strides=strides)
    assert out.edge_index.T.tolist()[: out.num_edges // 2] == list(map(list, sorted(seen)))
    for side, name in enumerate(["edge_affinity", "edge_long_affinity"]):
        lists = [seen[key][side] for key in sorted(seen)] * 2
        assert out[f"{name}_count"].tolist() == list(map(len, lists))
        np.testing.assert_allclose(out[name], [np.mean(one or [0]) for one in lists])
    assert torch.equal(out.edge_lifted > 0, out.edge_length == 0) and out.edge_lifted.any()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_lifted_edges_contract_but_never_merge(shape, schedule):
    graph, values, offsets = scene(shape, len(schedule))

    def featured(graph):
        graph = graph.with_edge_feature("before", noise(1, shape), combine="min")
        graph = rg.features.affinities(graph, values, offsets)
        for how in ("max", "moments", "histogram"):
            graph = graph.with_edge_feature(
                f"own_{how}", -noise(2, shape), combine=how, bins=[-255, -99, 0]
            )
        return graph

    def far_first(a, b, edge):
        return edge.length - edge.long_affinity

    cut = rg.merge(featured(graph), far_first, schedule=schedule, regions=25).cut()
    assert cut.num_nodes == 25 and is_connected(cut) and cut.edge_lifted.any()
    fresh = rg.build(graph.grid.pixels, cut.labels, volume=len(shape) == 3)
    assert_same_graph(cut, featured(fresh))


def test_neither_contract_nor_a_graph_criterion_joins_across_a_lifted_edge():
    graph = rg.features.affinities(rg.build(np.zeros((1, 3)), "pixels"), [0.9], pairs=[[2, 0]])
    assert rg.contract(graph, [0, 1, 0]).num_nodes == 3
    assert rg.score(graph, lambda graph: -graph.edge_long_affinity).tolist() == [0, np.inf, 0] * 2
    with pytest.raises(ValueError, match="already uses the name 'edge_lifted'"):
        graph.with_edge_feature("lifted", values=torch.zeros(6))


@pytest.mark.parametrize(
    "name",
    [
        "contrast",
        "ward",
        "full_lambda",
        "single_linkage",
        "complete_linkage",
        "average_linkage",
        "quantile_linkage",
        "multiresolution",
        "lsah",
        "felzenszwalb",
        "srm",
    ],
)
def test_lifted_edges_do_not_change_another_criterion(name):
    graph, *given = scene(SHAPES[0])
    lifted = rg.merge(rg.features.affinities(graph, *given), name)
    torch.testing.assert_close(lifted.costs, rg.merge(graph, name).costs)


def test_a_users_own_features_of_the_same_names_mean_nothing_to_us():
    graph = rg.build(np.array([[0, 1, 9]]), "pixels")
    own = graph.with_edge_feature("lifted", values=torch.ones(4), combine="min")
    own = own.with_edge_feature("signed_sum", values=torch.ones(4), combine="sum")
    assert_same_tree(rg.merge(own, "multicut"), rg.merge(graph, "multicut"))
    with pytest.raises(ValueError, match="already has a feature 'edge_lifted'"):
        rg.features.affinities(own, [0.5], pairs=[[0, 2]])


def test_gradients_reach_the_affinities():
    values = torch.tensor([[[0.9, 0.8, 0]], [[0.1, 0, 0]]], requires_grad=True)
    graph = rg.build(np.zeros((1, 3)), np.array([[0, 0, 1]]))
    graph = rg.features.affinities(graph, values, [[0, 1], [0, 2]])
    rg.score(graph, "gasp")[0].backward()
    assert values.grad.tolist() == [[[0, -0.5, 0]], [[-0.5, 0, 0]]]


@pytest.mark.parametrize("shape", [(60, 70), (12, 20, 22)])
@pytest.mark.parametrize("stride", [1, 2])
def test_the_mutex_watershed_is_that_of_bioimage_cpp(shape, stride):
    (graph, values, offsets), dims = scene(shape, from_pixels=True), len(shape)
    given, strides = dict(affinities=values, offsets=offsets), [stride] * dims
    theirs = mutex_watershed(
        np.r_[values[:dims], 1 - values[dims:]], offsets, dims, strides=strides
    )
    tree = rg.merge(graph, "mutex_watershed", **given, strides=strides)
    assert same_partition(tree.cut().labels, theirs) and theirs.max() > 5
    featured = rg.features.affinities(graph, **given, strides=strides)
    assert_same_tree(rg.merge(featured, "mutex_watershed"), tree)


@pytest.mark.parametrize("shape", SHAPES)
def test_on_superpixels_it_is_a_criterion_that_a_user_can_write(shape):
    graph, values, offsets = scene(shape)
    own = rg.features.affinities(graph, values, offsets)
    push = torch.where(own.edge_long_affinity_count > 0, 1 - own.edge_long_affinity, 0)
    own = own.with_edge_feature("pull", values=own.edge_affinity, combine="max")
    own = own.with_edge_feature("push", values=push, combine="max")
    expected = rg.merge(own, lambda a, b, e: torch.where(e.pull > e.push, -e.pull, torch.inf))
    tree = rg.merge(graph, "mutex_watershed", affinities=values, offsets=offsets)
    torch.testing.assert_close(tree.costs, expected.costs)
    assert torch.equal(tree.clusters(), expected.clusters()) and tree.cut().num_nodes > 3


def plain_gasp(graph, linkage, constrained):
    """Algorithm 1 of the paper. An edge is the list of its initial edges."""
    ends, weight, size, lifted = signed_edges(graph)
    edges, apart = {frozenset(pair): [i] for i, pair in enumerate(ends.tolist())}, set()
    part = np.arange(graph.num_nodes)

    def value(key):
        own = edges[key]
        if linkage == "abs_max":
            return max(weight[own] / size[own], key=abs)
        return weight[own].sum() / (size[own].sum() if linkage == "average" else 1)

    def is_open(key):
        return key not in apart and (
            constrained if value(key) < 0 else not lifted[edges[key]].all()
        )

    while keys := list(filter(is_open, edges)):
        if value(best := max(keys, key=lambda key: abs(value(key)))) < 0:
            apart.add(best)
            continue
        u, v = best
        part[part == v] = u
        del edges[best]
        for key in [key for key in edges if v in key]:
            edges.setdefault(new := key - {v} | {u}, []).extend(edges.pop(key))
            apart |= {new} if key in apart else set()
    return part


@pytest.mark.parametrize("shape", [(10, 12), (4, 5, 6)])
@pytest.mark.parametrize("linkage", ["sum", "average", "abs_max"])
@pytest.mark.parametrize("constrained", [False, True])
def test_gasp_is_the_algorithm_of_its_paper(shape, linkage, constrained):
    graph = rg.features.affinities(*scene(shape, 3, level=1))
    tree = rg.merge(graph, "gasp", linkage=linkage, constrained=constrained)
    assert same_partition(tree.clusters(), plain_gasp(graph, linkage, constrained))
    assert 1 < tree.cut().num_nodes < graph.num_nodes and is_connected(tree.cut())


def objective_of(graph):
    ends, weight, _, lifted = signed_edges(graph)
    base = peer.UndirectedGraph.from_edges(graph.num_nodes, ends[~lifted].astype(np.uint64))
    if not lifted.any():
        return peer.multicut.MulticutObjective(base, weight)
    far = dict(lifted_uvs=ends[lifted].astype(np.uint64), lifted_costs=weight[lifted])
    return peer.lifted_multicut.LiftedMulticutObjective(base, weight[~lifted], **far)


def test_constrained_sum_linkage_is_greedy_fixation():
    graph, values, offsets = scene((40, 40), from_pixels=True)
    graph = rg.features.affinities(graph, values[:2], offsets[:2])
    theirs = peer.multicut.GreedyFixationMulticut().optimize(objective_of(graph))
    ours = rg.merge(graph, "gasp", linkage="sum", constrained=True).clusters()
    assert same_partition(ours, theirs)
    assert not same_partition(ours, rg.merge(graph, "gasp", linkage="sum").clusters())


@pytest.mark.parametrize("shape", [(50, 50), (10, 16, 16)])
@pytest.mark.parametrize("lifted", [False, True])
def test_the_multicut_is_as_good_as_that_of_bioimage_cpp(shape, lifted):
    (graph, values, offsets), used = scene(shape, level=1), None if lifted else len(shape)
    graph = rg.features.affinities(graph, values[:used], offsets[:used])
    objective, module = objective_of(graph), peer.lifted_multicut if lifted else peer.multicut
    energies = []
    for refine, name in enumerate(["GreedyAdditiveMulticut", "KernighanLinMulticut"]):
        theirs = getattr(module, "Lifted" * lifted + name)().optimize(objective)
        tree = rg.merge(graph, "multicut", refine=bool(refine))
        energies.append(objective.energy(tree.clusters().numpy().astype(np.uint64)))
        assert energies[-1] <= 0.999 * objective.energy(theirs) < 0 and is_connected(tree.cut())
    assert energies[1] < energies[0]


def test_refinement_moves_a_node_that_greedy_contraction_has_misplaced():
    pairs = torch.tensor([[0, 1], [1, 2], [1, 3], [2, 3], [0, 2], [0, 3]])
    weights = torch.tensor([5.0, 4, 4, 1, -9, -9])
    data = rg.build(Data(edge_index=pairs.T, num_nodes=4))
    graph = rg.features.affinities(data, weights, pairs=pairs)
    assert rg.merge(graph, "multicut", threshold=0).clusters().tolist() == [0, 0, 1, 1]
    assert rg.merge(graph, "multicut", threshold=0, refine=True).clusters().tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "options",
    [
        dict(criterion="mutex_watershed"),
        dict(criterion="gasp", constrained=True),
        dict(criterion="multicut", refine=True),
    ],
)
def test_stops_constraints_and_batches_work_with_the_special_solvers(options):
    graph = rg.features.affinities(*scene(SHAPES[0], level=0.2))
    tree = rg.merge(graph, **options)
    assert rg.merge(graph, **options, regions=30).cut().num_nodes == 30
    assert rg.merge(graph, **options, min_area=60).cut().area.min() >= 60
    a, b = tree.pairs[0].tolist()
    apart = rg.merge(graph, **options, cannot_link=[[a, b]]).clusters()
    assert apart[a] != apart[b] and apart.max() == tree.clusters().max() + 1
    assert_same_tree(rg.merge(Batch.from_data_list([graph, graph]), **options)[1], tree)


def test_the_mutex_watershed_copes_with_nothing_to_do():
    given = dict(affinities=np.ones((2, 4, 4)), offsets=[[0, 1], [0, 2]])
    for image, count in ((np.full((4, 4), np.nan), 0), (np.ones((4, 4)), 1)):
        assert rg.merge(rg.build(image), "mutex_watershed", **given).cut().num_nodes == count


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(offsets=None), "`offsets` needs 2 whole numbers"),
        (dict(offsets=[[0, 0]] * 5), "not all 0"),
        (dict(offsets=[[0, 1]]), r"must be \(1, 18, 20\)"),
        (dict(offsets=[[0, 1]] * 5), "needs `offsets` that repel"),
        (dict(offsets=[[0, 2]] * 5), "needs `offsets` that attract"),
        (dict(strides=[0, 1]), "`strides` must be"),
        (dict(affinities=np.full((5, 18, 20), np.nan)), "NaN"),
        (dict(affinities=np.full((5, 18, 20), 3.0)), "from 0 to 1"),
        (dict(affinities=None), "give those too"),
        (dict(affinities=None, offsets=None), "needs `affinities`"),
    ],
)
def test_bad_affinities_are_refused(changes, words):
    graph, values, offsets = scene(SHAPES[0])
    with pytest.raises(ValueError, match=words):
        rg.merge(graph, "mutex_watershed", **dict(affinities=values, offsets=offsets) | changes)
