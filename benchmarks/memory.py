"""Peak memory of `regiongraph segment` beside the estimate by which it refuses an image.

Usage: python benchmarks/memory.py IMAGE   (a photo of some megapixels; Linux only)
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import row, table

import regiongraph as rg
from regiongraph.utils.memory import memory_to_segment
from regiongraph.utils.traits import traits_of

# bands, dtype, superpixels with any other flags, and the share of the image's rows that is used
CASES = [
    (1, "uint8", "watershed", 1),
    (3, "uint8", "watershed", 1),
    (8, "uint16", "watershed", 1),
    (8, "float64", "watershed", 1),
    (100, "uint16", "watershed", 0.25),
    (3, "uint8", "pixels", 0.5),
    (3, "uint8", "slic", 1),
    (100, "uint16", "slic", 0.25),
    (3, "uint8", "felzenszwalb", 1),
    (3, "uint8", "fast_slic", 1),
    (100, "uint16", "fast_slic", 0.25),
    (3, "uint8", "fast_felzenszwalb", 1),
    (3, "uint8", "mr_maa_ws", 1),
    (8, "uint16", "angle_watershed", 1),
    (3, "uint8", "watershed --criterion learned", 1),
    (3, "uint8", "watershed --criterion general", 1),
]


def with_bands(photo, bands, dtype):
    """Beyond three, mixtures of the photo's colours with a little noise of their own."""
    if bands <= 3:
        return photo[..., :bands].astype(dtype)
    random = np.random.default_rng(0)
    mixed = photo @ random.dirichlet([1, 1, 1], bands).T.astype(np.float32) * 10
    return (mixed + 10 * random.random(mixed.shape, np.float32)).astype(dtype)


def peak(pixels, method, folder):
    np.save(folder / "image.npy", pixels)
    line = f"segment image.npy --channel-axis -1 --nodata off --superpixels {method} --overwrite"
    return peak_of([*line.split(), "-oa.gpkg", "-oa.tif", "-oa.rag"], folder)


def peak_of(arguments, folder):
    """Bytes. A child's peak starts at its parent's size, so a small process stands between."""
    command = [sys.executable, "-m", "regiongraph", *arguments]
    program = """if True:
        import resource, subprocess, sys
        subprocess.run(sys.argv[1:], check=True, capture_output=True)
        print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    """
    limitless = {**os.environ, "REGIONGRAPH_MEMORY": "1000"}
    said = subprocess.check_output(
        [sys.executable, "-c", program, *command], cwd=folder, env=limitless
    )
    return 1024 * int(said)


def main(path):
    photo = rg.read(path).pixels
    table("bands", "superpixels", "pixels", "measured, a pixel", "estimate over measured")
    with tempfile.TemporaryDirectory() as folder:
        for bands, dtype, method, share in CASES:
            pixels = with_bands(photo[: int(share * len(photo))], bands, dtype)
            # The first run may compile; the second shows what the libraries take.
            libraries = [peak(pixels[:64, :64], method, Path(folder)) for _ in range(2)][1]
            used, size = peak(pixels, method, Path(folder)) - libraries, pixels[..., 0].size
            ratio = (
                memory_to_segment(
                    pixels.shape,
                    pixels.dtype,
                    traits_of(getattr(rg.superpixels, method.split()[0])),
                )
                / used
            )
            figures = f"{size / 1e6:.1f} M", f"{used / size:,.0f} B", f"{ratio:.2f}"
            row(f"{bands} of {dtype}", method, *figures)


if __name__ == "__main__":
    main(sys.argv[1])
