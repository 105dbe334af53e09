import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import PIL.Image
import pytest
import rasterio
import rasterio.features

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from tests.helpers import SCHEDULES, labels, write_tiff

pytestmark = pytest.mark.filterwarnings("always")


def assert_outputs_agree(image, stem, regions):
    with rasterio.open(image) as source, rasterio.open(f"{stem}.tif") as file:
        assert (file.crs, file.transform, file.nodata) == (source.crs, source.transform, 0)
        raster, frame = file.read(1), geopandas.read_file(f"{stem}.gpkg")
        shapes = zip(frame.geometry, frame["region"], strict=True)
        assert (
            rasterio.features.rasterize(shapes, file.shape, transform=file.transform) == raster
        ).all()
        assert frame.crs == source.crs
        np.testing.assert_allclose(frame.total_bounds, source.bounds, rtol=0, atol=1e-6)
        means = [source.read(1)[raster == region].mean() for region in (1, regions)]
    assert frame.is_valid.all()
    assert frame["mean_1"].iloc[[0, -1]].tolist() == pytest.approx(means)
    assert np.unique(raster).tolist() == list(range(1, regions + 1))
    with PIL.Image.open(f"{stem}.png") as picture:
        assert picture.size == raster.shape[::-1]
    assert (rg.load(f"{stem}.rag").cut(regions=regions).labels.numpy() + 1 == raster).all()


def test_every_output(command):
    out, notes = command("segment scene.tif --regions 9 -o z.gpkg -o z.tif -o z.png -o z.rag")
    assert (out.count("\n"), notes) == (1, [])
    assert "9 regions" in out
    assert_outputs_agree("scene.tif", "z", 9)
    command("segment z.rag -o a.geojson -o a.fgb -o a.png --simplify 2")
    exact, flat, degrees = map(geopandas.read_file, ("z.gpkg", "a.fgb", "a.geojson"))
    assert flat.count_coordinates().sum() < exact.count_coordinates().sum() / 2
    assert (len(flat), flat.area.sum(), degrees.crs.to_epsg()) == (9, 128**2, 4326)


def test_zurich(command, data):
    image = data / "multispectral" / "zurich.tif"
    _, notes = command(f"segment '{image}' --regions 800 -o z.gpkg -o z.tif -o z.png -o z.rag")
    assert notes == []  # so it was compiled
    assert_outputs_agree(image, "z", 800)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(
    "stop",
    [{"regions": 30}, {"threshold": 150}, {"threshold": 150, "min_area": 20}],
)
def test_the_command_python_and_a_second_cut_agree(command, schedule, stop):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in stop.items())
    line = f"segment scene.tif --criterion mean_distance --schedule {schedule} {flags}"
    command(f"{line} -o alone.tif")
    command(f"{line} -o beside.tif -o tree.rag")
    command("segment tree.rag -o stored.tif")
    command(f"segment tree.rag {flags} -o again.tif")
    expected = rg.merge(rg.build("scene.tif"), "mean_distance", schedule=schedule, **stop).cut()
    for name in ("alone", "beside", "stored", "again"):
        assert (labels(f"{name}.tif") == expected.labels.numpy() + 1).all()
    assert rg.load("tree.rag").cut().num_nodes == 1


def test_a_saved_hierarchy_is_cut_coarser_and_finer_without_merging(command, monkeypatch):
    command("segment scene.tif --criterion my.py:weak_border --regions 20 -o tree.rag")
    for regions in (5, 50):
        command(
            f"segment scene.tif --criterion my.py:weak_border --regions {regions} -o {regions}.tif"
        )
    monkeypatch.setattr("regiongraph.api.whole.merge_until", None)
    Path("my.py").unlink()
    for regions in (5, 50):
        command(f"segment tree.rag --regions {regions} -o again.tif --overwrite")
        assert (labels("again.tif") == labels(f"{regions}.tif")).all()


def test_a_saved_graph_or_another_criterion_merges_anew(command):
    rg.save(rg.build("scene.tif"), "graph.rag")
    command("segment graph.rag --regions 7 -o tree.rag")
    command("segment tree.rag --regions 7 --criterion spectral_angle -o a.tif")
    expected = rg.merge(rg.build("scene.tif"), "spectral_angle", regions=7).cut()
    assert (labels("a.tif") == expected.labels.numpy() + 1).all()


@pytest.mark.parametrize(
    ("superpixels", "count"),
    [("pixels", "4,096"), ("my.py:stripes", "8"), ("ids.tif", "2"), ("slic --size 4096", "1")],
)
def test_superpixels(command, superpixels, count):
    write_tiff("ids.tif", np.uint8(np.indices((64, 64))[0] > 9))
    out, _ = command(f"segment scene.tif --superpixels {superpixels} --regions 1 -o a.tif")
    assert f"from {count} superpixel" in out


def test_notes(command):
    (note,) = command("segment scene.tif -o a.tif")[1]
    assert f"chose --regions {labels('a.tif').max()} " in note
    (note,) = command("segment scene.tif --criterion my.py:sorting --regions 5 -o b.tif")[1]
    assert note.startswith(
        "warning: the criterion sorting cannot be compiled, because it uses sort"
    )
    (note,) = command("segment scene.tif --regions 99999 -o c.tif")[1]
    assert "no more superpixels" in note


def test_all_nodata_and_one_pixel(command):
    pixels = np.zeros((16, 16), np.uint8)
    write_tiff("empty.tif", pixels, nodata=0)
    out, notes = command("segment empty.tif -o e.gpkg -o e.tif -o e.png -o e.rag --simplify 1")
    assert "0 regions" in out
    assert "nodata" in notes[0]
    assert len(geopandas.read_file("e.gpkg")) == labels("e.tif").max() == 0
    pixels[3, 3] = 9
    write_tiff("one.tif", pixels, nodata=0)
    command("segment one.tif -o o.gpkg -o o.png")
    assert geopandas.read_file("o.gpkg")["area"].tolist() == [1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.tif -o a.tif", "none.tif does not exist"),
        ("my.py -o a.tif", "cannot read my.py"),
        ("scene.tif", "name an output"),
        ("scene.tif -o a.txt", ".gpkg"),
        ("scene.tif -o no/a.tif", "create the folder no"),
        ("scene.tif -o a.tif -o ./a.tif", "named twice"),
        ("scene.tif -o scene.tif --overwrite", "also an input"),
        ("scene.tif -o a.tif --regions 0", "--regions"),
        ("scene.tif -o a.tif --regions 1,000", "commas only between levels"),
        ("scene.tif -o a.tif --regions 9,3 --threshold 2", "not by both"),
        ("scene.tif -o a.tif --threshold 1,2 --criterion lsah", "give the levels as --regions"),
        ("scene.tif -o a.tif --window 0 0 9 9", "COLUMN,ROW,WIDTH,HEIGHT"),
        ("scene.tif -o a.tif --window 99,0,9,9", "holds no pixel"),
        ("scene.tif -o a.tif --bands 0,1", "from 1 to 4"),
        ("scene.tif -o a.tif --nodata black", "a number, or off"),
        ("scene.tif -o a.tif --mask no.gpkg", "no.gpkg does not exist"),
        ("scene.tif my.py -o a.tif", "-o '{name}_a.tif', or add --stack"),
        ("scene.tif -o a.tif --regoins 5", "--regoins"),
        ("scene.tif -o a.tif --threshold nan", "must be numbers"),
        ("scene.tif -o a.tif --schedule fast", "greedy"),
        ("scene.tif -o a.tif --size 5", "has no --size"),
        ("scene.tif -o a.tif --superpixels slick", "slic"),
        ("scene.tif -o a.tif --device cuda:9", "CUDA devices"),
        ("scene.tif -o a.tif --criterion wart", "ward"),
        ("scene.tif -o a.tif --criterion my.py", "file.py:function"),
        ("scene.tif -o a.tif --criterion no.py:f", "no.py does not exist"),
        ("scene.tif -o a.tif --criterion my.py:f", "it has weak_border"),
        ("scene.tif -o a.tif --regions 5 --criterion my.py:broken", "my.py, line 14, in broken"),
        ("scene.tif -o a.tif --regions 5 --criterion my.py:nan", "nan gave NaN"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(command, line, message):
    out, (note,) = command(f"segment {line}", fails=True)
    assert (out, note[:7]) == ("", "error: ")
    assert message in note
    assert {path.name for path in Path().iterdir()} <= {"scene.tif", "my.py", "__pycache__"}


def test_replacing_a_file_needs_overwrite(command):
    Path("a.gpkg").write_text("old")
    assert "--overwrite" in command("segment scene.tif -o a.gpkg", fails=True)[1][0]
    assert Path("a.gpkg").read_text() == "old"
    command("segment scene.tif -o a.gpkg --regions 3 --overwrite")
    assert len(geopandas.read_file("a.gpkg")) == 3


def test_info(command):
    out, _ = command("info scene.tif")
    assert all(fact in out for fact in ("64 x 64", "4 of uint16", "EPSG:32632", "100.0%"))
    command("segment scene.tif --superpixels pixels -o a.rag")
    out, _ = command("info a.rag")
    assert all(fact in out for fact in ("hierarchy", "4,096", "8,064", "4,095", "EPSG:32632"))


def test_the_demo_finds_its_fields(command):
    command("demo out")
    found, truth = labels("out/labels.tif"), farmland()[1]
    overlap = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(overlap, (found, truth), 1)
    assert min(overlap.max(axis=0).sum(), overlap.max(axis=1).sum()) > 0.9 * truth.size
    assert geopandas.read_file("out/segments.gpkg").crs.to_epsg() == 32632
    command("demo out", fails=True)


@pytest.mark.parametrize(
    "line",
    [
        *("--help", "segment --help", "segment none.tif -o a.tif", "info scene.tif"),
        *("train learned none -o a.safetensors", "view --help", "view none.tif"),
    ],
)
def test_quick_answers_import_nothing_heavy(command, line):
    arguments = [sys.executable, "-X", "importtime", "-m", "regiongraph", *line.split()]
    imported = subprocess.run(arguments, capture_output=True, text=True).stderr.split()
    assert "typer" in imported
    assert not {"torch", "numba", "geopandas"} & set(imported)


def test_a_first_run_says_once_that_it_compiles(command):
    Path("own.py").write_text(
        "from regiongraph.utils.jit import kernel\n"
        "half, third = kernel(lambda x: x // 2), kernel(lambda x: x // 3)\n"
        "def stripes(image):\n"
        "    return image.valid.cumsum(axis=0) // (half(8) + third(9))\n"
    )
    line = "regiongraph segment scene.tif --superpixels own.py:stripes --regions 2 -o a.tif"
    said = subprocess.run([sys.executable, "-m", *line.split()], capture_output=True, text=True)
    assert (said.returncode, said.stderr.count("compiling")) == (0, 1)
