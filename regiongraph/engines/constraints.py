"""Seeds, must-link and cannot-link constraints (Wagstaff and Cardie 2000)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..rag.accessors import tables_of
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..rag.schema import Rule, Schema, first_of, grouped, rows
from ..rag.tables import Tables, edge_keys, ends_of
from ..rag.views import View
from ..utils.forests import components
from .criterion import Criterion, Wrapped
from .kernel.state import TOUCHING

NAMES = ("seeds", "must_link", "cannot_link")
_SEED, _APART = "seed of region", "edge keeps apart"  # no user's feature has a space


@dataclass(frozen=True)
class Constraints:
    """What keeps regions apart.

    Attributes:
        seeds: (N,) 0 for none, and numbers from 1.
        cannot_link: (2, P) nodes.
    """

    seeds: Tensor
    cannot_link: Tensor

    def contract(self, cluster: Tensor, count: int) -> "Constraints":
        seeds = grouped(self.seeds, cluster, count, "max")
        return Constraints(seeds, cluster[self.cannot_link])

    def forbid(self, ends: Tensor) -> Tensor:
        """(E,) whether each of the (2, E) edges must stay."""
        (a, b), count = self.seeds[ends], len(self.seeds)
        differ = (a != b) & (a > 0) & (b > 0)
        return differ | torch.isin(
            edge_keys(ends[0], ends[1], count),
            edge_keys(self.cannot_link[0], self.cannot_link[1], count),
        )

    def conflicts(self, cluster: Tensor, order: Tensor) -> Tensor:
        """(2, K) pairs of nodes that must stay apart, with the first clash in each cluster.

        The nodes of a cluster join it in the (N,) `order`.
        """
        seeded, count = self.seeds.nonzero().squeeze(1), len(self.seeds)
        first = grouped(order[seeded] * count + seeded, cluster[seeded], count, "min")
        pairs = torch.stack([first[cluster[seeded]] % count, seeded])
        return torch.cat(
            [pairs[:, self.seeds[pairs[0]] != self.seeds[seeded]], self.cannot_link], 1
        )

    def broken(self, cluster: Tensor) -> Tensor:
        """(2, K) pairs of nodes that must stay apart, at least one in each cluster that has any."""
        pairs = self.conflicts(cluster, torch.zeros_like(cluster))
        return pairs[:, cluster[pairs[0]] == cluster[pairs[1]]]

    def as_features(self, tables: Tables, cost: Criterion) -> tuple[Tables, Criterion]:
        """For the kernel: a seed is a feature, and a cannot-link is an edge of infinite cost.

        Such an edge follows its regions as any other does, and marks each edge that it joins.
        """
        count, size = tables.count, tables.ends.size(1)
        keys, wanted = (
            edge_keys(tables.ends[0], tables.ends[1], count),
            edge_keys(self.cannot_link[0], self.cannot_link[1], count).unique(),
        )
        new = wanted[~torch.isin(wanted, keys)]
        ends = torch.cat([tables.ends, ends_of(new, count)], dim=1)
        # New edges take the features of the first, which no cost depends on.
        edge = torch.arange(ends.size(1), device=ends.device)
        edges = {name: rows(values, edge * (edge < size)) for name, values in tables.edges.items()}
        marks = {
            _APART: torch.isin(edge_keys(ends[0], ends[1], count), wanted),
            TOUCHING: edge < size,
        }
        schema = Schema(
            {**tables.schema.nodes, _SEED: Rule("max")}
            if self.seeds.any()
            else tables.schema.nodes,
            {**tables.schema.edges, **dict.fromkeys(marks if len(wanted) else (), Rule("max"))},
            tables.schema.derived,
        )
        nodes = {**tables.nodes, _SEED: self.seeds.to(tables.dtype)}
        edges |= {name: mark.to(tables.dtype) for name, mark in marks.items()}
        featured = Tables(count, ends, nodes, edges, schema).only(schema)
        return featured, _Constrained(cost, _SEED in schema.nodes, _APART in schema.edges)


class _Constrained(Wrapped):
    def __init__(self, cost: Criterion, seeds: bool, links: bool):
        super().__init__(cost.name, ("constrained", seeds, links), cost)
        self.seeds, self.links = seeds, links

    def __call__(self, a: View, b: View, edge: View, count: int) -> Tensor:
        cost = self.inner[0](a, b, edge, count)
        if self.seeds:
            one, other = getattr(a, _SEED), getattr(b, _SEED)
            cost = torch.where((one * other > 0) & (one != other), torch.inf, cost)
        return torch.where(getattr(edge, _APART) > 0, torch.inf, cost) if self.links else cost


def checked(given: Mapping[str, Any], graph: RegionGraph) -> dict[str, Tensor]:
    """All three as tensors on the graph's device: (N,) seeds, and (2, P) pairs."""
    count, device = graph.num_nodes, graph.edge_index.device

    def integers(name: str, empty: tuple[int, ...]) -> Tensor:
        value = given.get(name)
        if value is None:
            return torch.zeros(empty, dtype=torch.int64, device=device)
        value = list(value) if isinstance(value, set | Iterator) else value
        array = np.asarray(value.numpy(force=True) if isinstance(value, Tensor) else value)
        if array.dtype.kind not in "iuf" or (array != array.round()).any() or np.isinf(array).any():
            raise ValueError(f"`{name}` must hold integers, got values of {array.dtype}")
        return torch.from_numpy(array.astype(np.int64)).to(device)

    out = {"seeds": integers("seeds", (count,))}
    if out["seeds"].shape != (count,):
        raise ValueError(
            f"`seeds` must hold one integer for each of the {count} nodes, and 0 for none; got "
            f"shape {tuple(out['seeds'].shape)}"
        )
    for name in NAMES[1:]:
        pairs = integers(name, (0, 2))
        if pairs.numel() and pairs.shape[1:] != (2,):
            raise ValueError(
                f"`{name}` must be (P, 2), one pair of nodes in each row; got shape "
                f"{tuple(pairs.shape)}"
            )
        if ((pairs < 0) | (pairs >= count)).any():
            raise ValueError(f"`{name}` names nodes outside 0 to {count - 1}")
        out[name] = pairs.reshape(-1, 2).T
    return out


def constrained(
    given: Mapping[str, Tensor], graph: RegionGraph, start: Hierarchy | None
) -> tuple[Constraints | None, Hierarchy | None, int]:
    """What keeps regions apart; and the first merges, of which so many are must-links.

    Of a method's `start`, a region is left out if it would break a constraint or holds a must-link.
    """
    count, seeds, links = graph.num_nodes, given["seeds"], given["must_link"]
    numbered = (seeds.unique(return_inverse=True)[1] + 1) * (seeds != 0)
    apart = Constraints(numbered, given["cannot_link"])
    group, groups = components(links, count)
    if (broken := apart.broken(group)).numel():
        a, b = broken[:, 0].tolist()
        raise ValueError(
            f"the constraints contradict each other: `seeds` or `cannot_link` keep the nodes {a} "
            f"and {b} apart, but they are one node, or `must_link` joins them"
        )
    pairs = torch.stack(
        [rows(first_of(group, groups), group), torch.arange(count, device=group.device)], 1
    )
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    first = Hierarchy(
        graph, pairs, pairs.new_full((len(pairs),), -torch.inf, dtype=tables_of(graph).dtype)
    )
    if start is not None:
        region = components(start.pairs.T, count)[0]
        left_out = region[torch.cat([apart.broken(region)[0], pairs.flatten()])]
        kept = ~torch.isin(region[start.pairs[:, 0]], left_out)
        costs = torch.cat([first.costs, start.costs[kept]])
        first = Hierarchy(graph, torch.cat([pairs, start.pairs[kept]]), costs)
    binding = bool(numbered.any()) or apart.cannot_link.numel() > 0
    return apart if binding else None, first if len(first) else None, len(pairs)


def of_members(given: Mapping[str, Tensor], starts: list[int]) -> list[dict[str, Tensor]]:
    """For each graph of a batch whose `ptr` is `starts`, as `rg.merge` takes them."""
    members = []
    for start, end in pairwise(starts):
        members.append({"seeds": given["seeds"][start:end]})
        for name in NAMES[1:]:
            inside = (given[name] >= start) & (given[name] < end)
            if name == "must_link" and (inside[0] != inside[1]).any():
                raise ValueError("`must_link` joins nodes of two graphs of the batch")
            members[-1][name] = given[name][:, inside.all(dim=0)].T - start
    return members
