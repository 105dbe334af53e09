"""The criterion `embedding`, on tiny random encoders."""

import pytest
import torch
from torch.nn import functional as F

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.models.merge import encoded
from regiongraph.nn.encoder_maps import feature_map, picture_of
from regiongraph.nn.pretrained_encoder import load_encoder
from tests.helpers import assert_same_graph, write_tiff

IMAGE = rg.read(farmland(size=80, fields=6)[0].pixels[..., :3])


@pytest.mark.parametrize("encoder, scale", [("sam2", 1), ("dinov2", 2)])
def test_the_formula(encoder, scale):
    graph = rg.build(IMAGE, "slic")
    cells = feature_map(load_encoder(encoder, "encoder"), picture_of(IMAGE), scale)
    pixels = F.interpolate(F.normalize(cells, dim=0)[None], (80, 80), mode="bilinear")[0]
    means = torch.stack([pixels[:, graph.labels == i].mean(1) for i in range(graph.num_nodes)])
    a, b = F.normalize(means.double())[graph.edge_index]
    expected = rg.score(graph, "contrast") * ((a - b).square().sum(dim=1) + 0.001)
    costs = rg.score(graph, "embedding", encoder=encoder, scale=scale)
    torch.testing.assert_close(costs, expected, rtol=1e-3, atol=0)


def test_its_features_keep_the_contraction_law():
    fine = rg.criteria.embedding(rg.build(IMAGE))["graph"]
    merged = rg.merge(fine, "ward", regions=9).cut()
    fresh = rg.criteria.embedding(rg.build(IMAGE, merged.labels))["graph"]
    torch.testing.assert_close(merged.encoded, fresh.encoded, rtol=0, atol=1e-5)


def test_the_principal_axes_keep_the_angles():
    cells = (torch.randn(200, 40) @ torch.randn(40, 90)).unflatten(1, (9, 10))
    fewer, cells = encoded._on_principal_axes(cells).flatten(1), cells.flatten(1)
    assert len(fewer) == 64
    torch.testing.assert_close(fewer.T @ fewer, cells.T @ cells, rtol=1e-3, atol=0.1)


def test_a_feature_of_the_user_stays():
    graph = rg.build(IMAGE, "slic")
    graph = graph.with_feature("encoded", values=graph.area, combine="sum")
    merged = rg.merge(graph, "embedding", regions=4).cut()
    assert torch.equal(merged.encoded, merged.area)
    assert_same_graph(merged, rg.merge(graph, "embedding", regions=4, image=IMAGE).cut())


def test_tiles_are_refused_also_inside_another_criterion(tmp_path):
    def doubled(a, b, edge):
        return 2 * rg.criteria.embedding(a, b, edge)

    path = write_tiff(tmp_path / "a.tif", IMAGE.pixels)
    for criterion, named in (("embedding", "^embedding"), (doubled, "pretrained encoder")):
        with pytest.raises(ValueError, match=f"{named} .* not supported in tiled mode"):
            rg.segment_tiled(path, tmp_path / "b.tif", criterion, threshold=1, workers=0)


def test_mistakes():
    with pytest.raises(ValueError, match="`scale` must be a number"):
        rg.merge(rg.build(IMAGE), "embedding", scale=0)
    with pytest.raises(TypeError, match="`encoder` must be a name or a folder, got int"):
        rg.merge(rg.build(IMAGE), "embedding", encoder=2)
