"""Speed and memory, as ratios to peers in the same run. Prints tables of docs/results/.

python benchmarks/speed.py IMAGE [peers] [schedules] [tree] [small] [scaling] [pooling] [start]
"""

import argparse
import copy
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from tables import row, table

import regiongraph as rg


def seconds(*jobs, repeats=3):
    """The best time of each job. They take turns, so that a slow spell of the machine hits all."""
    times = np.empty((repeats, len(jobs)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[j]()
        times[i, j] = time.perf_counter() - start
    return times.min(axis=0)


def weak_border(a, b, edge):
    contrast = (a.mean - b.mean).norm(dim=-1)
    return contrast * torch.minimum(a.area, b.area) / edge.length


def higra_graph(pixels, labels):
    """Area and mean only; ours also has deviation, shape, position and two border features."""
    import higra as hg

    grid = hg.get_4_adjacency_graph(labels.shape)
    rag = hg.make_region_adjacency_graph_from_labelisation(grid, labels)
    mean = hg.rag_accumulate_on_vertices(rag, hg.Accumulators.mean, pixels.astype(float))
    return rag, mean, hg.attribute_vertex_area(rag)


def higra_ward(rag, mean, area):
    import higra as hg

    return hg.binary_partition_tree_ward_linkage(rag, mean, area)


def peers_end_to_end(pixels, regions):
    import higra as hg
    from skimage import filters, segmentation

    gradient = np.sqrt(sum(filters.sobel(band) ** 2 for band in np.moveaxis(pixels, -1, 0)))
    tree, altitudes = higra_ward(*higra_graph(pixels, segmentation.watershed(gradient)))
    return hg.labelisation_horizontal_cut_from_num_regions(tree, altitudes, regions)


def scikit_image_callbacks(pixels, labels, threshold):
    """The distance between means, as in scikit-image's gallery."""
    from skimage import graph

    def join(rag, source, target):
        node = rag.nodes[target]
        for key in ("total color", "pixel count"):
            node[key] += rag.nodes[source][key]
        node["mean color"] = node["total color"] / node["pixel count"]

    def weigh(rag, source, target, other):
        gap = rag.nodes[target]["mean color"] - rag.nodes[other]["mean color"]
        return {"weight": np.linalg.norm(gap)}

    rag = graph.rag_mean_color(pixels, labels, connectivity=1)
    return graph.merge_hierarchical(labels, rag, threshold, False, True, join, weigh)


def peers(path):
    pixels = rg.read(path).pixels
    labels = rg.superpixels.watershed(pixels)
    graph, theirs = rg.build(pixels, labels), higra_graph(pixels, labels)
    crop = pixels[:512, :512].copy()
    crop_labels = rg.superpixels.watershed(crop)

    def users_criterion():
        def distance(a, b, edge):
            return (a.mean - b.mean).norm(dim=-1)

        return rg.merge(rg.build(crop, crop_labels), distance, threshold=10).cut().labels

    print(
        f"\n{labels.size:,} pixels, {graph.num_nodes:,} regions, {graph.num_edges // 2:,} borders"
    )
    table("step", "peer", "peer's time", "ours", "ratio")
    for step, peer, their_job, our_job in [
        (
            "graph with features",
            "Higra",
            lambda: higra_graph(pixels, labels),
            lambda: rg.build(pixels, labels),
        ),
        (
            "exact Ward, whole tree",
            "Higra",
            lambda: higra_ward(*theirs),
            lambda: rg.merge(graph, "ward"),
        ),
        (
            "whole tree by the README's own criterion",
            "Higra's built-in Ward",
            lambda: higra_ward(*theirs),
            lambda: rg.merge(graph, weak_border),
        ),
        (
            "graph and merge by a user's criterion, 512x512",
            "scikit-image's callbacks",
            lambda: scikit_image_callbacks(crop, crop_labels, 10),
            users_criterion,
        ),
        (
            "image to 800 labels, by Ward",
            "scikit-image's watershed and Higra",
            lambda: peers_end_to_end(pixels, 800),
            lambda: rg.merge(rg.build(pixels), "ward", regions=800).cut().labels,
        ),
        (
            "the same by the default criterion",
            "the same, with Ward",
            lambda: peers_end_to_end(pixels, 800),
            lambda: rg.merge(rg.build(pixels), regions=800).cut().labels,
        ),
    ]:
        our_job()
        slow, fast = seconds(their_job, our_job, repeats=5)
        row(step, peer, f"{slow:.1f} s", f"{fast:.3g} s", f"{slow / fast:.0f}x")


def schedules(path):
    graph = rg.build(rg.read(path))
    rg.merge(graph, regions=graph.num_nodes - 1)
    table("schedule", "`ward`", "`spectral_angle` under 2 degrees", "`boundary_strength`")
    for schedule in ("greedy", "mutual", "parallel", "threshold", "device"):
        ward, *others = seconds(
            lambda s=schedule: rg.merge(graph, "ward", schedule=s),
            lambda s=schedule: rg.merge(graph, "spectral_angle", schedule=s, threshold=2),
            lambda s=schedule: rg.merge(graph, "boundary_strength", schedule=s),
        )
        row(schedule, f"{ward:.2f} s", *(f"{t:.2f} s ({t / ward:.1f}x)" for t in others))


def tree(path):
    """Relative to merging by `ward`, the fastest criterion. The features should stay under 2."""
    graph = rg.build(rg.read(path))
    merged = rg.merge(graph, "ward")
    nodes = merged.features()
    energy = nodes.area * nodes.std.square().sum(dim=1) + 1000 * nodes.perimeter

    def with_gradient():
        varying = copy.copy(graph).update({"mean": graph.mean.clone().requires_grad_()})
        rg.saliency(replace(merged, graph=varying), "ward").sum().backward()

    jobs = {
        "`rg.merge` by `ward`": lambda: rg.merge(graph, "ward"),
        "`tree.parents`": lambda: merged.parents,
        "`tree.features()`": merged.features,
        "`tree.optimal_cut`": lambda: merged.optimal_cut(energy),
        "`tree.ucm()`": merged.ucm,
        "`rg.saliency` by `ward`, forward and backward": with_gradient,
    }
    print(f"\n{graph.num_nodes:,} leaves, {nodes.num_nodes:,} tree nodes")
    table("call", "time", "relative to merging")
    times = seconds(*jobs.values(), repeats=5)
    for name, taken in zip(jobs, times, strict=True):
        row(name, f"{taken:.2f} s", f"{taken / times[0]:.2f}x")


def small(path):
    """Fixed costs: 64 graphs of 100 nodes from crops of the image, and 28x28 thumbnails."""
    from skimage.transform import resize
    from torch_geometric.data import Batch
    from torch_geometric.transforms import ToSLIC

    pixels, blocks = rg.read(path).pixels, np.arange(30)[:, None] // 3 * 10 + np.arange(30) // 3
    crops = [pixels[9 * i : 9 * i + 256, 9 * i : 9 * i + 256] for i in range(64)]
    graphs = [rg.build(crop[:30, :30], blocks) for crop in crops]
    batch = Batch.from_data_list(graphs)
    table("criterion", "one graph: merge and cut", "in a batch: merge", "in a batch: merge and cut")
    for name, c in {
        "`ward`": "ward",
        "the README's": weak_border,
        "`contrast`": "contrast",
    }.items():
        times = seconds(
            lambda c=c: [rg.merge(graph, c).cut(regions=5) for graph in graphs],
            lambda c=c: rg.merge(batch, c),
            lambda c=c: [tree.cut(regions=5) for tree in rg.merge(batch, c)],
            repeats=15,
        )
        row(name, *(f"{1000 * taken / 64:.2f} ms" for taken in times))

    table("bands", "`ToSLIC`", "`ToRegionGraph`", "ratio", "their pickle", "ours", "ratio")
    transforms = ToSLIC(n_segments=75), rg.datasets.ToRegionGraph(size=28 * 28 / 75)
    for bands in (1, 3):
        thumbnails = [resize(crop[..., :bands], (28, 28)).astype(np.float32) for crop in crops]
        images = [torch.from_numpy(one).permute(2, 0, 1) for one in thumbnails]
        jobs = [lambda t=t, images=images: list(map(t, images)) for t in transforms]
        theirs, ours = 1000 * seconds(*jobs, repeats=15) / 64
        sizes = [np.mean([len(pickle.dumps(one)) for one in job()]) / 1000 for job in jobs]
        times = f"{theirs:.2f} ms", f"{ours:.2f} ms", f"{ours / theirs:.2f}x"
        row(
            str(bands), *times, *(f"{size:.1f} kB" for size in sizes), f"{sizes[1] / sizes[0]:.1f}x"
        )


def _measured_run(path, down, across):
    """In a process of its own, since peak memory never falls."""

    def job(pixels):
        return rg.merge(rg.build(pixels)).cut(regions=800).labels

    pixels = rg.read(path).pixels
    job(pixels[:100, :100])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    height, width, _ = pixels.shape
    pixels = np.pad(
        pixels, [(0, height * (down - 1)), (0, width * (across - 1)), (0, 0)], "symmetric"
    )
    start = os.times().user
    (taken,) = seconds(lambda: job(pixels), repeats=5)
    busy = (os.times().user - start) / 5
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return pixels[..., 0].size, (taken, busy), 1024 * peak, 1024 * (peak - before)


def scaling(path):
    table("pixels", "time", "user CPU time", "peak memory", "a pixel", "less the libraries")
    first = None
    for copies in ((1, 1), (2, 5)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            size, taken, peak, own = pool.submit(_measured_run, path, *copies).result()
        first = first or taken
        memory = f"{peak / 1e9:.2f} GB", f"{peak / size:.0f} B", f"{own / size:.0f} B"
        row(
            f"{size / 1e6:.1f} M",
            *(f"{t:.2f} s ({t / t0:.1f}x)" for t, t0 in zip(taken, first, strict=True)),
            *memory,
        )


def pooling(path):
    """Forward and backward on 200x200 pixels, with features from a random layer."""
    from torch_geometric.nn import EdgePooling

    graph = rg.build(rg.read(path, window=(0, 0, 200, 200)), "pixels")
    batch = torch.zeros(graph.num_nodes, dtype=torch.int64)
    table("features", "`EdgePooling`", "nodes left", "`ContractionPooling`", "nodes left", "ratio")
    for width in (16, 64):
        torch.manual_seed(0)
        x = torch.nn.Linear(3, width)(graph.x / 64 - 2).relu().detach().requires_grad_()

        def step(layer, x=x):
            pooled = layer(x, graph.edge_index, batch)[0]
            pooled.square().sum().backward()
            return len(pooled)

        jobs = [partial(step, kind(width)) for kind in (EdgePooling, rg.models.ContractionPooling)]
        left, (peer, ours) = [f"{job():,}" for job in jobs], seconds(*jobs, repeats=5)
        row(str(width), f"{peer:.2f} s", left[0], f"{ours:.3f} s", left[1], f"{peer / ours:.0f}x")


def start(path):
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}  # empty, as after an install
        rg.write(rg.build(np.eye(32)), tiny := Path(folder) / "tiny.tif")

        def command(*words):
            line = [sys.executable, *map(str, words)]
            return lambda: subprocess.run(line, env=environment, check=True, capture_output=True)

        output = ("--regions", 800, "--overwrite", "-o", Path(folder) / "out.gpkg")
        segment = ("-m", "regiongraph", "segment")
        table("command", "time")
        for name, job, repeats in [
            ("`--help`", command("-m", "regiongraph", "--help"), 3),
            ("`segment` to GeoPackage, first run", command(*segment, path, *output), 1),
            ("the same, later runs", command(*segment, path, *output), 3),
            ("the same on 32x32 pixels", command(*segment, tiny, *output), 3),
            ("`import torch_geometric` alone", command("-c", "import torch_geometric"), 3),
        ]:
            row(name, f"{seconds(job, repeats=repeats)[0]:.1f} s")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (scaling, peers, schedules, tree, small, pooling, start)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", help="a three-band image of a few megapixels")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.image)
