"""The page, as a user drives it."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pandas
import PIL.Image
import pytest
import rasterio
import torch
from playwright.sync_api import expect

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from tests.browser import viewing, visit
from tests.helpers import labels, same_partition, write_tiff
from tests.viewer.user import (
    PAIRS,
    colours_at,
    download,
    free_port,
    mark,
    on_screen,
    saved,
    set_level,
    shown_labels,
    stripe,
)

pytestmark = pytest.mark.xdist_group("browser")
HOSTILE = "<img src=x onerror=alert(1)><!--<script>"


def neighbours(page):
    rows = page.locator("#neighbours tr").all_inner_texts()
    return {int(row.split()[0]): [float(cell) for cell in row.split()[1:]] for row in rows}


@pytest.mark.thorough
def test_load_slide_mark_undo_restart_fit_and_export(tab, stripes, command):
    port = free_port()
    with viewing(*stripes, "--port", port) as address:
        page = tab(address)
        page.locator("#slider").fill("1000")
        assert np.unique(shown_labels(page)).tolist() == [1]
        page.locator("#slider").fill("0")
        assert shown_labels(page)[0, ::20].tolist() == [1, 2, 3, 4, 5, 6]
        for first, key in enumerate("sddss"):
            mark(page, first, first + 1, key)
        page.keyboard.press("Control+z")
        wanted = [(0, 1, True), (1, 2, False), (2, 3, False), (3, 4, True)]
        assert saved(page) == wanted

    mark(page, 4, 5, "d")
    expect(page.locator("#saved")).to_have_text("not saved")
    with viewing(*stripes, "--port", port):
        expect(page.locator("#saved")).to_have_text("saved")
        assert saved(page) == [*wanted, (4, 5, False)]
        page = tab(address)
        expect(page.locator("#tally")).to_contain_text("2 same, 3 different")
        page.click("#fit")
        expect(page.locator("#fitted")).to_contain_text("keeps 5 of 5 marks")
        expect(page.locator("#show-fitted")).to_have_attribute("aria-pressed", "true")
        assert shown_labels(page)[0, ::20].tolist() == [1, 1, 2, 3, 3, 4]
        page.click("#save-model")
        expect(page.locator("#unsaved")).to_be_hidden()
        download(page, "tif", "exported.tif")
        line = page.text_content("#command")
    assert "--criterion stripes-model-1.safetensors" in line
    command(line.removeprefix("regiongraph "))
    assert labels("exported.tif")[0, ::20].tolist() == [1, 1, 2, 3, 3, 4]
    assert np.array_equal(labels("stripes-6.tif"), labels("exported.tif"))


@pytest.mark.thorough
def test_two_tabs_lose_nothing_and_undo_only_their_own(tab, served, stripes):
    address = served(*stripes)
    first, second = tab(address), tab(address)
    mark(first, 0, 1, "s")
    mark(second, 2, 3, "d")
    mark(first, 4, 5, "s")
    saved(first)
    assert saved(second) == [(0, 1, True), (2, 3, False), (4, 5, True)]
    expect(second.locator("#tally")).to_contain_text("2 same, 1 different")
    visit(second, address)
    for _ in range(3):
        second.keyboard.press("z")
    assert saved(second) == [(0, 1, True), (4, 5, True)]
    expect(first.locator("#tally")).to_contain_text("2 same, 0 different")


def test_a_stroke_joins_all_that_it_crosses_and_is_undone_at_once(tab, served, stripes):
    page = tab(served(*stripes))
    page.click("[data-tool=pair]")
    for number in (0, 4, 2, 3):  # the first three do not touch
        page.mouse.click(*on_screen(page, stripe(number)))
    page.click("#different")
    assert saved(page) == [(2, 3, False)]
    page.keyboard.press("3")
    page.mouse.move(*on_screen(page, (22, 25)))
    page.mouse.down()
    page.mouse.move(*on_screen(page, (95, 40)))  # in one leap
    page.mouse.up()
    assert saved(page) == [(1, 2, True), (2, 3, True), (3, 4, True)]
    page.click("#undo")
    assert saved(page) == [(2, 3, False)]


def test_keys_alone_answer_proposals_and_a_new_answer_replaces_the_old(tab, served, stripes):
    page = tab(served(*stripes[:3], "--regions", "4"))
    tree = rg.merge(rg.build("stripes.tif", "ids.tif"))
    order = rg.training.propose(tree, regions=4).tolist()
    for key, merge in zip("nnd", order, strict=False):  # ask, skip, and answer
        page.keyboard.press(key)
        page.wait_for_function("() => !asking && proposed")
        assert page.evaluate("state.tree.joined[state.spans[1][0]]") == merge
    ((a, b, same),) = saved(page)
    before, after = (tree.cut(regions=6 - order[1] - i).grid.owner for i in (0, 1))
    assert (before[a] != before[b], after[a] == after[b], same) == (True, True, False)
    page.keyboard.press("z")
    assert saved(page) == []

    page.wait_for_function("() => !asking")
    page.keyboard.press("0")
    set_level(page, 6)
    page.mouse.click(*on_screen(page, stripe(0)))
    expect(page.locator("#region")).to_have_text("Region 1")
    for key in ("ArrowDown", "s", "d"):
        page.keyboard.press(key)
    assert saved(page) == [(0, 1, False)]
    page.keyboard.press("Delete")
    assert saved(page) == []


def test_a_click_shows_features_and_the_criterions_costs(tab, served):
    page = tab(served("scene.tif", "--criterion", "ward", "--regions", "12"))
    tree = rg.merge(rg.build("scene.tif"), "ward")
    graph = tree.cut(regions=12)
    node = int(graph.labels[32, 32])
    page.mouse.click(*on_screen(page, (32.5, 32.5)))
    expect(page.locator("#region")).to_have_text(f"Region {node + 1}")
    own, found = graph.edge_index[0] == node, page.locator("#neighbours tr").all_inner_texts()
    rows = np.array([row.replace(",", "").split() for row in found], float)
    costs, order = rg.score(graph, "ward")[own].sort()
    others = graph.edge_index[1, own][order]
    wanted = torch.column_stack([others + 1, graph.edge_length[own][order], costs])
    np.testing.assert_allclose(rows[:, :3], wanted, rtol=0.006)
    first = int((graph.grid.owner == node).nonzero()[0])
    for other, cost in zip(others.tolist(), rows[:, 3], strict=True):
        second = int((graph.grid.owner == other).nonzero()[0])
        owners = {n: tree.cut(regions=n).grid.owner for n in range(1, 12)}
        joined = max(n for n, owner in owners.items() if owner[first] == owner[second])
        assert cost == pytest.approx(float(tree.costs[-joined]), rel=0.006)
    assert f"area\n{int(graph.area[node]):,}\n" in page.inner_text("#features")

    download(page, "gpkg", "level.gpkg")
    assert geopandas.read_file("level.gpkg")["area"].tolist() == graph.area.tolist()


def test_bands_fills_borders_pan_and_zoom_show_on_screen(tab, served, command):
    pixels = np.zeros((60, 120, 4), np.uint16)
    pixels[:, :60], pixels[:, 60:] = (900, 0, 0, 0), (0, 900, 0, 900)
    pixels[:30, :60, 2] = 900
    write_tiff("halves.tif", pixels)
    write_tiff("ids.tif", (pixels[..., :1] > 0).astype(np.uint8))
    page = tab(served("halves.tif", "--superpixels", "ids.tif", "--regions", "2"))
    points = (30, 15), (30, 45), (90, 30)
    assert colours_at(page, *points) == [(255, 0, 255), (255, 0, 0), (0, 255, 0)]
    page.select_option("#red", label="4")
    page.wait_for_function("() => sums[0] + sums[4] === 255 * 3600 && sums[0] === sums[1]")
    assert colours_at(page, *points) == [(0, 0, 255), (0, 0, 0), (255, 255, 0)]

    page.select_option("#fill", "colour")
    page.locator("#opacity").fill("255")
    assert colours_at(page, *points) == [(0, 0, 128), (0, 0, 128), (255, 255, 0)]
    page.select_option("#fill", label="mean_1")
    expect(page.locator("#high")).to_have_text("900")
    assert colours_at(page, *points) == [(253, 231, 36), (253, 231, 36), (68, 1, 84)]

    page.select_option("#fill", "none")
    across = [(60 + i / 20, 45) for i in range(-4, 5)]
    assert len(set(colours_at(page, *across))) == 3
    page.keyboard.press("b")
    assert len(set(colours_at(page, *across))) == 2

    x, y = map(round, on_screen(page, (30, 15)))
    page.mouse.move(x, y)
    page.mouse.wheel(0, -200)
    page.wait_for_function("() => moved")
    assert on_screen(page, (30, 15)) == pytest.approx((x, y), abs=1)
    assert on_screen(page, (31, 15))[0] - x > 8
    page.mouse.down()
    page.mouse.move(x + 50, y + 20, steps=3)
    page.mouse.up()
    assert on_screen(page, (30, 15)) == pytest.approx((x + 50, y + 20), abs=1)
    assert colours_at(page, (30, 15)) == [(0, 0, 255)]


def test_the_file_needs_no_server_and_has_every_level_and_feature(tab, tmp_path):
    image = farmland(size=48, fields=6)[0]
    image.valid[20:23], image.valid[5:9, 5:9] = False, False
    graph = rg.build(image).with_feature("peak", image.pixels[..., 0], combine="max")
    tree = rg.merge(graph.with_feature("spread", image.pixels[..., :2], combine="moments"))
    rg.write(tree, tmp_path / "page.html")
    page = tab((tmp_path / "page.html").as_uri())
    assert page.input_value("#count") == str(rg.auto_level(tree))
    expect(page.locator("#fit")).to_be_hidden()
    for regions in (10**6, 1, 100, 9):
        set_level(page, regions)
        assert np.array_equal(shown_labels(page), tree.cut(regions=regions).labels + 1)
    download(page, "csv", tmp_path / "page.csv")
    rg.write(level := tree.cut(regions=9), tmp_path / "ours.csv")
    shown, table = (pandas.read_csv(tmp_path / f"{name}.csv") for name in ("page", "ours"))
    table = table.drop(columns=["area_m2", "perimeter_m"])  # the page has no polygons
    pandas.testing.assert_frame_equal(shown, table, check_dtype=False, rtol=1e-5)
    download(page, "png", tmp_path / "page.png")
    rg.write(level, tmp_path / "ours.png")
    ours, theirs = (np.array(PIL.Image.open(tmp_path / f"{n}.png")) for n in ("ours", "page"))
    assert np.array_equal(ours, theirs)

    page.mouse.click(*on_screen(page, (40.5, 40.5)))
    node = int(level.labels[40, 40])
    expect(page.locator("#region")).to_have_text(f"Region {node + 1}")
    assert set(neighbours(page)) == set(
        (level.edge_index[1, level.edge_index[0] == node] + 1).tolist()
    )


def test_a_notebook_shows_the_upper_levels(tab, tmp_path, monkeypatch):
    monkeypatch.setattr("regiongraph.viewer.page._NOTEBOOK_REGIONS", 50)
    tree = rg.merge(rg.build(farmland(size=48, fields=6)[0]))
    (tmp_path / "book.html").write_text(f"<body data-ready>{tree._repr_html_() * 2}", "utf-8")
    for frame in tab((tmp_path / "book.html").as_uri()).frames[1:3]:
        frame.wait_for_selector("body[data-ready]")
        for asked, regions in ((7, 7), (99, 50)):
            set_level(frame, asked)
            assert same_partition(shown_labels(frame), tree.cut(regions=regions).labels)
        assert frame.text_content("#command").startswith("rg.write(tree.cut(regions=50)")


def test_names_stay_text(tab, served, command):
    name = f"{HOSTILE}'$(a).tif"
    Path("scene.tif").rename(name)
    with rasterio.open(name, "r+") as file:
        file.set_band_description(1, f"</script>{HOSTILE}")
    address = served(name)
    command(f'segment "{name}" -o page.html')
    for page in (tab(address), tab(Path("page.html").resolve().as_uri())):
        assert page.inner_text("#title") == name
        assert page.locator("#red option").first.text_content() == f"1 </script>{HOSTILE}"
        assert page.locator("img").count() == 0
    out, _ = command(page.text_content("#command").removeprefix("regiongraph "))
    assert f" {page.input_value('#count')} regions" in out


def test_a_mark_that_cannot_be_written_is_not_shown_as_saved(tab, served, stripes):
    page = tab(served(*stripes))
    Path(PAIRS).write_text("{")
    mark(page, 0, 1, "s")
    expect(page.locator("#saved")).to_have_text("not saved")
    expect(page.locator("#message")).to_contain_text("cannot read")
    assert Path(PAIRS).read_text() == "{"
    Path(PAIRS).write_text(json.dumps(dict(type="FeatureCollection", features=[])))
    expect(page.locator("#saved")).to_have_text("saved")
    assert saved(page) == [(0, 1, True)]


@pytest.mark.parametrize("valid", [0, 1])
def test_a_page_of_no_region_or_one(tab, tmp_path, valid):
    rg.write(rg.merge(rg.build(rg.read([[5.0]], mask=[[valid]]))), tmp_path / "page.html")
    page = tab((tmp_path / "page.html").as_uri())
    page.locator("#slider").fill("300")
    page.select_option("#fill", label="area")
    page.mouse.click(*on_screen(page, (0.5, 0.5)))
    expect(page.locator("#region")).to_have_text("Region 1" if valid else "Region")
    assert page.input_value("#count") == str(valid)
