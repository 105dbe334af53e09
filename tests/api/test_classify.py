import json
import sqlite3
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas
import pytest
import rasterio
import shapely
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import regiongraph as rg
from regiongraph.image.image import georeference_of
from regiongraph.io.annotations.samples import Samples
from regiongraph.models.landcover.forest import Forest
from regiongraph.models.landcover.objects import Description
from regiongraph.training import from_samples
from tests.helpers import UTM, by_nearest_colour, gdal_says, labels, land, noise, write_tiff

NAMES = np.array(["water", "forest", "urban"])
GRID = UTM["transform"]
pytestmark = pytest.mark.filterwarnings("ignore:More than one layer")  # the style is one


@pytest.fixture(autouse=True)
def _scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(from_samples, "_TREES", 15)
    write_tiff("a.tif", land(0)[0])


def points(kinds, count=8, names=NAMES, seed=0):
    random, own = np.random.default_rng(seed), np.unique(kinds)
    at = np.concatenate([random.choice(np.flatnonzero(kinds == k), count, False) for k in own])
    rows, columns = np.divmod(at, kinds.shape[1])
    shapes = geopandas.points_from_xy(*(GRID @ (columns + 0.5, rows + 0.5)))
    cover = np.asarray(names)[kinds.ravel()[at]]
    return geopandas.GeoDataFrame({"cover": cover}, geometry=shapes, crs=UTM["crs"])


def boxes(*corners, **columns):
    shapes = [shapely.box(*(GRID @ one[:2]), *(GRID @ one[2:])) for one in corners]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=UTM["crs"])


def mapped(source="a.tif", samples=None, **options):
    """The report, the name of each pixel's class, and the polygons."""
    samples = points(land(0)[1]) if samples is None else samples
    report = rg.classify(source, ["m.tif", "m.gpkg"], samples=samples, overwrite=True, **options)
    names = np.full(65536, "", object)
    names[list(report["model"].values)] = report["model"].classes
    return report, names[labels("m.tif")], geopandas.read_file("m.gpkg")


def test_the_command_makes_a_finished_map(command):
    points(truth := land(0)[1]).to_crs(4326).to_file("samples.gpkg")
    outputs = "-o map.gpkg -o map.tif -o map.png -o map.safetensors"
    said, notes = command(f"classify a.tif --samples samples.gpkg --column cover {outputs}")
    assert notes == [] and "kappa                1.0000" in said and "wrote map.gpkg" in said
    assert ["water", "8", "8", "1.0000", "1.0000"] in [line.split() for line in said.splitlines()]
    assert (np.sort(NAMES)[labels("map.tif") - 1] == NAMES[truth]).mean() > 0.99

    frame = geopandas.read_file("map.gpkg")
    assert list(frame)[:-1] == [
        "region",
        "class",
        "name",
        "confidence",
        "area",
        "area_m2",
        "perimeter_m",
    ]
    one, other = frame.sindex.query(frame.geometry, "touches")
    shared = shapely.length(shapely.intersection(*(frame.geometry.values[i] for i in (one, other))))
    assert (frame["class"].values[one] != frame["class"].values[other])[shared > 0].all()
    assert frame.area.sum() == 4 * truth.size and frame["confidence"].between(0.33, 1).all()
    assert f"Feature Count: {len(frame)}" in gdal_says("ogrinfo", "-so", "map.gpkg", "map")

    with rasterio.open("map.tif") as file:
        colours = [file.colormap(1)[value][:3] for value in (1, 2, 3)]
    assert np.argmax(colours, axis=1).tolist() == [1, 0, 2]  # green, red, blue
    legend = rg.read("map.png", nodata="off").pixels[:, 64:].reshape(-1, 3).tolist()
    assert all(legend.count(list(colour)) > 80 for colour in colours) and [0, 0, 0] in legend

    command("predict map.safetensors a.tif -o again.tif")
    assert (labels("again.tif") == labels("map.tif")).all()
    report = json.loads(command("classify a.tif --samples samples.gpkg --json")[0])
    assert report == rg.models.load("map.safetensors").record
    assert "forest, urban, water" in command("info map.safetensors")[0]


QGIS = """
from qgis.core import QgsApplication, QgsVectorLayer
import json
application = QgsApplication([], False)
application.initQgis()
layer = QgsVectorLayer("m.gpkg", "map", "ogr")
own = layer.renderer().categories()
own = [[str(c.value()), c.label(), c.symbol().color().name().upper()] for c in own]
print(json.dumps(own), flush=True)
"""


def test_names_stay_text_in_the_style_and_the_table():
    names = ['<a href="x">&', "=1+1", "Öl'; --"]
    samples = points(land(0)[1], names=names)
    samples["colour"] = samples["cover"].map(
        dict(zip(names, ["#102030", "#A0B0C0", "#FF0001"], strict=True))
    )
    rg.classify("a.tif", ["m.gpkg", "m.csv", "m.png"], samples=samples, column="COVER")
    assert set(pandas.read_csv("m.csv")["name"]) == {names[0], "'=1+1", names[2]}
    connection = sqlite3.connect("m.gpkg")
    (qml,) = connection.execute(
        "select styleQML from layer_styles where f_table_name = 'm'"
    ).fetchone()
    connection.close()
    assert [one.get("label") for one in ElementTree.fromstring(qml).iter("category")] == names
    if not Path("/usr/lib/python3/dist-packages/qgis").exists():
        pytest.skip("QGIS is not installed")
    own = dict(QT_QPA_PLATFORM="offscreen", HOME=".")
    said = subprocess.run(["/usr/bin/python3", "-c", QGIS], capture_output=True, env=own).stdout
    assert json.loads(said) == [
        ["1", names[0], "#102030"],
        ["2", names[1], "#A0B0C0"],
        ["3", names[2], "#FF0001"],
    ]


@pytest.mark.parametrize(
    "names, values", [([30.0, 0.0, 4.0], [0, 4, 30]), ([33111001, -1, 7], [1, 2, 3])]
)
def test_numbers_as_classes(names, values):
    samples = points(land(0)[1], names=names)
    report, found, _ = mapped(samples=samples)
    assert list(report["model"].values) == values
    assert (found.astype(int) == np.array(names)[land(0)[1]]).mean() > 0.99
    for result in ("m.tif", "m.gpkg"):
        scores = rg.evaluate(result, samples, classes=True, column="cover", ignore=[])
        assert (scores["accuracy"], len(scores["classes"])) == (1, 3)


def test_objects_tell_apart_what_pixels_cannot():
    """Both halves have the same values, in stripes or as noise."""
    truth, random = np.indices((64, 64))[1] // 32, np.random.default_rng(0)
    dark = np.where(truth, np.indices((64, 64))[0] // 8 % 2, random.integers(0, 2, (64, 64)))
    write_tiff("b.tif", (50 + 100 * dark + random.integers(0, 9, (64, 64))).astype("u1"))
    assert (mapped("b.tif", points(truth))[1] == NAMES[truth]).mean() > 0.9


def test_a_narrow_class_and_a_polygon_smaller_than_a_pixel_survive():
    truth = np.ones((64, 64), int)
    truth[:, 40:], truth[20], truth[:, 10] = 2, 0, 0
    write_tiff(
        "b.tif",
        np.array([[40, 70, 150], [60, 150, 60], [170, 110, 100]])[truth]
        + noise(0, (64, 64, 3)) / 12,
    )
    corners = (20, 25, 38, 60), (12, 0, 38, 18), (45, 25, 60, 60), (45, 0, 60, 15)
    corners += (30.1, 20.1, 30.3, 20.3), (10, 50, 11, 52)
    report, found, _ = mapped("b.tif", boxes(*corners, cover=NAMES[[1, 1, 2, 2, 0, 0]]))
    assert report["samples"]["water"] == {"samples": 2, "pixels": 3}
    assert (found == "water")[truth == 0].mean() > 0.85 and (found == NAMES[truth]).mean() > 0.98


def test_folds_keep_each_polygon_together():
    """Classes are given at random to flat patches, so only a leak could score well."""
    random = np.random.default_rng(0)
    write_tiff(
        "b.tif", np.kron(noise(0, (8, 8, 3)), np.ones((8, 8, 1))) + noise(1, (64, 64, 3)) / 99
    )
    corners = [(x + 1, y + 1, x + 7, y + 7) for x in range(0, 64, 8) for y in range(0, 64, 8)]
    report = rg.classify("b.tif", samples=boxes(*corners, cover=random.choice(NAMES, 64)))
    assert report["kappa"] < 0.3 and sum(one["pixels"] for one in report["classes"].values()) > 2000


def test_the_pixels_of_samples():
    frame = boxes(
        (0, 0, 40, 40), (10, 10, 12, 12), (50, 50, 53, 52), (900, 0, 901, 1), id=[1, 2, 1, 2]
    )
    more = (
        shapely.MultiPoint([GRID @ (60.9, 1.1), GRID @ (5, 5)]),
        shapely.LineString([GRID @ (60.5, 9.5), GRID @ (99, 9.5)]),
    )
    frame = pandas.concat(
        [frame, geopandas.GeoDataFrame({"id": [2, 2]}, geometry=list(more), crs=frame.crs)]
    )
    samples = Samples.read(frame, None)
    found = samples.pixels(georeference_of(rg.read("a.tif")), 206, np.random.default_rng(0))
    marked = {
        i: set(zip(found.column[found.sample == i], found.row[found.sample == i], strict=True))
        for i in range(7)
    }
    assert 195 <= len(marked[0]) <= 200 and max(map(max, marked[0])) < 40
    assert marked[1] == {(10, 10), (10, 11), (11, 10), (11, 11)} and not marked[0] & marked[1]
    assert (len(marked[2]), marked[3], marked[5]) == (6, set(), {(60, 1)})
    assert marked[4] == {(x, 9) for x in range(60, 64)}


@pytest.mark.parametrize("kind", [ExtraTreesClassifier, RandomForestClassifier])
@pytest.mark.parametrize("small", [0, 90, 1024])  # no tree is swept, some are, or all
def test_a_forest_gives_the_probabilities_of_scikit_learn(kind, small, monkeypatch):
    monkeypatch.setattr("regiongraph.models.landcover.forest._SMALL_TREE", small)
    random = np.random.default_rng(0)
    x, y = random.normal(1e3, 1e-4, (5000, 4)).astype("f4"), random.integers(0, 3, 200)
    fitted = kind(7, min_samples_leaf=2, random_state=0).fit(x[:200], y)
    forest = Forest.of(fitted, np.array([0, 1, 9]), 10)
    wanted = np.insert(fitted.predict_proba(x), [2] * 7, 0, 1)
    np.testing.assert_allclose(forest(x), wanted, atol=1e-6)
    forest.splits[0, 1] = 0  # a loop
    with pytest.raises(ValueError, match="damaged"):
        forest(x)


def test_any_estimator_serves_but_only_trees_are_stored():
    report, found, _ = mapped(estimator=make_pipeline(StandardScaler(), LinearSVC()))
    assert (found == NAMES[land(0)[1]]).mean() > 0.95
    assert rg.predict(report["model"], "a.tif", "a.csv", workers=0) == report["pixels"]
    write_tiff("b.tif", land(1)[0])
    assert rg.predict(report["model"], "b.tif", "b.csv")["water"] == pytest.approx(
        (land(1)[1] == 0).sum(), rel=0.1
    )
    assert set(mapped(estimator=DummyClassifier(strategy="constant", constant=1))[1].ravel()) == {
        "urban"
    }
    with pytest.raises(TypeError, match="without pickle"):
        rg.classify("a.tif", "m.safetensors", samples=points(land(0)[1]), estimator=LinearSVC())
    with pytest.raises(TypeError, match="without pickle"):
        rg.models.save(report["model"], "m.safetensors")


def test_tiles_give_the_map_of_the_whole_scene(monkeypatch):
    monkeypatch.setattr(Description, "side", 24)
    monkeypatch.setattr("regiongraph.models.landcover.objects._MARGIN", 8)
    write_tiff("h.tif", noise(0, (30, 64)))
    options = dict(
        features="spectral,indices,shape,texture,neighbours", zonal="h.tif", standardise=True
    )
    whole, found, frame = mapped(**options, mask=np.indices((64, 64)).sum(axis=0) > 8)
    assert (found == NAMES[land(0)[1]]).mean() > 0.95
    tiled, again, other = mapped(**options, mask=found != "", workers=0)
    assert (found == again).all() and whole["pixels"] == tiled["pixels"]
    assert sorted(frame["area"]) == sorted(other["area"])
    assert "layer_styles" in geopandas.list_layers("m.gpkg")["name"].tolist()


def test_a_raster_of_heights_separates_what_the_image_does_not():
    truth = np.indices((64, 64))[1] // 16 % 2
    write_tiff("flat.tif", noise(0, (64, 64, 3)))
    write_tiff("height.tif", 9.0 * truth[::4, ::4], transform=GRID @ rasterio.Affine.scale(4))
    report, found, _ = mapped("flat.tif", points(truth, 15), zonal="height.tif")
    assert (found == NAMES[truth]).mean() > 0.85
    rg.models.save(report["model"], "m.safetensors")
    with pytest.raises(ValueError, match="fitted with the rasters height"):
        rg.predict("m.safetensors", "flat.tif", "b.tif")
    assert rg.predict("m.safetensors", "flat.tif", "b.tif", zonal="height.tif") == report["pixels"]


def test_another_kind_of_scene_is_refused_or_warned_of():
    model, pixels = mapped()[0]["model"], land(1)[0]
    with pytest.raises(ValueError, match="takes 3 bands, but the image has 2"):
        rg.predict(model, pixels[..., :2], "b.tif")
    with pytest.warns(UserWarning, match="differs in its values"):
        rg.predict(model, pixels * np.uint16(3), "b.tif")
    write_tiff("c.tif", pixels, transform=GRID @ rasterio.Affine.scale(5))
    with pytest.warns(UserWarning, match="differs in its pixel size"):
        rg.predict(model, "c.tif", "d.tif")


def test_the_minimum_mapping_unit_and_dissolving():
    kinds = np.zeros((20, 20), int)
    kinds[:, 10:], kinds[3:5, 9:13], kinds[10:14, 2:6], kinds[17, 2:4] = 1, 2, 2, 1
    write_tiff("b.tif", np.uint8([[40, 70, 150], [60, 150, 60], [170, 110, 100]])[kinds])

    def areas(**options):
        rg.predict(by_nearest_colour(NAMES), "b.tif", ["b.csv", "c.tif"], overwrite=True, **options)
        table = pandas.read_csv("b.csv")
        assert (
            np.bincount(table["class"], table["area"])[1:].tolist()
            == np.bincount(labels("c.tif").ravel())[1:].tolist()
        )
        return sorted(zip(table["name"], table["area"], strict=True))

    assert len(areas()) == 5
    assert areas(min_area="40m2") == [("forest", 202), ("urban", 16), ("water", 182)]
    halves = np.indices((20, 20))[0] // 10 * 2 + np.indices((20, 20))[1] // 10
    assert areas(segments=halves) == [("forest", 100)] * 2 + [("water", 100)] * 2
    assert areas(segments=halves, dissolve=True) == [("forest", 200), ("water", 200)]
    parcels = boxes((0, 0, 20, 8), (0, 8, 15, 20), owner=["Ana", "Ben"])
    expected = [("forest", 60), ("forest", 82), ("urban", 16), ("water", 78), ("water", 104)]
    assert areas(within=parcels, min_area=10) == expected
    assert pandas.read_csv("b.csv").groupby("owner")["area"].sum().tolist() == [160, 180]
    with pytest.raises(ValueError, match="`min_area` is not supported with `workers`"):
        areas(min_area=9, workers=0)


def test_without_dissolving_the_map_is_the_same_in_more_polygons():
    pixels, truth = land(0)
    write_tiff("b.tif", pixels + 60.0 * (np.indices(truth.shape)[0] > 30)[..., None])
    options = dict(source="b.tif", min_area=12, smooth=True)
    (_, found, few), (_, same, many) = mapped(**options), mapped(**options, dissolve=False)
    assert (found == same).all() and len(many) > len(few) and many["area"].min() >= 12
    assert many.is_valid_coverage() and many.area.sum() == pytest.approx(4 * truth.size)


def test_reference_points_and_polygons_are_scored_as_by_scikit_learn():
    found, truth = mapped()[1], np.roll(land(0)[1], 5, axis=1)
    reference = points(truth, 40, seed=1)
    columns, rows = np.int64(~GRID @ (reference.geometry.x.values, reference.geometry.y.values))
    areas = boxes((0, 0, 30, 20), (30, 40, 64, 64), cover=["water", "urban"])
    inside = np.r_[found[:20, :30].ravel(), found[40:, 30:].ravel()]
    cases = [
        (reference, reference["cover"].tolist(), found[rows, columns].tolist()),
        (areas, ["water"] * 600 + ["urban"] * 816, inside.tolist()),
    ]
    for samples, true, said in cases:
        names = sorted(set(true))
        users, producers, *_ = metrics.precision_recall_fscore_support(
            true, said, labels=names, zero_division=0
        )
        for result in ("m.tif", "m.gpkg"):
            scores = rg.evaluate(result, samples.to_crs(4326), classes=True, column="cover")
            assert scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(true, said))
            assert [one["users_accuracy"] for one in scores["classes"].values()] == pytest.approx(
                users
            )
            assert [
                one["producers_accuracy"] for one in scores["classes"].values()
            ] == pytest.approx(producers)
    with pytest.raises(ValueError, match="are text, but the map has only numbers"):
        rg.evaluate(write_tiff("n.tif", np.uint8(truth)), reference, classes=True, column="cover")


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda frame: frame.assign(cover="a"), "from 2 to 255 classes, but .* has 1"),
        (lambda frame: frame.assign(cover=0.5), "has fractions"),
        (lambda frame: frame.assign(other=1), "`column` must be one of cover, other"),
        (lambda frame: frame.set_geometry(frame.translate(1e4)), "marks no pixel: it spans"),
        (lambda frame: frame.iloc[:0], "no feature"),
        (lambda frame: None, "give `samples`"),
    ],
)
def test_bad_samples_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        rg.classify("a.tif", "m.tif", samples=change(points(land(0)[1])))
    assert not Path("m.tif").exists()


def test_lost_samples_are_reported(caplog):
    samples = points(truth := land(0)[1])
    samples.loc[0, "cover"] = None
    with pytest.warns(UserWarning, match="1 of 24 features .* have no class"):
        report, found, _ = mapped(samples=samples, mask=truth != 2)
    assert "8 of 23 samples add no pixel" in caplog.text and "the map lacks urban" in caplog.text
    assert report["samples"]["urban"]["samples"] == 0 and set(found.ravel()) == {
        "",
        "water",
        "forest",
    }


def test_a_model_of_version_1_gives_the_map_that_it_gave():
    model = rg.models.load(Path(__file__).parents[1] / "models" / "objects-version-1.safetensors")
    rg.predict(model, write_tiff("b.tif", land(1)[0]), "b.csv", zonal=land(1)[0][..., 0])
    table = pandas.read_csv("b.csv")
    assert table.groupby("name")["area"].sum().to_dict() == {
        "forest": 1074,
        "urban": 1899,
        "water": 1123,
    }
    assert (table["confidence"] * table["area"]).sum() == pytest.approx(3838.4, rel=2e-3)


def test_the_small_polygons_of_chiapas(data, monkeypatch, tmp_path):
    monkeypatch.undo()
    folder = data / "objects" / "samples" / "val"
    polygons = geopandas.read_file(folder / "polygons" / "chiapas.gpkg")
    report = rg.classify(folder / "images" / "chiapas.tif", tmp_path / "m.tif", samples=polygons)
    assert 200 < report["pixels"]["water"] < 700  # the river, and not its valley of 1,800
    assert report["samples"]["water"] == {"samples": 5, "pixels": 16}
    assert report["classes"]["water"]["f1"] > 0.85 and report["kappa"] > 0.61
