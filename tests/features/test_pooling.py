from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.nn.functional import interpolate
from torch_geometric.data import Batch

import regiongraph as rg
from regiongraph.features.pooling import totals
from tests.helpers import random_graph


@pytest.mark.parametrize("shape", [(12, 12), (3, 5), (1, 1), (20, 7)])
def test_it_is_the_mean_of_the_enlarged_map(shape):
    graph, values = random_graph(1)[1], torch.randn(4, *shape, dtype=torch.float64)
    full = interpolate(values[None], (12, 12), mode="bilinear")[0]
    expected = torch.stack([full[:, graph.labels == i].mean(1) for i in range(graph.num_nodes)])
    torch.testing.assert_close(rg.models.pool(graph, values), expected)


def test_gradients_reach_the_map():
    values = torch.randn(2, 3, 3, dtype=torch.float64, requires_grad=True)
    graph = random_graph(0, size=6)[1]
    assert torch.autograd.gradcheck(lambda v: rg.models.pool(graph, v), values)


def test_a_batch_and_a_timm_backbone():
    import timm

    graphs = [random_graph(seed, size=32)[1] for seed in (0, 1)]
    backbone = timm.create_model("resnet18", features_only=True, out_indices=(0, 2)).eval()
    maps = backbone(torch.rand(2, 3, 32, 32))
    found = rg.models.pool(Batch.from_data_list(graphs), maps)
    assert found.size(1) == 64 + 128
    torch.testing.assert_close(
        found[graphs[0].num_nodes :, 64:], rg.models.pool(graphs[1], maps[1][1])
    )
    with pytest.raises(ValueError, match="one for each graph"):
        rg.models.pool(graphs[0], maps)


def blocks(height, width):
    rows, columns = np.indices((height, width))
    return rg.build(np.zeros((height, width)), rows * 3 // height * 3 + columns * 3 // width)


def tokens_of(maps, prefix):
    return torch.cat([torch.full((len(maps), prefix, maps.size(1)), 1e3), maps.flatten(2).mT], 1)


def plain(graph, maps):
    """(K, h, w) pooled without a look at its shape."""
    return (totals(graph.labels, graph.num_nodes, maps) / graph.area[:, None]).float()


@pytest.mark.parametrize(
    "image, shape",
    [
        ((224, 224), (192, 28, 28)),
        ((224, 224), (96, 56, 56)),
        ((64, 64), (3, 16, 16)),
        ((100, 150), (768, 4, 5)),
        ((100, 150), (768, 7, 7)),  # resized by the backbone
    ],
)
def test_channels_last(image, shape):
    graph, maps = blocks(*image), torch.randn(shape)
    for given in (maps.permute(1, 2, 0), maps.permute(1, 2, 0)[None]):
        torch.testing.assert_close(rg.models.pool(graph, given), plain(graph, maps))


@pytest.mark.parametrize("prefix", [0, 1, 2, 5])
@pytest.mark.parametrize(
    "image, shape",
    [
        ((224, 224), (384, 16, 16)),
        ((224, 224), (192, 14, 14)),
        ((64, 96), (32, 4, 6)),
        ((140, 70), (384, 10, 5)),
        ((100, 150), (384, 7, 10)),
        ((60, 80), (384, 16, 16)),  # resized by the backbone
    ],
)
def test_tokens(image, shape, prefix):
    graph, maps = blocks(*image), torch.randn(shape)
    found = rg.models.pool(graph, tokens_of(maps[None], prefix))
    torch.testing.assert_close(found, plain(graph, maps))


@pytest.mark.parametrize(
    "image, shape",
    [
        ((64, 64), (1, 64, 64)),
        ((64, 64), (1, 20, 7)),
        ((64, 64), (1, 1, 40)),
        ((64, 64), (3, 3, 5)),
        ((64, 64), (16, 16, 16)),
        ((65, 96), (1, 65, 96)),
        ((32, 64), (1, 16, 16)),
        ((32, 64), (8, 16, 32)),
        ((32, 64), (8, 16, 16)),
    ],
)
def test_a_plain_map_keeps_its_meaning(image, shape):
    graph, maps = blocks(*image), torch.randn(shape)
    for given in (maps, maps[None]):
        torch.testing.assert_close(rg.models.pool(graph, given), plain(graph, maps))


def test_tokens_with_the_proportions_of_the_image():
    graph, maps = blocks(200, 300), torch.randn(1, 384, 16, 16)
    torch.testing.assert_close(rg.models.pool(graph, tokens_of(maps, 1)), plain(graph, maps[0]))
    assert rg.models.pool(graph, torch.ones(1, 256, 384)).size(1) == 1
    assert rg.models.pool(blocks(257, 384), torch.ones(1, 257, 384)).size(1) == 1


def test_batches_of_mixed_outputs():
    graphs, maps = [blocks(64, 96)] * 2, torch.randn(2, 32, 4, 6, requires_grad=True)
    batch, tokens, vector = Batch.from_data_list(graphs), tokens_of(maps, 1), torch.ones(2, 32)
    expected = torch.cat([plain(*pair) for pair in zip(graphs, maps, strict=True)])
    found = rg.models.pool(batch, [maps, maps.permute(0, 2, 3, 1), tokens])
    torch.testing.assert_close(found, expected.repeat(1, 3))
    assert found.requires_grad
    named = dict(last_hidden_state=tokens, pooler_output=vector, hidden_states=(tokens, tokens))
    for output in (named, SimpleNamespace(**named), (tokens, vector), dict(a=maps, b=None)):
        torch.testing.assert_close(rg.models.pool(batch, output), expected)


def test_a_level_of_a_pyramid_is_like_the_next():
    levels = [torch.randn(1, 16, 16, 16), torch.randn(1, 32, 8, 8)]
    graph, last = blocks(64, 64), [level.permute(0, 2, 3, 1) for level in levels]
    torch.testing.assert_close(rg.models.pool(graph, last), rg.models.pool(graph, levels))


@pytest.mark.parametrize(
    "output, message",
    [
        (torch.ones(1, 300, 384), "grid is unknown"),
        (torch.ones(1, 197, 384), "could be 13x15 or 14x14"),
        (torch.ones(1, 384), "forward_features"),
        (dict(last_hidden_state=torch.ones(1, 50, 48), ids_restore=torch.ones(1)), "shuffles"),
    ],
)
def test_what_cannot_be_placed(output, message):
    with pytest.raises(ValueError, match=message):
        rg.models.pool(blocks(210, 250) if "could" in message else blocks(64, 64), output)
