from itertools import permutations

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label

import regiongraph as rg
from tests.helpers import assert_same_graph, noise, random_graph, same_partition, write_tiff

HALVES = np.repeat([[0, 0, 1, 1]], 4, axis=0)


def borders(graph, feature):
    ids = graph.ids[graph.edge_index].T.tolist()
    return {(a, b): value for (a, b), value in zip(ids, feature.tolist(), strict=True) if a < b}


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 4))
def test_features_are_those_of_plain_loops(seed, size, bands):
    image, graph = random_graph(seed, size, bands)
    labels, pixels = graph.labels.numpy(), image.pixels
    assert ((labels >= 0) == image.valid).all()
    for node in range(graph.num_nodes):
        inside = labels == node
        y, x = inside.nonzero()
        padded = np.pad(inside, 1)
        assert label(inside, connectivity=1).max() == 1
        assert graph.area[node] == inside.sum()
        assert graph.perimeter[node] == np.diff(padded, axis=0).sum() + np.diff(padded).sum()
        assert graph.bbox[node].tolist() == [x.min(), y.min(), x.max() + 1, y.max() + 1]
        np.testing.assert_allclose(graph.pos[node], [x.mean() + 0.5, y.mean() + 0.5])
        np.testing.assert_allclose(graph.mean[node], pixels[inside].mean(axis=0))
        np.testing.assert_allclose(graph.std[node], pixels[inside].std(axis=0), atol=1e-9)
    pairs = {}
    for y, x in np.ndindex(labels.shape):
        for q in ((y + 1, x), (y, x + 1)):
            if max(q) < size and -1 != labels[y, x] != labels[q] != -1:
                for key in permutations((labels[y, x], labels[q])):
                    pairs.setdefault(key, []).append(np.linalg.norm(pixels[y, x] - pixels[q]))
    keys = list(map(tuple, graph.edge_index.T.tolist()))
    assert sorted(keys) == sorted(pairs)
    assert graph.edge_length.tolist() == [len(pairs[key]) for key in keys]
    np.testing.assert_allclose(graph.edge_strength, [np.mean(pairs[key]) for key in keys])


@given(st.integers(0, 10**6))
def test_pieces_are_scikit_images(seed):
    ids = np.random.default_rng(seed).integers(-1, 2, (17, 23))
    graph = rg.build(np.zeros(ids.shape), ids)
    assert same_partition(graph.labels, label(ids + 2, connectivity=1))
    assert (graph.ids[graph.labels].numpy() == ids).all()


def test_a_region_with_many_neighbours_lists_them_in_order():
    labels = np.zeros((2, 500), int)
    labels[1] = 1 + np.random.default_rng(0).permutation(500)
    graph = rg.build(np.zeros((2, 500)), labels)
    assert graph.edge_index[:, :500].tolist() == [[0] * 500, list(range(1, 501))]


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (HALVES * 5, {}),
        (HALVES[..., None] * 5, {}),
        (torch.tensor(HALVES[None] * 5), {}),
        (HALVES[None] * 5, {"channel_axis": 0}),
    ],
)
def test_one_band_is_one_band(image, options):
    graph = rg.build(image, HALVES, **options)
    assert (graph.mean.tolist(), graph.edge_strength.tolist()) == ([[0], [5]], [5, 5])


def test_sixteen_bits_neither_wrap_nor_cancel(tmp_path):
    pixels = np.repeat(np.where(HALVES, 65000, 1000)[..., None], 3, axis=-1).astype(np.uint16)
    graph = rg.build(write_tiff(tmp_path / "a.tif", pixels), HALVES)
    assert graph.mean.tolist() == [[1000] * 3, [65000] * 3]
    assert graph.edge_strength[0] == pytest.approx(64000 * 3**0.5)
    high = rg.build(1e9 + np.array([[0, 1, 0, 1]]), np.array([[0, 0, 1, 1]]))
    assert high.std.tolist() == [[0.5], [0.5]]
    assert rg.contract(high, [0, 0]).std.tolist() == [[0.5]]


def test_zero_is_an_id():
    graph = rg.build(np.zeros((2, 3)), [[0, 0, 1], [2, 2, 1]])
    assert (graph.area.tolist(), graph.num_edges, len(graph.to_geodataframe())) == ([2] * 3, 6, 3)


@pytest.mark.parametrize("names", list(permutations([1, 2, 3])))
def test_borders_do_not_depend_on_the_numbering(names):
    labels = np.array([0, *names])[[[1, 1, 2], [1, 3, 2], [3, 3, 2]]]
    graph = rg.build(np.zeros((3, 3)), labels)
    graph = graph.with_edge_feature("strength", np.arange(9).reshape(3, 3))
    keys = [tuple(sorted((names[a], names[b]))) for a, b in ((0, 1), (0, 2), (1, 2))]
    assert [borders(graph, graph.edge_length)[key] for key in keys] == [1, 3, 2]
    assert [borders(graph, graph.edge_strength)[key] for key in keys] == [1.5, 3.5, 6]


def test_quadrants_have_no_diagonal_borders():
    graph = rg.build(np.zeros((4, 4)), HALVES + 2 * HALVES.T)
    assert graph.edge_index.shape == (2, 8)
    assert borders(graph, graph.edge_length) == {(0, 1): 2, (0, 2): 2, (1, 3): 2, (2, 3): 2}


def test_every_form_of_labels_gives_the_same_graph(tmp_path):
    image, path = noise(0, (4, 4, 3)), write_tiff(tmp_path / "ids.tif", HALVES.astype(np.uint8))
    forms = [torch.tensor(HALVES), HALVES * 1.0, HALVES > 0, HALVES.astype(np.uint64), path]
    for labels in [*forms, str(path), rg.read(path), lambda image: HALVES]:
        assert_same_graph(rg.build(image, labels), rg.build(image, HALVES))


def test_masked_labels_and_nodata_ids_are_left_out(tmp_path):
    path = write_tiff(tmp_path / "ids.tif", HALVES.astype(np.uint8), nodata=0)
    for labels in (np.ma.masked_equal(HALVES, 0), np.where(HALVES, 1, np.nan), path):
        assert rg.build(np.ones((4, 4)), labels).labels[0].tolist() == [-1, -1, 0, 0]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.zeros((4, 5), int), r"5x4.*4x4"),
        (HALVES + 0.5, "whole numbers"),
        (np.full((4, 4), 2**63, np.uint64), "whole numbers below"),
        ("watershead", "choose from .*watershed"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        rg.build(np.zeros((4, 4)), labels)


def test_float32_is_an_option_and_other_dtypes_are_refused():
    exact, single = (rg.build(noise(0), dtype=dtype) for dtype in (None, "float32"))
    assert single.mean.dtype == rg.merge(single).cut(regions=3).mean.dtype == torch.float32
    assert torch.equal(single.std, exact.std.float())
    for wrong in (torch.float16, "int32"):
        with pytest.raises(ValueError, match="float32"):
            rg.build(noise(0), dtype=wrong)
