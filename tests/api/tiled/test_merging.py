from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch_geometric.transforms import Cartesian

import regiongraph as rg
from regiongraph.api.tiled import reading, segment
from regiongraph.datasets.synthetic import farmland
from regiongraph.tiling import tasks
from tests.helpers import (
    hills,
    labels,
    noise,
    same_partition,
    threshold_at,
    whole_labels,
    write_tiff,
)

FARM = farmland(size=96, fields=12)[0].pixels + noise(0, (96, 96, 4)) / 255


def agreement(first, second):
    return rg.metrics.evaluate(first, second)["f"]


@settings(max_examples=10)
@given(
    seed=st.integers(0, 99),
    width=st.sampled_from([0, 1, 6]),  # the widest basins reach far beyond the overlap
    tile=st.integers(15, 45),
    share=st.floats(0.3, 0.97),
    min_area=st.sampled_from([None, 25]),
)
def test_average_linkage_gives_the_partition_of_the_whole_image(
    seed, width, tile, share, min_area, tmp_path_factory
):
    image, path = hills(seed, width=width), tmp_path_factory.mktemp("tiles") / "a.tif"
    stops = dict(threshold=threshold_at(share, image, "average_linkage"), min_area=min_area)
    rg.segment_tiled(image, path, "average_linkage", tile=tile, overlap=3, workers=0, **stops)
    assert same_partition(labels(path), whole_labels(image, "average_linkage", **stops))


@pytest.mark.parametrize(
    "criterion, options",
    [
        ("single_linkage", {}),
        ("complete_linkage", {}),
        ("average_linkage", dict(gradient="sobel")),
        ("average_linkage", dict(gradient=noise(1, (48, 41)))),
        ("average_linkage", dict(gradient=torch.from_numpy(noise(1, (1, 1, 48, 41))))),
        ("boundary_strength", dict(schedule="mutual")),
        ("ward", dict(schedule="threshold")),
    ],
)
def test_the_other_exact_methods(criterion, options, tiled):
    image = hills(0)
    options = dict(options, threshold=threshold_at(0.7, image, criterion, **options))
    found = tiled(image, criterion, tile=24, **options)
    assert same_partition(found, whole_labels(image, criterion, **options))


@pytest.mark.parametrize(
    "criterion, options, least",
    [
        ("ward", dict(threshold=3e5), 0.99),
        ("contrast", dict(threshold=0.5, min_area=30), 0.97),
        ("histogram", dict(threshold=1), 0.97),
        ("edge_penalty", dict(threshold=100), 0.97),
        ("multicut", {}, 0.9),
        ("multiresolution", dict(scale=80), 0.85),
        ("lsah", dict(threshold=2, min_area=20), 0.85),
        ("ward", dict(threshold=3e6, schedule="parallel"), 0.85),
        ("learned", dict(threshold=0.3), 0.9),
    ],
)
def test_the_inexact_methods_come_close(criterion, options, least, tiled):
    image = FARM[..., :3] if criterion == "learned" else FARM
    found, whole = (
        tiled(image, criterion, tile=48, **options),
        whole_labels(image, criterion, **options),
    )
    assert 5 < whole.max() < 600 and agreement(found, whole) >= least
    assert np.bincount(found.ravel())[1:].min() >= options.get("min_area", 1)


def test_ward_on_a_real_scene_agrees_and_shows_no_seams(data, tiled):
    image = rg.read(data / "fields/val/images/field_02.png", window=(0, 0, 512, 512))
    tree = rg.merge(rg.build(image), "ward", regions=500)
    found = tiled(image, "ward", threshold=float(tree.costs.max()), tile=128)
    assert agreement(found, tree.cut().labels + 1) >= 0.95
    borders = np.r_[(found[1:] != found[:-1]).T, found[:, 1:] != found[:, :-1]]
    whole = tree.cut().labels.numpy()
    expected = np.r_[(whole[1:] != whole[:-1]).T, whole[:, 1:] != whole[:, :-1]]
    assert borders[:, 127::128].mean() <= 1.1 * max(borders.mean(), expected[:, 127::128].mean())


@pytest.mark.parametrize(
    "method", ["watershed", "angle_watershed", "pixels", "slic", "felzenszwalb"]
)
def test_superpixels_match_across_seams(method, tiled):
    image = FARM[:24, :24] if method == "pixels" else np.tile(FARM[:37], (1, 3, 1))[:, :283]
    options = dict(threshold=-1, superpixels=method, tile=image.shape[1] // 2 + 1)
    found, whole = tiled(image, "ward", **options), rg.build(image, method).labels + 1
    assert agreement(found, whole) >= (1 if method not in ("slic", "felzenszwalb") else 0.97)


def test_your_own_labels_keep_their_ids(tiled, tmp_path):
    import pandas

    ids = 2**53 + np.arange(12).reshape(3, 4).repeat(9, 0).repeat(7, 1)
    scene = write_tiff(tmp_path / "scene.tif", noise(0, (27, 28)))
    own = write_tiff(tmp_path / "own.tif", ids)
    options = dict(threshold=-1, tile=16, window=(7, 0, 21, 27), also=["a.csv"])
    assert same_partition(tiled(scene, "ward", superpixels=own, **options), ids[:, 7:])
    assert set(pandas.read_csv(tmp_path / "a.csv")["source_id"]) == set(ids[:, 7:].flat)
    rg.write(rg.build(scene, own), tmp_path / "own.gpkg")
    found = tiled(scene, "ward", superpixels=tmp_path / "own.gpkg", **options)
    assert same_partition(found, ids[:, 7:])


def test_a_square_over_four_tiles(tiled):
    found = tiled(np.pad(np.full((20, 20), 100), 22), "mean_distance", threshold=10, tile=32)
    assert sorted(np.bincount(found.ravel())) == [0, 400, 3696]


def test_a_square_in_each_tile(tiled):
    image = np.tile(np.pad(np.full((8, 8), 100), 12), (2, 2))
    found = tiled(image, "mean_distance", threshold=10, tile=32)
    assert found.max() == 5
    assert same_partition(found, whole_labels(image, "mean_distance", threshold=10))


@pytest.mark.parametrize("shape", [(45, 70), (7, 5), (1, 1)])
def test_scenes_that_tiles_do_not_fit(shape, tiled):
    found = tiled(noise(0, shape), tile=32, overlap=8)
    assert found.shape == shape
    assert np.unique(found).tolist() == list(range(1, tiled.made["regions"][0] + 1))


def test_no_speck_stays_under_the_least_area(tiled):
    image = np.zeros((10, 10))
    image[[0, 4, 5, 7, 9], [0, 5, 2, 4, 9]] = 255
    options = dict(threshold=1, superpixels="pixels", tile=5)
    assert tiled(image, "mean_distance", **options).max() == 6
    assert tiled(image, "mean_distance", min_area=4, **options).max() == 1


@pytest.mark.parametrize("ripples", [0, 1e-3])
def test_a_lake_over_many_tiles_among_tiles_without_data(ripples, tiled):
    image = noise(0, (60, 80))
    image[5:55, 25:75] = 500 + ripples * noise(1, (50, 50))
    image[36:44, 38:44], image[:, :22] = noise(2, (8, 6)), np.nan
    found = tiled(image, "average_linkage", threshold=20, tile=20)
    assert same_partition(found, whole_labels(image, "average_linkage", threshold=20))
    assert (found == found[10, 50]).sum() > 2300 and not found[:, :22].any()


def test_a_scene_wide_region_does_not_hold_up_what_it_surrounds(tiled):
    image = noise(0, (256, 256))
    assert tiled(image, "average_linkage", threshold=1e9, tile=128).max() == 1
    assert tiled.made["remainder"] < 0.25 * rg.build(image[:128, :128]).num_nodes


def test_too_large_a_remainder_gives_way_with_a_warning(tiled, monkeypatch):
    image, options = noise(0, (96, 96, 3)), dict(threshold=1e9, tile=48, min_area=5)
    tiled(image, "mean_distance", **options)
    careful = tiled.made["remainder"]
    monkeypatch.setattr(tasks, "_MOST", 0)
    monkeypatch.setattr(tasks, "_MOST_A_PIXEL", 0)
    with pytest.warns(UserWarning, match="To limit memory"):
        assert tiled(image, "mean_distance", **options).max() == 1
    assert tiled.made["remainder"] < careful / 2


def test_a_graph_criterion(tiled):
    image = hills(0)
    options = dict(threshold=threshold_at(0.7, image, "boundary_strength"), schedule="mutual")
    found = tiled(image, lambda graph: graph.edge_strength, tile=24, **options)
    assert same_partition(found, whole_labels(image, "boundary_strength", **options))


def test_a_method_measures_the_scene_once_and_its_features_add_up(tiled):
    image, peaks = hills(0), []

    @rg.method
    def own(graph, height):
        peaks.append(rg.scene_wide("peak", float(graph.mean.max())))
        graph = graph.with_feature("volume", height, combine="sum")
        limit = float(graph.area.sum()) / 5

        def cost(a, b, edge):
            return torch.where(a.volume + b.volume <= 2 * limit, edge.strength, torch.inf)

        return dict(graph=graph, criterion=cost, threshold=1e9)

    options = dict(height=np.full(image.shape[:2], 2.0))
    found = tiled(image, own, tile=24, overlap=3, **options)
    assert set(peaks) == {float(rg.build(image).mean.max())} and len(peaks) == 5
    assert same_partition(found, whole_labels(image, own, **options))


def test_the_automatic_level_is_that_of_the_whole_image(tiled):
    tree = rg.merge(rg.build(FARM))
    found = tiled(FARM, tile=48)
    assert agreement(found, tree.cut(regions=rg.auto_level(tree)).labels + 1) > 0.99
    again = tiled(FARM, tile=48, threshold=float(f"{tiled.made['threshold']:.6g}"))
    assert (found == again).all()


def test_no_step_reads_a_large_scene_whole_and_a_sparse_one_is_sampled(tiled, monkeypatch):
    image, sizes = np.full((96, 1000, 4), np.nan), []
    image[:, 800:896] = FARM
    monkeypatch.setattr(segment, "_TILE_BYTES", 6e6)  # a sample of 128 x 128 pixels
    one_image = reading._one_image
    monkeypatch.setattr(
        reading,
        "_one_image",
        lambda parts: sizes.append((one := one_image(parts)).valid.size) or one,
    )
    found = tiled(image, threshold=0.5)
    assert tiled.made["tiles"] == 8 and max(sizes) <= 96 * (128 + 64)
    assert agreement(found, whole_labels(image, "contrast", threshold=0.5)) > 0.9


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(regions=5), "give `threshold`"),
        (dict(criterion="leiden"), "whole graph at once"),
        (dict(criterion="lsah", threshold=[1, 2]), "give one"),
        (dict(criterion=partial(rg.criteria.contrast, colour=1)), "no parameter 'colour'"),
        (dict(also=["a.rag"]), "all superpixels"),
        (dict(tile=0), "`tile` must be"),
        (dict(overlap=2), "at least 3"),
        (dict(threshold="1"), "must be a number"),
        (dict(scheduler="tcp://127.0.0.1:1"), "leave out `workers`"),
    ],
)
def test_what_tiles_cannot_do_is_refused_and_leaves_nothing(options, message, tiled, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        tiled(FARM[:16, :16], **options)
    assert not list(tmp_path.iterdir())


def test_a_composed_criterion_and_derived_features_run_in_tiles(tiled):
    @rg.method
    def own(graph):
        graph = graph.with_edge_feature("half", derive=lambda a, b, edge: edge.strength / 2)

        def cost(a, b, edge):
            return edge.half + rg.criteria.average_linkage(a, b, edge, gradient="sobel")

        return dict(graph=graph, criterion=cost)

    image = hills(0)
    stop = dict(threshold=threshold_at(0.7, image, own))
    assert agreement(tiled(image, own, tile=20, **stop), whole_labels(image, own, **stop)) > 0.99


@pytest.mark.parametrize("criterion", ["bhattacharyya", "wishart", "quantile_linkage"])
def test_criteria_on_distributions_come_close(criterion, tiled):
    stop = dict(threshold=threshold_at(0.9, FARM, criterion))
    assert (
        agreement(tiled(FARM, criterion, tile=50, **stop), whole_labels(FARM, criterion, **stop))
        > 0.9
    )


def test_a_network_gets_the_inputs_of_its_dataset_in_tiles(tiled):
    image, weights = hills(0), torch.arange(8.0)

    def cost(a, b, edge):
        return (a.x - b.x).abs() @ weights

    stop = dict(threshold=threshold_at(0.5, image, cost))
    assert agreement(tiled(image, cost, tile=24, **stop), whole_labels(image, cost, **stop)) > 0.95


@pytest.mark.parametrize(
    "criterion",
    [
        "srm",
        lambda a, b, edge: a.degree,
        rg.method(lambda graph: dict(criterion="ward", threshold=lambda a, b, edge: b.last_cost)),
        rg.method(lambda graph: dict(criterion="ward", cannot_link=[[0, 1]])),
        rg.method(lambda graph: dict(criterion="ward", graph=Cartesian()(graph))),
    ],
)
def test_what_needs_the_whole_graph_is_refused(criterion, tiled):
    with pytest.raises(ValueError, match="not supported in tiled mode"):
        tiled(hills(0), criterion, tile=24)
