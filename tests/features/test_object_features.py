import pickle

import numpy as np
import pytest
import rasterio
import shapely
import torch
from scipy import ndimage
from skimage.feature import graycomatrix, graycoprops
from skimage.measure import regionprops
from torch_geometric import transforms
from torch_geometric.data import Batch

import regiongraph as rg
from tests.helpers import (
    UTM,
    as_graph_criterion,
    assert_same_graph,
    assert_same_tree,
    hills,
    noise,
    random_graph,
    write_tiff,
)

NOT_EXACT = ["median", "p10", "p25", "p75", "p90", "solidity", "rectangular_fit"]


def blobs(seed):
    """Regions of many shapes, from one pixel to rings, and the graph of them."""
    random = np.random.default_rng(seed)
    ids = (ndimage.gaussian_filter(random.normal(size=(40, 47)), 0.6 + seed) > 0).astype(int)
    pixels = random.integers(0, 256, (40, 47, 2), np.uint8)
    return pixels, rg.build(rg.read(pixels, mask=random.random(ids.shape) > 0.03), ids)


def exact(graph, height):
    graph = rg.features.indices(rg.features.shape(rg.features.spectral(graph)), ndvi=(3, 1))
    return rg.features.zonal(graph, height, "height")


@pytest.mark.parametrize("seed", range(3))
def test_shape_is_that_of_scikit_image_and_shapely(seed):
    graph = rg.features.shape(blobs(seed)[1])
    polygons = graph.to_geodataframe().geometry
    for i, region in enumerate(regionprops(graph.labels.numpy() + 1)):
        box = shapely.oriented_envelope(polygons[i])
        expected = dict(
            eccentricity=region.eccentricity,
            length=region.axis_major_length,
            width=region.axis_minor_length,
            solidity=region.solidity,
            rectangular_fit=region.area / box.area,
            compactness=4 * np.pi * polygons[i].area / polygons[i].length ** 2,
        )
        assert {k: graph[k][i].item() for k in expected} == pytest.approx(expected, abs=1e-6)
        if region.eccentricity > 0.01 and abs(abs(region.orientation) - np.pi / 4) > 1e-6:
            assert np.sin(graph.orientation[i].item() - region.orientation) == pytest.approx(
                0, abs=1e-7
            )


def test_orientation_turns_counter_clockwise_from_the_vertical():
    def orientation(mask):
        return rg.features.shape(rg.build(rg.read(mask, mask=mask), mask * 0)).orientation.item()

    falling = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    shapes = np.ones((3, 1), int), falling, np.ones((1, 3), int), falling[::-1]
    assert np.degrees([orientation(one) for one in shapes]).round(6).tolist() == [0, 45, 90, -45]


@pytest.mark.parametrize("seed", range(3))
def test_texture_is_that_of_scikit_image(seed):
    pixels, graph = blobs(seed)
    graph = rg.features.texture(graph)
    grey, angles = (pixels.mean(axis=-1) // 8).astype(np.uint8), np.arange(4) * np.pi / 4
    for i in range(graph.num_nodes):
        own = np.where(graph.labels.numpy() == i, grey, 32)
        counts = graycomatrix(own, [1], angles, 33, symmetric=True)[:32, :32].sum(3, keepdims=True)
        counts[0, 0] += not counts.any()  # one pixel is flat
        for name in ("contrast", "homogeneity", "entropy", "correlation"):
            assert graph[f"glcm_{name}"][i] == pytest.approx(
                graycoprops(counts, name).item(), abs=1e-9
            )


def test_texture_does_not_depend_on_units_or_on_a_glint():
    values = noise(0, (30, 30, 2)) * 40
    labels, glint = np.arange(900).reshape(30, 30) // 300, values.copy()
    glint[0, 0] = 1e9
    usual, small, bright = (
        rg.features.texture(rg.build(one, labels), band=2).glcm_contrast
        for one in (values, values / 1e4, glint)
    )
    torch.testing.assert_close(small, usual)
    torch.testing.assert_close(bright, usual, rtol=0.05, atol=0)


def test_spectral_statistics_are_those_of_numpy():
    pixels, graph = blobs(1)
    graph = rg.features.spectral(graph, percentiles=[0, 2.5, 90, 100])
    for i in range(graph.num_nodes):
        own = pixels[graph.labels.numpy() == i]
        expected = np.percentile(own, [0, 0, 2.5, 50, 90, 100, 100], axis=0)
        got = [graph[name][i] for name in ("min", "p0", "p2_5", "median", "p90", "p100", "max")]
        np.testing.assert_allclose(got, expected)


def test_differences_are_weighted_by_the_shared_boundary():
    labels = np.array([[0, 1], [0, 1], [0, 2]])
    graph = rg.features.neighbours(rg.build(np.array([10, 4, 19])[labels], labels))
    assert graph.diff[:, 0].tolist() == [1, -9, 12]
    assert graph.abs_diff[:, 0].tolist() == [7, 9, 12]


@pytest.mark.parametrize(
    ("names", "found"),
    [
        (["Green", "Red", "NIR"], dict(ndvi=0.5, ndwi=-5 / 7, ngrdi=-1 / 3)),
        (["B03", "B04", "B08"], dict(ndvi=0.5, ndwi=-5 / 7, ngrdi=-1 / 3)),
        (["swir22", "swir_1", "Near infrared"], dict(ndbi=-0.5, nbr=5 / 7)),
    ],
)
def test_indices_find_their_bands_by_name(names, found):
    image = rg.Image(np.array([[[1, 2, 6]]]), np.ones((1, 1)), names=names)
    table = rg.features.indices(rg.build(image)).to_geodataframe().iloc[0]
    assert table[
        list(table.index[table.index.get_loc("pos_y") + 1 : -1])
    ].to_dict() == pytest.approx(found)


def test_a_band_number_that_differs_between_sensors_is_not_guessed():
    image = rg.Image(np.ones((1, 1, 3)), np.ones((1, 1)), names=["B3", "B4", "B5"])
    with pytest.raises(ValueError, match=r"no band has a known name.*ndvi="):
        rg.features.indices(rg.build(image))
    assert rg.features.indices(rg.build(image), own=("b5", 2)).own.tolist() == [0]


@pytest.mark.parametrize("seed", range(6))
def test_exact_features_obey_the_contraction_law(seed):
    image, graph = random_graph(seed)
    height = np.where(np.arange(12) < 4, np.nan, noise(seed + 1, (12, 12)))
    cluster = np.random.default_rng(seed).integers(0, 3, graph.num_nodes)
    coarse = rg.contract(exact(graph, height), cluster)
    afresh = exact(rg.build(image, coarse.labels), height)
    for name in NOT_EXACT:
        assert name not in coarse
        del afresh[name]
    assert_same_graph(coarse, afresh)


def test_a_compiled_criterion_reads_exact_features():
    def cost(a, b, edge):
        both = rg.merged(a, b, edge)
        shape = both.eccentricity + both.orientation.abs() + both.width / both.length
        heights = (a.height_mean - b.height_mean).abs() + both.height_std
        return shape - both.compactness + (a.ndvi - b.ndvi).abs() + heights + both.max.sum(-1)

    graph = exact(random_graph(0)[1], np.where(np.arange(12) < 4, np.nan, noise(1, (12, 12))))
    assert_same_tree(rg.merge(graph, cost), rg.merge(graph, as_graph_criterion(cost)))
    with pytest.raises(AttributeError, match=r"'solidity' .* on a cut, with rg.features.shape"):
        rg.merge(graph, lambda a, b, edge: a.solidity + b.solidity)


def test_features_survive_files_pickles_batches_and_transforms(tmp_path):
    graph = rg.features.texture(exact(random_graph(2)[1], noise(1, (12, 12))))
    rg.save(graph, tmp_path / "a.rag")
    copies = rg.load(tmp_path / "a.rag"), pickle.loads(pickle.dumps(graph))
    for copy in (*copies, Batch.from_data_list([graph, graph])[1]):
        assert copy.to_geodataframe().equals(graph.to_geodataframe())
    halves = torch.arange(graph.num_nodes) % 2
    moved = rg.contract(transforms.NormalizeScale()(graph), halves)
    torch.testing.assert_close(moved.length, rg.contract(graph, halves).length)
    with pytest.raises(ValueError, match="texture needs pixels"):
        rg.features.texture(copies[0])
    again = rg.features.texture(copies[0], random_graph(2)[0])
    assert torch.equal(again.glcm_entropy, graph.glcm_entropy)


def test_a_users_feature_keeps_its_name_and_its_columns():
    image = rg.Image(noise(0, (3, 3, 2)), np.ones((3, 3)), names=["red", "nir"])
    own = rg.build(image).with_feature("min", image, combine="min")
    assert "min_1" in own.to_geodataframe()
    assert "min_red" in rg.features.spectral(rg.build(image)).to_geodataframe()
    with pytest.raises(ValueError, match="already has a feature 'min'"):
        rg.features.spectral(own)


def test_zonal_statistics_of_finer_coarser_and_partial_rasters(tmp_path):
    labels = np.arange(4).reshape(2, 2).repeat(6, 0).repeat(6, 1)
    graph, grid = (
        rg.build(write_tiff(tmp_path / "a.tif", labels.astype("u1")), labels),
        UTM["transform"],
    )
    fine = noise(0, (48, 24))  # the left half
    write_tiff(tmp_path / "Canopy height.tif", fine, transform=grid @ rasterio.Affine.scale(0.25))
    table = rg.features.zonal(graph, tmp_path / "Canopy height.tif").to_geodataframe()
    assert table["Canopy_height_count"].tolist() == [36, 0, 36, 0]
    for name in ("mean", "std", "min", "max"):
        top, bottom = getattr(fine.reshape(2, -1), name)(axis=1)
        np.testing.assert_allclose(table[f"Canopy_height_{name}"], [top, np.nan, bottom, np.nan])

    coarse = np.dstack([np.arange(9).reshape(3, 3)] * 2).astype("i2")
    write_tiff(tmp_path / "b.tif", coarse, transform=grid @ rasterio.Affine.scale(4), nodata=8)
    graph = rg.features.zonal(graph, tmp_path / "b.tif")
    assert graph.b_count.tolist() == [36, 36, 36, 20]
    assert graph.b_mean[0].tolist() == pytest.approx([(16 * 0 + 8 * 1 + 8 * 3 + 4 * 4) / 36] * 2)


def test_zonal_statistics_in_another_crs(tmp_path):
    path = write_tiff(tmp_path / "a.tif", hills(0).astype("f4"))
    graph = rg.build(path)
    (west, east), (south, north) = rasterio.warp.transform(
        UTM["crs"], "EPSG:4326", [499_900, 500_200], [5_299_800, 5_300_100]
    )
    grid = rasterio.Affine((east - west) / 400, 0, west, 0, (south - north) / 400, north)
    lon, lat = grid @ np.meshgrid(np.arange(400) + 0.5, np.arange(400) + 0.5)
    x, _ = rasterio.warp.transform("EPSG:4326", UTM["crs"], lon.ravel(), lat.ravel())
    write_tiff(tmp_path / "x.tif", np.reshape(x, (400, 400)), crs="EPSG:4326", transform=grid)
    eastings = rg.features.zonal(graph, tmp_path / "x.tif").x_mean
    np.testing.assert_allclose(eastings, 500_000 + 2 * graph.pos[:, 0], rtol=0, atol=0.3)

    write_tiff(tmp_path / "far.tif", np.ones((3, 3)), crs="EPSG:32633")
    with pytest.warns(UserWarning, match="'far' has no value in any region"):
        rg.features.zonal(graph, tmp_path / "far.tif")
