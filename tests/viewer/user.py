"""What a user does and sees in the browser."""

import io
import socket

import numpy as np
import PIL.Image
from playwright.sync_api import expect

import regiongraph as rg

expect.set_options(timeout=30_000)
PAIRS = "stripes.pairs.geojson"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def stripe(number):
    return 20 * number + 10, 30


def on_screen(page, point):
    x, y = page.evaluate("(point) => toScreen(point)", list(point))
    box = page.locator("#map").bounding_box()
    return box["x"] + x, box["y"] + y


def mark(page, first, second, key):
    page.mouse.click(*on_screen(page, stripe(first)))
    page.keyboard.down("Shift")
    page.mouse.click(*on_screen(page, stripe(second)))
    page.keyboard.up("Shift")
    page.keyboard.press(key)


def saved(page):
    """What is on disk at the moment when the page says so."""
    page.evaluate("editing")
    expect(page.locator("#saved")).not_to_have_text("saving…")
    assert page.inner_text("#saved") in ("saved", "")
    pairs, same = rg.datasets.read_pairs(rg.build("stripes.tif", "ids.tif"), PAIRS)
    return sorted(
        (*sorted(pair), one) for pair, one in zip(pairs.tolist(), same.tolist(), strict=True)
    )


def set_level(page, regions):
    page.fill("#count", str(regions))
    page.press("#count", "Enter")


def shown_labels(page):
    script = """async () => {
      await editing;
      await sending;
      await refreshLevel();
      const { places, region } = state.level, numbers = state.level.numbers();
      return Array.from(places, (at) => numbers[region[at]] ?? 0);
    }"""
    found = page.evaluate(script)
    return np.reshape(found, page.evaluate("[height, width]"))


def colours_at(page, *points):
    """As the user sees them."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    seen = PIL.Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return [seen.getpixel(tuple(map(int, on_screen(page, point)))) for point in points]


def download(page, format, name):
    page.select_option("#format", format)
    with page.expect_download() as waiting:
        page.click("#export")
    waiting.value.save_as(name)


def click(page, *points):
    for point in points:
        page.mouse.click(*on_screen(page, point))


def drag(page, first, *points):
    page.mouse.move(*on_screen(page, first))
    page.mouse.down()
    for point in points:
        page.mouse.move(*on_screen(page, point))
    page.mouse.up()


def use(page, tool, *points):
    """Click with a tool, and give the regions that are then on screen."""
    page.click(f"[data-tool={tool}]:is(button)")
    click(page, *points)
    return shown_labels(page)
