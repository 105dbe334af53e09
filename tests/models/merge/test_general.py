import lzma
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter, zoom

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.models.merge.candidates import _boundary_sums, candidates_of
from regiongraph.models.merge.object_maps import object_maps, oversampling
from regiongraph.models.merge.objects import _scraps
from regiongraph.nn.band_components import band_components
from tests.helpers import labels, same_partition

IMAGE, TRUTH = farmland(size=128, fields=12)


def general(image, **options):
    return rg.segment(image, criterion="general", **options)


@cache
def whole():
    return general(IMAGE)


def iou(graph, truth):
    return rg.metrics.evaluate(graph, truth)["object_iou"]


def discs(width, count=3):
    """Bright discs on a noisy ground, and their ids."""
    cell = round(1.7 * width)
    y, x = np.indices((count * cell,) * 2)
    inside = np.hypot(y % cell - cell / 2, x % cell - cell / 2) < 0.56 * width
    image = gaussian_filter(100.0 * inside, 0.6) + np.random.default_rng(0).normal(0, 6, y.shape)
    return image, inside * (1 + y // cell * count + x // cell)


def test_it_finds_the_fields_with_its_own_superpixels_and_with_others():
    merged = rg.merge(rg.build(IMAGE), "general").cut()
    for graph in (whole(), merged, general(IMAGE, superpixels="slic", size=30)):
        assert iou(graph, TRUTH + 1) > 0.8
        assert graph.confidence.min() >= 0 and 0.6 < graph.confidence.max() <= 1
        assert "boundary" not in graph.schema.edges
    assert whole().grid.ids is None
    again = rg.merge(rg.build(IMAGE, "general"), "general").cut()
    assert torch.equal(again.labels, whole().labels)
    assert torch.allclose(again.confidence, whole().confidence)


def test_bands_in_any_order_and_unit():
    other = IMAGE.pixels[..., [3, 1, 0, 2]] * [1e-4, 2, 300, 1] - [0, 5000, 0, 7]
    assert (general(other).labels == whole().labels).float().mean() > 0.995
    assert iou(general(IMAGE.pixels[..., 3]), TRUTH + 1) > 0.6


@pytest.mark.parametrize("width, count, least", [(6, 8, 0.6), (40, 3, 0.9), (200, 2, 0.95)])
def test_objects_of_any_width_and_only_those(width, count, least):
    image, truth = discs(width, count)
    graph = general(image, objects_only=True)
    scores = rg.metrics.evaluate(graph, truth, background=True)
    assert scores["object_iou"] > least and scores["object_f1"] > 0.9


def test_a_very_wide_object_is_whole_and_surer_with_its_size():
    image, truth = discs(600, 1)
    plain, told = general(image), general(image, object_size=600)
    assert iou(plain, truth) > 0.99 and iou(told, truth) > 0.99
    assert told.confidence[told.labels[510, 510]] > max(0.8, plain.confidence.max())


@pytest.mark.parametrize("factor, expected", [(1, 1), (2, 1), (4, 2), (8, 4), (16, 8)])
def test_the_oversampling_of_an_enlarged_noisy_mosaic(factor, expected):
    random = np.random.default_rng(0)
    mosaic = np.kron(random.normal(0, 30, (8, 8)), np.ones((8, 8)))
    image = torch.from_numpy(zoom(mosaic + random.normal(0, 30, (64, 64)), factor))
    valid = np.ones(image.shape, bool)
    assert oversampling(image, valid) == oversampling(image.round(), valid) == expected
    valid[7], image[7] = False, 1e6
    assert oversampling(image, valid) == expected


def test_small_objects_on_smooth_hills_are_not_oversampled():
    hills = 20_000 * np.outer(*[np.sin(np.arange(200) / 60)] * 2)
    image = torch.from_numpy(discs(6, 20)[0] + hills)
    assert oversampling(image, np.ones((200, 200), bool)) == 1


@pytest.mark.parametrize("width, blur", [(6, 1), (10, 2)])
def test_small_smooth_objects_without_noise_do_not_vanish(width, blur):
    truth = discs(width, 10)[1]
    assert iou(general(gaussian_filter(100.0 * (truth > 0), blur)), truth) > 0.5


def test_an_enlarged_image_gives_about_the_same_objects():
    pixels = zoom(IMAGE.pixels[:96, :96].astype(float), (8, 8, 1), grid_mode=True, mode="nearest")
    truth = np.kron(TRUTH[:96, :96] + 1, np.ones((8, 8), int))
    assert iou(graph := general(pixels), truth) > 0.7 and graph.num_nodes < 20


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (70, 3), (40, 40)])
def test_an_even_image_is_one_region(shape):
    assert general(np.full(shape, 3.0)).area.tolist() == [np.prod(shape)]


def test_invalid_pixels_join_no_region():
    pixels = IMAGE.pixels.astype(float)
    pixels[:, 60:66] = np.nan
    assert np.array_equal(general(pixels).labels.numpy() < 0, np.isnan(pixels[..., 0]))
    with pytest.warns(UserWarning, match="no valid pixel"):
        assert general(np.full((9, 9), np.nan)).num_nodes == 0


def test_tiles_agree_with_the_whole_image(tmp_path):
    image = farmland(3, size=320, fields=40)[0]
    expected = general(image, min_confidence=0.4)
    paths = [tmp_path / "a.tif", tmp_path / "a.csv"]
    rg.segment_tiled(image, paths, "general", tile=160, overlap=64, workers=0, min_confidence=0.4)
    assert rg.metrics.evaluate(paths[0], expected.labels.numpy() + 1)["object_iou"] > 0.9
    assert np.genfromtxt(paths[1], names=True, delimiter=",")["confidence"].min() >= 0.4


def test_a_stored_hierarchy_keeps_the_confidence(tmp_path):
    general(IMAGE, outputs=tmp_path / "a.rag")
    least = float(whole().confidence.quantile(0.45))
    kept = rg.segment(tmp_path / "a.rag", tmp_path / "a.tif", min_confidence=least)
    assert torch.allclose(kept.confidence, whole().confidence[whole().confidence >= least])
    expected = torch.where((whole().confidence >= least)[whole().labels], whole().labels + 1, 0)
    assert same_partition(labels(tmp_path / "a.tif"), expected.numpy())


def test_the_boundary_around_each_candidate_is_that_of_its_cut():
    x = band_components(IMAGE.pixels[:48, :48], valid := np.ones((48, 48), bool))
    maps = object_maps(rg.models.load("general").network, x, (0.5, 1, 2))
    tree = candidates_of(maps, valid).tree
    around = _boundary_sums(tree)[0]
    nodes = tree.best_nodes(tree.features().area.clamp(max=150) ** 2, cover=True)
    cut = tree.cut(nodes=nodes)
    rows = cut.edge_length[:, None] * torch.column_stack([cut.edge_length**0, cut.edge_profile])
    expected = torch.zeros(len(nodes), rows.size(1)).double().index_add(0, cut.edge_index[0], rows)
    assert len(nodes) > 3 and np.allclose(around[nodes], expected)


@pytest.mark.parametrize(
    "side, boundary, colour, fit, confidence, regions",
    [
        (10, 0.4, 0, 0.9, 0.8, 2),
        (100, 0.4, 0, 0.9, 0.8, 1),  # large regions need a clearer outline
        (100, 0.4, 1, 0.9, 0.8, 2),  # or another colour
        (600, 0.6, 0, 0.9, 0.8, 2),  # but only up to a limit
        (10, 0.3, 1, 0.1, 0.1, 1),  # poor regions
        (10, 0.5, 1, 0.1, 0.1, 2),
        (10, 0.5, 1, 0.1, 0.01, 1),  # background
        (10, 0.7, 1, 0.1, 0.01, 2),
        (3, 0.9, 1, 0.9, 0.05, 1),  # crumbs
        (3, 0.9, 1, 0.9, 0.5, 2),
    ],
)
def test_which_chosen_regions_merge(side, boundary, colour, fit, confidence, regions):
    graph = rg.build(np.ones((side, 2 * side)), np.kron([[0, 1]], np.ones((side, side), int)))
    graph = graph.with_feature("colour", values=torch.tensor([[0.0], [colour]]))
    graph = graph.with_feature("fit", values=torch.full((2,), fit))
    graph = graph.with_feature("confidence", values=torch.full((2,), confidence))
    graph = graph.with_edge_feature("boundary", values=torch.full((2,), boundary))
    assert rg.merge(graph, _scraps, threshold=1).cut().num_nodes == regions


def test_the_ways_point_at_the_centre_in_every_pass():
    image, truth = discs(40, 1)
    x, network = band_components(image[..., None], truth >= 0), rg.models.load("general").network
    for zooms in [(1, 1, 1), (0.5, 1, 1.5)]:
        _, _, _, width, across, down = object_maps(network, x, zooms).fused
        assert across[34, 18] > 0.25 > -0.25 > across[34, 50]
        assert down[18, 34] > 0.25 > -0.25 > down[50, 34]
        assert 32 * width[34, 34].exp() == pytest.approx(40, rel=0.2)


def test_the_file_is_small_and_names_only_data_that_may_train_it():
    from regiongraph.models.serialization import PRETRAINED

    assert PRETRAINED.with_stem("general").stat().st_size < 8_000_000
    assert rg.models.load("general").record["data"] == ["fields", "banepa", "nuclei"]


@pytest.mark.parametrize(
    "name, least", [("crowns", 0.47), ("membranes", 0.58), ("nuclei", 0.8), ("banepa", 0.55)]
)
def test_real_scenes(data, name, least):
    root = data / "objects" / name / "val"
    image, mask = (sorted((root / kind).iterdir())[-1] for kind in ("images", "masks"))
    assert iou(general(image), mask) > least


def test_version_1_gives_the_values_that_it_gave(tmp_path):
    """The file is never written again. It holds the meaning of the maps and the features."""
    packed = (Path(__file__).parents[1] / "general-version-1.safetensors.xz").read_bytes()
    (tmp_path / "m.safetensors").write_bytes(lzma.decompress(packed))
    model, valid = rg.models.load(tmp_path / "m.safetensors"), np.ones((48, 48), bool)
    maps = object_maps(model.network, band_components(IMAGE.pixels[:48, :48], valid), model.zooms)
    assert maps.fused[:, 20, 30].tolist() == pytest.approx(
        [0.4723, 0.4841, 0.5006, -0.0204, -0.0162, 0.0639], abs=1e-3
    )
    waves = torch.outer(*(torch.linspace(0.1, end, 48).sin() for end in (8, 11)))
    fused = torch.stack([(waves * k + 0.1 * waves[:, 5:6]).square() / 2 for k in (1, 0.5, 1.2) * 2])
    logits = model.scorer(
        candidates_of(maps._replace(fused=fused, reliefs=fused[:3]), valid).features
    )
    assert logits[[0, -3, -1]].tolist() == pytest.approx([0.0801, 0.1471, -0.001], abs=1e-3)


def test_the_parameter_image_is_what_the_network_sees():
    graph = general(np.zeros((128, 128)), param=dict(image=IMAGE.pixels))
    assert torch.equal(graph.labels, whole().labels)


def test_a_users_file_called_general_goes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rg.models.save(rg.models.Learned(size=None), "general")
    assert isinstance(rg.models.load("general"), rg.models.Learned)
