"""How close a result in tiles comes to that of the whole image, and whether seams show.

Usage: python benchmarks/seams.py DATA [CASE...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import row, table

import regiongraph as rg

TILE, SIDE = 256, 1024
IMAGES = ["fields/val/images/field_02.png", "dubai/val/images/tile7_part5.jpg"]
IMAGES += ["dubai/val/images/tile8_part5.jpg"]
# The criterion, the superpixels and the options. Without those, it stops at about 1,000 regions.
CASES = {
    "average_linkage": ("average_linkage", "watershed", {}),
    "ward": ("ward", "watershed", {}),
    "contrast": ("contrast", "watershed", {}),
    "full_lambda": ("full_lambda", "watershed", {}),
    "histogram": ("histogram", "watershed", {}),
    "mean_distance": ("mean_distance", "watershed", dict(threshold=20, min_area=50)),
    "multiresolution": ("multiresolution", "watershed", dict(scale=60)),
    "lsah": ("lsah", "watershed", dict(threshold=2, min_area=50)),
    "learned": ("learned", "watershed", dict(threshold=0.5)),
    "general": ("general", None, dict(threshold=0.5)),
    "ward-slic": ("ward", "slic", {}),
    "ward-felzenszwalb": ("ward", "felzenszwalb", {}),
    "ward-fast_slic": ("ward", "fast_slic", {}),
    "ward-fast_felzenszwalb": ("ward", "fast_felzenszwalb", {}),
    "ward-mr_maa_ws": ("ward", "mr_maa_ws", dict(threshold=1e5)),
}


def border_counts(labels):
    """Pairs of pixels on a border, and all pairs: on the seams, then elsewhere."""
    counts = np.zeros(4)
    for lines in (labels, labels.T):
        border, seam = lines[1:] != lines[:-1], np.arange(1, len(lines)) % TILE == 0
        counts += border[seam].sum(), border[seam].size, border[~seam].sum(), border[~seam].size
    return counts


def compare(image, criterion, superpixels, options, output):
    graph = rg.build(image, superpixels or criterion)
    if not options:
        options = dict(threshold=float(rg.merge(graph, criterion, regions=1000).costs.max()))
    whole = rg.merge(graph, criterion, **options).cut().labels.numpy() + 1
    options = dict(options, superpixels=superpixels, tile=TILE, workers=0)
    rg.segment_tiled(image, output, criterion, **options)
    tiled = rg.read(output).pixels[..., 0]
    return rg.metrics.evaluate(tiled, whole)["f"], border_counts(tiled), border_counts(whole)


def main(data, *names):
    # Off the grid of a JPEG's blocks, whose edges would pass for seams.
    images = [rg.read(Path(data, name), window=(3, 3, SIDE - 3, SIDE - 3)) for name in IMAGES]
    table("criterion", "superpixels", "options", "F", "lowest F", "seams", "the same, whole")
    with tempfile.TemporaryDirectory() as folder:
        for criterion, superpixels, options in (CASES[name] for name in names or CASES):
            case = criterion, superpixels, options, Path(folder, "labels.tif")
            scores, *counts = zip(*(compare(image, *case) for image in images), strict=True)
            ratios = (f"{a / b / (c / d):.2f}" for a, b, c, d in np.sum(counts, axis=1))
            listed = ", ".join(f"{key} {value:g}" for key, value in options.items())
            figures = f"{np.mean(scores):.3f}", f"{min(scores):.3f}", *ratios
            row(f"`{criterion}`", f"`{superpixels or criterion}`", listed, *figures)


if __name__ == "__main__":
    main(*sys.argv[1:])
