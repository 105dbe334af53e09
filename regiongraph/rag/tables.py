"""A graph as two plain tables with each edge once, and the contraction on that form."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from ..utils.devices import working_dtype
from .schema import MERGE_STATE, Rule, Schema, combine, rows


@dataclass(frozen=True)
class Tables:
    """`count` regions and their edges `ends` (2, E), the lower node first.

    A directed edge feature is (E, 2, ...): from the lower node to the higher, and back. Derived
    features have no values here, but for the columns that their functions do not give.
    """

    count: int
    ends: Tensor
    nodes: Mapping[str, Tensor]
    edges: Mapping[str, Tensor]
    schema: Schema

    @property
    def dtype(self) -> torch.dtype:
        """That of costs, and of what a criterion reads."""
        features = (*self.nodes.values(), *self.edges.values())
        return working_dtype(self.ends.device, (values.dtype for values in features))

    def only(self, schema: Schema) -> "Tables":
        """The same graph with fewer features."""
        nodes = {name: self.node_feature(name) for name in schema.nodes}
        edges = {name: self.edges[name] for name in schema.edges}
        if not self.ends.is_cpu:  # so that they keep the `dtype` of all
            nodes, edges = ({k: v.to(self.dtype) for k, v in one.items()} for one in (nodes, edges))
        return Tables(self.count, self.ends, nodes, edges, schema)

    def with_merge_state(self, last_cost: Tensor | None = None) -> "Tables":
        """With rules for the `MERGE_STATE`, but where a user's feature has the name."""
        state = {name: Rule(name) for name in MERGE_STATE if not self.schema.declares(name)}
        given = {"last_cost": last_cost} if last_cost is not None and "last_cost" in state else {}
        schema = Schema({**self.schema.nodes, **state}, self.schema.edges, self.schema.derived)
        return Tables(self.count, self.ends, {**self.nodes, **given}, self.edges, schema)

    def keeps(self, state: str) -> bool:
        """Whether the node feature of this name is that of the `MERGE_STATE`."""
        return state in MERGE_STATE and self.schema.nodes.get(state) == Rule(state)

    def node_feature(self, name: str) -> Tensor:
        """The `MERGE_STATE` may have a rule and no values yet; then it is that of no merge."""
        if name in self.nodes:
            return self.nodes[name]
        if name == "degree":
            return degrees(self.ends, self.count, self.dtype)
        return self.ends.new_full((self.count,), -torch.inf, dtype=self.dtype)

    def with_borders(self, kept: Tensor) -> "Tables":
        """The same regions, with only the edges where (E,) `kept` is true."""
        index = kept.nonzero().squeeze(1)
        edges = {name: rows(values, index) for name, values in self.edges.items()}
        return Tables(self.count, self.ends[:, index], self.nodes, edges, self.schema)

    def with_regions(self, kept: Tensor) -> "Tables":
        """Only the regions where (N,) `kept` is true, and the edges among them."""
        among, index = self.with_borders(kept[self.ends].all(dim=0)), kept.nonzero().squeeze(1)
        nodes = {name: rows(values, index) for name, values in self.nodes.items()}
        return Tables(len(index), (kept.cumsum(0) - 1)[among.ends], nodes, among.edges, self.schema)

    def to(self, device: torch.device | str) -> "Tables":
        nodes, edges = ({k: v.to(device) for k, v in s.items()} for s in (self.nodes, self.edges))
        return Tables(self.count, self.ends.to(device), nodes, edges, self.schema)

    def border_of(self, a: Tensor, b: Tensor) -> Tensor:
        """The column of `ends` that joins each `a` to its `b`."""
        half, (low, high) = self.ends.size(1), self.ends
        if torch.equal(a, torch.cat([low, high])) and torch.equal(b, torch.cat([high, low])):
            return torch.arange(half, device=a.device).repeat(2)  # as built, so no need to search
        keys, order = low * self.count + high, torch.arange(half, device=a.device)
        if not (keys.is_cpu and (keys.diff() > 0).all()):  # a device would wait for the answer
            keys, order = keys.sort()
        wanted = edge_keys(a, b, self.count)
        place = torch.searchsorted(keys, wanted)
        if not torch.equal(rows(torch.cat([keys, keys.new_full((1,), -1)]), place), wanted):
            raise ValueError(
                "edge_index has self-loops or lacks edges; apply RemoveSelfLoops, or use it as "
                "rg.build made it"
            )
        return rows(order, place)

    def mean_of_directions(self, values: Tensor, border: Tensor) -> Tensor:
        """One row for each edge, from two rows that `border` assigns to it."""
        return scatter(values / 2, border, dim=0, dim_size=self.ends.size(1))

    def contract(self, cluster: Tensor, count: int) -> tuple["Tables", Tensor, Tensor]:
        """Join nodes by `cluster`, which uses every number below `count`.

        Returns the new tables, the old edges that live on, and the new edge of each of those.
        """
        a, b = (rows(cluster.int(), end) for end in self.ends)
        kept = (a != b).nonzero().squeeze(1)
        low, high = rows(a, kept).long(), rows(b, kept).long()
        keys, border = edge_keys(low, high, count).unique(return_inverse=True)
        ends = ends_of(keys, count)

        surviving = {name: rows(values, kept) for name, values in self.edges.items()}
        for name, rule in self.schema.edges.items():
            if rule.directed:
                surviving[name] = reversed_where(low > high, surviving[name])
        edges = combine(surviving, self.schema.edges, border, len(keys))
        nodes = combine(self.nodes, self.schema.nodes, cluster, count)
        for name, rule in self.schema.nodes.items():
            if rule.kind == "perimeter":
                # Before the sum, which in float32 would be too large to subtract from exactly.
                inner = (self.edges["length"] * (a == b)).repeat(2)
                outer = self.nodes[name] - scatter(inner, self.ends.flatten(), dim_size=self.count)
                nodes[name] = scatter(outer, cluster, dim_size=count)
            elif rule.kind == "degree":
                nodes[name] = degrees(ends, count, nodes[name].dtype)
        return Tables(count, ends, nodes, edges, self.schema), kept, border


def edge_keys(a: Tensor, b: Tensor, count: int) -> Tensor:
    """One number for each pair of nodes below `count`, the same in both directions."""
    return torch.minimum(a, b) * count + torch.maximum(a, b)


def ends_of(keys: Tensor, count: int) -> Tensor:
    """(2, E) the nodes of `edge_keys`, the lower first."""
    return torch.stack([keys // max(count, 1), keys % max(count, 1)])


def reversed_where(condition: Tensor, directed: Tensor) -> Tensor:
    """The rows of a directed feature, with the directions swapped where (E,) `condition` holds."""
    return torch.where(condition.view(-1, *[1] * (directed.dim() - 1)), directed.flip(1), directed)


def degrees(ends: Tensor, count: int, dtype: torch.dtype) -> Tensor:
    ones = ends.new_ones(ends.numel(), dtype=dtype)
    return scatter(ones, ends.flatten(), dim_size=count)
