import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.data import astronaut
from skimage.morphology import disk, reconstruction

from regiongraph.superpixels import mr_maa_ws
from regiongraph.superpixels._morphology import TOP, erode, open_by_reconstruction
from regiongraph.superpixels._mr_maa_ws import reconstruct
from tests.helpers import same_partition, write_tiff


def their_erosion(heights, radius):
    return ndimage.minimum_filter(heights, footprint=disk(radius), mode="constant", cval=TOP)


def their_opening(heights, radius):
    seed = their_erosion(heights, radius)
    return reconstruction(seed, heights, footprint=disk(1)).astype(np.uint16)


@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 25), st.integers(0, 7))
def test_the_morphology_is_that_of_scipy_and_scikit_image(seed, height, width, radius):
    heights = np.random.default_rng(seed).integers(0, TOP + 1, (height, width), dtype=np.uint16)
    assert (erode(heights, radius) == their_erosion(heights, radius)).all()
    opened = open_by_reconstruction(heights, np.ones(heights.shape, bool), radius)
    assert (opened == their_opening(heights, radius)).all()


def test_adaptive_reconstruction_against_a_plain_loop():
    gradient = ndimage.gaussian_gradient_magnitude(astronaut()[:70, 150:230, 0] / 1, 1.5)
    heights = (gradient / gradient.max() * TOP).astype(np.uint16)
    steps = []
    for radius in range(1, 31):
        closed = TOP - their_opening(TOP - their_opening(heights, radius), radius)
        steps.append(np.maximum(closed, steps[-1]) if steps else closed)
        if radius > 1 and np.abs(steps[-1] / TOP - steps[-2] / TOP).max() < 1e-4:
            break
    assert 2 < len(steps) < 30
    assert (reconstruct(heights, np.ones(heights.shape, bool)) == steps[-1]).all()


def test_sharp_shapes_in_noise():
    truth = np.pad(np.ones((30, 30), int), 25)
    labels = mr_maa_ws(100 * truth + np.random.default_rng(0).normal(0, 2, truth.shape))
    assert labels.max() < 50
    assert not set(labels[26:54, 26:54].flat) & set(labels[truth == 0])


def test_a_networks_thin_edges_as_a_tensor_or_a_file(tmp_path):
    edges = np.zeros((20, 30), np.float32)
    edges[:, 11] = 0.9
    for gradient in (torch.from_numpy(edges)[None, None], write_tiff(tmp_path / "e.tif", edges)):
        labels = mr_maa_ws(np.zeros((20, 30)), gradient)
        assert same_partition(np.delete(labels, 11, 1), np.repeat([[0, 1]] * 20, [11, 18], 1))
    assert mr_maa_ws(np.zeros((20, 30)), edges, widen=0).max() == 0


@pytest.mark.parametrize("cleanup", [1, 3])
def test_the_clean_up_leaves_no_sliver_and_larger_seeds_fewer_regions(cleanup):
    image = astronaut()[:200, 100:300]
    raw, clean = mr_maa_ws(image, radius=0, cleanup=0), mr_maa_ws(image, radius=0, cleanup=cleanup)

    def slivers(labels):
        masks = (labels == i for i in range(labels.max() + 1))
        return sum(
            not ndimage.binary_erosion(m, disk(cleanup), border_value=1).any() for m in masks
        )

    assert slivers(clean) == 0
    assert slivers(raw) == raw.max() - clean.max()
    assert cleanup == 1 or slivers(raw) > 0
    assert mr_maa_ws(image, radius=5).max() < mr_maa_ws(image).max()
