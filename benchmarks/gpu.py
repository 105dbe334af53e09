"""The pipeline on a device, checked against the CPU. Prints the tables of docs/results/gpu.md.

python benchmarks/gpu.py IMAGE [stages] [rounds] [--device cuda] [--criteria NAME ...]

It fails if the device and the CPU disagree. `--device standin` needs no GPU: it takes the stand-in
of the tests, and prints its counts in place of times.
"""

import argparse
import itertools
import runpy
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from sklearn.metrics import adjusted_rand_score
from tables import row, table

import regiongraph as rg
import regiongraph.rag  # first, as it imports PyG without a warning
from regiongraph.engines.solvers import choices

STAND_IN = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "gpu" / "stand_in.py"))
# The first two partition the graph and take no schedule. The last downloads an encoder.
CRITERIA = sorted(
    {*rg.criteria.__all__} - {"leiden", "normalised_cut", "embedding", "mutex_watershed"}
)
PARAMETERS = {"multiresolution": dict(scale=60)}


def measured(job, device):
    """Its result, and the cells that say what it took."""
    if device.type == "standin":
        with STAND_IN["counted"]() as counts:
            result = job()
        return result, [
            f"{n:,}" for n in (counts.launches, counts.synchronisations, counts.to_host)
        ]
    times = []
    for _ in range(3):
        started, result = time.perf_counter(), job()
        if device.type != "cpu":
            torch.accelerator.synchronize()
        times.append(time.perf_counter() - started)
    return result, [f"{min(times):.3f} s"]


def columns(device):
    counted = device.type == "standin"
    return ["launches", "synchronisations", "bytes to the host"] if counted else [f"on {device}"]


def pipeline(image, dtype):
    """Yields the name of each stage, labels by which to check it, and what it took."""
    measure = partial(measured, device=image.device)
    slic, took = measure(lambda: rg.build(image, "fast_slic", dtype=dtype))
    yield "graph of `fast_slic`", slic.labels, took
    graph, took = measure(lambda: rg.build(image, dtype=dtype))
    yield "graph of the watershed", graph.labels, took
    tree, took = measure(lambda: rg.merge(graph, schedule="device"))
    yield "whole tree by `contrast`", tree.cut(regions=graph.num_nodes // 10).labels, took
    yield "labels of 800 regions", *measure(lambda: tree.cut(regions=800).labels)


def stages(pixels, device, _):
    """Ties may fall either way, so noise below one grey level removes them."""
    noisy = pixels + np.random.default_rng(0).random(pixels.shape, np.float32)
    image, timed = torch.from_numpy(noisy).permute(2, 0, 1), device.type != "standin"
    table("stage", "dtype", *columns(device), *["on the CPU"] * timed, "agreement with the CPU")
    for dtype in ["float32"] if device.type == "mps" else ["float64", "float32"]:
        both = zip(pipeline(image.to(device), dtype), pipeline(image, dtype), strict=True)
        for (name, labels, took), (_, expected, on_cpu) in both:
            assert labels.device.type == device.type
            agreement = adjusted_rand_score(labels.cpu().flatten(), expected.flatten())
            row(name, dtype, *took, *on_cpu * timed, f"{agreement:.4f}")
            assert agreement > (0.999 if dtype == "float64" else 0.9)


def rounds(pixels, device, criteria):
    """Each criterion runs to its own threshold, or else to one region."""
    graph = rg.build(torch.from_numpy(pixels).permute(2, 0, 1).to(device))
    table("criterion", "merges", "rounds", *columns(device))

    def merge(name):
        calls, choose = itertools.count(), choices.device
        with mock.patch.object(choices, "device", lambda *given: (next(calls), choose(*given))[1]):
            tree = rg.merge(graph, name, schedule="device", **PARAMETERS.get(name, {}))
        return len(tree.pairs), next(calls)

    for name in criteria:
        (merges, count), took = measured(partial(merge, name), device)
        row(f"`{name}`", f"{merges:,}", str(count), *took)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stages, rounds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", help="an RGB image of a few megapixels")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--device", default="cuda", help="cuda, cuda:N, mps or standin")
    parser.add_argument("--criteria", nargs="+", default=CRITERIA, help="for `rounds`")
    arguments = parser.parse_args()
    standing_in = arguments.device == "standin"
    where = STAND_IN["install"]() if standing_in else torch.device(arguments.device)
    for part in arguments.parts:
        parts[part](rg.read(arguments.image).pixels, where, arguments.criteria)
