"""What an edge scorer learns from: the borders that a merging meets, at all of its levels."""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ..engines.merge import merge
from ..engines.views import gather, views
from ..models.edge_scorer import EdgeScorer
from ..models.learned import mean_boundary
from ..rag.graph import RegionGraph
from ..rag.tables import components
from ..superpixels._pieces import pieces
from .scenes import OUTSIDE

_DRAWS = 3000  # from one graph
_LEVEL = 1.4  # times as many regions as the next one
_LAST = 0.9  # the cost at which merging ends; beyond it, regions are nothing like objects


def examples(
    graph: RegionGraph,
    labels: Tensor,
    scorer: EdgeScorer,
    criterion: Any,
    random: np.random.Generator,
) -> Tensor:
    """(R, 2 + K) float16 rows: the target, a weight, and the scorer's inputs.

    The target is the chance that a pixel from either side lies in different objects. A mistake
    either way spoils the smaller region, so a border is drawn by that area, to the power 3/4
    so that a few borders do not outweigh all others.
    """
    tables, pairs = graph._tables(), merge(graph, criterion or mean_boundary, threshold=_LAST).pairs
    held = _objects_held(graph.grid.label_array(), labels.numpy(), tables.count)
    rows, weights, taken = [], [], 0
    while True:
        cluster, count = components(pairs[:taken].T, tables.count)
        level = tables.contract(cluster, count)[0]
        members = csr_array((np.ones(tables.count), (cluster.numpy(), np.arange(tables.count))))
        (a, b), area = level.ends.numpy(), level.nodes["area"].numpy()
        shares = csr_array((members @ held).multiply(1 / area[:, None]))
        outside, inside = shares[:, :1].sum(axis=1), shares[:, 1:]
        labelled = inside.sum(axis=1)
        known = labelled[a] * (labelled + outside)[b] + outside[a] * labelled[b]
        same = inside[a].multiply(inside[b]).sum(axis=1) / known.clip(min=1e-9)
        inputs = scorer.inputs(*views(gather(level, torch.arange(len(a))), level))
        rows.append(torch.cat([torch.from_numpy(1 - same)[:, None].expand(-1, 2), inputs], dim=1))
        weights.append(known * np.minimum(area[a], area[b]) ** 0.75)
        if taken == len(pairs):
            break
        taken = min(tables.count - int(count / _LEVEL), len(pairs))
    weight = np.concatenate(weights)
    drawn = random.multinomial(_DRAWS, weight / weight.sum()) if weight.any() else 0 * weight
    table = torch.cat(rows)[torch.from_numpy(drawn > 0)]
    table[:, 1] = torch.from_numpy(drawn[drawn > 0])
    return table.half()


def _objects_held(nodes: np.ndarray, labels: np.ndarray, count: int) -> csr_array:
    """(N, 1 + objects): each node's pixels outside all objects, and in each."""
    objects = pieces(labels, labels >= 0)[0] + 1
    known = labels >= OUTSIDE
    places = nodes[known], objects[known]
    return csr_array((np.ones(len(places[0])), places), shape=(count, objects.max() + 2))
