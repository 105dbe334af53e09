import json
import subprocess
import sys

import numpy as np
import pytest
import safetensors.torch
import torch

import regiongraph as rg
from tests.helpers import UTM, assert_same_graph, assert_same_tree, random_graph


@pytest.fixture
def tree():
    image, graph = random_graph(0)
    graph = rg.build(rg.Image(image.pixels, image.valid, **UTM), graph.labels * 2**40)
    graph = graph.with_feature("f", image, combine="moments").with_edge_feature("g", image)
    graph.y, graph.tile, graph.about = torch.arange(graph.num_nodes), 7, {"site": "Zürich"}
    return rg.merge(graph, schedule="parallel")


def test_a_hierarchy_and_its_cuts_come_back_whole(tree, tmp_path):
    rg.save(tree, tmp_path / "tree.rag")
    back = rg.load(tmp_path / "tree.rag")
    assert_same_tree(back, tree)
    assert_same_graph(back.graph, tree.graph, tolerance=0)
    rg.save(back.cut(regions=9), tmp_path / "tree.rag")
    cut, expected = rg.load(tmp_path / "tree.rag"), tree.cut(regions=9)
    assert_same_graph(cut, expected, tolerance=0)
    assert (cut.tile, cut.about, cut.transform) == (7, {"site": "Zürich"}, UTM["transform"])
    assert (cut.crs.to_epsg(), cut.ids.tolist()) == (32632, expected.ids.tolist())


def test_a_fresh_process_loads_without_a_warning(tmp_path):
    rg.save(rg.merge(rg.build(np.array([[0, 1, 3, 7]]), "pixels"), "mean_distance"), tmp_path / "a")
    program = "import regiongraph as rg, sys; print(rg.load(sys.argv[1]).costs.tolist()[:2])"
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "a"], capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"[1.0, 2.5]", b"")


def test_an_empty_graph(tmp_path):
    rg.save(rg.merge(rg.build(np.full((2, 2), np.nan))), tmp_path / "a.rag")
    assert rg.load(tmp_path / "a.rag").cut().labels.tolist() == [[-1, -1]] * 2


def rewrite(path, change):
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["regiongraph"])
    tensors = safetensors.torch.load(path.read_bytes())
    del header["checksum"]  # so that the checks behind it are reached
    change(header, tensors)
    path.write_bytes(safetensors.torch.save(tensors, {"regiongraph": json.dumps(header)}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(version=2), "version 2.*upgrade"),
        (lambda header, _: header.pop("rules"), "damaged"),
        (lambda _, t: t["graph/edge_index"].add_(1), "damaged.*of only"),
        (lambda _, t: t["grid/superpixels"].add_(1), "damaged.*labels out of range"),
        (lambda _, t: t["grid/owner"].zero_(), "damaged.*broken regions"),
        (lambda _, t: t["merges/pairs"].add_(1000), "damaged.*unknown nodes"),
        (lambda _, t: t["merges/pairs"].zero_(), "damaged.*with itself"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tree, tmp_path, change, message):
    rg.save(tree, tmp_path / "a.rag")
    rewrite(tmp_path / "a.rag", change)
    with pytest.raises(ValueError, match=message):
        rg.load(tmp_path / "a.rag")


def test_a_pickle_or_half_a_file_is_refused(tree, tmp_path):
    torch.save({"a": 1}, tmp_path / "pickle.rag")
    rg.save(tree, tmp_path / "half.rag")
    (tmp_path / "half.rag").write_bytes((tmp_path / "half.rag").read_bytes()[:-100])
    for name in ("pickle.rag", "half.rag"):
        with pytest.raises(ValueError, match=r"damaged or not a \.rag file"):
            rg.load(tmp_path / name)


def test_what_cannot_be_stored_is_an_error_and_spares_the_older_file(tree, tmp_path):
    rg.save(tree, tmp_path / "a.rag")
    tree.graph.model = object()
    with pytest.raises(TypeError, match=r"graph\.model"):
        rg.save(tree.graph, tmp_path / "a.rag")
    assert len(rg.load(tmp_path / "a.rag")) == len(tree)
