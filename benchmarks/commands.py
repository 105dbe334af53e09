"""The whole `segment` command: its stages, and beside a release, GRASS and Orfeo.

python benchmarks/commands.py IMAGE [profile] [release] [peers] [--sides 1000 4000]
"""

import argparse
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import PIL.Image
import pyogrio
import rasterio
from memory import peak_of
from tables import row, table

RELEASE = "a0508dc"

# The command, and then the time of each stage that its progress bar shows.
TIMED = """if True:
    import json, time
    from regiongraph.cli import main
    from regiongraph.cli.progress_bar import ProgressBar
    spent, current = {}, ["", 0.0]
    def enter(bar, stage="", *_):
        name, started = current
        if stage != name:
            if name not in ("", "preparing the criterion", "cutting"):  # those are "the rest"
                spent[name] = time.perf_counter() - started
            current[:] = stage, time.perf_counter()
    ProgressBar.__call__ = ProgressBar.clear = enter
    try:
        main()
    finally:
        print(json.dumps(spent))
"""
GRASS = """
r.external input={scene} output=band
i.group group=bands input=$(g.list raster pattern='band.*' separator=comma)
i.segment group=bands output=regions threshold=0.1 minsize=50 memory=8000
r.to.vect -v input=regions output=regions type=area
v.out.ogr input=regions output=out.shp format=ESRI_Shapefile
"""
LINES = {
    "regiongraph": lambda scene: [
        sys.executable,
        "-m",
        "regiongraph",
        "segment",
        scene,
        "-oout.shp",
    ],
    "grass": lambda scene: [
        *("grass", "--tmp-location", scene, "--exec", "sh", "-ec", GRASS.format(scene=scene))
    ],
    "otbcli_LargeScaleMeanShift": lambda scene: [
        *("otbcli_LargeScaleMeanShift", "-in", scene, "-mode.vector.out", "out.shp", "-ram", "8000")
    ],
}


def write_scene(image, side, folder):
    """A tiled, compressed GeoTIFF of the image, cut or mirrored out to a square."""
    pixels = np.asarray(PIL.Image.open(image).convert("RGB"))[:side, :side]
    pixels = np.pad(pixels, [*((0, side - have) for have in pixels.shape[:2]), (0, 0)], "symmetric")
    place = dict(crs="EPSG:32640", transform=rasterio.Affine(1, 0, 300_000, 0, -1, 2_800_000))
    layout = dict(dtype="uint8", tiled=True, compress="deflate")
    with rasterio.open(
        folder / f"{side}.tif", "w", "GTiff", side, side, 3, **place, **layout
    ) as file:
        file.write(pixels.transpose(2, 0, 1))
    return str(folder / f"{side}.tif")


def run(line):
    """In an empty folder. Gives the seconds, what it has printed, and its number of polygons."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        said = subprocess.run(line, cwd=folder, check=True, capture_output=True, text=True).stdout
        taken = time.perf_counter() - started
        (polygons,) = (path for path in Path(folder).iterdir() if path.suffix in (".shp", ".gpkg"))
        return taken, said, pyogrio.read_info(polygons)["features"]


def profile(scenes):
    """The quickest of three runs."""
    columns = []
    for scene in scenes.values():
        line = [sys.executable, "-c", TIMED, "segment", scene, "-oout.gpkg", "-oout.tif"]
        total, said, _ = min(run(line) for _ in range(3))
        spent = json.loads(said.splitlines()[-1])
        columns.append({**spent, "the rest": total - sum(spent.values()), "in all": total})
    table("stage", *scenes)
    for name in columns[0]:
        row(name, *(f"{column[name]:.1f} s" for column in columns))


def release(scenes):
    """They take turns. Each is a fresh copy of the package, so its first run compiles."""
    root, runs = Path(__file__).resolve().parents[1], {}
    with tempfile.TemporaryDirectory() as name:
        old, new = Path(name, RELEASE), Path(name, "now")
        archive = subprocess.check_output(["git", "archive", RELEASE, "regiongraph"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        no_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(root / "regiongraph", new / "regiongraph", ignore=no_caches)
        first = "first run, " + (small := next(iter(scenes)))
        for size, folder in product([first, *[*scenes] * 3], (old, new)):
            scene, started = scenes.get(size, scenes[small]), time.perf_counter()
            peak = peak_of(["segment", scene, "-oout.gpkg", "-oout.tif", "--overwrite"], folder)
            runs.setdefault((size, folder), []).append((time.perf_counter() - started, peak))
    table("image", RELEASE, "now", "ratio", f"peak memory of {RELEASE}", "now")
    for size in [*scenes, first]:
        (slow, much), (fast, little) = (np.min(runs[size, one], axis=0) for one in (old, new))
        memory = (f"{peak / 1e9:.2f} GB" for peak in (much, little))
        row(size, f"{slow:.1f} s", f"{fast:.1f} s", f"{slow / fast:.2f}x", *memory)


def peers(scenes):
    """One run each, since the peers take minutes."""
    run(LINES["regiongraph"](next(iter(scenes.values()))))  # compiles the kernels
    table("image", "command", "polygons", "time", "over ours")
    for size, scene in scenes.items():
        ours = None
        for name, line in LINES.items():
            if not shutil.which(line(scene)[0]):
                row(size, name, "not installed", "", "")
                continue
            taken, _, count = run(line(scene))
            ours = ours or taken
            row(size, name, f"{count:,}", f"{taken:.1f} s", f"{taken / ours:.1f}x")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (profile, release, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", help="a photo of a few megapixels")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--sides", nargs="+", type=int, default=[1000, 4000], help="in pixels")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        made = {
            f"{side**2 / 1e6:g} MP": write_scene(arguments.image, side, Path(name))
            for side in arguments.sides
        }
        for part in arguments.parts:
            parts[part](made)
