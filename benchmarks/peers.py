"""Each step beside its fastest peer, as CPU time on one thread. Prints docs/results/peers.md.

python benchmarks/peers.py IMAGE [STEP ...] [--conda PYTHON]

It fails if the two sides of a step disagree. The page says how to install the peers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from peer_jobs import REGIONS, SIZE, timed
from scipy.ndimage import sobel
from sklearn.metrics import adjusted_rand_score
from tables import row, table

import regiongraph as rg


def explained(pixels, labels):
    """The share of the colour variance that lies between the regions."""
    values, ids = pixels.reshape(labels.size, -1).astype(float), labels.ravel().astype(np.int64)
    values, area = values - values.mean(axis=0), np.bincount(ids).clip(1)
    between = sum((np.bincount(ids, band) ** 2 / area).sum() for band in values.T)
    return between / np.square(values).sum()


def steps(data, graph):
    """For each step: its peers' jobs, our job, and a check that says how alike the results are."""
    pixels, labels, gradient = data["pixels"], data["labels"], data["gradient"]
    half, neutral = graph.num_edges // 2, float(data["neutral"])
    untied = graph.with_edge_feature("strength", values=np.tile(data["untied"], 2))

    def as_good(ours, theirs):
        counts = [len(np.unique(one)) for one in (ours, theirs)]
        shares = [explained(pixels, one) for one in (ours, theirs)]
        assert 0.8 < counts[0] / counts[1] < 1.25 and shares[0] > shares[1] - 0.01, (counts, shares)
        return "{:,} and {:,} regions explain {:.3f} and {:.3f}".format(*counts, *shares)

    def equal(ours, theirs):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
        return "equal"

    def same_graph(ours, ends, edge_means, means):
        order = np.lexsort(ends.T[::-1])
        equal(ours.edge_index[:, :half].T, ends[order])
        equal(ours.edge_mean[:half], edge_means[order])
        return equal(ours.mean[:, 0], means)

    def same_regions(ours, theirs):
        assert (agreement := adjusted_rand_score(ours, theirs)) == 1, agreement
        return "equal"

    return {
        "slic": (
            {"fast-slic": "fast_slic"},
            lambda: rg.superpixels.fast_slic(pixels, SIZE),
            as_good,
        ),
        "felzenszwalb": (
            {"OpenCV": "opencv_felzenszwalb"},
            lambda: rg.superpixels.fast_felzenszwalb(pixels, SIZE),
            as_good,
        ),
        "watershed": (
            {"vigra": "vigra_watershed"},
            lambda: rg.superpixels.watershed(pixels),
            as_good,
        ),
        "graph": (
            {"nifty": "nifty_graph"},
            lambda: rg.build(gradient, labels).with_edge_feature("mean", gradient),
            same_graph,
        ),
        "edge_means": (
            {"bioimage-cpp": "bioimage_edge_means"},
            lambda: graph.with_edge_feature("mean", gradient).edge_mean[:half],
            equal,
        ),
        "single_linkage": (
            {"Higra": "higra_single_linkage"},
            lambda: rg.merge(graph, "single_linkage").costs,
            equal,
        ),
        "average_linkage": (
            {"bioimage-cpp": "bioimage_average_linkage"},
            lambda: rg.merge(untied, "average_linkage", regions=REGIONS).clusters(),
            same_regions,
        ),
        "multicut": (
            {"nifty": "nifty_multicut", "bioimage-cpp": "bioimage_multicut"},
            lambda: rg.merge(untied, "multicut", threshold=neutral).clusters(),
            same_regions,
        ),
    }


def inputs(path):
    pixels = rg.read(path).pixels
    graph = rg.build(pixels)
    half = graph.num_edges // 2
    # Each library breaks ties in its own way, so there are none in `untied`.
    length, strength = graph.edge_length[:half].numpy(), graph.edge_strength[:half].numpy()
    untied = strength + 1e-4 * np.random.default_rng(0).random(half)
    neutral = 1.5 * np.average(strength, weights=length)
    slopes = np.gradient(pixels.mean(axis=2, dtype=np.float32))
    return graph, dict(
        pixels=pixels,
        labels=graph.labels.numpy().astype(np.int32),
        gradient=np.hypot(*slopes),
        ends=graph.edge_index[:, :half].numpy(),
        length=length,
        strength=strength,
        untied=untied,
        neutral=neutral,
        attraction=length * (neutral - untied),
        sobel=sum(
            sobel(band, axis) ** 2 for band in np.float32(pixels).T for axis in (0, 1)
        ).T.copy(),
    )


def race(python, job, our_job, folder):
    """The best times of the peer and of ours, and both results. None if the peer is not installed.

    They take turns, so that a slow spell of the machine hits both.
    """
    line = [
        python,
        Path(__file__).resolve().with_name("peer_jobs.py"),
        job,
        "inputs.npz",
        "result.npz",
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    times, environment = [], {**os.environ, "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(line, cwd=folder, env=environment, text=True, **pipes) as peer:
        for _ in range(8):
            print(file=peer.stdin, flush=True)
            if not (answer := peer.stdout.readline()):
                assert "ModuleNotFoundError" in (error := peer.stderr.read()), error
                return None
            seconds, ours = timed(our_job)
            times.append((float(answer), seconds))
    return *np.min(times, axis=0), ours, np.load(folder / "result.npz").values()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", help="an RGB image of a few megapixels")
    parser.add_argument("steps", nargs="*", help="by default all")
    parser.add_argument("--conda", default=sys.executable, help="a Python with nifty and vigra")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    graph, data = inputs(arguments.image)
    every = steps(data, graph)
    table("step", "peer", "peer's time", "ours", "ratio", "our result and the peer's")
    with tempfile.TemporaryDirectory() as name:
        np.savez(Path(name, "inputs.npz"), **data)
        for step in arguments.steps or every:
            jobs, our_job, check = every[step]
            for peer, job in jobs.items():
                python = arguments.conda if peer in ("nifty", "vigra") else sys.executable
                if (raced := race(python, job, our_job, Path(name))) is None:
                    row(step, peer, "not installed", "", "", "")
                    continue
                slow, fast, ours, theirs = raced
                times = f"{slow:.3f} s", f"{fast:.3f} s", f"{slow / fast:.1f}x"
                row(step, peer, *times, check(ours, *theirs))
