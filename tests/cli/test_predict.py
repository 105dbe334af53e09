import json
import re
from pathlib import Path

import geopandas
import pytest

import regiongraph as rg
from tests.helpers import (
    TINY,
    by_nearest_colour,
    labels,
    land,
    land_folder,
    nearest_colour,
    write_tiff,
)

pytestmark = pytest.mark.usefixtures("full_precision")


@pytest.fixture
def command(command):
    write_tiff("land.tif", land(7)[0])
    rg.models.save(by_nearest_colour(), "m.safetensors")
    land_folder(Path("land"))
    return command


def test_from_training_to_scores(command):
    out, _ = command("train node-gat land -o n.safetensors --steps 60 --batch 4")
    iou = float(re.search(r"mean IoU (\S+) on validation", out)[1])
    assert "values         1, 2, 3" in command("info n.safetensors")[0]
    command("predict n.safetensors land/val/images -o 'maps/{name}.tif' -o 'maps/{name}.gpkg'")
    scores = json.loads(command("evaluate maps land/val/masks --classes --json")[0])
    assert scores == json.loads(command("evaluate n.safetensors land --json")[0])
    assert scores["iou"] == pytest.approx(iou, abs=0.001) and iou > 0.8


def test_predict_says_what_it_found(command):
    out, notes = command("predict m.safetensors land.tif -o a.tif -o a.shp -o a.png --flips")
    classes = nearest_colour(land(7)[0]).argmax(dim=0).numpy() + 1
    assert (labels("a.tif") == classes).all() and notes == []
    assert f"#00FF00 {(classes == 2).mean():.1%}" in out
    command("predict m.safetensors land.tif -o a.tif --bands 3,2,1 --window 0,0,9,8 --overwrite")
    assert (labels("a.tif") == nearest_colour(land(7)[0][:8, :9, ::-1]).argmax(0).numpy() + 1).all()


def test_classes_on_a_cut_or_on_given_segments(command):
    command("segment land.tif --regions 6 -o s.rag -o s.gpkg -o s.tif")
    for number, (options, count) in enumerate(
        {"s.rag": 6, "s.rag --regions 3": 3, "s.gpkg": 6, "s.tif": 6}.items()
    ):
        command(f"predict m.safetensors land.tif --segments {options} -o {number}.gpkg")
        frame = geopandas.read_file(f"{number}.gpkg")
        assert (len(frame), frame["area"].sum()) == (count, 64 * 64)


def test_a_segat_gives_superpixels_to_segment(command):
    rg.models.save(model := rg.models.Classifier("segat", 3, **TINY), "s.safetensors")
    out, _ = command("segment land.tif --superpixels s.safetensors --regions 3 -o a.tif -o a.rag")
    assert f"3 regions from {rg.build('land.tif', model).num_nodes} superpixels" in out
    command("segment a.rag --regions 2 -o b.tif")
    assert labels("b.tif").max() == 2


def test_the_confusion_matrix_and_the_scales_as_text(command):
    out, _ = command("evaluate m.safetensors land --scales 1,0.5 --split train")
    scores = rg.training.evaluate("m.safetensors", "land", "train", scales=[1, 0.5])
    rows = [line.split() for line in out.splitlines()]
    assert ["#00FF00", *map(str, scores[1]["confusion"]["#00FF00"].values())] in rows
    assert rows[-1][:4] == ["scale", "0.5", "accuracy", f"{scores[0.5]['accuracy']:.4f}"]


def test_one_bad_image_does_not_stop_a_batch(command):
    _, notes = command("predict m.safetensors scene.tif land.tif -o out/", fails=True)
    assert "takes 3 bands" in notes[0] and notes[1] == "1 of 2 images failed"
    assert [path.name for path in Path("out").iterdir()] == ["land.gpkg"]


@pytest.mark.parametrize(
    "line, message",
    [
        ("predict m.safetensors land.tif", "nothing to write"),
        ("predict m.safetensors land.tif -o land.tif --overwrite", "input"),
        ("predict m.safetensors land.tif -o scene.tif", "--overwrite"),
        ("predict m.safetensors land.tif -o a.rag", "a.rag"),
        ("predict m.safetensors land.tif -o a.tif --regions 3", "--segments"),
        ("predict m.safetensors land.tif -o a.tif --crop 100", "multiple of 128"),
        ("predict land.tif m.safetensors -o a.tif", "not a model"),
        ("predict no.safetensors land.tif -o a.tif", "no.safetensors"),
        ("segment land.tif --criterion m.safetensors -o a.tif", "regiongraph predict"),
        ("segment land.tif --superpixels m.safetensors -o a.tif", "train segat"),
        ("evaluate m.safetensors land --scales half", "--scales takes"),
        ("evaluate m.safetensors land --levels", "one folder"),
        ("evaluate m.safetensors land --eroded", "neither Vaihingen nor Potsdam"),
        ("evaluate land.tif land.tif --flips", "for a classifier"),
        ("train segat land -o s.safetensors --blocks all", "--blocks takes"),
    ],
)
def test_mistakes_get_one_line(command, line, message):
    (note,) = command(line, fails=True)[1]
    assert message in note and not Path("a.tif").exists()
