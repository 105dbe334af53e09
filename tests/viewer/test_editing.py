"""Edits and filters, through the routes."""

import io
import warnings
import zipfile
from base64 import b64decode

import geopandas
import numpy as np
import pytest
import shapely

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.utils.label_maps import connected_components
from tests.helpers import labels, same_partition, write_tiff
from tests.viewer.client import by_command


@pytest.fixture
def page(client, stripes):
    return client(" ".join(stripes))


def across(page, regions):
    return page.labels(regions)[30, 10::20].tolist()


def test_a_split_follows_the_hierarchy_and_undoes_a_merge(page):
    page.edit(1, "split", [10, 30], [70, 30])
    assert across(page, 1) == across(page, 6) == [1, 1, 2, 2, 2, 2]
    page.edit(6, "split", [70, 5], [110, 5])
    assert same_partition(across(page, 1), [0, 0, 1, 1, 2, 2])
    change = page.edit(6, "merge", [50, 5], [90, 5])
    assert [one.get("edit", one.get("same")) for one in change["remove"]] == [
        False,
        "object",
        "object",
    ]
    assert len(set(across(page, 6))) == 2
    page.send(change["remove"], change["add"])
    assert same_partition(across(page, 1), [0, 0, 1, 1, 2, 2])


def test_a_line_cuts_through_superpixels_and_only_the_region_that_it_is_longest_in(page):
    before = page.labels(3)
    page.edit(3, "cut", [36, -5], [41, 8], [75, 52], [85, 66])
    after, (y, x) = page.labels(3), np.indices(before.shape) + 0.5
    middle, side = before == before[0, 50], (x - 41) * 44 - (y - 8) * 34
    assert same_partition(after[~middle], before[~middle]) and after.max() == 4
    clear = middle & (abs(side) > 60) & (y > 8) & (y < 52)
    assert same_partition(after[clear], side[clear] > 0)
    assert len(connected_components(after, after > 0)[1]) == 4
    table = geopandas.read_file(
        io.BytesIO(page.post(f"{page.level(3)}/export", format="geojson").data)
    )
    pixels = rg.read("stripes.tif").pixels
    assert table["mean_1"].tolist() == pytest.approx(
        [pixels[after == i + 1].mean() for i in range(4)]
    )
    found = page.get(f"{page.level(3)}/regions/4").json
    assert float(dict(found["features"])["area_m2"]) == pytest.approx(table["area_m2"][3])
    assert set(found["costs"]) == {"1", "2", "3"} - ({"1"} if (after[:, 40] != 4).all() else set())


def test_revert_removes_what_concerns_one_region(page):
    page.edit(6, "stroke", [5, 5], [45, 5])
    page.edit(6, "delete", [70, 5])
    page.send([dict(id="a", same=True, ends=[[90, 5], [110, 5]])], [])
    assert across(page, 6) == [2, 2, 2, 0, 1, 1]
    for x, left in ((70, [0, 0, 0, 1, 2, 2]), (25, [0, 1, 2, 3, 4, 4]), (95, range(6))):
        page.edit(6, "revert", [x, 50])
        assert same_partition(across(page, 6), left)
    assert "--pairs" not in page.about()["command"]


@pytest.mark.parametrize(
    ("gesture", "points", "message"),
    [
        ("merge", [[5, 5], [6, 6]], "two regions or more"),
        ("stroke", [[-50, -9], [1e12, -9]], "two regions or more"),
        ("split", [[5, 5], [110, 5]], "in one region"),
        ("split", [[5, 5], [9, 50]], "draw a line between them"),
        ("cut", [[5, -5], [5, 30]], "right across"),
        ("delete", [[-1, 5]], "no region here"),
        ("revert", [[5, 5]], "no edit or mark"),
        ("_change", [[5, 5]], "needs 'points', and a 'gesture'"),
        ("delete", [[5]], "must be [x, y]"),
    ],
)
def test_a_gesture_that_means_nothing_says_so(page, gesture, points, message):
    assert message in page.edit(3, gesture, *points)


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_change_nothing_else_and_replay(client, command, seed):
    page, random = client(), np.random.default_rng(seed)
    page.fit()  # whose marks are constraints too
    done = 0
    for regions in random.choice([8, 30, 200], 25).tolist():
        gesture = str(random.choice(["stroke", "split", "cut", "delete"], p=[0.2, 0.3, 0.4, 0.1]))
        before, start = page.labels(regions), random.uniform(0, 64, 2)
        points = [
            start.tolist(),
            (start + random.normal(0, 30 if gesture == "cut" else 6, 2)).tolist(),
        ]
        if isinstance(change := page.edit(regions, gesture, *points), str):
            continue
        shapes = [shapely.from_wkb(b64decode(one["wkb"])) for one in change["add"] if "edit" in one]
        masks = [shapely.contains_xy(one, *np.indices((64, 64))[::-1] + 0.5) for one in shapes]
        after, rest, done = page.labels(regions), ~np.any(masks, axis=0), done + 1
        assert same_partition(after[rest], before[rest])
        assert not set(before[rest]) & set(before[~rest]) and not set(after[rest]) & set(
            after[~rest]
        ) - {0}
        assert all(len(set(after[mask])) == 1 for mask in masks)
    assert done > 8
    for name in ("first", "fitted"):
        assert np.array_equal(page.labels(30, name), by_command(command, page.about(name), 30))


@pytest.mark.parametrize(
    ("stored", "line", "filters"),
    [
        ("", "scene.tif --window 4,2,58,60", "min_area=0.02ha"),
        ("", "scene.tif --criterion ward --schedule mutual", "min_area=50"),
        ("", "scene.tif --criterion lsah", "min_area=50"),
        ("", "scene.tif --criterion multiresolution -p scale=40", "min_area=50.5"),
        ("", "scene.tif --criterion general", "min_area=200m2&min_confidence=0.5"),
        ("--criterion my.py:weak_border", "scene.rag --image scene.tif", "min_area=50"),
    ],
)
def test_the_command_gives_the_level_with_its_filters_and_edits(
    client, command, stored, line, filters
):
    if stored:
        command(f"segment scene.tif {stored} -o scene.rag")
    page, regions = client(line), 12 if "general" in line else 90
    flags = "--" + filters.replace("_", "-").replace("&", " --")
    filtered = page.labels(regions, query=filters)
    assert filtered.max() < regions
    assert np.array_equal(filtered, by_command(command, page.about(), regions, flags))
    assert "add" in page.edit(regions, "stroke", [5, 5], [50, 20])
    assert "add" in page.edit(regions, "cut", [30, -5], [35, 70])
    page.send([dict(id="a", same=False, ends=[[10, 50], [14, 56]])], [])
    found = page.labels(regions, query=filters)
    assert np.array_equal(found, by_command(command, page.about(), regions, flags))


def test_a_fitted_model_merges_small_regions_as_its_command_does(client, command):
    (page := client()).fit()
    found = page.labels(90, "fitted", "min_area=50")
    assert np.array_equal(found, by_command(command, page.about("fitted"), 90, "--min-area 50"))


def test_a_wrong_filter_is_refused(page):
    for query, message in (
        ("min_confidence=0.5", "--criterion general"),
        ("min_area=5m", "`min_area` must be"),
        ("min_area=-1", "`min_area` must be"),
    ):
        assert message in page.get(f"{page.level(3)}/labels?{query}").json["error"]


def test_no_pair_is_proposed_inside_an_edit(page):
    def proposed():
        spans = page.post(f"{page.level(5)}/proposal").json["spans"]
        return page.session.viewed["first"].row.place.argsort()[spans[0][0] : spans[1][1]]

    before = proposed()
    for stripe in before.tolist():
        page.edit(6, "delete", [20 * stripe + 10, 5])
    assert set(proposed()) - set(before)


def test_the_corrected_level_is_a_set_that_train_takes(client, command):
    pixels = farmland(size=64, fields=8)[0].pixels
    pixels[:4] = 0
    write_tiff("farm.tif", pixels, nodata=0)
    page = client("farm.tif")
    page.edit(8, "stroke", [5, 9], [50, 20])
    page.edit(8, "delete", [50, 60])
    data = page.post(f"{page.level(8)}/export", format="labels").data
    zipfile.ZipFile(io.BytesIO(data)).extractall("set")
    assert np.array_equal(labels("set/masks/farm.tif"), page.labels(8))
    image = rg.read("set/images/farm.tif")
    assert np.array_equal(image.pixels, pixels) and image.valid.sum() == 60 * 64
    with warnings.catch_warnings(action="ignore"):  # that one image must also validate
        assert "wrote m.safe" in command("train edge-scorer set --steps 2 -o m.safetensors")[0]
