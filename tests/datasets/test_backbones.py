import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import timm
import torch
from torch import nn

import regiongraph as rg
from regiongraph.datasets import LabelledImages, RegionGraphDataset, ToRegionGraph
from regiongraph.features.pooling import totals
from regiongraph.nn.encoder_maps import feature_map, picture_of
from regiongraph.nn.pretrained_encoder import load_encoder
from regiongraph.utils.modules import evaluating
from tests.encoders import write_tiny
from tests.helpers import noise


class Wrapper(nn.Module):
    def __init__(self, network):
        super().__init__()
        self.network = network

    def forward(self, x):
        return self.network(x)


def assert_pools(backbone, image, maps):
    graph = ToRegionGraph(backbone=backbone, compactness=10)(image)
    expected = totals(graph.labels, graph.num_nodes, maps[0]) / graph.area[:, None]
    torch.testing.assert_close(graph.x[:, 8:], expected.float())


def modes(network):
    return [layer.training for layer in network.modules()]


def mixed():
    network = nn.Sequential(nn.Conv2d(3, 2, 1), nn.BatchNorm2d(2), nn.Dropout(), nn.BatchNorm2d(2))
    network[3].eval()
    return network


@pytest.mark.parametrize("size", [(64, 64), (32, 64)])  # the shapes of both are ambiguous
def test_swin(size):
    small = dict(embed_dim=16, depths=(1, 1), num_heads=(1, 1), window_size=4, img_size=size)
    network = timm.create_model(
        "swin_tiny_patch4_window7_224", features_only=True, out_indices=[0], **small
    ).eval()
    image = torch.rand(3, *size)
    maps = network(image[None])[0].permute(0, 3, 1, 2)
    assert_pools(network, image, maps)
    assert_pools(nn.Sequential(nn.Identity(), network), image, maps)
    if size[0] != size[1]:
        assert_pools(Wrapper(network), image, maps)


@pytest.mark.parametrize(
    "name, size, options",
    [
        ("vit_tiny_patch16_224", (64, 64), dict(class_token=False)),  # 16 tokens of 16 channels
        ("vit_tiny_patch16_224", (48, 80), dict(reg_tokens=6)),
        ("vit_tiny_patch16_224", (50, 70), dict(patch_size=(10, 5))),
        ("deit_tiny_distilled_patch16_224", (96, 32), dict(global_pool="token")),
    ],
)
def test_vision_transformers(name, size, options):
    small = dict(embed_dim=16, depth=1, num_heads=1, num_classes=0, img_size=size)
    network = timm.create_model(name, **small, **{"global_pool": ""} | options).eval()
    image = torch.rand(3, *size)
    (maps,) = network.forward_intermediates(image[None], norm=True, intermediates_only=True)
    assert_pools(network.forward_features, image, maps)
    if "distilled" not in name:
        assert_pools(network, image, maps)
        assert_pools(Wrapper(network), image, maps)


def test_the_transformers_library():
    transformers = pytest.importorskip("transformers")
    settings = transformers.Dinov2WithRegistersConfig(
        hidden_size=16, num_hidden_layers=1, num_attention_heads=1, num_register_tokens=6
    )
    network, image = transformers.Dinov2WithRegistersModel(settings), torch.rand(3, 48, 80)
    tokens = network(image[None]).last_hidden_state
    assert_pools(network, image, tokens[:, 7:].mT.unflatten(2, (3, 5)))


def test_the_network_runs_in_eval_mode_and_stays_as_it_was():
    network, image = mixed(), torch.rand(3, 16, 16)
    before = copy.deepcopy(network)
    maps = copy.deepcopy(network).eval()(image[None])
    for backbone in (network, network.forward):
        assert_pools(backbone, image, maps)
        assert modes(network) == modes(before)
        torch.testing.assert_close(network.state_dict(), before.state_dict())
    with pytest.raises(RuntimeError):
        ToRegionGraph(backbone=network)(torch.rand(2, 16, 16))
    assert modes(network) == modes(before)


@pytest.mark.parametrize("part", [False, True])
def test_the_last_thread_to_leave_restores_the_modes(part):
    network, entered, left = mixed(), threading.Event(), threading.Event()
    before, shared = modes(network), network[1] if part else network

    def second():
        with evaluating(shared):
            entered.set()
            left.wait(10)
            return modes(shared)

    with ThreadPoolExecutor(1) as threads:
        with evaluating(network):
            seen = threads.submit(second)
            entered.wait(10)
        left.set()
    assert not any(seen.result()) and modes(network) == before


def test_a_dataset_is_the_same_in_either_mode(farms, tmp_path):
    network = mixed()
    before = modes(network)
    expected = ToRegionGraph(backbone=network)(LabelledImages(farms)[3][0])
    graphs = RegionGraphDataset(farms, backbone=network, cache=tmp_path, workers=4)
    assert modes(network) == before and network[1].num_batches_tracked == 0
    RegionGraphDataset(farms, backbone=network.eval(), cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == len(graphs)
    torch.testing.assert_close(graphs[3].x, expected.x)


@pytest.mark.parametrize("name", ["sam2", "facebook/dinov2-small"])
def test_a_pretrained_encoder_by_name(name):
    image = rg.read(noise(0, (70, 90, 3)).astype("uint8"))
    assert_pools(name, image, feature_map(load_encoder(name, "backbone"), picture_of(image))[None])
    transform = pickle.loads(stored := pickle.dumps(ToRegionGraph(backbone=name, compactness=10)))
    merged = rg.merge(transform(image), "ward", regions=5).cut()
    fresh = ToRegionGraph(lambda _: merged.labels, backbone=name)(image)
    torch.testing.assert_close(merged.x, fresh.x, rtol=1e-4, atol=1e-5)
    assert len(stored) < 1000


def test_a_dataset_notices_other_weights_in_the_folder(farms, tmp_path):
    graphs = []
    for seed in (0, 0, 1):
        write_tiny("dinov2", tmp_path / "encoder", seed)
        options = dict(backbone=tmp_path / "encoder", cache=tmp_path / "cache", workers=2)
        graphs.append(RegionGraphDataset(farms, "val", **options)[0])
    assert len(list((tmp_path / "cache").iterdir())) == 4
    assert not torch.allclose(graphs[0].x, graphs[2].x)
