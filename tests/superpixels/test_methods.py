from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.data import astronaut
from skimage.measure import label
from skimage.morphology import local_minima

import regiongraph as rg
from regiongraph.superpixels import slic, watershed
from regiongraph.superpixels.gradients import max_angle
from regiongraph.superpixels.integer_steps import as_integer_steps
from tests.helpers import assert_same_graph, noise, same_partition

METHODS = {name: getattr(rg.superpixels, name) for name in rg.superpixels.__all__}


def assert_whole_pieces(labels, valid):
    assert ((labels >= 0) == valid).all()
    assert (
        label(labels + 1, connectivity=1).max() == len(np.unique(labels[valid])) == labels.max() + 1
    )


@pytest.mark.parametrize("method", [*rg.superpixels.__all__, lambda im: im.pixels[..., 0] > 99])
def test_what_lies_under_the_mask_changes_nothing(method):
    valid = np.ones((32, 32), bool)
    valid[:8, :8] = False
    images = [np.where(valid[..., None], noise(0, (32, 32, 3)), v) for v in (np.nan, 0, 1e9)]
    first, *others = (rg.build(rg.read(image, mask=valid), method) for image in images)
    assert first.area.sum() == 960
    for other in others:
        assert_same_graph(other, first, tolerance=0)


@pytest.mark.parametrize("method", list(METHODS.values()))
@given(seed=st.integers(0, 10**6), height=st.integers(1, 20), width=st.integers(1, 20))
def test_every_valid_pixel_is_in_a_whole_piece(method, seed, height, width):
    random = np.random.default_rng(seed)
    valid = random.random((height, width)) < random.choice([0, 0.5, 0.9, 1])
    assert_whole_pieces(
        method(rg.read(random.integers(0, 2, (height, width, 2)), mask=valid)), valid
    )


@given(st.integers(0, 10**6), st.sampled_from([2, 4, 1000]))
def test_the_watershed_has_one_region_for_each_regional_minimum(seed, levels):
    relief = np.random.default_rng(seed).integers(0, levels, (15, 15))
    minima = label(local_minima(relief, connectivity=1), connectivity=1)
    labels = watershed(noise(seed, (15, 15)), gradient=relief)
    assert labels.max() + 1 == minima.max()
    assert same_partition(labels[minima > 0], minima[minima > 0])


def test_the_gradient_is_sobel_over_all_bands():
    image = noise(0, (40, 40, 5))
    bands = np.moveaxis(image, -1, 0)
    gradient = sum(ndimage.sobel(band, axis) ** 2 for band in bands for axis in (0, 1))
    inner = np.s_[8:-8, 8:-8]
    assert same_partition(watershed(image)[inner], watershed(image, gradient)[inner])


def test_a_flat_area_is_shared_in_the_middle():
    relief = np.ones((5, 12))
    relief[:, [0, -1]] = 0
    assert watershed(relief, gradient=relief).tolist() == [[0] * 6 + [1] * 6] * 5


def test_a_square_keeps_its_corners():
    image = np.pad(np.full((20, 20), 100), 22)
    assert same_partition(watershed(image), image)


def test_a_tile_has_the_regions_of_the_whole_image():
    image = astronaut()[:300]
    whole, tile = watershed(image), watershed(image[37:237, 101:351])
    assert same_partition(whole[37:237, 101:351][30:-30, 30:-30], tile[30:-30, 30:-30])


@pytest.mark.parametrize("dtype", [np.uint16, np.int64, np.float32, ">f8"])
def test_the_dtype_changes_nothing(dtype):
    image = astronaut()[:64, :64]
    assert (watershed(image.astype(dtype)) == watershed(image)).all()


def test_an_island_gets_a_label_of_its_own():
    valid = np.zeros((20, 20), bool)
    valid[:10, :10] = valid[15:17, 15:17] = True
    labels = watershed(rg.read(np.ones((20, 20)), mask=valid))
    assert np.bincount(labels[valid]).tolist() == [100, 4]


def test_slic_gives_lone_pixels_their_own_ids():
    valid = np.zeros((32, 32), bool)
    valid[:20, :20] = valid[25, 25] = valid[28, 5] = True
    labels = slic(rg.read(noise(0, (32, 32, 3)), mask=valid), size=valid.sum() / 8)
    assert_whole_pieces(labels, valid)
    assert (labels == labels[25, 25]).sum() == (labels == labels[28, 5]).sum() == 1


def test_slic_with_one_pixel_masked_is_the_unmasked_run():
    valid = np.ones((512, 512), bool)
    valid[0, 0] = False
    masked, plain = (
        slic(rg.read(astronaut(), mask=v), size=512**2 / 10_000) for v in (valid, None)
    )
    assert_whole_pieces(masked, valid)
    assert 8000 < masked.max() < 12_000
    assert same_partition(masked[100:], plain[100:])


def test_slic_follows_an_edge_whatever_the_units():
    image = np.random.default_rng(0).normal(0, 1, (40, 40, 5))
    image[:, 13:] += 50
    labels = slic(image)
    assert not set(labels[:, :13].flat) & set(labels[:, 13:].flat)
    assert same_partition(labels, slic(image * 256))


@pytest.mark.parametrize("name", ["slic", "felzenszwalb", "quickshift", "compact_watershed"])
@pytest.mark.parametrize("size", [30, 200])
def test_one_size_for_all_whatever_the_units(name, size):
    image, method = astronaut()[:200, 100:300], METHODS[name]
    labels = method(image, size=size)
    assert size / 2 < labels.size / (labels.max() + 1) < size * 2
    assert same_partition(labels, method(image.astype(np.uint16) * 256, size=size))


@pytest.mark.parametrize("name", sorted(set(rg.superpixels.__all__) - {"pixels"}))
def test_no_superpixel_reaches_far_across_an_edge(name):
    image = np.random.default_rng(0).normal(100, 1, (40, 40, 5))
    image[:, 17:, :2] += 50
    labels = METHODS[name](image)
    assert not set(labels[:, :16].flat) & set(labels[:, 18:].flat)


@pytest.mark.parametrize("neighbours", [4, 8])
def test_the_angle_gradient_against_a_plain_loop(neighbours):
    image, expected = noise(0, (14, 15, 4)), np.zeros((14, 15))
    for p, q in product(np.ndindex(14, 15), repeat=2):
        if 0 < np.hypot(p[0] - q[0], p[1] - q[1]) < (1.1 if neighbours == 4 else 1.5):
            cosine = image[p] @ image[q] / np.linalg.norm(image[p]) / np.linalg.norm(image[q])
            expected[p] = max(expected[p], np.degrees(np.arccos(cosine)))
    np.testing.assert_allclose(max_angle(rg.read(image), neighbours), expected, atol=1e-7)
    labels = rg.superpixels.angle_watershed(image, neighbours)
    assert (labels == watershed(image, expected.round(8))).all()


def test_only_evenly_spaced_values_are_counted_in_steps():
    whole = np.random.default_rng(0).integers(0, 60_000, (300, 300, 3))
    counted = as_integer_steps(rg.read((whole / 10_000).astype(np.float32))).pixels
    assert (counted == whole - whole.min()).all()
    for image in map(rg.read, (noise(0), np.array([[0, 1, 2.5]]), np.ones((2, 2)))):
        assert as_integer_steps(image) is image
