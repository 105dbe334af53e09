"""The model `general`. Prints the tables of docs/results/general.md.

python benchmarks/general.py DATA [parts] [other] [widths] [selection] [speed] [--models FOLDER]
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import torch
from labelled import examples
from objects import BACKGROUND, SETS, counted, median_width
from skimage.transform import rescale
from tables import row, table

import regiongraph as rg
from regiongraph.engines.selection import Selection
from regiongraph.metrics.object_scores import object_scores
from regiongraph.models.merge import object_maps
from regiongraph.models.merge.candidates import candidates_of
from regiongraph.models.merge.objects import object_score
from regiongraph.nn.band_components import band_components


def score(results, truths, key="object_iou", background=False):
    return object_scores(counted(*pair, background) for pair in zip(results, truths, strict=True))[
        key
    ]


@torch.no_grad()
def steps(model, path):
    """The label map after each step of the model. The first two have one for each threshold."""
    image = rg.read(path)
    x = band_components(image.pixels, image.valid)
    once = model.network.predict(x)
    single = object_maps.ObjectMaps(once, object_maps.relief_of(once).expand(3, -1, -1), x)
    found = model.candidates(x, image.valid, model.zooms)
    trees = candidates_of(single, image.valid).tree, found.tree
    cuts = [[tree.cut(threshold=t / 20).labels.numpy() for t in range(4, 11)] for tree in trees]
    iou = model.scorer(found.features).sigmoid().double().numpy()
    nodes = found.tree.best_nodes(object_score(iou, found.area), cover=True)
    objects = model.choose(found)
    other = rg.merge(graph := rg.build(image), rg.method(lambda _: model.merging(graph, objects)))
    last = found.tree.cut(nodes=nodes).labels.numpy(), objects.labels, other.cut().labels.numpy()
    return [*cuts, *([labels] for labels in last)]


def parts(data, _):
    model, scores = rg.models.load("general"), []
    for name in SETS:
        paths, truths = zip(*examples(data, name, "val"), strict=True)
        each = zip(*(steps(model, path) for path in paths), strict=True)
        scores.append([[score(r, truths) for r in zip(*step, strict=True)] for step in each])
    names = "one pass", "five passes", "tree nodes", "gaps and scraps", "default superpixels"
    table("step", *SETS, "mean")
    for name, step in zip(names, zip(*scores, strict=True), strict=True):
        best = np.array(step)[:, np.mean(step, axis=0).argmax()]
        row(name, *(f"{value:.3f}" for value in [*best, best.mean()]))


def slices(data, name, step):
    (image,), (mask,) = (
        (data / "objects" / name / "val" / k).iterdir() for k in ("images", "masks")
    )
    return list(zip(tifffile.imread(image)[::step], tifffile.imread(mask)[::step], strict=True))


def other(data, _):
    """Photos, and sets that played no part in any choice."""
    footprints = data / "buildings" / "labels.geojson"
    kampala = sorted((data / "buildings").glob("**/*.tif"))
    sets = {
        "buildings": [(path, building_ids(path, footprints)) for path in kampala],
        "neurons_3d": slices(data, "neurons_3d", 5),
        "cells_3d": slices(data, "cells_3d", 4),
    }
    photos = rg.datasets.BSDS500(data / "bsds500", "val")
    table("criterion", *sets, "BSDS500 covering")
    for criterion in ("contrast", "general"):
        segment = partial(rg.segment, criterion=criterion)
        scores = [
            score([segment(image).labels.numpy() for image, _ in pairs], [t for _, t in pairs])
            for pairs in sets.values()
        ]
        each = [rg.metrics.evaluate(segment(one.image), one.mask) for one in photos.samples]
        scores.append(np.mean([one["covering"] for one in each]))
        row(f"`{criterion}`", *(f"{value:.3f}" for value in scores))


def building_ids(path, footprints):
    graph = rg.build(path, footprints)
    return np.append(graph.ids.numpy(), 0)[graph.labels.numpy()]


def widths(data, _):
    """Three images of each set, resized so that their median object has a given width."""
    wanted = 6, 20, 60, 200, 600
    table("set", "criterion", *map(str, wanted))
    for name in ("fields", "banepa", "nuclei"):
        scenes = list(examples(data, name, "val"))[:3]
        zooms = [width / median_width(scenes) for width in wanted]
        sets = [[resized(*scene, zoom) for scene in scenes] for zoom in zooms]
        for criterion, told in (("contrast", False), ("general", False), ("general", True)):
            scores = []
            for width, pairs in zip(wanted, sets, strict=True):
                images, truths = zip(*pairs, strict=True)
                options = dict(criterion=criterion, object_size=width if told else None)
                results = (rg.segment(image, **options).labels.numpy() for image in images)
                scores.append(f"{score(results, truths):.3f}")
            row(f"`{name}`", f"`{criterion}`" + ", `--object-size`" * told, *scores)


def resized(path, truth, zoom, most=2048):
    """The top left part, up to `most` pixels per side."""
    part = np.s_[: int(most / zoom), : int(most / zoom)]
    pixels = rescale(rg.read(path).pixels[part].astype(np.float32), zoom, order=3, channel_axis=-1)
    return pixels, rescale(truth[part], zoom, order=0, anti_aliasing=False)


def selection(data, models):
    """Object F1 of the regions that are kept. Unlabelled pixels count as background."""
    options = [{}, dict(objects_only=True), *(dict(min_confidence=c) for c in (0.2, 0.4, 0.6))]
    table("set", "model", "all", "objects only", "0.2", "0.4", "0.6")
    cases = [(name, "general") for name in SETS if name in BACKGROUND | {"fields"}]
    for name, model in cases + [(path.stem, path) for path in sorted(models)]:
        paths, truths = zip(*examples(data, name, "val"), strict=True)
        graphs = [rg.segment(path, criterion=model) for path in paths]
        kept = ([kept_labels(graph, **one) for graph in graphs] for one in options)
        scores = (score(results, truths, "object_f1", True) for results in kept)
        row(
            name, "`general`" if model == "general" else "fine-tuned", *(f"{s:.3f}" for s in scores)
        )


def kept_labels(graph, **options):
    return graph.subgraph(Selection(**options).keeps(graph)).labels.numpy()


def speed(data, _):
    """From an image in memory to a label map, as the best of three runs."""
    city = rg.read(data / "dubai" / "train" / "images" / "tile8_part1.jpg")
    table("criterion", "seconds per megapixel")
    for criterion in ("contrast", "learned", "general"):
        times = []
        for _ in range(3):
            began = time.perf_counter()
            rg.segment(city, criterion=criterion).labels  # noqa: B018
            times.append(time.perf_counter() - began)
        row(f"`{criterion}`", f"{min(times) / city.valid.size * 1e6:.2f}")


if __name__ == "__main__":
    tables = {one.__name__: one for one in (parts, other, widths, selection, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--models", type=Path, help="a folder of fine-tuned SET.safetensors")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*lies in no segment")
    files = list(arguments.models.glob("*.safetensors")) if arguments.models else []
    for name in arguments.tables:
        tables[name](arguments.data, files)
