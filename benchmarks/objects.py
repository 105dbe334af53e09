"""Object IoU on the labelled sets. Prints the tables of docs/results/objects.md.

python benchmarks/objects.py DATA [ROW ...] [--sets NAME ...] [--score KEY]

A ROW is one of those below, or any `criterion` of `rg.segment` at its defaults, such as a name or a
model file. CRITERION@size gives it the set's median width as `object_size`, and CRITERION@size*1.5
gives it 1.5 times that. CRITERION@best uses the best threshold for each set, and CRITERION@rgb only
the first three bands. CRITERION@device and CRITERION@parallel use those schedules.
"""

import argparse
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import geopandas
import numpy as np
from labelled import examples, overlaps, tree_ious
from tables import row, table

import regiongraph as rg
from regiongraph.metrics.object_scores import ObjectCounts, count_objects, object_scores, scored
from regiongraph.metrics.overlap import of_rasters

SETS = ["fields", "parcels", "smallholdings", "banepa", "crowns", "nuclei", "membranes"]
EXTRA = ["crowns_height"]  # not in the mean
BACKGROUND = {"smallholdings", "banepa", "crowns", "nuclei", "membranes"}  # 0 is no object
THRESHOLDS = 2 ** np.arange(-10, 26, 0.125)


@cache
def superpixels(image):
    return rg.build(image)


@cache
def hierarchy(image, criterion="contrast"):
    """The whole tree, past any default threshold."""
    return rg.merge(superpixels(image), criterion, regions=1)


def median_width(scenes):
    areas = np.concatenate([np.bincount(truth.ravel())[1:] for _, truth in scenes])
    return float(np.sqrt(np.median(areas[areas >= 30])))


def counted(labels, truth, background=False):
    return count_objects(of_rasters(labels, np.ma.masked_equal(truth, 0)), 0.5, background)


# Each of these takes the (image, truth) pairs of a set, and gives a label map for each image.


def at_defaults(criterion, scenes, **options):
    if criterion == "contrast":  # the same result, without merging again for each row
        return [rg.segment(hierarchy(image), **options).labels.numpy() for image, _ in scenes]
    return [rg.segment(image, criterion=criterion, **options).labels.numpy() for image, _ in scenes]


def by_schedule(criterion, schedule, scenes):
    segment = partial(rg.segment, criterion=criterion, schedule=schedule)
    return [segment(image).labels.numpy() for image, _ in scenes]


def with_size(criterion, factor, scenes):
    return at_defaults(criterion, scenes, object_size=factor * median_width(scenes))


def three_bands(criterion, scenes):
    """A single band is repeated."""
    bands = [np.arange(3) % rg.read(image).pixels.shape[-1] + 1 for image, _ in scenes]
    images = [rg.read(image, bands=b.tolist()) for (image, _), b in zip(scenes, bands, strict=True)]
    return [rg.segment(image, criterion=criterion).labels.numpy() for image in images]


def best_threshold(tree_of, scenes):
    trees, total = [tree_of(image) for image, _ in scenes], np.zeros(len(THRESHOLDS))
    for tree, (_, truth) in zip(trees, scenes, strict=True):
        levels = rg.metrics.levels(tree, truth).table
        rows = levels["cost"].searchsorted(THRESHOLDS, side="right") - 1
        total += levels["object_iou"].to_numpy()[rows] * scored(overlaps(tree.graph, truth)).sum()
    return [tree.cut(threshold=THRESHOLDS[total.argmax()]).labels.numpy() for tree in trees]


def stretched(image):
    """From 0 to 1 between the percentiles 1 and 99 of all bands."""
    image = rg.read(image)
    low, high = np.percentile(image.pixels[image.valid], [1, 99])
    return np.where(image.valid[..., None], (image.pixels - low) / (high - low), 0).clip(0, 1)


def felzenszwalb(scenes):
    """The best of six settings. The least area is a part of the set's median area."""
    from skimage.segmentation import felzenszwalb

    images, area = [stretched(image) for image, _ in scenes], median_width(scenes) ** 2
    results = (
        [felzenszwalb(image, scale, 0.5, round(part * area)) for image in images]
        for scale, part in product([40, 130, 400], [0.1, 0.3])
    )
    return max(results, key=lambda labels: score_of(labels, scenes, "object_iou", False))


def higra(linkage, image):
    import torch
    from quality import from_higra, higra_tree

    pixels = 255 * stretched(image)
    tree, altitudes = higra_tree(linkage, pixels)
    ours = from_higra(tree, pixels)
    return rg.Hierarchy(ours.graph, ours.pairs, torch.from_numpy(altitudes[tree.num_leaves() :]))


def perfect_merging(scenes):
    """Each superpixel joins the object, or the unlabelled area, that holds most of it."""
    results = []
    for image, truth in scenes:
        labels = superpixels(image).labels.numpy()
        shared = of_rasters(labels, np.ma.array(truth))
        owner, order = np.zeros(labels.max() + 1, int), shared.area.argsort(kind="stable")
        owner[shared.segment[order]] = shared.object[order]  # the last is the largest
        results.append(np.where(labels < 0, -1, owner[labels]))
    return results


def best_nodes(scenes):
    """Not a partition, so it gives the counts of the object IoU alone."""
    best = [tree_ious(hierarchy(image), truth)[1] for image, truth in scenes]
    return [ObjectCounts(len(iou), iou.sum(), np.nan, np.nan, 0) for iou in best]


ROWS = {
    "felzenszwalb": felzenszwalb,
    "higra-average": partial(best_threshold, partial(higra, "average")),
    "higra-ward": partial(best_threshold, partial(higra, "ward")),
    "best-node": best_nodes,
    "perfect-merging": perfect_merging,
}
OURS = ["contrast", "contrast@size", "contrast@size*0.67", "contrast@size*1.5", "contrast@best"]
DEFAULT_ROWS = ["general", *OURS, "learned@rgb", *ROWS]


def method_of(name):
    criterion, _, how = name.partition("@")
    if name in ROWS:
        return ROWS[name]
    if how.partition("*")[0] == "size":
        return partial(with_size, criterion, float(how.partition("*")[2] or 1))
    if how == "best":
        return partial(best_threshold, lambda image: hierarchy(image, criterion))
    if how in ("device", "parallel"):
        return partial(by_schedule, criterion, how)
    return partial({"": at_defaults, "rgb": three_bands}[how], criterion)


def score_of(results, scenes, score, background):
    counts = [
        result if isinstance(result, ObjectCounts) else counted(result, truth, background)
        for result, (_, truth) in zip(results, scenes, strict=True)
    ]
    return object_scores(counts)[score]


def sets_table(data, names, sets, score):
    """Returns each row's result for the first scene of parcels, which is the one of eCognition."""
    scenes, coastal = {name: list(examples(data, name, "val")) for name in sets}, {}
    main, extra = [s for s in sets if s not in EXTRA], [s for s in sets if s in EXTRA]
    table(score, *main, "mean", *extra)
    for name in names:
        scores = {}
        for key, pairs in scenes.items():
            results = method_of(name)(pairs)
            scores[key] = score_of(results, pairs, score, key in BACKGROUND)
            if key == "parcels" and not isinstance(results[0], ObjectCounts):
                coastal[name] = results[0]
        scores["mean"] = np.mean([scores[key] for key in main])
        row(name, *(f"{scores[key]:.3f}" for key in [*main, "mean", *extra]))
    widths = {key: f"{median_width(pairs):.0f}" for key, pairs in scenes.items()}
    row("median width", *(widths.get(key, "") for key in [*main, "mean", *extra]))
    return coastal


def ecognition_table(data, results):
    """On the fields that the author of the eCognition result did not tune on."""
    folder = data / "objects" / "parcels" / "val"
    image = folder / "images" / "coastal_landscape.tif"
    fields = geopandas.read_file(folder / "polygons" / "coastal_landscape.gpkg")
    truth = rg.build(image, fields[fields["part"] == "validation"])
    peer = rg.build(image, folder / "peer" / "coastal_landscape_ecognition.gpkg").labels.numpy()
    keys = "object_iou", "object_f1", "pq", "adapted_rand_error", "vi_split", "vi_merge"
    table("coastal_landscape", "segments", *keys)
    for name, labels in {"eCognition": peer, **results}.items():
        scores = rg.metrics.evaluate(np.ma.masked_less(labels, 0), truth.labels + 1)
        row(name, f"{scores['segments']:,}", *(f"{scores[key]:.3f}" for key in keys))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds `fields` and `objects`")
    parser.add_argument("rows", nargs="*", default=DEFAULT_ROWS, help=", ".join(DEFAULT_ROWS))
    parser.add_argument("--sets", nargs="+", default=SETS + EXTRA, choices=SETS + EXTRA)
    scores = ["object_iou", "object_precision", "object_recall", "object_f1", "pq"]
    parser.add_argument("--score", default="object_iou", choices=scores)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Got image with third dimension")  # of scikit-image
    coastal = sets_table(arguments.data, arguments.rows, arguments.sets, arguments.score)
    if coastal:
        ecognition_table(arguments.data, coastal)
