"""Criteria from papers, each against a plain reference."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import regiongraph as rg
from tests.helpers import noise, same_partition


def pairs_of(shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    sides = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    return np.concatenate([np.stack([p.ravel(), q.ravel()], axis=1) for p, q in sides])


def costs_by(graph, pixels, cost):
    labels = graph.labels.numpy()
    return [cost(pixels[labels == a], pixels[labels == b]) for a, b in graph.edge_index.T.tolist()]


BLOCKS = np.arange(12)[:, None] // 6 * 3 + np.arange(12) // 4


@pytest.mark.parametrize("scale", [90, 200, 400])
@pytest.mark.parametrize("seed", range(2))
def test_felzenszwalb_is_the_algorithm_of_the_paper(scale, seed):
    pixels = noise(seed, (16, 16, 3)).reshape(-1, 3)
    pairs, region, inner = pairs_of((16, 16)), np.arange(256), np.zeros(256)
    weights = np.linalg.norm(pixels[pairs[:, 0]] - pixels[pairs[:, 1]], axis=1)
    for weight, pair in sorted(zip(weights, pairs.tolist(), strict=True)):
        a, b = region[pair]
        if a != b and all(weight <= inner[r] + scale / (region == r).sum() for r in (a, b)):
            region[region == b], inner[a] = a, weight
    graph = rg.build(pixels.reshape(16, 16, 3), "pixels")
    assert same_partition(rg.merge(graph, "felzenszwalb", scale=scale).clusters(), region)
    assert 1 < len(set(region)) < 256


@pytest.mark.parametrize("q", [32, 256])
def test_srm_against_a_plain_reference(q):
    image = noise(0, (12, 12, 3)) / 4 + 35 * BLOCKS[..., None]
    pixels, pairs, region = image.reshape(-1, 3), pairs_of((12, 12)), np.arange(144)
    pairs = pairs[np.abs(pixels[pairs[:, 0]] - pixels[pairs[:, 1]]).max(axis=1).argsort()]

    def alike(a, b):
        sizes = np.array([(region == a).sum(), (region == b).sum()])
        bounds = (
            256**2
            * (np.minimum(256, sizes) * np.log(1 + sizes) + np.log(6 * 144**2))
            / (2 * q * sizes)
        )
        return (
            (pixels[region == a].mean(0) - pixels[region == b].mean(0)) ** 2 <= bounds.sum()
        ).all()

    while pair := next(((a, b) for a, b in region[pairs] if a != b and alike(a, b)), None):
        region[region == pair[1]] = pair[0]
    assert same_partition(rg.merge(rg.build(image, "pixels"), "srm", q=q).clusters(), region)
    assert 1 < len(set(region)) < 20
    scaled = rg.merge(rg.build(image * 40, "pixels"), "srm", q=q, span=255 * 40)
    assert same_partition(scaled.clusters(), region)


def test_bhattacharyya_is_minus_the_log_of_the_overlap():
    pixels = (
        np.random.default_rng(0).normal(size=(12, 12, 2))
        @ [[1, 0.5], [0, 1]]
        * (1 + BLOCKS[..., None] / 4)
    )
    grid = np.stack(np.meshgrid(*[np.arange(-20, 20, 0.25)] * 2), axis=-1)

    def by_integration(*regions):
        p, q = (multivariate_normal(r.mean(0), np.cov(r.T, bias=True)).pdf(grid) for r in regions)
        return -np.log(np.sqrt(p * q).sum() * 0.25**2)

    graph = rg.build(pixels, BLOCKS)
    np.testing.assert_allclose(
        rg.score(graph, "bhattacharyya", ridge=0),
        costs_by(graph, pixels, by_integration),
        rtol=1e-5,
    )


def test_bhattacharyya_separates_correlations_among_many_bands():
    random, side = np.random.default_rng(0), np.arange(24)[None].repeat(24, 0) // 12
    common = random.normal(size=(24, 24, 1)) * np.where(side[..., None], [1, -1] * 6, 1)
    graph = rg.build(
        common + random.normal(0, 0.2, (24, 24, 12)),
        np.arange(24)[:, None] // 6 * 4 + np.arange(24) // 6,
    )
    assert same_partition(rg.merge(graph, "bhattacharyya", regions=2).cut().labels, side)


@pytest.mark.parametrize("side", [2, 3])
def test_wishart_against_complex_determinants(side):
    random = np.random.default_rng(0)
    scattering = (
        random.normal(size=(12, 12, side, 2))
        @ [1, 1j]
        @ (random.normal(size=(side, side, 2)) @ [1, 1j])
    )
    matrices = (
        scattering[..., None] * scattering[..., None, :].conj() * (1 + BLOCKS[..., None, None])
    )
    parts = [
        (i, j, part)
        for i in range(side)
        for j in range(i, side)
        for part in (np.real, np.imag)[: 1 + (j > i)]
    ]
    graph = rg.build(np.stack([part(matrices[..., i, j]) for i, j, part in parts], axis=-1), BLOCKS)

    def ratio(a, b):
        m, a, b = (
            len(r) * np.log(np.linalg.det(r.mean(0)).real) for r in (np.concatenate([a, b]), a, b)
        )
        return 4 * (m - a - b)

    np.testing.assert_allclose(
        rg.score(graph, "wishart", looks=4), costs_by(graph, matrices, ratio), rtol=1e-3
    )
    assert rg.merge(graph, "wishart", looks=4).costs[0] == pytest.approx(
        rg.score(graph, "wishart", looks=4).min()
    )


def test_wishart_finds_fields_under_speckle_and_refuses_decibels():
    fields = np.kron([[0, 1], [2, 3]], np.ones((16, 16), int))
    intensity = np.array([1, 4, 400, 1600])[fields] * np.random.default_rng(0).gamma(
        4, 0.25, fields.shape
    )
    graph = rg.build(intensity, np.arange(32)[:, None] // 4 * 8 + np.arange(32) // 4)
    assert same_partition(rg.merge(graph, "wishart", regions=4).cut().labels, fields)
    assert not same_partition(rg.merge(graph, "ward", regions=4).cut().labels, fields)
    with pytest.raises(ValueError, match="decibels"):
        rg.merge(rg.build(np.log10(intensity / 100)), "wishart")


@pytest.mark.parametrize("quantile", [0.27, 0.5, 0.83])
def test_each_merge_of_quantile_linkage_is_at_the_lowest_quantile(quantile):
    boundaries, pairs = noise(0, (12, 12)), pairs_of((12, 12))
    graph, width = rg.build(boundaries, np.arange(12)[:, None] // 3 * 4 + np.arange(12) // 3), 2
    tree = rg.merge(
        graph,
        "quantile_linkage",
        quantile=quantile,
        gradient=boundaries,
        bins=np.arange(0, 256.1, width),
    )
    for step, cost in enumerate(tree.costs.tolist()):
        ends = np.sort(tree.cut(regions=16 - step).labels.numpy().ravel()[pairs], axis=1)
        along = (
            boundaries.ravel()[pairs[(ends == end).all(axis=1)]] for end in ends if end[0] < end[1]
        )
        lowest = min(np.quantile(values, quantile, method="inverted_cdf") for values in along)
        assert cost == pytest.approx(lowest, abs=width)


def test_quantile_linkage_weighs_the_first_edges_by_their_lengths():
    graph = rg.build(np.array([[0, 0, 0, 0], [5, 5, 5, 6]]), [[0] * 4, [1, 1, 1, 2]])
    assert rg.merge(graph, "quantile_linkage").costs.tolist() == pytest.approx([1, 5], abs=0.1)
    assert rg.merge(graph, "quantile_linkage", quantile=1).costs.tolist() == pytest.approx(
        [1, 6], abs=0.1
    )
