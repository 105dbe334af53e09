"""From a tensor on a device to its graph."""

import pickle
from functools import partial

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from torch_geometric.data import Batch

import regiongraph as rg
from tests.helpers import assert_same_graph, noise

SLIC = partial(rg.superpixels.fast_slic, size=30)
METHODS = ["watershed", SLIC, "pixels"]


def scene(seed, shape=(37, 45, 3)):
    smooth = gaussian_filter(noise(seed, shape).astype(float), (1.5, 1.5, 0))
    return torch.from_numpy(smooth).permute(2, 0, 1)


def on_cpu(graph, device):
    assert graph.mean.device == graph.edge_index.device == device
    return graph.clone().to("cpu")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(37, 45, 3), (30, 21, 1), (24, 33, 9), (1, 40, 1), (40, 1, 1)])
def test_the_graph_is_that_of_the_cpu(device, method, shape):
    image = scene(0, shape)
    image[0, 5:9, 3:20] = image[-1, ::7, ::5] = torch.nan
    graph = rg.build(image.to(device), method, channel_axis=0)
    assert graph.labels.device == device
    assert_same_graph(on_cpu(graph, device), rg.build(image, method, channel_axis=0))


@pytest.mark.parametrize("method", ["watershed", SLIC])
@pytest.mark.parametrize("seed", range(4))
def test_whole_numbers_have_the_same_ties_and_flat_areas(device, method, seed):
    image = (scene(seed) / (2 + 6 * seed)).to(torch.uint8)
    graph = rg.build(image.to(device), method)
    assert_same_graph(on_cpu(graph, device), rg.build(image, method))


def test_own_labels_are_split_into_components_and_keep_their_ids(device):
    image, labels = scene(1), torch.from_numpy(noise(2, (37, 45)) // 70 * 11 - 20).long()
    graph, expected = rg.build(image.to(device), labels.to(device)), rg.build(image, labels)
    assert_same_graph(on_cpu(graph, device), expected)
    assert torch.equal(graph.ids.cpu(), expected.ids)
    with pytest.raises(ValueError, match=r"shape \(37, 44\), but must be \(37, 45\)"):
        rg.build(image.to(device), labels[:, 1:])


def test_a_gradient_on_the_device_is_flooded_there(device):
    image, gradient = scene(1), scene(2)[:1]
    graph = rg.build(
        image.to(device), partial(rg.superpixels.watershed, gradient=gradient.to(device))
    )
    expected = rg.build(image, partial(rg.superpixels.watershed, gradient=gradient))
    assert_same_graph(on_cpu(graph, device), expected)


def test_other_superpixels_come_back_to_the_device(device):
    graph = rg.build(scene(1).to(device), "felzenszwalb")
    assert_same_graph(on_cpu(graph, device), rg.build(scene(1), "felzenszwalb"))


@pytest.mark.parametrize("method", [*METHODS, "slic", "own"])
def test_a_batch_is_that_of_its_images(device, method):
    images = torch.stack([scene(seed, (20, 24, 3)) for seed in range(4)])
    images[1], images[2, :, -1] = torch.nan, torch.nan
    own = torch.from_numpy(noise(2, (4, 20, 24)) // 100).long()
    each = own if method == "own" else [method] * 4
    expected = [rg.build(*one) for one in zip(images, each, strict=True)]
    for where in ("cpu", device):
        batch = rg.build(images.to(where), own.to(where) if method == "own" else method)
        assert isinstance(batch, Batch) and batch.x.device == batch.labels[0].device
        for graph, one in zip(batch.to("cpu").to_data_list(), expected, strict=True):
            assert_same_graph(graph, one)


def test_the_images_of_a_batch_are_flooded_and_measured_together(device, counted):
    def count(size):
        with counted() as counts:
            rg.build(scene(0).expand(size, -1, -1, -1).to(device))
        return counts.synchronisations

    assert count(16) <= count(2) + 14  # PyG's batching copies one number for each


def test_a_network_trains_on_the_graphs_of_batches(device):
    from torch_geometric.nn import SAGEConv

    torch.manual_seed(0)
    layer = SAGEConv(3, 1).to(device)
    optimiser, losses = torch.optim.SGD(layer.parameters(), 0.2), []
    for step in range(25):
        images = torch.stack([scene(2 * step + i, (16, 16, 3)) for i in range(2)]).to(device)
        batch = rg.build((images - images.mean()) / images.std())
        loss = (layer(batch.x, batch.edge_index)[:, 0] - batch.x[:, 1]).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 20


def test_float32_keeps_a_small_deviation_on_a_large_offset(device):
    image = (60_000 + torch.from_numpy(noise(0, (1, 300, 400)) % 3)).int()
    halves = (torch.arange(400) // 150).expand(300, -1)
    graph, exact = rg.build(image.to(device), halves, dtype=torch.float32), rg.build(image, halves)
    for ours, theirs in [
        (graph, exact),
        (rg.contract(graph, [0] * 3), rg.contract(exact, [0] * 3)),
    ]:
        assert ours.std.dtype == torch.float32
        torch.testing.assert_close(ours.std.cpu().double(), theirs.std, rtol=1e-3, atol=0)
        for name in ("area", "perimeter", "bbox", "pos", "mean"):
            torch.testing.assert_close(ours[name].cpu().double(), theirs[name], rtol=2e-7, atol=0)


def test_the_graph_can_be_stored_and_drawn(device, tmp_path):
    graph, expected = rg.build(scene(0).to(device)), rg.build(scene(0))
    rg.save(graph, tmp_path / "a.rag")
    assert_same_graph(rg.load(tmp_path / "a.rag"), expected)
    assert_same_graph(pickle.loads(pickle.dumps(on_cpu(graph, device))), expected)
    assert np.array_equal(graph.grid.pixels, expected.grid.pixels)


def test_bands_at_the_wrong_end_are_refused(device):
    with pytest.raises(ValueError, match="channel_axis=-1"):
        rg.build(torch.zeros(40, 50, 3, device=device))
    assert rg.build(torch.zeros(40, 50, 3, device=device), channel_axis=-1).area.tolist() == [2000]
