"""`pairs` in `segment`, with and without tiles."""

import json
import shutil
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.image.image import georeference_of
from regiongraph.io.annotations.corrections import Edit
from regiongraph.io.annotations.editor import EditedFile
from regiongraph.io.annotations.pairs import FORMAT, pair
from tests.datasets.test_pairs import LABELS, UTM, placed
from tests.helpers import assert_same_graph, labels, same_partition, write_tiff

FIXTURES = Path(__file__).parents[1] / "datasets"
OBJECT, GONE = shapely.Polygon([(10, 8), (50, 12), (40, 45)]), shapely.box(0, 52, 40, 60)


def save(*features, image="scene.tif", path="p.geojson"):
    file = EditedFile(path, georeference_of(rg.read(image)), FORMAT)
    file.change({f"n{len(file.read().features)}n{i}": one for i, one in enumerate(features)}, [])


def inside(shape, side=64):
    return shapely.contains_xy(shape, *np.meshgrid(*[np.arange(side) + 0.5] * 2))


@pytest.fixture
def edited(command):
    save(Edit.of(OBJECT).feature, Edit.of(GONE, "delete").feature)
    return command


def assert_edited(found):
    assert np.array_equal(found == found[20, 35], inside(OBJECT))
    assert np.array_equal(found == 0, inside(GONE))


def test_stored_files_apply():
    """They are never written again. The scene is a ring, the square in it, and a strip."""
    graph = placed(*UTM)
    first = rg.segment(graph, regions=1, pairs=FIXTURES / "pairs-version-1.geojson")
    assert same_partition(first.labels, LABELS == 2)
    second = rg.segment(graph, regions=1, pairs=FIXTURES / "pairs-version-2.geojson").labels
    wanted = (LABELS == 2).astype(int)
    wanted[:2], wanted[4:6, 4:6] = -1, 2
    assert same_partition(second, wanted) and (second[:2] == -1).all()
    assert len(rg.datasets.read_pairs(graph, FIXTURES / "pairs-version-2.geojson")[0]) == 1


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--regions 300",
        "--regions 1",
        "--min-area 900",
        "--criterion multiresolution -p scale=40 --standardise",
        "--tile 32 --workers 0 --min-area 900",
        "--tile 32 --workers 0 --threshold 1,3",
        pytest.param("--tile 32 --workers 1", marks=pytest.mark.thorough),
    ],
)
def test_edits_hold_whatever_the_options(edited, options):
    edited(f"segment scene.tif --pairs p.geojson {options} -o a.tif -o a.gpkg")
    assert_edited(found := labels("a.tif"))
    table = geopandas.read_file("a.gpkg", layer=0).set_index("region")
    assert table["area"].to_dict() == dict(enumerate(np.bincount(found.ravel())[1:], 1))
    mean = rg.read("scene.tif").pixels[inside(OBJECT), 0].mean()
    assert table["mean_1"][found[20, 35]] == pytest.approx(mean)


@pytest.mark.parametrize("options", ["", "--tile 32 --workers 0"])
def test_no_selection_drops_an_edit(edited, options):
    line = "segment scene.tif --criterion general --min-confidence 1"
    edited(f"{line} {options} --pairs p.geojson -o a.tif")
    assert np.array_equal(labels("a.tif") > 0, inside(OBJECT))


def test_the_result_is_the_graph_of_its_labels_with_exact_features(edited):
    features = dict(features="spectral,shape")
    fine, coarse = rg.segment("scene.tif", "a.gpkg", regions=[40, 5], pairs="p.geojson", **features)
    for level in (fine, coarse):
        image = rg.read("scene.tif", mask=level.labels >= 0)
        built = rg.segment(image, superpixels=level.labels, regions=10**6, **features)
        assert_same_graph(level.coalesce(), built.coalesce(), 1e-6)


def test_edits_lie_on_the_map_and_not_on_the_grid(edited):
    edited("segment scene.tif -o scene.rag")
    edited("segment scene.rag --pairs p.geojson -o stored.tif")
    assert_edited(labels("stored.tif"))
    part = rg.segment("scene.tif", window=(20, 10, 40, 30), pairs="p.geojson").labels.numpy()
    assert np.array_equal(part == part[10, 15], inside(OBJECT)[10:40, 20:60])
    frame = geopandas.read_file("p.geojson").to_crs(3857)  # as a GIS saves it
    frame.set_geometry([shapely.MultiPolygon([one]) for one in frame.geometry], crs=3857).to_file(
        "gis.geojson"
    )
    assert_edited(rg.segment("scene.tif", pairs="gis.geojson").labels.numpy() + 1)


def test_each_image_of_a_batch_has_its_own_file(edited):
    shutil.copy("scene.tif", "other.tif")
    shutil.copy("p.geojson", "scene.geojson")
    _, notes = edited("segment scene.tif other.tif --pairs {name}.geojson -o {name}-out.tif", True)
    assert_edited(labels("scene-out.tif"))
    assert "other.geojson" in notes[-2] and not Path("other-out.tif").exists()


def test_a_hierarchy_says_that_it_lacks_the_edits_and_a_page_has_them(edited):
    out, notes = edited("segment scene.tif --pairs p.geojson -o a.rag -o a.html")
    assert any("a.rag has the hierarchy without --pairs" in note for note in notes)
    assert f'"superpixels": {out.split(" regions")[0].split()[-1]},' in Path("a.html").read_text()


@pytest.mark.parametrize("options", [{}, dict(tile=32, workers=0)])
def test_pairs_hold_and_those_that_cannot_are_counted(command, options):
    write_tiff("wide.tif", farmland(size=96, fields=12)[0].pixels)
    level = rg.segment("wide.tif", threshold=2)
    hearts = level.to_geodataframe().representative_point().get_coordinates().to_numpy()
    hearts = np.floor(georeference_of(rg.read("wide.tif")).to_pixels(hearts)) + 0.5
    marks = [pair(hearts[edge], True) for edge in level.edge_index.T[[0, 9]].numpy()]
    largest = np.argwhere(level.labels.numpy() == int(level.area.argmax()))[:, ::-1] + 0.5
    save(*marks, pair(largest[[0, -1]], False), image="wide.tif")

    def kept():
        options["overwrite"] = True
        rg.segment("wide.tif", "a.tif", threshold=2, pairs="p.geojson", **options)
        ends = shapely.get_coordinates(
            [one.shape for one in marks] + [shapely.LineString(largest[[0, -1]])]
        )
        found = labels("a.tif")[tuple(ends.astype(int).T[::-1])].reshape(-1, 2)
        return (found[:, 0] == found[:, 1]).tolist()

    assert kept() == [True, True, False]
    save(pair(largest[[0, 0]], False), image="wide.tif")
    with pytest.warns(UserWarning, match="1 pair of p.geojson cannot be kept"):
        assert kept() == [True, True, False]


def test_pairs_far_apart_are_settled_in_windows_of_their_own(command, monkeypatch):
    monkeypatch.setattr("regiongraph.api.tiled.segment.LARGEST_TILE", 128)
    blocks = np.random.default_rng(0).permutation(250)[:40].reshape(2, 20).astype(np.uint8)
    write_tiff("long.tif", blocks.repeat(20, 0).repeat(20, 1))
    places = [(10, 30), (70, 90), (130, 150), (350, 370), (230, 290)]
    save(*(pair([[a, 10], [b, 10]], True) for a, b in places), image="long.tif")
    line = "segment long.tif --criterion mean_distance --threshold 0.5 --tile 64 --workers 0"
    with warnings.catch_warnings(action="always"):
        _, notes = command(f"{line} --superpixels pixels --pairs p.geojson -o a.tif")
    assert any("1 pair of p.geojson cannot be kept" in note for note in notes)  # which do not touch
    wanted = np.arange(40).reshape(2, 20)
    wanted[0, [1, 4, 7, 18]] -= 1
    assert same_partition(labels("a.tif"), wanted.repeat(20, 0).repeat(20, 1))


def test_a_sample_window_makes_a_threshold_mean_what_it_does_there(command):
    pixels = farmland(size=64, fields=8)[0].pixels.astype(np.float32)
    noisy = np.random.default_rng(0).uniform(0, pixels.max(), pixels.shape).astype(np.float32)
    write_tiff("both.tif", np.hstack([noisy, pixels]))
    tree = rg.merge(rg.build(rg.read("both.tif", window=(64, 0, 64, 64))))
    counts, threshold = [], tree.costs[-200]
    for flag in ("--sample-window 64,0,64,64", "--tile 2048"):
        command(f"segment both.tif --threshold {threshold} {flag} --workers 0 -o a.tif --overwrite")
        counts.append(len(np.unique(labels("a.tif")[:, 64:])))
    assert counts[0] == pytest.approx(200, rel=0.15) and counts[1] < 100


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pairs none.geojson", "none.geojson does not exist"),
        ("--pairs my.py", "cannot read my.py as pairs"),
        ("--pairs odd.geojson", "'edit' of feature 1 is 'grow'"),
        ("--pairs p.geojson -o p.geojson --overwrite", "input"),
        ("--pairs p.geojson --regions 5,9 --min-area 9", "may not be nested"),
        ("--pairs p.geojson --volume", "volume"),
        ("--sample-window 1,2", "write --sample-window as"),
        ("--sample-window 0,0,9,9 --window 4,4,20,20", "must lie within --window"),
        ("--sample-window 99,0,9,9", "give --sample-window in pixels"),
    ],
)
def test_mistakes_name_their_remedy(edited, flags, message):
    before = Path("p.geojson").read_text()
    Path("odd.geojson").write_text(before.replace('"object"', '"grow"'))
    assert message in edited(f"segment scene.tif -o a.tif {flags}", fails=True)[1][-1]
    assert Path("p.geojson").read_text() == before and not Path("a.tif").exists()


def test_a_file_of_another_place_is_not_passed_over_in_silence(edited):
    top = json.loads(Path("p.geojson").read_text())
    top["crs"] = dict(type="name", properties=dict(name="EPSG:32632"))
    Path("p.geojson").write_text(json.dumps(top))
    with pytest.warns(UserWarning, match="2 of the 2 pairs and edits .* lie outside"):
        found = rg.segment("scene.tif", pairs="p.geojson")
    assert_same_graph(found, rg.segment("scene.tif"))


@pytest.mark.parametrize("options", [{}, dict(tile=32, workers=0)])
def test_nothing_may_be_left(command, options):
    save(Edit.of(shapely.box(0, 0, 64, 64), "delete").feature, pair([[1, 1], [50, 50]], False))
    for more in ({}, dict(mask=np.zeros((64, 64)))):
        with pytest.warns(UserWarning, match="was dropped|no valid pixel"):
            rg.segment(
                "scene.tif",
                ["a.tif", "a.gpkg"],
                pairs="p.geojson",
                overwrite=True,
                **options,
                **more,
            )
        assert not labels("a.tif").any() and geopandas.read_file("a.gpkg").empty


def test_degrees_do_not_pass_for_the_pixels_of_an_image_without_a_place(edited):
    with pytest.warns(UserWarning, match="2 of the 2 pairs and edits .* lie outside"):
        rg.segment(rg.read("scene.tif").pixels, pairs="p.geojson")


@pytest.mark.parametrize("options", [{}, dict(tile=32, workers=0)])
def test_an_edit_comes_before_parcels(edited, options):
    halves = [shapely.box(500_000 + x, 5_299_872, 500_064 + x, 5_300_000) for x in (0, 64)]
    parcels = geopandas.GeoDataFrame(geometry=halves, crs=32632)
    rg.segment("scene.tif", "a.tif", threshold=1e9, within=parcels, pairs="p.geojson", **options)
    assert_edited(found := labels("a.tif"))
    assert set(found[:, :32].ravel()) & set(found[:, 32:].ravel()) == {0, found[20, 35]}


@pytest.mark.parametrize("options", [{}, dict(tile=32, workers=0)])
def test_an_empty_file_changes_nothing(command, options):
    save()
    rg.segment("scene.tif", "a.tif", pairs="p.geojson", **options)
    rg.segment("scene.tif", "b.tif", **options)
    assert np.array_equal(labels("a.tif"), labels("b.tif"))
