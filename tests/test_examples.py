import re
import runpy
import sys
from pathlib import Path

import geopandas
import pytest
import shapely
from typer.testing import CliRunner

import regiongraph as rg
from regiongraph.cli import app
from regiongraph.datasets.synthetic import farmland, write_farms
from tests.helpers import write_tiff


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_own_criterion_finds_the_fields(example, farms):
    scores = dict(re.findall(r"(\w+).* F ([\d.]+) ", example("own_criterion.py", farms)))
    assert list(scores) == ["ridge", "contrast", "full_lambda", "ward"]
    assert float(scores["ridge"]) > 0.9


def test_each_way_finds_the_cells_of_the_volume(example):
    scores = list(map(float, re.findall(r"VI ([\d.]+)", example("volume.py"))))
    assert len(scores) == 4 and max(scores) < 0.6


def test_the_gnn_learns_and_runs_from_the_command(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With few fields, one wrong merge would decide the score.
    write_farms(farms := tmp_path / "farms", size=128, fields=24)
    before, after = map(float, re.findall(r"F ([\d.]+)", example("train_gnn.py", farms)))
    assert before < 0.5 and after > 0.85

    script, val = (
        Path(__file__).parents[1] / "examples" / "train_gnn.py",
        rg.datasets.RegionGraphDataset(farms, "val", size=50),
    )
    flags = [
        "--superpixels",
        "slic",
        "--size",
        "50",
        "--schedule",
        "mutual",
        "--threshold",
        "0.5",
        "-o",
        "a.tif",
    ]
    line = ["segment", str(val.images.samples[0].image), "--criterion", f"{script}:net", *flags]
    result = CliRunner().invoke(app, line)
    assert result.exit_code == 0, result.output
    expected = rg.merge(val[0], f"{script}:net", schedule="mutual", threshold=0.5).cut()
    assert (rg.read("a.tif").pixels[..., 0] == expected.labels.numpy() + 1).all()


def test_polygons_are_nested_simplified_and_placed(example, tmp_path):
    image, _ = farmland(size=128, fields=12)
    write_tiff(tmp_path / "a.tif", image.pixels, crs=image.crs, transform=image.transform)
    example("polygons.py", tmp_path / "a.tif", tmp_path / "a.gpkg")
    fine, middle, coarse = (
        geopandas.read_file(tmp_path / "a.gpkg", layer=f"level_{i}") for i in (1, 2, 3)
    )
    assert len(fine) == 4 * len(middle) > 4 * len(coarse) and fine.crs == image.crs
    assert fine.dissolve("parent").geom_equals(middle.set_index("region")).all()
    assert shapely.coverage_is_valid(fine.geometry.values)
    assert (fine.area != 4 * fine["area"]).any() and fine.area.sum() == pytest.approx(256**2)
