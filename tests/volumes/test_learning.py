import numpy as np
import pytest
import tifffile
import torch
from scipy.ndimage import binary_erosion
from torch_geometric.loader import DataLoader

import regiongraph as rg
from regiongraph.cli import run
from tests.helpers import assert_same_graph
from tests.volumes.scenes import cells


def misleading(seed):
    """Walls of 0.45 between objects and of 0.7 inside them, so that the mean boundary fails."""
    truth = cells(seed, count=6)
    fragments = truth * 20 + cells(seed + 50, count=12)

    def walls(ids):
        return ~sum(binary_erosion(ids == i, border_value=1) for i in np.unique(ids)).astype(bool)

    boundaries = np.where(walls(truth), 0.45, 0.7 * walls(fragments)).astype(np.float32)
    return dict(images=boundaries, boundaries=boundaries, fragments=fragments, masks=truth)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("volumes")
    for seed, split in enumerate(["train", "train", "val"]):
        for name, values in misleading(seed).items():
            (root / split / name).mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(root / split / name / f"{seed}.tif", values)
    return root


def test_a_dataset_of_volumes_gives_graphs_with_labels(root, tmp_path):
    options = dict(volume=True, spacing=(2, 1, 1), size=64)
    graphs, first = rg.datasets.RegionGraphDataset(root, cache=tmp_path, **options), misleading(0)
    expected, y = rg.datasets.ToRegionGraph(**options)(first["images"], first["masks"])
    assert_same_graph(graphs[0], expected)
    assert (y[expected.labels].numpy() == first["masks"]).mean() > 0.7
    shape = 6 * expected.area ** (2 / 3) / expected.perimeter
    torch.testing.assert_close(expected.x[:, 3], shape.float())
    assert next(iter(DataLoader(graphs, 2))).pos.shape == (sum(g.num_nodes for g in graphs), 3)


def test_a_users_superpixels_keep_their_parameter_named_volume():
    def blocks(image, volume):
        return np.arange(6)[None] // volume

    assert rg.datasets.ToRegionGraph(blocks, volume=2)(np.zeros((1, 6))).num_nodes == 3


def test_the_scorer_learns_what_the_mean_boundary_gets_wrong(root, tmp_path):
    model = tmp_path / "m.safetensors"
    assert (
        run(["train", "edge-scorer", str(root), "--volume", "--steps", "120", "-o", str(model)])
        == 0
    )
    new = misleading(9)
    graph = rg.build(new["images"], new["fragments"], volume=True)
    plain = rg.merge(graph, "average_linkage", gradient=new["boundaries"])
    cut = rg.merge(graph, model, gradient=new["boundaries"]).cut()
    assert rg.metrics.levels(plain, new["masks"]).best("vi")["vi"] > 1
    assert rg.metrics.evaluate(cut, new["masks"])["vi"] < 0.3
    with pytest.raises(ValueError, match="boundary map as its parameter `gradient`"):
        rg.merge(graph, model)
    with pytest.raises(ValueError, match="trained on volumes"):
        rg.merge(rg.build(np.eye(8)), model)
    with pytest.raises(ValueError, match="probabilities from 0 to 1"):
        rg.merge(graph, model, gradient=9 * new["boundaries"])


def test_other_models_and_a_missing_boundary_map_are_refused(root, tmp_path):
    with pytest.raises(ValueError, match="the model general is for 2D images"):
        rg.training.train("general", root, tmp_path / "m.safetensors", volume=True)
    for name in ("images", "masks"):
        (tmp_path / "val" / name).mkdir(parents=True)
        for split in ("train", "val"):
            (tmp_path / split / name).mkdir(parents=True, exist_ok=True)
            np.save(tmp_path / split / name / "a.npy", misleading(0)[name])
    with pytest.raises(ValueError, match="no boundary map; put one of the same name in"):
        rg.training.train("edge-scorer", tmp_path, tmp_path / "m.safetensors", volume=True)
