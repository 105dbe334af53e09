"""DeepMerge on the frozen features of tiny random encoders."""

import shutil

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import regiongraph as rg
from regiongraph.cli import run
from regiongraph.nn import encoder_files, frozen_head
from regiongraph.training import train, trainer
from regiongraph.training.tasks import deepmerge_frozen
from tests.encoders import FROM_HUB, write_tiny
from tests.helpers import Killed, blotchy, mean_f, same_weights

IMAGE = blotchy(9)[0]


@pytest.fixture
def output(tmp_path):
    return tmp_path / "m.safetensors"


@pytest.fixture
def encoded(monkeypatch):
    """The shape of each picture that the encoder has run on."""
    shapes, real = [], frozen_head.feature_map
    monkeypatch.setattr(
        frozen_head, "feature_map", lambda net, x: shapes.append(x.shape[1:]) or real(net, x)
    )
    return shapes


def test_it_learns_from_features_that_are_computed_once(fields, output, encoded):
    model = train("deepmerge", fields, output, steps=75, encoder="sam2")
    assert len(encoded) == 6
    assert mean_f(output, fields) == pytest.approx(model.record["f"], abs=0.02)
    torch.manual_seed(0)
    assert model.record["f"] > 0.9 > mean_f(rg.models.DeepMerge(encoder="sam2"), fields)
    parts = {key.split(".")[1] for key in load_file(output)}
    assert parts == {"project", "context", "segment", "out", "locality"}


def test_it_learns_from_pairs(fields, output, encoded):
    given = dict(steps=50, encoder="dinov2", pairs=fields / "pairs")
    model = train("deepmerge", fields / "train" / "images", output, **given)
    assert model.record["accuracy"] > 0.85 and len(encoded) == 4


def test_a_resumed_run_in_parts_equals_the_command(fields, output, encoded, monkeypatch):
    def kill(name, spent, row):
        if spent == 0.5:
            raise Killed

    for name, value in dict(_SIDE=22, _HELD=2, _STEPS_A_PART=1).items():
        monkeypatch.setattr(deepmerge_frozen, name, value)
    monkeypatch.setattr(
        trainer.TrainingLoop, "next_checkpoint", property(lambda _: 0, lambda *_: None), False
    )
    other, given = output.with_stem("other"), dict(steps=6, encoder="dinov2")
    assert not run(f"train deepmerge {fields} --encoder dinov2 --steps 6 -o {other}".split())
    assert len(encoded) > 4 and np.max(encoded[:-2]) == 22
    with pytest.raises(Killed):
        train("deepmerge", fields, output, progress=kill, **given)
    assert same_weights(train("deepmerge", fields, output, **given), rg.models.load(other))


def test_a_moved_folder_is_given_again_and_other_weights_are_refused(tmp_path, output):
    write_tiny("dinov2", tmp_path / "old")
    write_tiny("dinov2", tmp_path / "other", seed=1)
    model, graph = rg.models.DeepMerge(encoder=tmp_path / "old"), rg.build(IMAGE, "slic")
    expected = rg.score(graph, model, scale=0)
    rg.models.save(model, output)
    shutil.move(tmp_path / "old", tmp_path / "new")
    with pytest.raises(ValueError, match="as `encoder`, give"):
        rg.score(graph, output)
    assert torch.equal(rg.score(graph, output, scale=0, encoder=tmp_path / "new"), expected)
    with pytest.raises(ValueError, match="other has other weights"):
        rg.models.load(output).embed(graph, encoder=tmp_path / "other")


def test_a_file_cannot_download_a_model_of_its_choice(output, monkeypatch):
    monkeypatch.setattr(encoder_files, "from_hub", FROM_HUB)
    monkeypatch.setattr("huggingface_hub.get_hf_file_metadata", None)
    named = dict(name="someone/something", channels=16, checksum=1)
    rg.models.save(rg.models.DeepMerge(encoder=named), output)
    with pytest.raises(FileNotFoundError, match="which a file may not download"):
        rg.merge(rg.build(IMAGE), output)
    with pytest.raises(ValueError, match="leave `pretrained` out"):  # as on loading a file
        rg.models.DeepMerge(encoder="someone/something", pretrained=False)
    with pytest.raises(ValueError, match="has no frozen encoder"):
        rg.merge(rg.build(IMAGE), rg.models.DeepMerge(), encoder="sam2")


@pytest.mark.parametrize("valid", [0, 1, 700])
def test_one_band_with_few_valid_pixels(valid):
    mask = np.arange(64 * 64).reshape(64, 64) < valid
    graph = rg.build(rg.read(IMAGE[..., 0], mask=mask))
    model = rg.models.DeepMerge(["grey"], "dinov2")
    assert rg.merge(graph, model, regions=1).cut().area.tolist() == [valid][: valid > 0]
