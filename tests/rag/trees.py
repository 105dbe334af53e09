"""Hierarchies of every awkward kind, and what they hold by plain Python."""

from dataclasses import replace

import numpy as np
import torch

import regiongraph as rg
from tests.helpers import noise, random_graph


def by_hand(graph, pairs, costs):
    pairs = torch.tensor(pairs, dtype=torch.int64).view(-1, 2)
    return rg.Hierarchy(graph, pairs, torch.tensor(costs, dtype=torch.float64))


def row(*values):
    return rg.build(np.array([values], float), "pixels")


def _islands():
    mask = np.ones((5, 7), bool)
    mask[:, 3] = mask[1, 0] = mask[0, 1] = False
    return rg.merge(rg.build(rg.read(noise(1, (5, 7, 3)), mask=mask), "pixels"), "ward")


def _linked():
    """Begins with constraints, one of them between regions that are not adjacent."""
    pairs = [[0, 4], [2, 1], [3, 4], [5, 0], [1, 3]]
    return by_hand(row(3, 9, 8, 1, 5, 7), pairs, [-np.inf, -np.inf, 2, 1, 4])


def _negative():
    tree = TREES["greedy"]()
    return replace(tree, costs=tree.costs - tree.costs.median())


def _removed():
    tree = TREES["greedy"]()
    return rg.merge(tree.cut(nodes=torch.arange(3, tree.graph.num_nodes - 3)), "ward")


TREES = {
    "greedy": lambda: rg.merge(rg.build(noise(0, (6, 5, 3)), "pixels"), "mean_distance"),
    "rounds": lambda: rg.merge(random_graph(1, 8)[1], "ward", schedule="parallel"),
    "partial": lambda: rg.merge(random_graph(2, 8)[1], "ward", regions=7),
    "islands": _islands,
    "linked": _linked,
    "negative": _negative,
    "removed": _removed,
    "no merge": lambda: by_hand(row(1, 2, 4), [], []),
    "one node": lambda: rg.merge(row(5), "ward"),
    "no node": lambda: rg.merge(rg.build(rg.read([[5.0]], mask=[[False]])), "ward"),
}


def leaves_under(tree):
    """The set of each tree node."""
    sets = [{leaf} for leaf in range(tree.graph.num_nodes)]
    for pair in tree.pairs.tolist():
        a, b = (next(one for one in reversed(sets) if leaf in one) for leaf in pair)
        sets.append(a | b)
    return sets


def thresholds(tree):
    """Each finite cost, and one beyond them all; none below the altitude of the leaves."""
    costs = tree.costs[tree.costs.isfinite()].tolist()
    return [cost for cost in (*costs, 0, 1.5 * max([0.5, *costs])) if cost >= min([0, *costs[:1]])]
