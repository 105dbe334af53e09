"""`fast_slic` and `fast_felzenszwalb`, against plain references and their slow namesakes."""

from itertools import product

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.data import astronaut
from skimage.measure import label

import regiongraph as rg
from regiongraph.superpixels import fast_felzenszwalb, fast_slic
from regiongraph.superpixels._levels import levels_of
from tests.helpers import hills, noise, same_partition

both = pytest.mark.parametrize("method", [fast_slic, fast_felzenszwalb])


def explained(pixels, labels):
    graph = rg.build(pixels, labels)
    return (
        1
        - float(graph.area @ graph.std.square().sum(dim=1)) / labels.size / pixels.var((0, 1)).sum()
    )


def neighbours(valid):
    """Pairs of pixels in reading order, that to the right before that below."""
    for (y, x), (dy, dx) in product(np.argwhere(valid).tolist(), [(0, 1), (1, 0)]):
        if valid[y + dy :, x + dx :][:1, :1].any():
            yield (y, x), (y + dy, x + dx)


def plain_felzenszwalb(image, size):
    colour = levels_of(image).transpose(0, 2, 1).astype(np.float32)
    scale = np.sqrt(size * colour.shape[-1]) * 2048 / 255
    region, limit = np.arange(image.valid.size).reshape(image.valid.shape), {}

    def weight(pair):  # to 8 bits
        fraction, exponent = np.frexp(np.square(colour[pair[0]] - colour[pair[1]]).sum())
        return np.sqrt(np.ldexp(np.floor(fraction * 256) / 256, exponent))

    for by_area, pair in product([False, True], sorted(neighbours(image.valid), key=weight)):
        a, b = (region[pixel] for pixel in pair)
        areas = (region == a).sum(), (region == b).sum()
        near = weight(pair) <= min(limit.get(a, scale), limit.get(b, scale))
        if a != b and (min(areas) < round(size / 3) if by_area else near):
            region[region == b], limit[a] = a, weight(pair) + scale / sum(areas)
    return np.where(image.valid, region, -1)


def plain_slic(image, side):
    """For a side of 2 or 3, with which every round reads every row."""
    valid, colour = image.valid, levels_of(image).transpose(0, 2, 1).astype(float)
    weight, cell = colour.shape[-1] ** 0.5 * 2048 * 0.2 / side, np.argwhere(valid) // side
    points = np.c_[np.argwhere(valid) * weight, colour[valid]]
    cells, own = np.unique(cell, axis=0, return_inverse=True)
    far, centres = abs(cell[:, None] - cells).max(axis=-1) > 1, {}
    for _ in range(5):
        centres |= {i: points[own == i].mean(axis=0) for i in np.unique(own)}
        distance = np.square(points[:, None] - list(centres.values())).sum(axis=-1)
        own = np.where(far, np.inf, distance).argmin(axis=1)
    ids = np.zeros(valid.shape, int)
    ids[valid] = own + 1
    parts = label(ids, connectivity=1) - 1
    area, hosts = np.bincount(parts[valid]), {}
    mean = [colour[parts == i].sum(axis=0) // n for i, n in enumerate(area)]
    for pair in neighbours(valid):
        small, large = sorted((parts[pixel] for pixel in pair), key=lambda i: (area[i], -i))
        if small != large and area[small] < side * side / 4:
            hosts.setdefault(small, []).append((np.square(mean[small] - mean[large]).sum(), large))
    for small in sorted(hosts, key=lambda i: (area[i], -i)):
        parts[parts == small] = min(hosts[small])[1]
    return parts


@pytest.mark.parametrize(("seed", "bands"), [(0, 1), (1, 3), (2, 7)])
def test_both_give_what_a_plain_loop_gives(seed, bands):
    pixels = gaussian_filter(noise(seed, (21, 27, bands)), (1, 1, 0))
    image = rg.read(pixels, mask=noise(seed + 9, (21, 27)) > 20)
    for found, expected in [
        (fast_felzenszwalb(image, 12, sigma=0), plain_felzenszwalb(image, 12)),
        (fast_slic(image, 9), plain_slic(image, 3)),
    ]:
        assert 15 < found.max() < 100 and same_partition(found, expected)


def test_they_follow_the_colours_at_least_as_well_as_the_slow_ones():
    photo = astronaut()
    ours, slow = fast_slic(photo), rg.superpixels.slic(photo)
    assert ours.max() == pytest.approx(512**2 / 100, rel=0.15)
    assert explained(photo, ours) > max(explained(photo, slow), 0.95)
    ours, slow = fast_felzenszwalb(photo), rg.superpixels.felzenszwalb(photo)
    assert 0.5 < ours.max() / (512**2 / 100) < 2
    assert explained(photo, ours) > explained(photo, slow) - 0.01


@both
def test_an_edge_in_the_last_of_many_bands_is_kept_whatever_the_units(method):
    image = np.random.default_rng(0).normal(0, 0.01, (40, 300, 11))
    image[:, 263:, -1] += 1
    found = method(image)
    assert not set(found[:, :262].flat) & set(found[:, 264:].flat)
    assert (method(image * 2**20) == found).all() and (method(image / 2**20) == found).all()


def test_a_tile_on_the_grid_of_cells_has_the_superpixels_of_the_whole_image():
    image = np.tile(astronaut()[100:250, 150:300], (2, 2, 1))  # so that a tile has the same range
    whole, tile = fast_slic(image)[50:200, 70:220], fast_slic(image[50:200, 70:220])
    inner = np.s_[40:-40, 40:-40]
    assert rg.metrics.evaluate(tile[inner] + 1, whole[inner] + 1)["f"] > 0.99


@both
def test_threads_change_nothing(method, monkeypatch):
    alone = method(image := hills(0, (90, 70)))
    monkeypatch.setattr("regiongraph.utils.threads._WORTH_A_THREAD", 1)
    monkeypatch.setattr("regiongraph.utils.threads.thread_count", lambda: 4)
    assert (method(image) == alone).all()
    threaded = rg.superpixels.watershed(image)
    monkeypatch.undo()
    assert (rg.superpixels.watershed(image) == threaded).all()


@both
def test_a_size_beyond_the_image_gives_one_region_and_a_wrong_one_an_error(method):
    assert not method(noise(0), size=1e12).any()
    for size in (0, np.nan, np.inf):
        with pytest.raises(ValueError, match="`size` >= 1"):
            method(noise(0), size=size)
