"""`regiongraph segment` in tiles: memory and time by size and by workers.

Usage: python benchmarks/tiles.py DATA [sizes] [workers] [linkage]   (Linux only)
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from tables import row, table

CELL = 1000  # pixels a side, so that the mosaic's own joints do not fall on the seams
SOURCE = """<SimpleSource><SourceFilename relativeToVRT="1">cell_{cell}.tif</SourceFilename>
<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="{side}" ySize="{side}"/>
<DstRect xOff="{x}" yOff="{y}" xSize="{side}" ySize="{side}"/></SimpleSource>"""
# The command, and then what it does not print.
COMMAND = """if True:
    import json, time
    from regiongraph.cli import main
    from regiongraph.api.tiled import segment
    from regiongraph.tiling import images
    spent = []
    def timed(write):
        def writing(*arguments):
            started = time.perf_counter()
            write(*arguments)
            spent.append(time.perf_counter() - started)
        return writing
    def telling(*arguments, run=segment.segment_in_tiles):
        made = run(*arguments)
        print(json.dumps(dict(made, raster=spent[0], polygons=spent[1])))
        return made
    images.write_compressed = timed(images.write_compressed)
    segment.write_rows = timed(segment.write_rows)
    segment.segment_in_tiles = telling
    main()
"""


def write_cells(data, folder):
    """40 squares of real scenes: farmland, then Dubai."""
    import PIL.Image

    from regiongraph.image.georeference import Georeference
    from regiongraph.io.writers.rasters import write_raster

    files = [*sorted(data.glob("fields/*/images/*")), *sorted(data.glob("dubai/*/images/*"))]
    large = [file for file in files if min(PIL.Image.open(file).size) >= CELL][:40]
    for i, file in enumerate(large):
        pixels = np.asarray(PIL.Image.open(file).convert("RGB"))[:CELL, :CELL]
        write_raster(folder / f"cell_{i}.tif", pixels, Georeference((CELL, CELL)))


def write_mosaic(folder, down, across):
    """Every square equally often, in a random order."""
    cells = np.random.default_rng(0).permutation(down * across).reshape(down, across) % 40
    lines = [f'<VRTDataset rasterXSize="{across * CELL}" rasterYSize="{down * CELL}">']
    lines.append("<SRS>EPSG:32633</SRS><GeoTransform>500000,1,0,5000000,0,-1</GeoTransform>")
    for band in (1, 2, 3):
        lines.append(f'<VRTRasterBand dataType="Byte" band="{band}">')
        for (y, x), cell in np.ndenumerate(cells):
            lines.append(SOURCE.format(cell=cell, band=band, side=CELL, x=x * CELL, y=y * CELL))
        lines.append("</VRTRasterBand>")
    path = folder / f"mosaic_{down * across}.vrt"
    path.write_text("\n".join([*lines, "</VRTDataset>"]))
    return path


def measure(scene, options):
    """Of the whole command. Memory is the sum of all its processes' resident sets."""
    polygons = "" if "-o " in options else "-o out.gpkg"
    line = f"segment {scene.name} {polygons} -o out.tif --nodata off --overwrite {options}"
    for old in scene.parent.glob("out.*"):
        old.unlink()
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-c", COMMAND, *line.split()]
    process, peak = psutil.Popen(command, cwd=scene.parent, stdout=subprocess.PIPE, text=True), 0
    family, looks = [], 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)] if looks % 20 == 0 else family
            peak = max(peak, sum(one.memory_info().rss for one in family))
        looks += 1
        time.sleep(0.05)
    seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    said = process.stdout.read()
    assert process.returncode == 0, line
    made = json.loads(said.splitlines()[0]) if said.startswith("{") else {}
    made["regions"] = re.search(r": ([\d,]+) region", said)[1]
    made["outputs"] = sum(path.stat().st_size for path in scene.parent.glob("out.*"))
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return dict(made, seconds=seconds, cpu=cpu, peak=peak)


def report(scene, options):
    made = measure(scene, options)
    sizes = (f"{made[key] / 1e6:,.0f} MB" if key in made else "" for key in ("disk", "outputs"))
    times = [f"{made[key]:.0f} s" for key in ("seconds", "cpu")]
    serial = (made.get(key) for key in ("raster", "polygons"))
    times += [f"{one:.1f} s ({one / made['cpu']:.1%})" if one else "" for one in serial]
    remainder = f"{made['remainder']:,}" if "remainder" in made else ""
    row(
        scene.stem[7:],
        f"`{options}`" if options else "",
        *times,
        f"{made['peak'] / 1e9:.2f} GB",
        made["regions"],
        remainder,
        *sizes,
    )


def costs(data, parts):
    with tempfile.TemporaryDirectory() as name:
        write_cells(data, folder := Path(name))
        small, large = write_mosaic(folder, 5, 8), write_mosaic(folder, 20, 20)
        measure(write_mosaic(folder, 1, 1), "--tile 512 --workers 0")  # compiles the kernels
        times = "time", "CPU time", "joining the raster", "joining the polygons"
        sizes = "peak memory", "regions", "most open regions", "checkpoints on disk", "outputs"
        table("megapixels", "options", *times, *sizes)
        two, linkage = "--tile 2048 --workers 2", "--criterion average_linkage --threshold 30"
        runs = {
            "sizes": [(small, ""), (small, two), (large, two)],
            "workers": [(small, "--tile 2048 --workers 1")],
            "linkage": [(small, f"{two} {linkage}"), (small, f"{two} {linkage} -o out.parquet")],
        }
        for part in parts:
            for run in runs[part]:
                report(*run)


def main(data, *parts):
    parts = parts or ("sizes", "workers", "linkage")
    costs(Path(data), parts)


if __name__ == "__main__":
    main(*sys.argv[1:])
