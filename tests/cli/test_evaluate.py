import json
from pathlib import Path

import numpy as np
import pandas
import PIL.Image
import pytest

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from tests.helpers import write_tiff

pytestmark = pytest.mark.filterwarnings("always")


@pytest.fixture
def scores(command):
    write_tiff("truth.tif", farmland(size=64, fields=8)[1].astype(np.uint8) + 1)
    command("segment scene.tif --regions 20 --min-area 40 -o a.tif -o a.gpkg -o a.rag")
    return lambda line: json.loads(command(f"evaluate {line} --json")[0])


def test_every_output_of_segment_scores_alike(scores, command):
    expected = rg.metrics.evaluate("a.tif", "truth.tif", image="scene.tif")
    for suffix in ("tif", "gpkg", "rag"):
        assert scores(f"a.{suffix} truth.tif --image scene.tif") == pytest.approx(expected)
    lines = dict(line.split() for line in command("evaluate a.tif truth.tif")[0].splitlines())
    assert (lines["f"], lines["objects"]) == (f"{expected['f']:.4f}", "9")
    assert scores("a.tif truth.tif a.tif")["f"] == pytest.approx((expected["f"] + 1) / 2)
    assert scores("a.tif truth.tif --ignore 1 --ignore 2")["objects"] == 7
    assert scores("a.tif a.tif --image a.tif")["psnr"] is None
    assert scores("truth.tif truth.tif --classes")["iou"] == 1


def test_levels(scores, command):
    best = scores("a.rag truth.tif --levels --score qr -o levels.csv -o levels.png")
    command(f"segment a.rag --regions {best['regions']} -o best.tif")
    assert best["qr"] == pytest.approx(scores("best.tif truth.tif")["qr"])
    assert best["qr"] == pytest.approx(pandas.read_csv("levels.csv")["qr"].min())
    with PIL.Image.open("levels.png") as plot:
        assert np.asarray(plot).std() > 0
    best = scores("a.rag truth.tif --levels --score object_iou -o iou.csv")
    assert best["object_iou"] == pytest.approx(pandas.read_csv("iou.csv")["object_iou"].max())


def test_the_best_fixed_level_of_a_folder(scores, command):
    Path("trees").mkdir()
    for name in ("slic", "watershed"):
        command(f"segment scene.tif --superpixels {name} -o trees/{name}.rag")
    best = scores("trees truth.tif --levels")
    cuts = [rg.load(path).cut(regions=best["regions"]) for path in Path("trees").iterdir()]
    each = [rg.metrics.evaluate(cut, "truth.tif")["f"] for cut in cuts]
    assert best["f"] == pytest.approx(np.mean(each)) and best["f"] > 0.8


def test_the_official_example(command, data):
    bench = data / "bsds500" / "bench"
    line = f"evaluate '{bench}/segs' '{bench}/groundTruth'"
    assert "holds 5 segmentations" in command(line, fails=True)[1][0]
    assert "covering             0.6540" in command(f"{line} --level 2")[0]


@pytest.mark.parametrize(
    "line, message",
    [
        ("a.tif none.gpkg", "does not exist"),
        ("a.tif scene.tif", "4 bands"),
        ("a.tif my.py", "cannot read"),
        ("a.tif truth.tif --levels", "only a hierarchy"),
        ("a.tif truth.tif -o a.csv", "belong to --levels"),
        ("a.rag truth.tif --levels -o a.tif", ".png, .csv"),
        ("a.tif a.gpkg --classes", "column"),
        ("a.tif truth.tif --match-iou 50", "--match-iou must"),
        ("a.rag truth.tif --levels --background", "one level"),
        ("a.tif truth.tif --ignore white", "#RRGGBB"),
    ],
)
def test_mistakes(scores, command, line, message):
    (note,) = command(f"evaluate {line}", fails=True)[1]
    assert message in note
