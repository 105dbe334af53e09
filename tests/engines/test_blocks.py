"""Merging in blocks gives the merges of the one loop, bit for bit, or hands over to it."""

import numpy as np
import pytest
import torch
from skimage.data import astronaut

import regiongraph as rg
from regiongraph.engines.solvers import blocks
from tests.engines.test_edge_loop import assert_identical
from tests.engines.test_kernel import every_feature, hub_graph, lopsided, weak_border
from tests.helpers import noise


def falling(a, b, edge):
    """Merges make others cheaper, so avalanches are long and cross from block to block."""
    area = a.area + b.area
    return (a.mean - b.mean).abs().sum(dim=-1) * torch.where(area < 9, 1 / area, area)


def sided(a, b, edge):
    return (edge.side[:, 0] - 0.9 * edge.side[:, 1]).abs() * (a.area + b.area)


@pytest.fixture
def in_blocks(monkeypatch):
    """Merges in tiny blocks. Gives the tree, and for each stage whether it was kept."""

    def merge(graph, criterion, hops=3, **options):
        kept, run = [], blocks._Stage.run
        with monkeypatch.context() as patch:
            for name, value in dict(_FEWEST=600, _BLOCK=300, _HOPS=hops).items():
                patch.setattr(blocks, name, value)
            patch.setattr(blocks, "thread_count", lambda: 2)
            patch.setattr("regiongraph.utils.threads.thread_count", lambda: 2)
            patch.setattr(blocks._Stage, "_has_hope", lambda *_: True)
            patch.setattr(blocks._Stage, "run", lambda *a: kept.append(run(*a)) or kept[-1])
            return rg.merge(graph, criterion, **options), [one is not None for one in kept]

    return merge


def scene(kind):
    valid = noise(1, (64, 64)) > (100 if kind == "islands" else 3)
    pixels = {"ties": noise(0, (64, 64, 2)) // 90, "photo": astronaut()[100:164, 200:264]}
    return rg.build(rg.read(pixels.get(kind, noise(0, (64, 64, 3))), mask=valid), "pixels")


@pytest.mark.parametrize("criterion", ["contrast", "ward", weak_border, lopsided, every_feature])
@pytest.mark.parametrize("kind", ["noise", "ties", "photo", "islands"])
def test_every_merge_is_that_of_the_one_loop(kind, criterion, in_blocks):
    tree, kept = in_blocks(graph := scene(kind), criterion)
    assert_identical(tree, rg.merge(graph, criterion))
    assert kept[0]


@pytest.mark.parametrize("hops", [1, 2, 4])
@pytest.mark.parametrize("seed", range(6))
def test_no_halo_is_too_narrow_for_the_checks(seed, hops, in_blocks):
    graph = rg.build(noise(seed, (40, 50)), "pixels")
    assert_identical(in_blocks(graph, falling, hops)[0], rg.merge(graph, falling))


def test_stops_constraints_and_directed_features(in_blocks):
    graph = scene("noise")
    sides = noise(2, (graph.num_edges // 2, 2))
    graph = graph.with_edge_feature("side", values=np.r_[sides, sides[:, ::-1]])
    middle = float(rg.merge(graph, sided).costs[2500])
    apart = graph.edge_index[:, :3000:7].T
    for options in [
        dict(regions=3500),
        dict(regions=900),
        dict(threshold=middle),
        dict(cannot_link=apart),
    ]:
        tree, kept = in_blocks(graph, sided, **options)
        assert_identical(tree, rg.merge(graph, sided, **options))
        assert all(kept) and kept


def test_regions_that_span_the_scene_end_the_blocks_early(monkeypatch):
    graph, merged, runs = scene("photo"), blocks._Stage._merged, []
    expected = rg.merge(graph, "mean_distance")
    for name, value in dict(_FEWEST=600, _BLOCK=50, _HOPS=1, thread_count=lambda: 2).items():
        monkeypatch.setattr(blocks, name, value)
    monkeypatch.setattr(blocks._Stage, "_merged", lambda *a: runs.append(1) or merged(*a))
    assert_identical(rg.merge(graph, "mean_distance"), expected)
    assert 0 < len(runs) < 10


def test_a_hub_does_not_bring_the_whole_graph_into_each_block(monkeypatch):
    graph, cut_out, sizes = hub_graph(), blocks.cut_out, []
    expected = rg.merge(graph)
    for name, value in dict(_FEWEST=600, _BLOCK=100, thread_count=lambda: 2).items():
        monkeypatch.setattr(blocks, name, value)
    monkeypatch.setattr(blocks, "cut_out", lambda *a: sizes.append(cut_out(*a)) or sizes[-1])
    assert_identical(rg.merge(graph), expected)
    assert 0 < max(part.size for part, *_ in sizes) < graph.num_nodes / 3


@pytest.mark.parametrize("fault", ["order", "cover"])
def test_a_stage_whose_blocks_do_not_fit_together_is_dropped(fault, in_blocks, monkeypatch):
    def damaged(*arguments, merged=blocks._Stage._merged):
        block = merged(*arguments)
        if fault == "order":
            block.stamps.key[:] = block.stamps.key[::-1].copy()
        else:
            block.log["b"][0] = block.roots[0]
        return block

    monkeypatch.setattr(blocks._Stage, "_merged", damaged)
    tree, kept = in_blocks(graph := scene("noise"), "contrast")
    assert_identical(tree, rg.merge(graph))
    assert kept == [False]


def test_a_cost_of_nan_is_the_same_error(in_blocks):
    with pytest.raises(ValueError, match="gave NaN"):
        in_blocks(scene("noise"), lambda a, b, edge: (2.5 - a.area).sqrt() * edge.strength)
