"""Predicting how well each tree node fits a whole object, with a network of one hidden layer.

benchmarks/auto_level.py fits the weights. A change to the features needs a new fit.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from ..utils.threads import in_threads
from .tree_statistics import TreeStatistics

Weights = dict[str, np.ndarray]
SCENE_FEATURES = 4  # the last columns, which are the same for all nodes
_SMALLEST = 20  # pixels of a tree node that may be an object
_SCENE_AREA = 150  # the mean area of a region at the level that describes the scene
_CHUNK = 1 << 12  # rows whose hidden layer fits the cache


def object_fit(statistics: TreeStatistics, weights: Weights | None = None) -> np.ndarray:
    """(N + M,) the expected cube of each tree node's IoU with the object that it fits best."""
    weights = weights or _shipped()
    nodes, scene, scores = *_candidates(statistics), np.zeros(len(statistics.area))

    def score(own: np.ndarray) -> None:
        hidden = _features(statistics, own, scene) @ weights["hidden"] + weights["hidden_bias"]
        logit = (hidden * _sigmoid(hidden)) @ weights["output"] + weights["output_bias"]
        scores[own] = _sigmoid(logit)

    in_threads(score, ((nodes[start : start + _CHUNK],) for start in range(0, len(nodes), _CHUNK)))
    return scores


def node_features(statistics: TreeStatistics) -> tuple[np.ndarray, np.ndarray]:
    """The (K,) tree nodes that are large enough and have a neighbour, and (K, 12) features."""
    nodes, scene = _candidates(statistics)
    return nodes, _features(statistics, nodes, scene)


def _candidates(statistics: TreeStatistics) -> tuple[np.ndarray, list[float]]:
    """Those nodes, and the features of the scene."""
    is_candidate = (statistics.area >= _SMALLEST) & (statistics.outer[:, 0] > 0)
    regions = max(round(statistics.pixels / _SCENE_AREA), 2)
    level = min(max(statistics.leaves - regions, 0), len(statistics.children))
    at_level = is_candidate[: statistics.leaves + level].copy()
    at_level[statistics.children[:level]] = False
    size, _, border, inside = _features(statistics, own := np.flatnonzero(at_level), []).T[:4]
    weight = np.sqrt(statistics.area[own])
    scene = [(weight * x).sum() / max(weight.sum(), 1) for x in (size, border, inside)]
    return np.flatnonzero(is_candidate), [*scene, np.sqrt(statistics.unexplained[level])]


def _features(statistics: TreeStatistics, nodes: np.ndarray, scene: list[float]) -> np.ndarray:
    area, outer, inner = statistics.area[nodes], statistics.outer[nodes], statistics.inner[nodes]
    merged, merge = nodes >= statistics.leaves, (nodes - statistics.leaves).clip(0)
    size, border, inside = np.log(area), _log_contrast(outer), _log_contrast(inner)
    own = [
        size,
        np.log(statistics.perimeter[nodes].clip(1) / (4 * np.sqrt(area))),
        border,
        inside,
        outer[:, 2] / outer[:, 0],  # below `border` if a part of the boundary is weak
        np.log(statistics.error[nodes] / area + 0.01) / 2,
        _log_contrast(statistics.removed[merge] * merged[:, None]),  # between its two children
        merged * statistics.area[statistics.children[merge]].min(axis=1) / area,
    ]
    return np.stack(np.broadcast_arrays(*own, *scene), axis=1)


def _log_contrast(boundaries: np.ndarray) -> np.ndarray:
    return np.log(boundaries[:, 1].clip(0) / boundaries[:, 0].clip(1) + 0.1)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(x / 2)) / 2


@cache
def _shipped() -> Weights:
    text = (files(__package__) / "object_fit.json").read_text("utf-8")
    return {name: np.array(values) for name, values in json.loads(text).items()}
