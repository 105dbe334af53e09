"""Volumes and signed graphs: accuracy, and speed beside waterz and bioimage-cpp.

python benchmarks/volumes.py DATA [accuracy] [agglomeration] [signed]   (Linux only)

It prints docs/results/volumes.md, and fails if our result and a peer's disagree.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import tifffile
from peer_jobs import timed
from scipy.ndimage import gaussian_filter, maximum_filter1d
from sklearn.metrics import adjusted_rand_score
from tables import row, table

NAMES = ("images", "fragments", "boundaries", "masks")
OFFSETS = [[-step * (axis == own) for axis in range(3)] for step in (1, 3, 9) for own in range(3)]
THRESHOLD = 0.8


def neurons(data):
    return {
        name: tifffile.imread(data / f"objects/neurons_3d/val/{name}/train.tif") for name in NAMES
    }


def mirrored(volume, copies):
    """Each copy has fragments of its own."""
    shape = np.array(volume["images"].shape)
    widths = [(0, side * (count - 1)) for side, count in zip(shape, copies, strict=True)]
    out = {name: np.pad(volume[name], widths, "symmetric") for name in NAMES[:3]}
    out["fragments"], count = out["fragments"].astype(np.uint32), int(volume["fragments"].max())
    for i, corner in enumerate(np.ndindex(*copies)):
        out["fragments"][tuple(map(slice, shape * corner, shape * np.add(corner, 1)))] += i * count
    return out


def affinities_of(boundaries):
    """1 minus the highest boundary between two voxels, with noise against ties."""
    smooth, channels = gaussian_filter(boundaries.astype(float), 0.5), []
    for offset in OFFSETS:
        size = 1 - min(offset)
        channels.append(maximum_filter1d(smooth, size, np.argmin(offset), origin=(size - 1) // 2))
    return 0.99 * (1 - np.clip(channels, 0, 1)) + 0.01 * np.random.default_rng(0).random(
        (9, *smooth.shape)
    )


def accuracy(data):
    import regiongraph as rg

    volume = neurons(data)
    halves = [
        {name: values[..., own] for name, values in volume.items()}
        for own in (np.s_[:100], np.s_[100:])
    ]

    def graph_of(part):
        graph = rg.build(part["images"], part["fragments"], volume=True)
        return graph.with_edge_feature("strength", part["boundaries"])

    def vi(part, criterion, **options):
        cut = rg.merge(graph_of(part), criterion, **options).cut()
        return rg.metrics.evaluate(cut, part["masks"])["vi"]

    def with_map(part, criterion, **options):
        return vi(part, criterion, gradient=part["boundaries"], **options)

    table("criterion", "whole, at 0.8", "whole, at its best threshold", "left half", "right half")
    row(
        "the fragments",
        f"{vi(volume, 'boundary_strength', threshold=-1):.3f}",
        "",
        *(f"{vi(half, 'boundary_strength', threshold=-1):.3f}" for half in halves),
    )
    for name, criterion, options in [
        ("mean boundary", "average_linkage", {}),
        ("`quantile_linkage`, median", "quantile_linkage", {}),
        ("`quantile_linkage`, 0.25", "quantile_linkage", dict(quantile=0.25)),
        ("`multicut`", "multicut", {}),
        ("`multicut`, refined", "multicut", dict(refine=True)),
        ("`gasp`, constrained average", "gasp", dict(constrained=True)),
    ]:
        limits = np.arange(30, 100, 5) / 100
        whole, *parts = (
            np.array([with_map(part, criterion, threshold=t, **options) for t in limits])
            for part in (volume, *halves)
        )
        unseen = (own[other.argmin()] for own, other in zip(parts, parts[::-1], strict=True))
        best = f"{whole.min():.3f} at {limits[whole.argmin()]}"
        row(name, f"{whole[limits == THRESHOLD][0]:.3f}", best, *(f"{one:.3f}" for one in unseen))
    scores = []
    for own, other in zip(halves, halves[::-1], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            for split, name in ((split, name) for split in ("train", "val") for name in NAMES):
                Path(folder, split, name).mkdir(parents=True)
                np.save(Path(folder, split, name, "half.npy"), other[name])
            train = partial(rg.training.train, "edge-scorer", folder, steps=1000, volume=True)
            models = [train(Path(folder, "m.safetensors"), seed=seed) for seed in range(3)]
        found = [with_map(own, model) for model in models]
        scores.append(f"{np.mean(found):.3f} ({min(found):.3f} to {max(found):.3f})")
    row("trained scorer, 3 seeds", "", "", *scores)


def ours(volume, threads=1):
    import torch

    import regiongraph as rg

    torch.set_num_threads(threads)

    def run(images, fragments, boundaries):
        graph = rg.build(images, fragments, volume=True).with_edge_feature("strength", boundaries)
        return rg.merge(graph, "boundary_strength", threshold=THRESHOLD).cut().labels.numpy()

    run(**{name: values[:4].copy() for name, values in volume.items()})  # loads the kernels
    return partial(run, **volume)


def bioimage_cpp(volume, threads):
    """It stops at a number of regions, and is given ours."""
    from bioimage_cpp import graph

    def run(regions):
        labels, options = volume["fragments"], dict(number_of_threads=threads)
        rag = graph.region_adjacency_graph(labels, **options)
        mean, size = graph.features.edge_map_features(
            rag, labels, volume["boundaries"], **options
        ).T
        policy = graph.agglomeration.EdgeWeightedClusterPolicy(
            num_clusters_stop=regions + 1, size_regularizer=0
        )
        nodes = policy.optimize(rag, mean, edge_sizes=size)
        return graph.project_node_labels_to_pixels(rag, labels, nodes, **options)

    return run


def waterz(volume, threads):
    """It is given the affinities and the uint64 fragments that it needs. It has one thread."""
    from waterz import agglomerate

    boundaries = volume["boundaries"]
    affinities = np.stack(
        [1 - (boundaries + np.roll(boundaries, 1, axis)) / 2 for axis in range(3)]
    )
    fragments = volume["fragments"].astype(np.uint64)
    return lambda regions: next(agglomerate(affinities, [THRESHOLD], fragments=fragments))


def one_side(name, folder, regions, threads):
    """In a process of its own, for its memory. Prints its time, and its bytes above the start."""
    job = globals()[name](
        {one: np.load(Path(folder, f"{one}.npy")) for one in NAMES[:3]}, int(threads)
    )
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = psutil.Process().memory_info().rss
    start = time.perf_counter()
    labels = job() if name == "ours" else job(int(regions))
    seconds = time.perf_counter() - start
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    np.save(Path(folder, f"{name}.npy"), labels.ravel()[::101])
    print(json.dumps([seconds, peak - before, peak, int(labels.max()) + 1]))


def agglomeration(data):
    table(
        "voxels",
        "threads",
        "library",
        "time",
        "ratio",
        "added memory per voxel",
        "whole process per voxel",
        "agreement",
    )
    for copies, threads in (((2, 5, 1), 1), ((4, 5, 5), 1), ((4, 5, 5), 2)):
        with tempfile.TemporaryDirectory() as folder:
            for name, values in mirrored(neurons(data), copies).items():
                np.save(Path(folder, f"{name}.npy"), values)
            runs, voxels = {"ours": [], "bioimage_cpp": [], "waterz": []}, values.size
            for name in [*runs] * 3:
                regions = runs["ours"][0][3] if runs["ours"] else 0
                line = [
                    sys.executable,
                    __file__,
                    "--side",
                    name,
                    folder,
                    str(regions),
                    str(threads),
                ]
                runs[name].append(json.loads(subprocess.check_output(line).splitlines()[-1]))
            for name, (seconds, added, peak, _) in (
                (k, np.min(v, axis=0)) for k, v in runs.items()
            ):
                both = (np.load(Path(folder, f"{one}.npy")) for one in ("ours", name))
                agreement = adjusted_rand_score(*both)
                assert agreement > 0.99, (name, agreement)
                times = f"{seconds:.2f} s", f"{seconds / min(runs['ours'])[0]:.1f}x"
                memory = f"{added / voxels:.0f} B", f"{peak / voxels:.0f} B"
                row(
                    f"{voxels / 1e6:.0f} M", str(threads), name, *times, *memory, f"{agreement:.4f}"
                )


def raced(*jobs):
    """The best of three times for each, which take turns, and their results."""
    runs = [[timed(job) for job in jobs] for _ in range(3)]
    times = np.min([[seconds for seconds, _ in run] for run in runs], axis=0)
    return [f"{times[0]:.2f} s", f"{times[1]:.2f} s", f"{times[0] / times[1]:.1f}x"], [
        result for _, result in runs[0]
    ]


def signed(data):
    import torch
    from bioimage_cpp import graph as peer
    from bioimage_cpp.segmentation import mutex_watershed

    import regiongraph as rg

    torch.set_num_threads(1)
    volume = neurons(data)
    affinities = affinities_of(volume["boundaries"])
    inverted = np.r_[affinities[:3], 1 - affinities[3:]]
    table("step", "bioimage-cpp", "ours", "ratio", "our result and the peer's")

    def from_voxels(strides):
        graph = rg.build(volume["images"], "pixels", volume=True)
        options = dict(affinities=affinities, offsets=OFFSETS, strides=strides)
        return rg.merge(graph, "mutex_watershed", **options).cut().labels.numpy()

    for strides in (None, [2, 2, 2]):
        theirs = partial(mutex_watershed, inverted, OFFSETS, 3, strides=strides)
        times, labels = raced(theirs, partial(from_voxels, strides))
        assert adjusted_rand_score(*(one.ravel() for one in labels)) == 1
        row(
            f"mutex watershed{', strides 2' * bool(strides)}",
            *times,
            f"equal: {labels[0].max():,} segments",
        )

    flooded = partial(rg.superpixels.watershed, gradient=volume["boundaries"])
    supervoxels = rg.build(volume["images"], flooded, volume=True)
    for name, used in (("multicut", 3), ("lifted multicut", 6)):
        graph = rg.features.affinities(supervoxels, affinities[:used], OFFSETS[:used])
        half, short, long = (
            graph.num_edges // 2,
            graph.edge_affinity_count,
            graph.edge_long_affinity_count,
        )
        weight = short * (graph.edge_affinity - 0.5) + long * (graph.edge_long_affinity - 0.5)
        ends, weight = graph.edge_index.T[:half].numpy().astype(np.uint64), weight[:half].numpy()
        far = graph.edge_lifted[:half].numpy() > 0
        base = peer.UndirectedGraph.from_edges(graph.num_nodes, ends[~far])
        module, prefix = (peer.lifted_multicut, "Lifted") if far.any() else (peer.multicut, "")
        lifted = dict(lifted_uvs=ends[far], lifted_costs=weight[far]) if far.any() else {}
        problem = partial(
            getattr(module, f"{prefix}MulticutObjective"), base, weight[~far], **lifted
        )

        def theirs(module=module, prefix=prefix, problem=problem):
            objective = problem()
            getattr(module, f"{prefix}GreedyAdditiveMulticut")().optimize(objective)
            return getattr(module, f"{prefix}KernighanLinMulticut")().optimize(objective)

        refined = partial(rg.merge, graph, "multicut", refine=True)
        times, (labels, tree) = raced(theirs, refined)
        parts = tree.clusters(), labels, rg.merge(graph, "multicut").clusters()
        energies = [problem().energy(np.asarray(one, np.uint64)) for one in parts]
        assert energies[0] <= 0.999 * energies[1]
        said = "objective {:,.0f} and {:,.0f}; greedy alone {:,.0f}".format(*energies)
        row(f"refined {name}, {graph.num_nodes:,} nodes and {half:,} edges", *times, said)


if __name__ == "__main__":
    if sys.argv[1] == "--side":
        one_side(*sys.argv[2:])
    else:
        for part in sys.argv[2:] or ("accuracy", "agglomeration", "signed"):
            globals()[part](Path(sys.argv[1]))
