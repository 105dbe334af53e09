"""DeepMerge, the graph criterion and the band weights, through `train`."""

import json
import shutil

import numpy as np
import pandas
import pytest
import torch
from torch import nn

import regiongraph as rg
from regiongraph.training import train, trainer
from regiongraph.training.tasks import deepmerge, edge_scorers
from tests.helpers import Killed, blotchy, mark_pairs, mean_f, same_weights, write_tiff


@pytest.fixture
def output(tmp_path):
    return tmp_path / "m.safetensors"


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(edge_scorers.ScorerTask, "first_views", 2)
    monkeypatch.setattr(deepmerge.SiameseTask, "images_per_step", 2)
    monkeypatch.setattr(deepmerge.SiameseTask, "pairs_per_image", 6)


@pytest.mark.parametrize(
    "name, steps, dataset, untrained",
    [
        ("deepmerge", 75, "fields", rg.models.DeepMerge),
        ("gat", 125, "farms", lambda: rg.models.Learned(size=None, scorer="gat")),
    ],
)
def test_each_learns_and_scores_as_recorded(name, steps, dataset, untrained, output, request):
    model = train(name, root := request.getfixturevalue(dataset), output, steps=steps)
    loss = pandas.read_csv(output.with_suffix(".csv"))["loss"]
    assert loss.iloc[-1] < 0.85 * loss.iloc[0]
    assert mean_f(output, root) == pytest.approx(model.record["f"], abs=0.02)
    torch.manual_seed(0)
    assert model.record["f"] > 0.85 > mean_f(untrained(), root)
    assert name != "deepmerge" or model.threshold == 0.5


@pytest.mark.parametrize("name", ["deepmerge", "gat", "pairs"])
def test_a_resumed_run_equals_an_unbroken_one(name, fields, output, monkeypatch):
    monkeypatch.setattr(
        trainer.TrainingLoop, "next_checkpoint", property(lambda _: 0, lambda *_: None), False
    )
    given = dict(model=name, data=fields, steps=4)
    if name == "pairs":
        given |= dict(model="deepmerge", data=fields / "train" / "images", pairs=fields / "pairs")

    def progress(part, spent, row):
        if spent == 0.5:
            raise Killed

    with pytest.raises(Killed):
        train(**given, output=output, progress=progress)
    resumed = train(**given, output=output, progress=progress)
    assert same_weights(resumed, train(**given, output=output))


def test_deepmerge_learns_from_pairs_alone(fields, output):
    model = train(
        "deepmerge", fields / "train" / "images", output, pairs=fields / "pairs", steps=75
    )
    assert model.record["accuracy"] > 0.9 and mean_f(output, fields) > 0.9


def test_one_file_of_pairs_for_georeferenced_tiles(farms, tmp_path, output):
    image, labels = blotchy(0)
    write_tiff(tmp_path / "scene.tif", image)
    mark_pairs(rg.read(tmp_path / "scene.tif"), labels, pairs := tmp_path / "p.geojson")
    (tmp_path / "tiles").mkdir()
    for left in (0, 32):
        tile = rg.read(tmp_path / "scene.tif", window=(left, 0, 32, 64))
        write_tiff(tmp_path / "tiles" / f"{left}.tif", tile.pixels, transform=tile.transform)
    total = len(json.loads(pairs.read_text())["features"])
    with pytest.warns(UserWarning, match=rf"of the {total} pairs .*, \d\d? end outside") as seen:
        train("deepmerge", tmp_path / "tiles", output, pairs=pairs, steps=1)
    assert len(seen) == 1
    with pytest.raises(ValueError, match=r"not georeferenced.*give a folder"):
        train("deepmerge", farms / "train" / "images", output, pairs=pairs, steps=1)
    pairs.write_text(pairs.read_text().replace("false", "true"))
    with pytest.raises(ValueError, match=r"0 of two .* label at least 2 of each"):
        train("deepmerge", tmp_path / "scene.tif", output, pairs=pairs, steps=1)


def test_an_encoder_of_your_own_trains_and_trains_on(farms, output):
    def encoder():
        return nn.Sequential(nn.Conv2d(3, 8, 8, 8), nn.Dropout(0.1))

    given = encoder()
    before = given[0].weight.detach().clone()
    first = train("deepmerge", farms, output, encoder=given, steps=2)
    assert not torch.equal(first.encoder.backbone[0].weight, before)
    second = train(
        "deepmerge", farms, output.with_stem("n"), start=output, encoder=encoder(), steps=1
    )
    assert second.record["start"] == first.record
    torch.testing.assert_close(second.state_dict(), first.state_dict(), atol=0.01, rtol=0)


def test_band_weights_find_the_band_that_tells_and_run_compiled(farms, tmp_path, output):
    root, random = shutil.copytree(farms, tmp_path / "farms"), np.random.default_rng(0)
    for path in list(root.glob("*/images/*")):
        blotches = np.kron(random.integers(60, 140, (8, 8)), np.ones((8, 8)))
        pixels = np.dstack([blotches, rg.read(path).pixels[..., 0]]).astype(np.uint8)
        write_tiff(path.with_suffix(".tif"), pixels)
        path.unlink()
    model = train("band-weights", root, output, steps=150)
    useless, telling = model.scorer.log_weights[:2].exp()
    assert telling > 2 * useless and model.record["f"] > 0.85
    rg.merge(rg.build(pixels), output)  # a warning, were it not compiled, would fail


@pytest.mark.parametrize(
    "model, options, message",
    [
        ("gat", dict(encoder="small"), "has no `encoder`"),
        ("mdednet", dict(encoder="resnet18"), "is small or paper"),
        ("deepmerge", dict(encoder="nothing"), "timm has no model"),
        ("deepmerge", dict(start="learned"), "is no deepmerge"),
        ("gat", dict(pairs="p.geojson"), "train deepmerge"),
        ("deepmerge", dict(pairs="p.geojson", ignore=0), "`ignore` is for masks"),
        ("deepmerge", dict(pairs="."), "holds no image"),
    ],
)
def test_mistakes_show_before_any_training(farms, output, model, options, message):
    with pytest.raises(ValueError, match=message):
        train(model, farms, output, **options)
    assert list(output.parent.iterdir()) == []
