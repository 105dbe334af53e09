"""From a mask to whether two regions are one object, at every level of a merging."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from torch import Tensor

from ...rag.accessors import tables_of
from ...rag.graph import RegionGraph
from ...rag.tables import Tables
from ...utils.forests import components
from ...utils.label_maps import connected_components
from .images import OUTSIDE

_LEVEL = 1.4  # times as many regions as the next one


class EdgeTargets(NamedTuple):
    tables: Tables
    apart: np.ndarray  # (E,) the chance that a pixel from either side lies in different objects
    weight: np.ndarray  # (E,)


def levels(graph: RegionGraph, labels: Tensor, pairs: Tensor) -> Iterator[EdgeTargets]:
    """The graph after ever more of the merges `pairs`, from none to all.

    A mistake either way affects the smaller region, so the weight of an edge is that area, to the
    power 3/4 so that a few edges do not outweigh all others.
    """
    tables, held, taken = tables_of(graph), objects_held(graph, labels), 0
    while True:
        cluster, count = components(pairs[:taken].T, tables.count)
        level = tables.contract(cluster, count)[0]
        members = csr_array((np.ones(tables.count), (cluster.numpy(), np.arange(tables.count))))
        (a, b), area = level.ends.numpy(), level.nodes["area"].numpy()
        same, known = agreement(csr_array((members @ held).multiply(1 / area[:, None])), a, b)
        yield EdgeTargets(level, 1 - same, known * np.minimum(area[a], area[b]) ** 0.75)
        if taken == len(pairs):
            return
        taken = min(tables.count - int(count / _LEVEL), len(pairs))


def objects_held(graph: RegionGraph, labels: Tensor) -> csr_array:
    """(N, 1 + objects): each node's pixels outside all objects, and in each."""
    ids = labels.numpy()
    objects, known = connected_components(ids, ids >= 0)[0] + 1, ids >= OUTSIDE
    places = graph.grid.label_array()[known], objects[known]
    return csr_array((np.ones(len(places[0])), places), shape=(graph.num_nodes, objects.max() + 2))


def agreement(shares: csr_array, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a pixel of `a` and one of `b`: P(same object | the mask decides), P(the mask decides).

    `shares` is `objects_held` divided by each node's area.
    """
    outside, inside = shares[:, :1].sum(axis=1), shares[:, 1:]
    labelled = inside.sum(axis=1)
    known = labelled[a] * (labelled + outside)[b] + outside[a] * labelled[b]
    return inside[a].multiply(inside[b]).sum(axis=1) / known.clip(min=1e-9), known
