"""The contraction as a pooling layer for any PyG network."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..engines.solvers.rounds_torch import matching
from ..rag.schema import Rule, Schema, first_of, rows
from ..rag.tables import Tables
from ..utils.forests import tree_numbers

_NUMBERS = 2**17  # of features at once, which stay in a CPU's cache


class Unpooling(NamedTuple):
    edge_index: Tensor  # as they were given
    batch: Tensor
    cluster: Tensor  # (N,) the new node of each old one, which `rg.contract` takes too
    gate: Tensor  # (N',) what each new node was multiplied by


class ContractionPooling(nn.Module):
    """A graph pooling layer that contracts edges by a learned score, like PyG's `EdgePooling`.

    It can replace that layer. The score of an edge is
    `s = sigmoid(linear([x_a + x_b, |x_a - x_b|]))`. In each round, unmatched nodes that are each
    other's best unmatched neighbour form a pair. The features of a pair become
    `(x_a + x_b) * (s + 0.5)`, so the score receives a gradient. Other nodes are unchanged. It is a
    variant of Diehl 2019 (arXiv:1905.10990).

    Args:
        in_channels: K, the number of node features.
        rounds: the maximum number of rounds. With enough rounds, the pairs are those of greedy
            matching, which takes the best edges one at a time.

    Examples:
        >>> pooling = rg.models.ContractionPooling(8)
        >>> path = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> x, edge_index, batch, info = pooling(torch.rand(3, 8), path)
        >>> x.shape, edge_index.tolist(), pooling.unpool(x, info)[0].shape
        (torch.Size([2, 8]), [[0, 1], [1, 0]], torch.Size([3, 8]))
    """

    def __init__(self, in_channels: int, rounds: int = 8):
        super().__init__()
        if not (isinstance(rounds, int) and rounds > 0):
            raise ValueError(f"`rounds` must be a whole number from 1, got {rounds!r}")
        self.in_channels, self.rounds = in_channels, rounds
        self.linear = nn.Linear(2 * in_channels, 1)

    def reset_parameters(self) -> None:
        self.linear.reset_parameters()

    def forward(
        self, x: Tensor, edge_index: Tensor, batch: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Unpooling]:
        """Pool `x` (N, K), `edge_index` (2, E) and `batch` (N,) to those of the coarser graph.

        The fourth result is the information for `unpool`. The direction of an input edge is
        ignored. The new edges go in both directions, and have no self-loops.
        """
        self._check(x, edge_index, batch)
        nodes = torch.arange(len(x), device=x.device)
        batch = torch.zeros_like(nodes) if batch is None else batch
        # Contracting nothing leaves each edge once, whatever was given.
        graph = Tables(len(x), edge_index, {}, {}, Schema({}, {})).contract(nodes, len(x))[0]
        with torch.no_grad():
            parts = (
                graph.ends.split(max(_NUMBERS // x.size(1), 1), dim=1) if x.is_cpu else [graph.ends]
            )
            logits = torch.cat([self._logits(x, part) for part in parts])
            pairs = matching(graph, -logits, self.rounds)
        cluster, count = (
            tree_numbers(nodes.index_copy(0, pairs[1], pairs[0])),
            len(x) - pairs.size(1),
        )
        graph = replace(graph, nodes={"x": x}, schema=Schema({"x": Rule("sum")}, {}))
        coarse = graph.contract(cluster, count)[0]
        # Scored again, so that the backward pass need not visit the edges that were not chosen.
        score = self._logits(x, pairs).sigmoid().to(x.dtype)
        gate = x.new_ones(count).index_copy(0, rows(cluster, pairs[0]), score + 0.5)
        return (
            coarse.nodes["x"] * gate[:, None],
            torch.cat([coarse.ends, coarse.ends.flip(0)], dim=1),
            rows(batch, first_of(cluster, count)),
            Unpooling(edge_index, batch, cluster, gate),
        )

    def unpool(self, x: Tensor, unpool_info: Unpooling) -> tuple[Tensor, Tensor, Tensor]:
        """Undo the pooling: return features for the original nodes, `edge_index` and `batch`.

        `x` has one row of any width for each pooled node. Each original node gets the row of its
        pooled node, divided by the factor that pooling applied.

        Examples:
            >>> pooling = rg.models.ContractionPooling(1)
            >>> x, _, _, info = pooling(torch.tensor([[1.0], [2.0]]), torch.tensor([[0], [1]]))
            >>> pooling.unpool(x, info)[0].round().tolist()
            [[3.0], [3.0]]
        """
        edge_index, batch, cluster, gate = unpool_info
        if x.dim() != 2 or len(x) != len(gate):
            raise ValueError(
                f"`x` must be ({len(gate)}, K), a row for each pooled node, got {tuple(x.shape)}; "
                "unpool in the reverse order of pooling"
            )
        return rows(x / gate[:, None], cluster), edge_index, batch

    def _logits(self, x: Tensor, ends: Tensor) -> Tensor:
        a, b = rows(x, ends.flatten()).view(2, -1, x.size(1))
        of_sum, of_gap = self.linear.weight.view(2, -1)
        return (a + b) @ of_sum + (a - b).abs() @ of_gap + self.linear.bias

    def _check(self, x: Tensor, edge_index: Tensor, batch: Tensor | None) -> None:
        if x.shape[1:] != (self.in_channels,):
            raise ValueError(f"`x` must be (N, {self.in_channels}), got {tuple(x.shape)}")
        if edge_index.shape[:-1] != (2,) or edge_index.dtype != torch.int64:
            received = edge_index.dtype, tuple(edge_index.shape)
            raise ValueError(f"`edge_index` must be a (2, E) tensor of int64, got {received}")
        if ((edge_index < 0) | (edge_index >= len(x))).any():
            raise ValueError(
                f"`edge_index` names nodes that are not in `x`, which has {len(x)} rows"
            )
        if batch is not None and batch.shape != (len(x),):
            raise ValueError(f"`batch` must be ({len(x)},), got {tuple(batch.shape)}")
