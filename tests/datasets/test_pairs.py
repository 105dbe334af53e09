import json
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from affine import Affine

import regiongraph as rg
from regiongraph.datasets import read_pairs, write_pairs

# A ring, the square inside it, and a strip beside both.
LABELS = np.c_[np.pad(np.ones((5, 5), int), 3), np.full((11, 3), 2)]
PAIRS, SAME = [[0, 1], [2, 0]], [True, False]
UTM = "EPSG:32633", Affine(10, 0, 500_000, 0, -10, 5_000_000)
PLACES = {
    "none": (None, Affine.identity()),
    "world file": (None, Affine(2, 0.5, 100, 0.5, -2, 300)),
    "utm": UTM,
    "degrees past 180": ("EPSG:4326", Affine(0.01, 0, 179.95, 0, -0.01, 10)),
    "antimeridian": ("EPSG:32660", Affine(100, 0, 833_000, 0, -100, 1000)),
    "site": ('LOCAL_CS["site",UNIT["metre",1]]', Affine(1, 0, 0, 0, -1, 50)),
    "mars": ("IAU_2015:49910", Affine(10, 0, 0, 0, -10, 0)),
}


def placed(crs, transform):
    image = rg.Image(np.zeros(LABELS.shape), np.ones(LABELS.shape, bool), crs, transform)
    return rg.build(image, LABELS)


def listed(graph, path):
    return [part.tolist() for part in read_pairs(graph, path)]


@pytest.fixture
def path(tmp_path):
    write_pairs(placed(*UTM), PAIRS, SAME, tmp_path / "p.geojson")
    return tmp_path / "p.geojson"


@pytest.mark.parametrize("place", PLACES)
def test_pairs_come_back_and_open_in_a_gis(place, path):
    write_pairs(graph := placed(*PLACES[place]), PAIRS, SAME, path)
    assert listed(graph, path) == [PAIRS, SAME]
    frame = geopandas.read_file(path)
    assert frame["same"].tolist() == SAME and set(frame.geom_type) == {"LineString"}
    if place in ("utm", "antimeridian"):
        assert (
            "crs" not in json.loads(path.read_text())
            and shapely.length(frame.geometry.values).max() < 0.1
        )
        inner = frame.to_crs(graph.crs).geometry[0].coords[1]
        assert inner == pytest.approx(graph.transform @ (5.5, 5.5), abs=1e-4)


def test_pairs_outlive_other_superpixels_and_another_grid(path):
    finer = rg.Image(
        np.zeros((22, 28)), np.ones((22, 28), bool), UTM[0], UTM[1] @ Affine.scale(0.5)
    )
    pairs, same = read_pairs(rg.build(finer, "pixels"), path)
    assert (
        LABELS.repeat(2, 0).repeat(2, 1).ravel()[pairs].tolist() == PAIRS and same.tolist() == SAME
    )
    with pytest.warns(UserWarning, match="of the 2 pairs .* 1 lie in one region"):
        assert listed(rg.contract(placed(*UTM), [0, 0, 1]), path) == [[[1, 0]], [False]]
    with pytest.warns(UserWarning, match="2 end outside the image"):
        assert listed(placed("EPSG:32733", UTM[1]), path) == [[], []]


def test_version_1_opens():
    """The file is never written again."""
    path = Path(__file__).with_name("pairs-version-1.geojson")
    assert listed(placed(*UTM), path) == [PAIRS, SAME]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_a_gis_saves_it(path, encoding):
    frame = geopandas.read_file(path).to_crs(3857).rename(columns={"same": "SAME"})
    frame["SAME"], frame["note"] = frame["SAME"].astype(int), "é"
    lines = shapely.force_3d(shapely.segmentize(frame.geometry.values, 10))
    frame.geometry = [shapely.MultiLineString([line]) for line in lines]
    path.unlink()
    frame.to_file(path)
    path.write_text(text := path.read_text("utf-8"), encoding)
    assert '"regiongraph"' not in text and listed(placed(*UTM), path) == [PAIRS, SAME]


def test_no_pairs(path):
    write_pairs(placed(*UTM), [], [], path)
    assert listed(placed(*UTM), path) == [[], []]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"version": 1', '"version": 3', "format version 3.*upgrade"),
        ('"same": false', '"same": null', "'same' of feature 2 is 'none'"),
        ('"same": true', '"same": "maybe"', "'same' of feature 1 is 'maybe'"),
        ("LineString", "Polygon", "feature 1 is not one line"),
        ('"features"', '"other"', "it lacks 'features'"),
        ("]}\n", "", "cannot read .* as pairs"),
        ('"features"', '"crs": {"properties": {"name": "no"}}, "features"', "as pairs"),
    ],
)
def test_a_wrong_file_is_refused(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_pairs(placed(*UTM), path)


@pytest.mark.parametrize(
    "pairs, same", [([[0, 3]], [1]), ([[1, 1]], [1]), ([[0, 1]], [0.5]), ([[0], [1]], [1])]
)
def test_wrong_pairs_replace_no_file(path, pairs, same):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"two different nodes|True or False|transpose"):
        write_pairs(placed(*UTM), pairs, same, path)
    assert path.read_bytes() == before
