"""Fit the model of the automatic level, and check it on each kind of scene that a fit leaves out.

python benchmarks/auto_level.py DATA regiongraph/engines/object_fit.json

It reads only the `train` splits of fields, banepa and nuclei, and generated scenes.
"""

import argparse
import json
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from labelled import examples, overlaps, tree_ious
from tables import row, table
from torch.nn import functional as F

import regiongraph as rg
from regiongraph.datasets.generated.scenes import generated_scene
from regiongraph.engines.object_fit import SCENE_FEATURES, node_features, object_fit
from regiongraph.engines.scale_selection import count_merges
from regiongraph.engines.tree_statistics import TreeStatistics, measure_tree
from regiongraph.metrics.object_scores import scored

# For each set: the step between the images that are used, and the zooms of each.
ZOOMS = {
    "fields": (2, [1, 1 / 2, 1 / 4, 1 / 6, 1 / 8, 1 / 10]),
    "banepa": (3, [2, 1, 1 / 2, 1 / 4]),
    "nuclei": (3, [2, 1]),
}
GENERATED, SIDE = 180, 320
OTHER_METHODS = [
    ("watershed", "mean_distance"),
    ("watershed", "ward"),
    ("watershed", "average_linkage"),
    ("slic", "contrast"),
]
NODES, HIDDEN, STEPS, BATCH = 2000, 16, 4000, 1024


class Sample(NamedTuple):
    kind: str
    statistics: TreeStatistics
    features: np.ndarray  # of NODES tree nodes
    iou: np.ndarray  # of the same nodes
    object_iou: np.ndarray  # at each level


def zoomed(pixels, truth, zoom):
    """An enlarged image is cropped, so that it takes no longer than the others."""
    if zoom > 1:
        pixels, truth = pixels[:300, :300], truth[:300, :300]
    size = [round(side * zoom) for side in truth.shape]
    bands = torch.from_numpy(pixels.astype(np.float32)).permute(2, 0, 1)[None]
    bands = F.interpolate(bands, size, mode="bilinear" if zoom > 1 else "area")
    ids = F.interpolate(torch.from_numpy(truth).double()[None, None], size, mode="nearest-exact")
    return bands[0].permute(1, 2, 0).numpy(), ids[0, 0].long().numpy()


def scenes(data):
    for name, (step, zooms) in ZOOMS.items():
        for image, truth in list(examples(data, name, "train"))[::step]:
            for zoom in zooms:
                yield name, *zoomed(rg.read(image, nodata="off").pixels, truth, zoom)
    for seed in range(GENERATED):
        yield "generated", *generated_scene(seed, SIDE)


def hierarchies(data, default):
    """Those of the defaults; or those of other methods, on a part of the scenes."""
    for i, (kind, pixels, truth) in enumerate(scenes(data)):
        if default:
            yield kind, rg.merge(rg.build(pixels)), truth
        elif i % 5 in (0, 2) and truth.size <= 512**2:
            superpixels, criterion = OTHER_METHODS[i // 5 % len(OTHER_METHODS)]
            yield "other methods", rg.merge(rg.build(pixels, superpixels), criterion), truth


def samples(data, default):
    """A tree node is drawn by its area and by the range of levels in which it is a region."""
    random = np.random.default_rng(0)
    for kind, tree, truth in hierarchies(data, default):
        if not scored(overlaps(tree.graph, truth)).any():
            continue
        statistics = measure_tree(tree)
        nodes, features = node_features(statistics)
        coarsest_first = [statistics.leaves - level[nodes] for level in statistics.lifetimes()]
        most, fewest = np.clip(coarsest_first, 1, statistics.pixels / 25)
        share = np.log(most / fewest) * statistics.area[nodes] ** 0.6
        drawn = random.choice(len(nodes), NODES, p=share / share.sum())
        iou = tree_ious(tree, truth)[0][nodes[drawn]]
        by_level = rg.metrics.levels(tree, truth).table["object_iou"].to_numpy()
        yield Sample(kind, statistics, features[drawn], iou, by_level)


def fit(chosen, seed=0):
    """Noise on the features of the scene keeps the model from recognising the training images."""
    torch.manual_seed(seed)
    x = torch.from_numpy(np.concatenate([one.features for one in chosen])).float()
    target = torch.from_numpy(np.concatenate([one.iou for one in chosen])).float() ** 3
    weight = [1.0 if one.kind in ZOOMS else 0.35 for one in chosen]
    order = torch.multinomial(torch.tensor(weight).repeat_interleave(NODES), STEPS * BATCH, True)
    mean, std = x[order[:100_000]].mean(0), x[order[:100_000]].std(0)
    hidden, output = torch.nn.Linear(x.size(1), HIDDEN), torch.nn.Linear(HIDDEN, 1)
    optimiser = torch.optim.AdamW([*hidden.parameters(), *output.parameters()], 0.02)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0.01, STEPS)
    for rows in order.split(BATCH):
        inputs = (x[rows] - mean) / std
        inputs[:, -SCENE_FEATURES:] += torch.randn(BATCH, SCENE_FEATURES)
        logit = output(F.silu(hidden(inputs)))[:, 0]
        optimiser.zero_grad()
        F.binary_cross_entropy_with_logits(logit, target[rows]).backward()
        optimiser.step()
        schedule.step()
    weights = dict(
        hidden=(hidden.weight / std).T,
        hidden_bias=hidden.bias - hidden.weight @ (mean / std),
        output=output.weight[0],
        output_bias=output.bias[0],
    )
    return {name: value.detach().double().numpy().round(4) for name, value in weights.items()}


def check(every, weights):
    """Mean object IoU over the images of each kind, at all zooms."""
    table("kind", "images", "energy alone", "fitted without it", "fitted with it", "best level")
    for kind, count in Counter(one.kind for one in every).items():
        without, scores = fit([one for one in every if one.kind != kind]), []
        for _, statistics, _, _, object_iou in (one for one in every if one.kind == kind):
            fits = [0 * statistics.area, *(object_fit(statistics, w) for w in (without, weights))]
            merges = [count_merges(statistics, one) for one in fits]
            scores.append([*object_iou[merges], object_iou.max()])
        row(kind, str(count), *(f"{score:.3f}" for score in np.mean(scores, axis=0)))


def save(weights, path):
    lines = [f'"{name}": {json.dumps(value.tolist())}' for name, value in weights.items()]
    path.write_text("{\n" + ",\n".join(lines).replace("], [", "],\n[") + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds `fields` and `objects`")
    parser.add_argument("output", type=Path, help="the .json file of the weights")
    arguments = parser.parse_args()
    every = [*samples(arguments.data, default=True), *samples(arguments.data, default=False)]
    save(weights := fit(every), arguments.output)
    check(every, weights)
