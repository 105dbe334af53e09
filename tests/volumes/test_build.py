from collections import defaultdict
from functools import partial

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.measure import label, regionprops
from skimage.segmentation import watershed

import regiongraph as rg
from tests.helpers import SCHEDULES, assert_same_graph, assert_same_tree, noise, same_partition
from tests.volumes.scenes import cells, membranes, pixel_pairs, random_volume

SPACINGS = [None, (5, 2, 3)]


def test_two_boxes_have_the_features_that_one_works_out():
    labels = np.zeros((2, 3, 4), int)
    labels[1] = 1
    graph = rg.build(10 * labels, labels, volume=True)
    assert graph.area.tolist() == [12, 12] and graph.perimeter.tolist() == [38, 38]
    assert graph.bbox.tolist() == [[0, 0, 0, 4, 3, 1], [0, 0, 1, 4, 3, 2]]
    assert graph.pos.tolist() == [[2, 1.5, 0.5], [2, 1.5, 1.5]]
    assert (graph.edge_length.tolist(), graph.edge_strength.tolist()) == ([12, 12], [10, 10])
    thick = rg.build(10 * labels, labels, volume=True, spacing=(40, 4, 4))
    assert thick.area.tolist() == [12, 12] and thick.perimeter.tolist() == [24 + 140] * 2


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("shape", [(5, 6, 7), (9, 1, 1), (4, 1, 5), (4, 5, 1), (1, 5, 6)])
def test_the_graph_is_that_of_a_plain_loop(shape, spacing):
    (volume, ids), raster = random_volume(0, shape, spacing), noise(9, shape)
    graph = rg.build(volume, ids).with_edge_feature("own", raster)
    labels, pixels = graph.labels.numpy(), volume.pixels
    assert same_partition(labels, label(np.where(volume.valid, ids + 1, 0), connectivity=1))
    faces, sums = max(spacing or [1]) / np.array(spacing or [1] * 3), defaultdict(float)
    perimeter = 2 * faces.sum() * graph.area.numpy()
    for face, move in zip(faces, np.eye(3, dtype=int), strict=True):
        for p, q in pixel_pairs(shape, move):
            if labels[p] == labels[q] >= 0:
                perimeter[labels[p]] -= 2 * face
            elif min(labels[p], labels[q]) >= 0:
                terms = [1, np.linalg.norm(pixels[p] - pixels[q]), (raster[p] + raster[q]) / 2]
                sums[min(labels[p], labels[q]), max(labels[p], labels[q])] += face * np.array(terms)
    half, table = len(sums), np.array([sums[key] for key in sorted(sums)])
    assert graph.edge_index.T.tolist()[:half] == list(map(list, sorted(sums)))
    found = torch.stack([graph.edge_length, graph.edge_strength, graph.edge_own], 1)[:half]
    np.testing.assert_allclose(found, np.c_[table[:, 0], table[:, 1:] / table[:, :1]])
    np.testing.assert_allclose(graph.perimeter, perimeter)
    for i, region in enumerate(regionprops(labels + 1, pixels)):
        assert graph.bbox[i].view(2, 3).flip(1).flatten().tolist() == list(region.bbox)
        np.testing.assert_allclose(graph.pos[i].flip(0) - 0.5, region.centroid, atol=1e-12)
        np.testing.assert_allclose(graph.mean[i], region.intensity_mean)


@pytest.mark.parametrize("dtype", [np.uint16, np.uint32, np.int32, np.int64])
@pytest.mark.parametrize("width", [63, 64, 65, 129, 200])
def test_rows_are_compared_in_blocks_of_64_without_a_seam(width, dtype):
    ids = (cells(width, (3, 4, width), 40) % 4 + 1).astype(dtype)
    valid, values = noise(0, ids.shape) > 9, noise(1, ids.shape)
    graph = rg.build(rg.read(values, mask=valid, volume=True), ids)
    labels = graph.labels.numpy()
    assert same_partition(labels, label(ids * valid, connectivity=1))
    np.testing.assert_allclose(
        graph.mean[:, 0], ndimage.mean(values, labels, np.unique(labels)[1:])
    )
    steps = (np.diff(np.where(valid, labels, np.nan), axis=axis) for axis in range(3))
    assert graph.edge_length.sum() == 2 * sum((np.abs(step) > 0).sum() for step in steps)


def featured(volume, labels):
    graph, raster = rg.build(volume, labels), volume.pixels[..., 0]
    for how in ("mean", "sum", "max", "moments", "histogram"):
        options = dict(combine=how, bins=[0, 80, 160, 255])
        graph = graph.with_feature(f"own_{how}", raster, **options)
        graph = graph.with_edge_feature(f"own_{how}", raster, **options)
    return graph


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_contracting_gives_the_graph_of_the_merged_labels(schedule, spacing):
    volume, ids = random_volume(len(schedule), spacing=spacing)
    graph = featured(volume, ids)
    cut = rg.merge(graph, "multiresolution", schedule=schedule, regions=12).cut()
    assert cut.num_nodes == 12
    assert_same_graph(cut, featured(volume, cut.labels))


@pytest.mark.parametrize("superpixels", ["watershed", "angle_watershed", "pixels"])
def test_a_volume_of_depth_one_is_an_image(superpixels):
    image = noise(1, (14, 15, 3)).round()
    flat, deep = rg.build(image, superpixels), rg.build(image[None], superpixels, volume=True)
    assert torch.equal(deep.labels[0], flat.labels)
    assert torch.equal(deep.perimeter, flat.perimeter + 2 * flat.area)
    assert_same_tree(rg.merge(deep), rg.merge(flat))


def test_the_watershed_has_one_basin_for_each_minimum_of_the_sobel_gradient():
    volume = ndimage.gaussian_filter(noise(2, (9, 10, 11)), 1)
    read = rg.read(volume, volume=True, spacing=(2, 1, 1))
    steep = sum((ndimage.sobel(volume, axis) / side) ** 2 for axis, side in enumerate((2, 1, 1)))
    own = rg.superpixels.gradients.gradient_image(read, "sobel")
    np.testing.assert_allclose(own[1:-1, 1:-1, 1:-1], np.sqrt(steep)[1:-1, 1:-1, 1:-1])
    labels = rg.superpixels.watershed(read)
    cross = ndimage.generate_binary_structure(3, 1)
    minima = own == ndimage.minimum_filter(own, footprint=cross)
    assert sorted(labels[minima]) == list(range(labels.max() + 1))
    assert label(labels + 1, connectivity=1).max() == labels.max() + 1


def test_the_watershed_of_a_boundary_map_follows_its_ridges():
    walls = ndimage.gaussian_filter(membranes(cells(0)), 1)
    ours = rg.superpixels.watershed(rg.read(walls, volume=True), gradient=walls)
    assert rg.metrics.evaluate(ours, watershed(walls), volume=True)["f"] > 0.99


def test_slic_supervoxels_are_cubes_in_the_units_of_the_spacing():
    slic = partial(rg.superpixels.slic, size=128)
    graph = rg.build(np.zeros((8, 32, 32)), slic, volume=True, spacing=(4, 1, 1))
    sides = (graph.bbox[:, 3:] - graph.bbox[:, :3]).median(dim=0).values
    assert graph.num_nodes == 64 and sides.tolist() == [8, 8, 2]


@pytest.mark.parametrize("superpixels", ["watershed", "slic", "compact_watershed"])
def test_the_defaults_find_cells_of_different_brightness(superpixels):
    truth = cells(3, (32, 48, 48))
    volume = 25 * truth + np.random.default_rng(0).normal(0, 3, truth.shape)
    segments = rg.segment(volume, volume=True, superpixels=superpixels)
    assert rg.metrics.evaluate(segments, truth)["f"] > 0.75 and 8 <= segments.num_nodes < 40


def test_the_object_size_is_a_width_in_voxels():
    small, large = (np.indices((24, 24, 24)).T // side @ [1, 2, 3] % 4 for side in (4, 12))
    volume = 6 * small + 40 * large + noise(0, small.shape) / 255
    found = [rg.segment(volume, volume=True, object_size=side).area.median() for side in (4, 12)]
    assert found == pytest.approx([4**3, 12**3], rel=0.3)


@pytest.mark.parametrize("name", sorted({*dir(rg.criteria)} - {"mutex_watershed"}))
def test_each_criterion_merges_a_volume_or_is_refused_by_name(name):
    graph = rg.build(*random_volume(4))
    if name in ("general", "learned", "embedding"):
        with pytest.raises(ValueError, match=f"{name} is for 2D images"):
            rg.merge(graph, name)
    else:
        options = dict(threshold=20) if name in ("gsa", "lsa", "lsah") else {}
        cut = rg.merge(graph, name, **options).cut()
        assert (
            cut.num_nodes == label(cut.labels.numpy() + 1, connectivity=1).max() < graph.num_nodes
        )


@pytest.mark.parametrize("spacing", SPACINGS)
def test_shape_features_are_those_of_regionprops_and_are_exact(spacing):
    truth = cells(5)
    graph = rg.features.shape(rg.build(truth, truth, volume=True, spacing=spacing))
    sides = np.divide(spacing or [1] * 3, min(spacing or [1]))
    regions = regionprops(graph.labels.numpy() + 1, spacing=sides)
    np.testing.assert_allclose(graph.length, [one.axis_major_length for one in regions])
    np.testing.assert_allclose(graph.width, [one.axis_minor_length for one in regions])
    np.testing.assert_allclose(graph.eccentricity**2, 1 - (graph.width / graph.length) ** 2)
    assert graph.solidity.min() > 0.7 and graph.solidity.max() < 1 and "orientation" not in graph
    cut = rg.merge(graph, lambda a, b, edge: rg.merged(a, b, edge).length, regions=3).cut()
    fresh = rg.features.shape(rg.build(truth, cut.labels, volume=True, spacing=spacing))
    for name in ("length", "width", "compactness"):
        torch.testing.assert_close(cut[name], fresh[name])


def test_a_cube_is_solid_and_as_compact_as_a_cube_at_any_spacing():
    for shape, spacing in (((6, 6, 6), None), ((2, 6, 3), (3, 1, 2))):
        cube = np.zeros(shape, int)
        graph = rg.features.shape(rg.build(cube, cube, volume=True, spacing=spacing))
        assert [float(graph.solidity), float(graph.compactness)] == pytest.approx([1, np.pi / 6])


def test_texture_counts_the_26_neighbours_and_spectral_features_all_voxels():
    volume = np.zeros((2, 2, 2), np.uint8)
    volume[1] = 16
    graph = rg.features.texture(rg.build(volume, volume * 0, volume=True))
    assert float(graph.glcm_contrast) == pytest.approx(2**2 * 16 / 28)
    assert rg.features.spectral(graph).median.tolist() == [[8]]


def test_the_contour_map_marks_both_sides_of_each_boundary():
    tree = rg.merge(
        rg.build(np.array([0, 1, 7]).reshape(3, 1, 1), "pixels", volume=True), "single_linkage"
    )
    assert tree.ucm().flatten().tolist() == [1, 6, 6]
    assert tree.ucm(khalimsky=True).flatten().tolist() == [0, 1, 0, 6, 0]


def test_tensors_have_their_bands_first_and_may_be_a_batch():
    volumes, ids = torch.from_numpy(noise(6, (2, 3, 4, 5, 6))), cells(0, (4, 5, 6))
    batch = rg.build(volumes, ids, volume=True)
    for graph, volume in zip(batch.to_data_list(), volumes, strict=True):
        assert_same_graph(graph, rg.build(volume.movedim(0, -1).numpy(), ids, volume=True))


def test_the_mean_boundary_merges_as_higra_does():
    higra = pytest.importorskip("higra")
    boundaries = membranes(cells(7))
    fragments = rg.superpixels.watershed(rg.read(boundaries, volume=True), boundaries)
    untied = boundaries + 1e-3 * noise(0, boundaries.shape) / 255
    graph = rg.build(boundaries, fragments, volume=True).with_edge_feature("strength", untied)
    grid = higra.get_6_adjacency_graph(boundaries.shape)
    rag = higra.make_region_adjacency_graph_from_labelisation(grid, fragments)
    steps = higra.weight_graph(grid, untied, higra.WeightFunction.mean)
    means = higra.rag_accumulate_on_edges(rag, higra.Accumulators.mean, steps)
    sizes = higra.rag_accumulate_on_edges(rag, higra.Accumulators.counter, steps)
    tree, altitudes = higra.binary_partition_tree_average_linkage(rag, means, sizes)
    theirs = higra.labelisation_horizontal_cut_from_threshold(tree, altitudes, 0.5)
    theirs = higra.rag_back_project_vertex_weights(rag, theirs)
    ours = rg.merge(graph, "boundary_strength", threshold=0.5).cut()
    assert same_partition(ours.labels, theirs) and ours.num_nodes > 3


def test_neurons(data):
    files = {
        name: data / f"objects/neurons_3d/val/{name}/train.tif"
        for name in ("images", "fragments", "boundaries", "masks")
    }
    graph = rg.build(files["images"], files["fragments"], volume=True)
    graph = graph.with_edge_feature("strength", files["boundaries"])
    cut = rg.merge(graph, "boundary_strength", threshold=0.8).cut()
    assert rg.metrics.evaluate(cut, files["masks"])["vi"] == pytest.approx(0.32, abs=0.005)
