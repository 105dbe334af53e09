"""Correcting, classifying and picking a window, as a user does them in Chromium."""

import re
import shutil
import socket

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from playwright.sync_api import expect
from sklearn.metrics import adjusted_rand_score

import regiongraph as rg
from regiongraph.datasets.synthetic import farmland
from regiongraph.viewer.server import Viewer
from tests.browser import viewing, visit
from tests.helpers import UTM, labels, same_partition
from tests.viewer.user import (
    click,
    colours_at,
    download,
    drag,
    free_port,
    on_screen,
    set_level,
    shown_labels,
    stripe,
    use,
)

pytestmark = pytest.mark.xdist_group("browser")


def across(found):
    return found[30, 10::20].tolist()


def run(page, command, id="#command"):
    line = page.text_content(id)
    command(line.removeprefix("regiongraph ") + " --overwrite")
    return line.split()[-1]


def test_edits_hold_through_the_slider_a_fit_a_kill_and_the_export(tab, stripes, command):
    arguments = *stripes, "--port", free_port()
    with viewing(*arguments) as address:
        page = tab(address)
        assert same_partition(across(use(page, "merge", stripe(1), stripe(2))), [0, 1, 1, 2, 3, 4])
        assert across(use(page, "delete", stripe(0)))[0] == 0
        set_level(page, 1)
        assert same_partition(across(shown_labels(page)), [0, 1, 1, 2, 2, 2])
        split = use(page, "split", stripe(3), stripe(5))
        assert same_partition(across(split), [0, 1, 1, 2, 3, 3])
        drag(page, (105, -2), (105, 62))
        cut = shown_labels(page)
        assert cut[9, 103] != cut[9, 107] and same_partition(cut[:, :104], split[:, :104])
        page.keyboard.press("Control+z")
        assert same_partition(shown_labels(page), split)
        page.keyboard.press("Control+Shift+z")
        assert same_partition(shown_labels(page), cut)
        expect(page.locator("#saved")).to_have_text("saved")

    page.keyboard.press("z")  # while the server is dead
    expect(page.locator("#saved")).to_have_text("not saved")
    with viewing(*arguments):
        expect(page.locator("#saved")).to_have_text("saved")
        visit(page, address)
        assert page.input_value("#count") == "1" and same_partition(shown_labels(page), split)
        page.click("#redo")
        assert same_partition(shown_labels(page), cut)
        set_level(page, 4)
        page.click("#fit")
        expect(page.locator("#show-fitted")).to_have_attribute("aria-pressed", "true")
        assert page.input_value("#count") == "4" and same_partition(shown_labels(page), cut)
        page.click("#save-model")
        expect(page.locator("#unsaved")).to_be_hidden()
        download(page, "tif", "exported.tif")
        assert np.array_equal(labels("exported.tif"), shown_labels(page))
        assert np.array_equal(labels(run(page, command)), labels("exported.tif"))
        assert across(use(page, "revert", stripe(0)))[0] > 0


def test_a_corrected_level_has_fills_features_and_a_minimum_area(tab, served, stripes, command):
    page = tab(served(*stripes))
    merged = use(page, "merge", stripe(0), stripe(1))
    page.locator("#opacity").evaluate("(one) => (one.value = 255)")
    for fill in ("colour", "0"):  # the first column is the area
        page.select_option("#fill", fill)
        page.wait_for_function("(fill) => String(state.fill) === fill", arg=fill)
        first, second, third = colours_at(page, (15, 50), (25, 50), (50, 50))
        assert first == second != third
    use(page, "inspect", stripe(0))
    expect(page.locator("#region")).to_have_text(f"Region {merged[0, 0]}")
    expect(page.locator("#area")).to_have_text("region: 9,608 m²")  # 2,400 pixels, on the ground

    page.select_option("#area-unit", "ha")
    page.fill("#min-area", "0.5")
    page.press("#min-area", "Enter")
    assert same_partition(across(shown_labels(page)), [0, 0, 1, 1, 2, 2])
    page.select_option("#format", "tif")
    assert "--min-area 0.5ha" in page.text_content("#command")
    assert np.array_equal(labels(run(page, command)), shown_labels(page))
    expect(page.locator("#min-confidence")).to_be_disabled()
    download(page, "labels", "set.zip")
    shutil.unpack_archive("set.zip", "set")
    assert np.array_equal(labels("set/masks/stripes.tif"), shown_labels(page))


def test_the_confidence_filter_drops_regions(tab, served, command):
    page = tab(served("scene.tif", "--criterion", "general"))
    level = rg.segment("scene.tif", criterion="general")
    least = round(float(level.confidence.mean()), 2)
    page.locator("#min-confidence").fill(str(least))
    found = shown_labels(page)
    assert np.array_equal(found > 0, (level.confidence >= least)[level.labels]) and not found.all()
    page.select_option("#format", "tif")
    assert np.array_equal(labels(run(page, command)), found)


def test_the_scale_the_coordinates_and_the_reference_are_in_place(tab, served, stripes):
    corners = (*UTM["transform"] @ (50, 40), *UTM["transform"] @ (70, 10))
    square = geopandas.GeoSeries([shapely.box(*corners)], crs=32632)
    square.to_crs(4326).to_file("square.gpkg")
    page = tab(served(*stripes, "--reference", "square.gpkg"))
    page.mouse.move(*on_screen(page, (30, 20)))
    x, y = map(float, page.inner_text("#coordinates").split(","))
    assert (x, y) == pytest.approx(UTM["transform"] @ (30, 20), abs=1)
    for _ in range(2):
        metres = float(re.fullmatch(r"(\d+) m", page.inner_text("#scale"))[1])
        length = on_screen(page, (metres / 2, 0))[0] - on_screen(page, (0, 0))[0]
        assert page.locator("#scale").bounding_box()["width"] == pytest.approx(length, rel=0.01)
        page.click("#zoom-in")
        on, off = colours_at(page, (50, 25), (52, 25))
        assert on[1] - on[0] > 100 and off[1] == off[0]
    page.keyboard.press("r")
    assert len(set(colours_at(page, (50, 25), (52, 25)))) == 1


def test_classes_are_clicked_proposed_and_exported(tab, served, stripes, command):
    page = tab(served(*stripes))
    for name, number in (("<b>dark water", 0), ("sand", 5)):
        page.fill("#class-name", name)
        page.press("#class-name", "Enter")
        click(page, stripe(number))
    expect(page.locator("#classified")).to_have_text("The map is from 2 samples.")
    assert page.locator("#classes b").count() == 0 and page.input_value("#fill") == "classes"
    page.locator("#opacity").fill("255")
    seen = ["#{:02X}{:02X}{:02X}".format(*one) for one in colours_at(page, (15, 50), (105, 50))]
    assert seen == geopandas.read_file("stripes.samples.geojson")["colour"].tolist()

    page.keyboard.press("n")
    expect(page.locator("#which")).to_be_visible()
    x, _ = page.evaluate("proposedSample")
    assert 20 < x < 100
    page.click("#answers button:has-text('sand')")
    expect(page.locator("#classified")).to_have_text("The map is from 3 samples.")
    page.wait_for_function("() => !asking")
    download(page, "classes.tif", "exported.tif")
    assert np.array_equal(labels(run(page, command)), labels("exported.tif"))
    assert labels("exported.tif")[30, [10, int(x), 110]].tolist() == [1, 2, 2]

    page.keyboard.press("Escape")
    page.keyboard.press("z")
    expect(page.locator("#classified")).to_have_text("The map is from 2 samples.")
    page.keyboard.press("0")
    page.keyboard.down("Shift")
    click(page, stripe(5))
    expect(page.locator("#classified")).to_contain_text("Name two classes")
    assert len(geopandas.read_file("stripes.samples.geojson")) == 1


@pytest.fixture
def large(command):
    """30 megapixels, of which one small part has data."""
    pixels = farmland(size=256, fields=30)[0].pixels[..., :3].clip(1)
    layout = dict(width=6000, height=5000, count=3, dtype=pixels.dtype, nodata=0, sparse_ok=True)
    with rasterio.open("large.tif", "w", "GTiff", tiled=True, **layout, **UTM) as file:
        file.write(pixels.transpose(2, 0, 1), window=((1000, 1256), (2000, 2256)))


def pick(page, *window):
    for field, value in zip(
        ("columns", "rows", "column", "row"), window[2:] + window[:2], strict=True
    ):
        page.fill(f"#{field}", str(value))
        page.press(f"#{field}", "Enter")
    page.click("#segment")


def test_a_window_is_picked_corrected_and_applied_to_the_whole(tab, large, command):
    arguments = "large.tif", "--port", free_port()
    with viewing(*arguments) as address:
        page = tab(address)
        assert colours_at(page, (2128, 1128)) != colours_at(page, (4000, 4500))
        click(page, (1500, 3000))
        assert page.evaluate("chosenWindow()") == pytest.approx([476, 1976, 2048, 2048], abs=10)
        pick(page, 0, 0, 64, 64)
        expect(page.locator("#message")).to_contain_text("no valid pixel")
        pick(page, 2050, 1020, 200, 180)
        page.wait_for_selector("body[data-ready] #tools")
        set_level(page, 60)
        page.click("button[data-tool=merge]")
        drag(page, (60, 60), (120, 100))
        merged = shown_labels(page)
        assert merged[60, 60] == merged[100, 120] and merged.shape == (180, 200)

    page.keyboard.press("z")
    page.keyboard.press("y")
    with viewing(*arguments):  # which has no window until the page asks for it again
        expect(page.locator("#saved")).to_have_text("saved")
        shown = use(page, "delete", (190, 170))
        page.select_option("#format", "tif")
        assert np.array_equal(labels(run(page, command)), shown)
        page.locator("#scene-command").evaluate("(line) => line.append(' --workers 0')")
        run(page, command, "#scene-command")
        page.click("#to-overview")
        expect(page.locator("#column")).to_have_value("2050")
    whole = labels("large-segments.tif")
    part = whole[1020:1200, 2050:2250]
    assert np.array_equal(part == part[60, 60], shown == shown[60, 60])
    assert (
        np.array_equal(part == 0, shown == 0) and (whole > 0).sum() == 256**2 - (shown == 0).sum()
    )
    assert adjusted_rand_score(part.ravel(), shown.ravel()) > 0.9


def test_a_token_in_the_address_serves_the_whole_page(tab, session_of, stripes):
    with (
        socket.create_server(("127.0.0.1", 0)) as listening,
        Viewer(session_of(" ".join(stripes) + " --window 0,0,80,60"), listening, True) as viewer,
    ):
        page = tab(viewer.url)
        assert use(page, "merge", stripe(0), stripe(1)).max() == 3
        page.click("#to-overview")
        pick(page, 20, 0, 100, 60)
        page.wait_for_selector("body[data-ready] #tools")
        assert page.inner_text("#edits") == "1 edit" and shown_labels(page).max() == 5
