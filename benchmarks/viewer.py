"""How quickly the viewer answers, in headless Chromium. Prints its tables of docs/results/.

python benchmarks/viewer.py IMAGE
"""

import argparse
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import PIL.Image
import psutil
import rasterio
from skimage.segmentation import mark_boundaries
from speed import seconds
from tables import row, table

import regiongraph as rg

sys.path.append(str(Path(__file__).parents[1]))
from tests.browser import chromium, viewing, visit

SIDE = 2048
FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
# From each move of the slider until the frame that shows it is done.
SLIDE = """async () => {
  const slider = document.getElementById("slider"), times = [];
  for (let step = 0; step <= 100; step++) {
    const began = performance.now();
    slider.value = 20 * Math.abs(50 - step);
    slider.dispatchEvent(new Event("input"));
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    times.push(performance.now() - began);
  }
  return times;
}"""


def slider(page, peer):
    table("window", "fill", "median step", "slowest step", "ratio to the peer")
    for width, height in ((1920, 1080), (3840, 2160)):
        page.set_viewport_size(dict(width=width, height=height))
        for fill in ("none", "mean colour", "std_1", "perimeter"):
            page.select_option("#fill", label=fill)
            page.wait_for_timeout(1000)
            times = np.array(page.evaluate(SLIDE))
            spent = (f"{one:.0f} ms" for one in (np.median(times), times.max()))
            row(f"{width}x{height}", fill, *spent, f"{1000 * peer / np.median(times):.0f}x")
    page.set_viewport_size(dict(width=1920, height=1080))


def answer(page, count):
    """The answers are arbitrary, which makes a fit take more turns than true ones would."""
    for key in np.random.default_rng(0).choice(["s", "d"], count):
        page.wait_for_function("() => !asking && proposed")
        page.keyboard.press(key)
    page.wait_for_selector("#saved:text-is('saved')")


def fit(page):
    before = page.evaluate("state.tree.about.id")
    page.click("#fit")
    page.wait_for_function("(before) => state.tree.about.id !== before", arg=before)


def click(page):
    page.click("#lines")
    page.wait_for_selector("#features dd")


# From the end of a gesture until it is on disk, and the frame that shows it is done.
EDIT = """async ([gesture, share]) => {
  const at = [width * ((share * 7) % 1), height * share];
  const { level } = state, own = level.regionAt(at);
  if (own === undefined) return null;
  const [x0, y0, x1, y1] = level.box(level.span(own)), others = [...level.neighbours(own).values()];
  const far = level.heart(level.span(own)), across = [[at[0], y0 - 2], [at[0], y1 + 2]];
  const points = {
    merge: [at, others[0]?.point ?? at], stroke: [at, [at[0] + 150, at[1] + 50]], split: [at, far],
    cut: across, delete: [at],
  }[gesture];
  const began = performance.now();
  try {
    await (gesture === "undo" ? undo() : edit(gesture, points));
  } catch {
    return null;  // such as two points in one superpixel
  }
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - began;
}"""


def edits(page):
    table("edit", "median", "slowest", "edits made")
    shares = iter(np.random.default_rng(0).random(500).tolist())
    for gesture in ("merge", "stroke", "split", "cut", "delete", "undo"):
        times = (page.evaluate(EDIT, [gesture, next(shares)]) for _ in range(20))
        times = [one for one in times if one is not None]
        row(gesture, f"{np.median(times):.0f} ms", f"{max(times):.0f} ms", str(len(times)))
    times = []
    for _ in range(10):
        began = time.perf_counter()
        page.evaluate("setLevel(state.tree.count + 50)")
        page.evaluate(FRAME)
        times.append(1000 * (time.perf_counter() - began))
    row(
        "a step of the slider, with edits", f"{np.median(times):.0f} ms", f"{max(times):.0f} ms", ""
    )


def classes(page, pixels):
    """The class of a click is its third of the brightness, or a random one for 3 clicks in 10."""
    random, grey = np.random.default_rng(0), pixels.mean(axis=2)
    thirds = np.digitize(grey, np.quantile(grey, [1 / 3, 2 / 3]))
    shown = "() => !sending && classMap?.stamp === onDisk.samples.stamp"

    def add(count):
        for x, y in random.integers(0, SIDE, (count, 2)).tolist():
            name = f"class {random.integers(5) if random.random() < 0.3 else thirds[y, x]}"
            page.evaluate("([name, at]) => addSample(name, at, [])", [name, [x, y]])
        page.wait_for_function(shown)
        page.evaluate(FRAME)

    timed("the first class, to the first map", lambda: add(10))
    for total, before in ((20, 5), (50, 25), (100, 45)):
        add(before)
        times = [seconds(lambda: add(1), repeats=1)[0] for _ in range(5)]
        row(f"a sample, to the map of {total}", f"{np.median(times):.1f} s")
    timed("a proposed region", lambda: page.evaluate("proposeSample()"))


def large(pixels, folder, browser):
    """400 megapixels in tiles of 512 with overviews, made of mirrored copies of the image."""
    block = np.pad(pixels, [(0, SIDE), (0, SIDE), (0, 0)], "symmetric").transpose(2, 0, 1)
    layout = dict(count=3, dtype="uint8", tiled=True, blockxsize=512, blockysize=512)
    place = dict(crs="EPSG:32640", transform=rasterio.Affine(0.5, 0, 3e5, 0, -0.5, 2.8e6))
    size, path = (
        dict(width=20_000, height=20_000, compress="deflate", zlevel=1),
        folder / "large.tif",
    )
    with rasterio.open(path, "w", "GTiff", **layout, **place, **size, num_threads=2) as file:
        for top, left in product(range(0, 20_000, 2 * SIDE), repeat=2):
            part = block[:, : 20_000 - top, : 20_000 - left]
            file.write(part, window=((top, top + part.shape[1]), (left, left + part.shape[2])))
        file.build_overviews([2, 4, 8, 16, 32])
    table("400 megapixels", "time", "peak memory of the server")
    page, began = browser.new_page(), time.perf_counter()
    with viewing(path, "--port", 0) as address:
        (server,) = (one for one in psutil.Process().children() if "view" in one.cmdline())

        def report(name):
            status = Path(f"/proc/{server.pid}/status").read_text()
            peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
            row(name, f"{time.perf_counter() - began:.1f} s", f"{peak:.2f} GB")

        visit(page, address)
        report("from the command to the overview")
        began = time.perf_counter()
        page.click("#segment")
        page.wait_for_selector("body[data-ready] #tools", timeout=120_000)
        report("from a click to a window of 2048 by 2048")


def timed(name, job):
    row(name, f"{seconds(job, repeats=1)[0]:.1f} s")


def run(image, folder):
    pixels = np.array(PIL.Image.open(image).convert("RGB"))[:SIDE, :SIDE]
    pixels = np.pad(pixels, [(0, SIDE - n) for n in pixels.shape[:2]] + [(0, 0)], "symmetric")
    PIL.Image.fromarray(pixels).save(scene := folder / "scene.png")
    tree = rg.merge(rg.build(pixels))
    (peer,) = seconds(lambda: mark_boundaries(pixels, tree.cut(regions=1000).labels.numpy()))
    rg.write(tree, file := folder / "scene.html")
    print(f"{tree.graph.num_nodes:,} superpixels; the file has {file.stat().st_size / 1e6:.0f} MB")
    print(f"The peer, a cut with scikit-image's mark_boundaries, takes {1000 * peer:.0f} ms")

    with chromium() as browser:
        page, began = browser.new_page(), time.perf_counter()
        page.set_default_timeout(120_000)
        with viewing(scene, "--port", 0) as address:
            visit(page, address)
            started = time.perf_counter() - began
            slider(page, peer)
            table("from", "until the page shows it")
            row("the command", f"{started:.1f} s")
            page.select_option("#fill", "none")
            page.click("#home")
            timed("the first click at a level", lambda: click(page))
            for name, count in (("the first fit, of 25 marks", 25), ("a fit of 100", 75)):
                page.keyboard.press("Escape")
                page.keyboard.press("n")
                answer(page, count)
                timed(name, lambda: fit(page))
        timed("opening the file", lambda: visit(page, file.as_uri()))
        with viewing(scene, "--port", 0, "--pairs", folder / "edits.geojson") as address:
            visit(page, address).wait_for_timeout(3000)  # as long as a user looks at it
            classes(page, pixels)
            page.select_option("#fill", "none")
            page.keyboard.press("0")
            print(f"\nEdits at the automatic level, of {page.input_value('#count')} regions")
            edits(page)
        with viewing(
            scene, "--port", 0, "--pairs", folder / "b.geojson", "--regions", 1200
        ) as address:
            visit(page, address).wait_for_timeout(3000)
            largest = np.bincount(tree.cut(regions=1200).labels.ravel()).max() / SIDE**2
            print(f"\nEdits at 1200 regions, of which the largest covers {largest:.0%}")
            edits(page)
        large(pixels, folder, browser)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path, help=f"is cut or mirrored to {SIDE} pixels a side")
    with tempfile.TemporaryDirectory() as temporary:
        run(parser.parse_args().image, Path(temporary))
