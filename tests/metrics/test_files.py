"""References as people have them, and the values that others have published."""

import geopandas
import numpy as np
import PIL.Image
import pytest
import shapely

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.metrics import classes, evaluate, objects
from tests.helpers import write_tiff


@pytest.mark.parametrize("level", range(1, 6))
def test_the_official_values_of_bsds500(data, level):
    bench = data / "bsds500" / "bench"
    scores = evaluate(bench / "segs", bench / "groundTruth", level=level)
    _, covering = np.loadtxt(bench / "test_5" / "eval_cover_th.txt")[level - 1]
    _, pri, vi = np.loadtxt(bench / "test_5" / "eval_RI_VOI_thr.txt")[level - 1]
    assert [scores[name] for name in ("covering", "pri")] == pytest.approx(
        [covering, pri], abs=1e-6
    )
    assert scores["vi"] == pytest.approx(vi, abs=1e-5)


def test_the_published_values_of_segmetric(data):
    paths = [data / "segmetric" / f"sample_{side}_sf.gpkg" for side in ("seg", "ref")]
    scores, each = evaluate(*paths), objects(*paths)
    assert 1 - scores["ose"] == pytest.approx(0.08617454, abs=2e-5)  # US2
    assert (1 - each["use"] / each["ose"]).mean() == pytest.approx(-0.007097452, abs=2e-5)  # AFI
    # Its precision divides by whole segments, and ours by their labelled parts.
    segments, reference = (geopandas.read_file(path).to_crs(6933) for path in paths)
    labelled = segments.intersection(reference.union_all()).area.sum() / segments.area.sum()
    f = 2 / (1 / (scores["precision"] * labelled) + 1 / scores["recall"])
    assert f == pytest.approx(0.84728616, abs=2e-5)


@pytest.mark.parametrize("crs", [32632, 4326, 3857])
def test_rasters_and_polygons_give_the_same_scores(tmp_path, crs):
    image, truth = farmland(size=96, fields=9)
    result = rg.merge(rg.build(image), regions=14).cut()
    fields = rg.build(image, np.ma.masked_equal(truth, 0))
    fields.to_geodataframe().to_crs(crs).to_file(tmp_path / "fields.gpkg")
    for name in ("segments.tif", "segments.geojson", "segments.rag"):
        rg.write(result, tmp_path / name)
    expected = evaluate(result, fields)
    assert 0.5 < expected["f"] < 0.99
    rg.write(fields, tmp_path / "fields.tif")
    for segments in tmp_path.glob("segments.*"):
        for reference in tmp_path.glob("fields.*"):
            scores = evaluate(segments, reference)
            assert scores == pytest.approx({name: expected[name] for name in scores}, abs=1e-3)


def test_awkward_polygons():
    bow_tie = shapely.Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])
    big, small, half_out = (
        shapely.box(5, 0, 9, 4),
        shapely.box(6, 1, 8, 3),
        shapely.box(9, 0, 11, 4),
    )
    shapes = [bow_tie, None, small, big, shapely.Point(1, 1), half_out, shapely.box(50, 0, 60, 4)]
    with pytest.warns(UserWarning, match="2 of 7 features"):
        found = objects(np.zeros((4, 10), int), geopandas.GeoSeries(shapes))["area"]
    assert found.index.tolist() == [1, 3, 4, 6]
    assert found.tolist()[1:] == [4, 12, 4]
    with pytest.raises(ValueError, match="no polygon"):
        evaluate([[1]], geopandas.GeoSeries([shapely.Point(0, 0)]))
    with pytest.raises(ValueError, match="same area"):
        evaluate([[1]], geopandas.GeoSeries([big]))


def test_buildings_in_another_crs(data):
    graph = rg.build(data / "buildings" / "oam_309613_261632.tif")
    result, reference = rg.merge(graph, regions=150).cut(), data / "buildings" / "labels.geojson"
    by_pixels, exact = evaluate(result, reference), evaluate(result.to_geodataframe(), reference)
    assert by_pixels["f"] > 0.7
    for name in ("f", "qr", "objects"):
        assert by_pixels[name] == pytest.approx(exact[name], abs=0.01)


def test_colours_palettes_and_class_columns(tmp_path):
    colours = np.array([[255, 255, 255], [255, 0, 0], [0, 0, 255]], np.uint8)
    index = np.array([[0, 1, 1, 2]], np.uint8)
    PIL.Image.fromarray(colours[index]).save(tmp_path / "rgb.png")
    paletted = PIL.Image.fromarray(np.array([[1, 1, 0, 0]], np.uint8))
    paletted.putpalette([0, 0, 255, 255, 0, 0])
    paletted.save(tmp_path / "palette.png")
    scores = classes(tmp_path / "palette.png", tmp_path / "rgb.png", ignore="#ffffff")
    assert (scores["accuracy"], list(scores["classes"])) == (2 / 3, ["#0000FF", "#FF0000"])
    with pytest.raises(ValueError, match="colours and the other numbers"):
        classes(index, tmp_path / "rgb.png")

    boxes = [shapely.box(0, 0, 2, 1), shapely.box(2, 0, 4, 1)]
    frame = geopandas.GeoDataFrame({"kind": [1, 2]}, geometry=boxes)
    assert classes(index, frame, column="kind")["accuracy"] == 0.5
    with pytest.raises(ValueError, match=r"no column 'type'.*one of kind"):
        classes(index, frame, column="type")


def test_folders_pair_by_name(tmp_path):
    found, truth = tmp_path / "found", tmp_path / "truth"
    found.mkdir(), truth.mkdir()
    for name, ids in {"a": [[1, 1, 2, 2]], "b.1": [[1, 1, 1, 1]]}.items():
        write_tiff(found / f"{name}.TIF", np.array(ids, np.uint8))
        (found / f"{name}.png").write_text("a preview, which is not read")
        PIL.Image.fromarray(np.array([[1, 1, 2, 2]], np.uint16)).save(truth / f"{name}.png")
    scores = evaluate(found, truth)
    assert (scores["precision"], scores["files"]["b.1"]["precision"]) == (0.75, 0.5)
    assert evaluate(found / "a.TIF", truth) == scores["files"]["a"]
    assert classes(found, truth)["accuracy"] == 0.75
    (truth / "a.png").rename(truth / "c.png")
    with pytest.warns(UserWarning, match="such as c"), pytest.raises(ValueError, match=r"a\.TIF"):
        evaluate(found, truth)
