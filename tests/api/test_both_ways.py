"""One table of requests, each made through the command and through Python."""

import inspect
import json
import re
import runpy
import shutil
from pathlib import Path
from urllib.request import Request, urlopen

import geopandas
import numpy as np
import pytest

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.viewer.server import Viewer
from tests import public
from tests.helpers import by_nearest_colour, land, land_folder, write_tiff

pytestmark = [pytest.mark.filterwarnings("always"), pytest.mark.usefixtures("full_precision")]
MODEL = "m.safetensors"
LEARNED = dict(gradient="learned")


@pytest.fixture
def command(command):
    pixels, truth = rg.read("scene.tif").pixels, farmland(size=64, fields=8)[1]
    write_tiff("truth.tif", np.uint8(truth + 1))
    write_tiff("half.tif", np.uint8(np.indices((64, 64))[0] < 40))
    write_tiff("land.tif", land(7)[0])
    np.save("first.npy", pixels.transpose(2, 0, 1))
    Path("bands").mkdir()
    for i in range(3):
        write_tiff(f"bands/B{i}.tif", pixels[..., i])
    land_folder(Path("land"))
    rg.datasets.write_pairs(rg.build("scene.tif"), [[0, 1], [9, 99]], [False, True], "p.geojson")
    rg.models.save(by_nearest_colour(), MODEL)
    rg.segment("scene.tif", ["tree.rag", "cut.tif", "cut.gpkg"], regions=40, min_area=60)
    return command


def contents(path):
    if path.suffix == ".gpkg":
        layers = geopandas.list_layers(path)["name"]
        return [geopandas.read_file(path, layer=name).to_wkt().to_csv() for name in layers]
    if path.suffix == ".html":  # each page has a random id
        text = path.read_text()
        return text.replace(re.search(r'"id": "(\w+)"', text)[1], "")
    return path.read_bytes()


def written():
    files = {path.name: contents(path) for path in Path("out").iterdir()}
    shutil.rmtree("out")
    assert files
    return files


SEGMENT = [
    ("scene.tif", "scene.tif", {}),
    ("scene.tif --min-area 200", "scene.tif", dict(min_area=200)),
    (
        "scene.tif --criterion general --min-confidence 0.3 --objects-only",
        "scene.tif",
        dict(criterion="general", min_confidence=0.3, objects_only=True),
    ),
    ("scene.tif --pairs p.geojson", "scene.tif", dict(pairs=Path("p.geojson"))),
    ("scene.tif --object-size 6", "scene.tif", dict(object_size=6)),
    ("scene.tif --regions 5,40 --simplify 1", "scene.tif", dict(regions=[5, 40], simplify=1)),
    ("scene.tif --threshold 2,0.5 --min-area 9", "scene.tif", dict(threshold=(2, 0.5), min_area=9)),
    (
        "scene.tif --criterion multiresolution -p scale=60 -p weights=1,1,0,2 --schedule greedy",
        "scene.tif",
        dict(
            criterion="multiresolution",
            param=dict(scale=60, weights=[1, 1, 0, 2]),
            schedule="greedy",
        ),
    ),
    (
        "scene.tif --criterion my.py:powered -p power=2 --superpixels my.py:stripes --regions 3",
        "scene.tif",
        dict(
            criterion="my.py:powered", param=dict(power=2), superpixels="my.py:stripes", regions=3
        ),
    ),
    ("land.tif --criterion learned", Path("land.tif"), dict(criterion="learned")),
    (
        "land.tif --criterion average_linkage -p gradient=learned "
        "--superpixel-param gradient=learned",
        "land.tif",
        dict(criterion="average_linkage", param=LEARNED, superpixel_param=LEARNED),
    ),
    (
        "scene.tif --superpixels slic --size 30 --superpixel-param compactness=0.2",
        "scene.tif",
        dict(superpixels="slic", size=30, superpixel_param=dict(compactness=0.2)),
    ),
    ("scene.tif --superpixels cut.gpkg", "scene.tif", dict(superpixels="cut.gpkg")),
    (
        "scene.tif --bands 4,1 --window 8,4,40,50 --mask half.tif --nodata off",
        "scene.tif",
        dict(bands=[4, 1], window=(8, 4, 40, 50), mask="half.tif", nodata="off"),
    ),
    (
        "scene.tif --features shape,texture --index ndvi=4,1 --zonal h=land.tif --within cut.gpkg "
        "--standardise --band-weights 1,1,0,2 --min-area 0.01ha --smooth --simplify 2m",
        "scene.tif",
        dict(features=["shape", "texture"], index=dict(ndvi=(4, 1)), zonal=dict(h="land.tif"))
        | dict(within="cut.gpkg", standardise=True, band_weights=[1.0, 1.0, 0.0, 2.0])
        | dict(min_area="0.01ha", smooth=True, simplify="2m"),
    ),
    (
        "scene.tif --criterion multiresolution -p scale=60,200",
        "scene.tif",
        dict(criterion="multiresolution", param=dict(scale=[60, 200])),
    ),
    ("scene.tif --mask half.tif --regularise", "scene.tif", dict(mask="half.tif", regularise=True)),
    ("first.npy --channel-axis 0", "first.npy", dict(channel_axis=0)),
    ("bands --stack", "bands", dict(stack=True)),
    ("scene.tif land.tif --regions 7", ["scene.tif", "land.tif"], dict(regions=7)),
    ("tree.rag", "tree.rag", {}),
    ("tree.rag --regions 9,3", "tree.rag", dict(regions=[9, 3])),
    ("tree.rag --criterion ward --regions 9", "tree.rag", dict(criterion="ward", regions=9)),
    (
        "scene.tif --tile 32 --overlap 16 --workers 0 --min-area 20",
        "scene.tif",
        dict(tile=32, overlap=16, workers=0, min_area=20),
    ),
]


@pytest.mark.parametrize("line, source, options", SEGMENT, ids=[row[0] for row in SEGMENT])
def test_segment(command, line, source, options):
    suffixes = ["gpkg", "tif", "png", *["rag", "html"] * ("tile" not in options)]
    outputs = [f"out/{{name}}.{suffix}" for suffix in suffixes]
    command(f"segment {line} -o {' -o '.join(outputs)}")
    expected = written()
    result = rg.segment(source, outputs, **options)
    if "tile" not in options:
        for name, levels in (result if isinstance(source, list) else {"*": result}).items():
            raster = rg.read(next(Path("out").glob(f"{name}.tif"))).pixels
            labels = [one.labels + 1 for one in (levels if isinstance(levels, list) else [levels])]
            np.testing.assert_array_equal(np.stack(labels, axis=-1), raster)
    assert written() == expected


PREDICT = [
    ("land.tif --flips --crop 128 --simplify 1", dict(flips=True, crop=128, simplify=1)),
    (
        "land.tif --bands 3,2,1 --window 0,0,30,50 --mask half.tif",
        dict(bands=[3, 2, 1], window=(0, 0, 30, 50), mask="half.tif"),
    ),
    ("land.tif --segments tree.rag", dict(segments="tree.rag")),
    ("land.tif --segments tree.rag --regions 4", dict(segments="tree.rag", regions=4)),
    ("land.tif --segments cut.gpkg", dict(segments="cut.gpkg")),
    (
        "land.tif --no-dissolve --min-area 80m2 --within cut.gpkg --smooth",
        dict(dissolve=False, min_area="80m2", within="cut.gpkg", smooth=True),
    ),
    ("land.tif --workers 0", dict(workers=0)),
    ("land/val/images", {}),
]


@pytest.mark.parametrize("line, options", PREDICT, ids=[row[0] for row in PREDICT])
def test_predict(command, line, options):
    said, _ = command(f"predict {MODEL} {line} -o out/{{name}}.gpkg -o out/{{name}}.tif")
    expected = written()
    result = rg.predict(MODEL, line.split()[0], ["out/{name}.gpkg", "out/{name}.tif"], **options)
    assert written() == expected
    for pixels in result.values() if "images" in line else [result]:
        assert f"#00FF00 {pixels['#00FF00'] / sum(pixels.values()):.1%}" in said


EVALUATE = [
    ("tree.rag truth.tif", {}),
    ("cut.gpkg truth.tif --image scene.tif --tolerance 1", dict(image="scene.tif", tolerance=1)),
    ("cut.tif truth.tif --ignore 1 --ignore 2", dict(ignore=[1, 2])),
    ("cut.tif truth.tif --match-iou 0.8 --background", dict(match_iou=0.8, background=True)),
    ("tree.rag truth.tif --levels --score qr", dict(levels=True, score="qr")),
    ("cut.tif truth.tif --classes", dict(classes=True)),
    (f"{MODEL} land --flips --split train", dict(flips=True, split="train")),
    (f"{MODEL} land --scales 1,0.5", dict(scales=[1, 0.5])),
]


@pytest.mark.parametrize("line, options", EVALUATE, ids=[row[0] for row in EVALUATE])
def test_evaluate(command, line, options):
    expected = json.loads(command(f"evaluate {line} --json")[0])
    assert rg.evaluate(*line.split()[:2], **options) == expected


def seen_at(url):
    """The level at which the page opens, its command, and that level as a label raster."""
    with urlopen(f"{url}status") as answer:
        status = json.load(answer)
    first = status["hierarchies"]["first"]
    asked = json.dumps(dict(scene=status["scene"], format="tif")).encode()
    export = f"{url}hierarchies/{first['id']}/{first['regions']}/export"
    with urlopen(Request(export, asked, {"Content-Type": "application/json"})) as answer:
        return first["regions"], first["command"], answer.read()


VIEW = [
    ("scene.tif", {}),
    (
        "scene.tif --bands 1,2 --superpixels slic --size 30 --criterion ward --regions 9",
        dict(bands=[1, 2], superpixels="slic", size=30, criterion="ward", regions=9),
    ),
    ("scene.tif --object-size 6", dict(object_size=6)),
    ("tree.rag --image scene.tif --pairs p.geojson", dict(image="scene.tif", pairs="p.geojson")),
]


@pytest.mark.parametrize("line, options", VIEW, ids=[row[0] for row in VIEW])
def test_view(command, monkeypatch, line, options):
    seen = []
    monkeypatch.setattr(Viewer, "wait", lambda one: (seen.append(seen_at(one.url)), one.close()))
    command(f"view {line} --port 0 --no-browser")
    with rg.view(line.split()[0], port=0, no_browser=True, **options) as viewer:
        assert [seen_at(viewer.url)] == seen and seen[0][1].startswith("regiongraph segment")
    with pytest.raises(OSError, match="refused"):
        seen_at(viewer.url)


@pytest.mark.parametrize("name", ["segment", "classify", "predict", "evaluate", "view"])
def test_every_flag_is_an_argument_with_the_same_name_and_default(name):
    flags = {one.opts[0]: one.default for one in public.commands()[name].params}
    wanted = {flag[2:].replace("-", "_"): v for flag, v in flags.items() if flag[:2] == "--"}
    arguments = inspect.signature(getattr(rg, name)).parameters
    assert ("outputs" in arguments) == ("output" in wanted)
    wanted = {key: value for key, value in wanted.items() if key not in ("output", "json")}
    keywords = {key: one.default for key, one in arguments.items() if one.kind == one.KEYWORD_ONLY}
    assert {
        key: keywords[key] for key in keywords.keys() - {"outputs", "progress", "estimator"}
    } == wanted


@pytest.mark.parametrize(
    "flags, options, argument, flag",
    [
        ("-o cut.tif", dict(outputs="cut.tif"), "`overwrite=True`", "--overwrite"),
        ("--regions 0", dict(regions=0), "`regions` must", "--regions must"),
        (
            "--object-size 9 --regions 3",
            dict(object_size=9, regions=3),
            "`object_size`",
            "--object-size guides",
        ),
        ("--size 9", dict(size=9), "`superpixels='slic'`", "add --superpixels slic,"),
        ("--tile 32 --regions 9", dict(tile=32, regions=9), "`threshold`", "give --threshold,"),
        ("-p regions=3", dict(param=dict(regions=3)), "through `param`", "through --param"),
        ("--simplify inf", dict(simplify=np.inf), "`simplify`", "--simplify"),
        ("-p hue=-1", dict(param=dict(hue=-1)), "`hue` must", "-p hue must"),
        (
            "--criterion learned",
            dict(criterion="learned"),
            "`bands=[3, 2, 1]`",
            "--bands 3,2,1",
        ),
    ],
)
def test_an_error_names_the_argument_or_the_flag(command, flags, options, argument, flag):
    with pytest.raises((ValueError, OSError), match=re.escape(argument)) as error:
        rg.segment("scene.tif", **{"outputs": "a.tif", **options})
    (note,) = command(f"segment scene.tif -o a.tif {flags}", fails=True)[1]
    assert "--" not in str(error.value) and flag in note and "`" not in note


def test_the_same_polygons_of_zurich(command, data):
    image = data / "multispectral" / "zurich.tif"
    command(f"segment '{image}' --min-area 20 -o z.gpkg")
    expected = contents(Path("z.gpkg"))
    graph = rg.segment(image, "z.gpkg", min_area=20, overwrite=True)
    assert contents(Path("z.gpkg")) == expected
    assert graph.area.min() >= 20 and graph.num_nodes == len(geopandas.read_file("z.gpkg"))


def test_a_function_gives_what_its_file_does(command):
    function = runpy.run_path("my.py")["weak_border"]
    command("segment scene.tif --criterion my.py:weak_border -o a.tif")
    labels = rg.segment(rg.read("scene.tif").pixels, criterion=function).labels
    np.testing.assert_array_equal(labels + 1, rg.read("a.tif").pixels[..., 0])
