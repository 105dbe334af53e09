from dataclasses import replace

import numpy as np
import pytest
import torch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GCNConv, RGCNConv

import regiongraph as rg
from tests.rag.trees import TREES


@pytest.mark.parametrize("kind", TREES)
def test_each_level_is_its_cut_and_each_parent_holds_its_childs_pixels(kind):
    tree = TREES[kind]()
    data = tree.multilevel(regions=np.array([2, 20, 9, 9]))
    cuts = [tree.cut(regions=count) for count in (20, 9, 9, 2)]
    assert data.validate()
    up, down = (data.edge_index[:, data.edge_type == one] for one in (1, 2))
    assert torch.equal(up, down.flip(0)) and not data.edge_length[data.edge_type > 0].any()
    assert up[0].tolist() == list(range(data.num_nodes - cuts[-1].num_nodes))
    start, valid = 0, tree.graph.labels >= 0
    for i, cut in enumerate(cuts):
        level, end = data.subgraph(data.level == i), start + cut.num_nodes
        for key in ("x", "area", "std", "pos", "edge_index"):
            assert torch.equal(level[key], getattr(cut, key))
        within = (data.edge_type == 0) & (data.level[data.edge_index[0]] == i)
        assert torch.equal(data.edge_strength[within], cut.edge_strength)
        if i < 3:
            assert torch.equal(up[1, start + cut.labels[valid]], end + cuts[i + 1].labels[valid])
        start = end


def test_levels_by_threshold_and_a_single_level():
    tree = TREES["greedy"]()
    data = tree.multilevel(threshold=[150, 90])
    assert data.level.bincount().tolist() == [tree.cut(threshold=t).num_nodes for t in (90, 150)]
    assert torch.equal(tree.multilevel(regions=[5]).edge_index, tree.cut(regions=5).edge_index)


def test_a_batch_gives_what_its_graphs_give():
    graphs = []
    for tree in (TREES["greedy"](), TREES["rounds"]()):
        graph = tree.graph.with_feature("water_index", values=tree.graph.mean)
        graph.edge_attr = graph.edge_strength[:, None].float()
        graphs.append(replace(tree, graph=graph).multilevel(regions=[20, 6, 2]))
    batch = next(iter(DataLoader(graphs, batch_size=2)))
    torch.testing.assert_close(batch.water_index, batch.mean)
    assert torch.equal(batch[1].water_index, graphs[1].water_index)
    torch.testing.assert_close(batch.edge_attr[:, 0], batch.edge_strength.float())
    plain, typed = GCNConv(3, 4), RGCNConv(4, 4, num_relations=3)

    def network(data):
        return typed(plain(data.x / 255, data.edge_index), data.edge_index, data.edge_type)

    torch.testing.assert_close(network(batch), torch.cat(list(map(network, graphs))))


def test_it_is_not_taken_for_a_region_graph(tmp_path):
    data = TREES["greedy"]().multilevel(regions=[9, 3])
    assert "schema" not in data and "grid" not in data
    calls = [lambda g: rg.write(g, tmp_path / "a.csv"), lambda g: rg.merge(g, "ward").cut().labels]
    for call in calls:
        with pytest.raises((TypeError, ValueError), match=r"rg\.build"):
            call(data)


def test_a_mistake_is_named():
    tree = TREES["greedy"]()
    for levels in ({}, dict(regions=3), dict(regions=[]), dict(regions=[3], threshold=[1])):
        with pytest.raises(ValueError, match="one list"):
            tree.multilevel(**levels)
    with pytest.raises(ValueError, match="`regions` must be a whole number"):
        tree.multilevel(regions=[3, 0])
    graph = tree.graph.with_feature("level", values=tree.graph.area)
    with pytest.raises(ValueError, match="uses the name 'level'"):
        replace(tree, graph=graph).multilevel(regions=[3])
