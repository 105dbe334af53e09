"""Takes viewer.jpg in Chromium, in a folder in which `regiongraph demo` has been run."""

import sys
from pathlib import Path

import geopandas

import regiongraph as rg

sys.path.append(str(Path(__file__).parents[1]))
from tests.browser import chromium, viewing, visit
from tests.viewer.user import click, drag, use

image, samples = rg.read("demo/scene.tif"), geopandas.read_file("demo/cover_samples.gpkg")
height, width = image.valid.shape
with chromium() as browser, viewing("demo/scene.tif", "--port", 0) as address:
    page = visit(browser.new_page(viewport=dict(width=1200, height=800)), address)
    for name, own in samples.groupby("cover").head(4).groupby("cover"):
        page.fill("#class-name", name)
        page.press("#class-name", "Enter")
        click(page, *(~image.transform @ (point.x, point.y) for point in own.geometry))
    page.wait_for_function("() => !sending && classMap?.stamp === onDisk.samples.stamp")
    page.select_option("#fill", "none")
    use(page, "delete", (0.85 * width, 0.2 * height))
    use(page, "merge")
    drag(page, (0.2 * width, 0.7 * height), (0.35 * width, 0.8 * height))
    use(page, "split")
    drag(page, (0.5 * width, 0.3 * height), (0.7 * width, 0.6 * height))
    use(page, "inspect", (0.2 * width, 0.7 * height))
    page.wait_for_selector("#features dd")
    page.screenshot(path=Path(__file__).with_name("viewer.jpg"), quality=85)
