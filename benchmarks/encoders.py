"""Pretrained encoders, and DeepMerge on buildings. Prints its tables of docs/results/encoders.md.

python benchmarks/encoders.py DATA [MODEL ...] [--photos COUNT]
"""

import argparse
from pathlib import Path

import numpy as np
from engines import embedded, start
from quality import TREES, grid
from tables import row, table

import regiongraph as rg

THRESHOLDS = np.unique(np.r_[np.arange(1, 200) / 100, 2 ** np.arange(-14, 30, 0.125)])
SCORES = ["f", "qr", "object_iou"]
HIERARCHIES = [*TREES, "quantile_linkage", "bhattacharyya", "wishart", "multiresolution"]
ANGLES = grid(threshold=[0.5, 1, 1.5, 2, 3, 4, 6, 8, 12])
# Each setting of these needs a run of its own.
PARTITIONS = dict(
    gsa=ANGLES,
    lsa=ANGLES,
    lsah=ANGLES,
    srm=grid(q=[8, 16, 32, 64, 128, 256, 512, 1024]),
    felzenszwalb=grid(scale=[1000, 2000, 4000, 8000, 16000, 32000, 64000]),
    multicut=grid(threshold=[15, 20, 25, 30, 40, 50, 65, 80, 100]),
    leiden=grid(resolution=[0.1, 0.3, 1, 3, 10, 30]),
    normalised_cut=grid(threshold=[0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]),
)


def by_threshold(levels):
    """The rows of a table of `rg.metrics.levels` at each of `THRESHOLDS`."""
    return levels.iloc[levels["cost"].searchsorted(THRESHOLDS, side="right") - 1]


def photos(data, count):
    images = rg.datasets.BSDS500(data / "bsds500", "val")
    pairs = [images.with_all_labels(i) for i in range(min(count, len(images)))]
    weights = [len(references) for _, references in pairs]
    table("criterion", "covering", "at regions", "covering", "at threshold")
    for encoder in (None, "sam2", "dinov2"):
        how = dict(criterion="embedding", encoder=encoder) if encoder else {}
        curves = []
        for image, references in pairs:
            levels = rg.metrics.levels(rg.merge(rg.build(image), **how), references).table
            curves.append([*levels.covering.loc[range(1, 61)], *by_threshold(levels).covering])
        counts, costs = np.split(np.average(curves, axis=0, weights=weights), [60])
        row(
            f"`embedding`, `{encoder}`" if encoder else "`contrast`",
            *(f"{counts.max():.3f}", str(counts.argmax() + 1)),
            *(f"{costs.max():.3f}", f"{THRESHOLDS[costs.argmax()]:.3g}"),
        )


def buildings(data, models):
    """Everything starts from DeepMerge's superpixels."""
    images = rg.datasets.LabelledImages(data / "objects" / "banepa", "val")
    scenes = [(rg.build(image, start(image)), labels + 1) for image, labels in images]
    objects = [(np.bincount(mask.ravel())[1:] >= 30).sum() for _, mask in scenes]

    def mean(scores):
        """From (images, settings, 3). F and QR are means over images, and IoU over objects."""
        f, qr, _ = np.mean(scores, axis=0).T
        return f, qr, np.average(scores, axis=0, weights=objects)[:, 2]

    def cuts(criterion, **parameters):
        trees = (rg.merge(graph, criterion, regions=1, **parameters) for graph, _ in scenes)
        levels = map(rg.metrics.levels, trees, (mask for _, mask in scenes))
        return mean([by_threshold(one.table)[SCORES].to_numpy() for one in levels])

    def run(name, setting, graph, mask):
        scores = rg.metrics.evaluate(rg.merge(graph, name, **setting).cut(), mask)
        return [scores[key] for key in SCORES]

    def show(name, settings, f, qr, iou):
        said = [
            ", ".join(f"{key}={value:.3g}" for key, value in settings[best].items())
            for best in (f.argmax(), iou.argmax())
        ]
        row(name, f"{f.max():.3f}", said[0], f"{iou.max():.3f}", f"{qr[iou.argmax()]:.3f}", said[1])

    thresholds = grid(threshold=THRESHOLDS)
    curves = {Path(path).stem: cuts(path, scale=0) for path in models}
    table("DeepMerge at threshold 0.5", "F", "object IoU", "QR")
    for name, curve in curves.items():
        f, qr, iou = (values[THRESHOLDS.searchsorted(0.5)] for values in curve)
        row(name, f"{f:.3f}", f"{iou:.3f}", f"{qr:.3f}")
    table("criterion", "highest F", "at", "highest object IoU", "QR there", "at")
    for name, curve in curves.items():
        show(f"DeepMerge, {name}", thresholds, *curve)
    for path in models:
        show(f"with_border, {Path(path).stem}", thresholds, *cuts(embedded, path=path))
    for name in ["embedding", *HIERARCHIES]:
        show(name, thresholds, *cuts(name))
    for name, settings in PARTITIONS.items():
        scores = [[run(name, setting, *scene) for setting in settings] for scene in scenes]
        show(name, settings, *mean(scores))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds `objects` and `bsds500`")
    parser.add_argument("models", nargs="*", help="files of DeepMerge, trained on objects/banepa")
    parser.add_argument("--photos", type=int, help="how many images of BSDS500 to score")
    arguments = parser.parse_args()
    if arguments.models:
        buildings(arguments.data, arguments.models)
    if arguments.photos:
        photos(arguments.data, arguments.photos)
