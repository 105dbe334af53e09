import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import regiongraph as rg
from regiongraph.rag.views import MissingFeature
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
        (lambda header, _: header.update(version=4), "version 4.*upgrade"),
        (lambda header, _: header.pop("rules"), "damaged"),
        (lambda _, t: t["graph/edge_index"].add_(1), "damaged.*of only"),
        (lambda _, t: t["grid/superpixels"].add_(1), "damaged.*labels out of range"),
        (lambda _, t: t["grid/owner"].zero_(), "damaged.*regions that are not connected"),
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
        with pytest.raises(ValueError, match=r"not a \.rag file"):
            rg.load(tmp_path / name)


def test_what_cannot_be_stored_is_an_error_and_spares_the_older_file(tree, tmp_path):
    rg.save(tree, tmp_path / "a.rag")
    tree.graph.model = object()
    with pytest.raises(TypeError, match=r"graph\.model"):
        rg.save(tree.graph, tmp_path / "a.rag")
    assert len(rg.load(tmp_path / "a.rag")) == len(tree)


def test_every_flipped_bit_is_noticed_or_harmless(tree, tmp_path):
    rg.save(tree, path := tmp_path / "a.rag")
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    header = 8 + int.from_bytes(whole[:8], "little")
    for end in [header, len(whole)] * 200:
        content = bytearray(whole)
        content[random.integers(end)] ^= 1 << random.integers(8)
        path.write_bytes(content)
        try:
            back = rg.load(path)
        except ValueError as error:
            assert "not a .rag file" in str(error) or "upgrade" in str(error)
            refused += 1
        else:
            assert_same_tree(back, tree)
            assert_same_graph(back.graph, tree.graph, tolerance=0)
    assert refused > 390


def test_a_fuzzed_file_without_a_checksum_is_refused_or_usable(tree, tmp_path):
    """As if made on purpose: the container is sound, and one thing in it is not."""
    random, outcomes = np.random.default_rng(0), []

    def pick(options):
        return list(options)[random.integers(len(options))]

    def change(header, tensors):
        if random.random() < 0.5:
            parent, key = header, pick(header)
            while isinstance(parent[key], dict | list) and parent[key] and random.random() < 0.8:
                parent = parent[key]
                key = pick(parent if isinstance(parent, dict) else range(len(parent)))
            parent[key] = pick([None, -1, 0, 2**40, 0.5, np.nan, "", "area", "std", "bbox", [], {}])
            return
        key = pick(sorted(tensors))
        value = tensors.pop(key)
        poked = value.flatten().index_fill(0, torch.tensor(3), pick([-2, -1, 0, 99, 2**31 - 1]))
        options = [value[1:], value[:0], value[None], value.flatten(), value.flip(0), value.bool()]
        options += [value.half(), value.int(), value.sum(), *[poked.view(value.shape)] * 4]
        if random.random() < 0.9:
            tensors[key] = pick(options).clone()

    for _ in range(400):
        rg.save(tree, path := tmp_path / "a.rag")
        rewrite(path, change)
        try:
            back = rg.load(path)
            back.cut(regions=5).to_geodataframe()
            rg.merge(back.graph, "multiresolution")
            rg.auto_level(back)
            outcomes.append("used")
        except (ValueError, MissingFeature):
            outcomes.append("refused")
    assert 40 < outcomes.count("used") < 200


def test_version_1_opens():
    """Every release must open this file, so never write it again."""
    tree = rg.load(Path(__file__).parent / "version-1.rag")
    graph, cut = tree.graph, tree.cut(regions=2)
    assert graph.labels.tolist() == [[0, 0, 1, 2], [0, 3, 3, -1]]
    assert graph.mean.tolist() == [[2, 20], [10, 100], [50, 500], [12, 120]]
    assert graph.std[3].tolist() == [1, 10]
    assert (graph.peak[:, 0].tolist(), graph.ids.tolist()) == ([3, 10, 50, 13], [5, 6, 7, 2**40])
    assert (graph.y.tolist(), graph.about) == ([1, 0, 0, 1], {"site": "Zürich", "tile": 7})
    assert (graph.crs.to_epsg(), graph.transform) == (32632, UTM["transform"])
    assert tree.pairs.tolist() == [[1, 3], [0, 1], [0, 2]]
    assert tree.costs.tolist() == pytest.approx(101**0.5 * np.array([2, 28 / 3, 130 / 3]))
    assert (cut.area.tolist(), cut.edge_length.tolist()) == ([6, 1], [1, 1])
    frame = cut.to_geodataframe()
    assert (frame["mean_nir"][1], frame.geometry[1].bounds[:2]) == (500, (500_006, 5_299_998))
    assert json.loads(graph.recipe)["level"] == 2


def test_object_features_of_version_2_open():
    """Every release must open this file, so never write it again."""
    path = Path(__file__).parent / "object-features-version-2.rag"
    for options in (dict(regions=1), dict(regions=1, criterion="ward")):
        frame = rg.segment(path, **options).to_geodataframe()
        assert frame["owner"].tolist() == ["Zoë", "Ben"]
        columns = frame[["mean_red", "min_nir", "ndvi", "length", "compactness", "height_mean"]]
        expected = [20, 1, -18 / 22, 2, np.pi / 4, 2], [60, 0.5, -59.4 / 60.6, 2, np.pi / 4, np.nan]
        np.testing.assert_allclose(columns, expected)
