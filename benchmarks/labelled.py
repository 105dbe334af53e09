"""The sets of labelled objects, and the overlap of their objects with the nodes of a hierarchy."""

import numba
import numpy as np

import regiongraph as rg
from regiongraph.metrics.object_scores import scored
from regiongraph.metrics.overlap import of_rasters
from regiongraph.rag.hierarchy import merge_tree_of


def examples(data, name, split):
    """The path of each image, with its (H, W) object ids."""
    folder = (data if name == "fields" else data / "objects") / name / split
    for image in sorted((folder / "images").iterdir()):
        (mask,) = (folder / "masks").glob(f"{image.stem}.*")
        yield image, rg.read(mask, nodata="off").pixels[..., 0].astype(np.int64)


def overlaps(graph, truth):
    return of_rasters(graph.labels.numpy(), np.ma.masked_equal(truth, 0))


def tree_ious(tree, truth):
    """The highest IoU of each tree node with a scored object, and of each object with a node."""
    table, parents = overlaps(tree.graph, truth), merge_tree_of(tree).parents()
    starts = np.searchsorted(table.object, np.arange(len(table.object_area) + 1))
    objects = np.flatnonzero(scored(table))
    rows = table.segment, table.area, starts
    return _ious(parents, table.segment_area, table.object_area, objects, *rows)


@numba.njit
def _ious(parents, leaf_area, object_area, objects, segment, shared, starts):
    area = np.zeros(len(parents))
    area[: len(leaf_area)] = leaf_area
    for node, parent in enumerate(parents):
        area[parent] += area[node] * (parent != node)
    of_node, of_object = np.zeros(len(area)), np.zeros(len(objects))
    inside, seen, met = np.zeros(len(area)), np.full(len(area), -1), np.empty(len(area), np.int64)
    for i, j in enumerate(objects):
        count = 0
        for row in range(starts[j], starts[j + 1]):
            node = segment[row]
            while seen[node] != j:  # a root is its own parent
                seen[node], inside[node], met[count] = j, 0, node
                count, node = count + 1, parents[node]
            inside[segment[row]] = shared[row]
        for node in np.sort(met[:count]):  # children come before their parents
            iou = inside[node] / (area[node] + object_area[j] - inside[node])
            of_node[node], of_object[i] = max(of_node[node], iou), max(of_object[i], iou)
            inside[parents[node]] += inside[node]
    return of_node, of_object
