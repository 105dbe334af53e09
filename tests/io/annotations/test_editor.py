import json
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pytest
import shapely
from rasterio.crs import CRS

from regiongraph.export.polygonize import outline_of
from regiongraph.image.georeference import Georeference, Window
from regiongraph.io.annotations.corrections import Corrections, Edit
from regiongraph.io.annotations.editor import SAMPLES, EditedFile
from regiongraph.io.annotations.pairs import FORMAT, ends_and_same, pair
from tests.datasets.test_pairs import PLACES
from tests.helpers import UTM

PLACE = Georeference((50, 50), CRS.from_user_input(UTM["crs"]), UTM["transform"])
ENDS = [[1.5, 2.5], [30.5, 4.5]]


def marks(*ids):
    return {id: pair(ENDS, True) for id in ids}


def pairs_file(path, georef=PLACE):
    return EditedFile(path, georef, FORMAT)


def test_writers_at_once_lose_nothing_and_a_repeat_does_nothing(tmp_path):
    def write(name):
        file = pairs_file(tmp_path / "p.geojson", PLACE)
        for i in (*range(8), 7):
            file.change(marks(f"{name}{i}"), [f"{name}0"] * (i == 3))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, "abcd"))
    found = pairs_file(tmp_path / "p.geojson", PLACE).read()
    assert sorted(found.features) == [f"{name}{i}" for name in "abcd" for i in range(1, 8)]
    np.testing.assert_allclose(ends_and_same(found.features.values())[0], [ENDS] * 28, atol=1e-6)


def test_what_a_gis_has_saved_stays_as_it_is(tmp_path):
    line = dict(type="LineString", coordinates=[[500_002, 5_299_990], [400_000, 5_299_990]])
    feature = dict(type="Feature", properties={"SAME": "1", "note": "Äcker"}, geometry=line)
    crs = dict(type="name", properties=dict(name="urn:ogc:def:crs:EPSG::32632"))
    top = dict(type="FeatureCollection", name="mine", crs=crs, features=[feature, feature])
    (tmp_path / "real.geojson").write_text(json.dumps(top, ensure_ascii=False), "cp1252")
    (path := tmp_path / "link.geojson").symlink_to("real.geojson")

    file = pairs_file(path, PLACE.cropped(Window(10, 10, 40, 40)))
    first, _ = file.read().features
    assert len(file.change(marks("new"), [first]).features) == 2
    file.change(marks(), ["new"])
    file.change(marks("new"), [])
    found = json.loads(path.read_text("cp1252"))
    assert path.is_symlink() and (found["name"], found["crs"]) == ("mine", crs)
    assert found["features"][0] == feature
    assert found["features"][1]["geometry"]["coordinates"][0] == [500_023, 5_299_975]


def test_an_undone_removal_brings_back_a_features_own_properties(tmp_path):
    file = pairs_file(path := tmp_path / "p.geojson", PLACE)
    file.change(marks("a"), [])
    path.write_text(path.read_text().replace('"same"', '"crop": "rye", "same"'))
    before = path.read_text()
    assert file.change(marks(), ["a"]).features == {}
    file.change(marks("a"), [])
    assert json.loads(path.read_text()) == json.loads(before)


def test_a_full_disk_leaves_the_earlier_marks(tmp_path, monkeypatch):
    file = pairs_file(tmp_path / "p.geojson", PLACE)
    file.change(marks("a"), [])

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space left.*`pairs`"):
        file.change(marks("b"), ["a"])
    assert list(file.read().features) == ["a"]


@pytest.mark.parametrize("place", PLACES)
def test_an_edit_comes_back_on_the_same_pixels_and_opens_in_a_gis(place, tmp_path):
    crs, transform = PLACES[place]
    georef = Georeference((30, 40), crs and CRS.from_user_input(crs), transform)
    mask = np.random.default_rng(0).random(georef.shape) < 0.6  # with holes, and many parts
    file = pairs_file(path := tmp_path / "p.geojson", georef)
    file.change(marks("a"), [])
    assert '"version": 1' in path.read_text()
    file.change({"b": Edit.of(outline_of(mask), "delete").feature}, [])
    assert '"version": 2' in path.read_text()
    found = Corrections.read(path, georef)
    assert np.array_equal(found.zones(georef.whole) == 0, mask) and found.edits[0].deleted
    part = Window(5, 3, 20, 10)
    assert np.array_equal(found.seen_from(part).zones(Window(0, 0, 20, 10)) == 0, mask[part.slices])
    assert np.array_equal(found.zones_at(np.indices(mask.shape)[::-1].T + 0.9).T == 0, mask)
    frame = geopandas.read_file(path)
    assert frame["edit"][1] == "delete" and frame.is_valid.all()
    file.change({}, ["b"])
    assert '"version": 1' in path.read_text()


def test_a_change_outside_the_image_or_to_another_kind_of_file_is_refused(tmp_path):
    file = pairs_file(path := tmp_path / "p.geojson")
    with pytest.raises(ValueError, match="within the image"):
        file.change({"a": Edit.of(shapely.box(60, 0, 70, 9)).feature}, [])
    file.change(marks("a"), [])
    before = path.read_text()
    with pytest.raises(ValueError, match="not that of a samples file"):
        EditedFile(path, PLACE, SAMPLES).change({}, ["a"])
    assert path.read_text() == before
