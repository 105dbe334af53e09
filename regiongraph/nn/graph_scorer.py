"""A graph attention network that scores each edge in the context of the whole graph."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ..rag.accessors import tables_of
from ..rag.graph import RegionGraph
from ..rag.schema import rows
from ..rag.tables import Tables
from ..rag.views import View, gather, views
from ..utils.devices import widened
from ..utils.traits import traits
from .attention import AttentionBlock, nearest
from .edge_scorer import SHAPE, border_input_count, border_inputs, feature, region_shape


@traits(network=True)
class GraphScorer(nn.Module):
    """A graph attention criterion: the probability that each edge separates different objects.

    Each region attends to its adjacent regions. It then attends to the regions anywhere in its
    graph whose named features are most similar to its own. The attention is GATv2 (Brody et al.
    2022, arXiv:2105.14491). An edge is scored from its two regions and from the inputs of an
    `EdgeScorer`. `rg.merge` recomputes all costs in every round, so use the schedule "parallel" or
    "mutual".

    Args:
        nodes, edges: the node and edge features to read, as for `EdgeScorer`.
        width, heads: the width and the number of heads of the attention blocks.
        neighbours: the number of nearest neighbours in feature space that a region attends to.

    Examples:
        >>> graph = rg.build(np.arange(12).reshape(2, 2, 3), "pixels")
        >>> scorer = rg.models.GraphScorer()
        >>> scorer(graph).shape, len(rg.merge(graph, scorer, schedule="parallel"))
        (torch.Size([8]), 3)
    """

    node_centre: Tensor
    node_spread: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(
        self,
        nodes: Mapping[str, int] | None = None,
        edges: Mapping[str, int] | None = None,
        width: int = 36,
        heads: int = 3,
        neighbours: int = 9,
    ):
        super().__init__()
        if not (isinstance(neighbours, int) and neighbours > 0):
            raise ValueError(f"`neighbours` must be a whole number from 1, got {neighbours!r}")
        self.nodes = dict({"mean": 3, "std": 3} if nodes is None else nodes)
        self.edges = dict({"strength": 1} if edges is None else edges)
        if not self.nodes:
            raise ValueError(
                "name at least one node feature in `nodes`, to find similar regions by"
            )
        sizes = dict(width=width, heads=heads, neighbours=neighbours)
        self.settings: dict[str, Any] = dict(nodes=self.nodes, edges=self.edges, **sizes)
        counts = SHAPE + sum(self.nodes.values()), border_input_count(self.nodes, self.edges)
        for prefix, count in zip(("node_", ""), counts, strict=True):
            self.register_buffer(f"{prefix}centre", torch.zeros(count))
            self.register_buffer(f"{prefix}spread", torch.ones(count))
        self.region = nn.Linear(counts[0], width)
        self.border = nn.Sequential(nn.Linear(counts[1], width), nn.ReLU(), nn.Linear(width, width))
        self.touching, self.alike = (
            AttentionBlock(width, heads, width),
            AttentionBlock(width, heads),
        )
        self.judge = nn.Sequential(nn.Linear(3 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, graph: RegionGraph) -> Tensor:
        """Return the (2E,) float64 costs of a graph or a batch."""
        tables = tables_of(graph)
        logits = self.logits(*self.inputs(tables), tables.ends, graph.batch)
        return rows(widened(logits).sigmoid(), tables.border_of(*graph.edge_index))

    def inputs(self, tables: Tables) -> tuple[Tensor, Tensor]:
        """Those of the regions and of the edges, before they are standardised."""
        region = View(
            lambda name: tables.nodes[name].to(tables.dtype), tables.schema.nodes, (), tables.dtype
        )
        named = [feature(region, name, count) for name, count in self.nodes.items()]
        every = torch.arange(tables.ends.size(1), device=tables.ends.device)
        borders = border_inputs(
            *views(gather(tables, every), tables.schema, tables.dtype), self.nodes, self.edges
        )
        return torch.cat([region_shape(region), *named], dim=1), borders

    def logits(
        self, regions: Tensor, borders: Tensor, ends: Tensor, batch: Tensor | None
    ) -> Tensor:
        """(E,) for `ends` (2, E), which has each edge once."""
        regions = ((regions - self.node_centre) / self.node_spread).to(self.centre.dtype)
        borders = self.border(((borders - self.centre) / self.spread).to(self.centre.dtype))
        both_ways = torch.cat([ends, ends.flip(0)], dim=1)
        x = self.touching(self.region(regions), both_ways, borders.repeat(2, 1))
        x = self.alike(x, nearest(regions[:, SHAPE:], self.settings["neighbours"], batch))
        a, b = rows(x, ends[0]), rows(x, ends[1])
        return self.judge(torch.cat([borders, a + b, (a - b).abs()], dim=1))[:, 0]
