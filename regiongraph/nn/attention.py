"""Graph attention as a transformer block, and the neighbours in feature space that it can use."""

import torch
from scipy.spatial import KDTree
from torch import Tensor, nn
from torch_geometric.nn import GATv2Conv

from ..utils.devices import widened

_DISTANCES = 2**22  # that are held at once
_TREE_NODES, _TREE_FEATURES = 500, 16  # a k-d tree is faster from that many, and up to that many


class AttentionBlock(nn.Module):
    """Graph attention and a perceptron, each after a layer norm and added to its input."""

    def __init__(self, width: int, heads: int, edge_width: int | None = None):
        super().__init__()
        if width % heads:
            raise ValueError(f"`width` must be a multiple of `heads`, got {width} and {heads}")
        self.norm = nn.LayerNorm(width)
        self.attend = GATv2Conv(
            width, width // heads, heads, add_self_loops=False, edge_dim=edge_width
        )
        self.perceptron = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor | None = None) -> Tensor:
        x = x + self.attend(self.norm(x), edge_index, edge_attr)
        return x + self.perceptron(x)


@torch.no_grad()
def nearest(x: Tensor, k: int, batch: Tensor | None = None) -> Tensor:
    """An `edge_index` to each row of `x` (N, K) from its k nearest others in the same graph.

    A graph of k nodes or fewer is linked whole. Memory is linear in N.
    """
    nodes, edges = torch.arange(len(x), device=x.device), []
    groups = (
        [nodes] if batch is None else batch.argsort(stable=True).split(batch.bincount().tolist())
    )
    for group in groups:
        if len(group) > 1:
            near = _nearest(x[group], min(k, len(group) - 1))
            edges.append(torch.stack([group[near], group[:, None].expand_as(near)]).flatten(1))
    return torch.cat([nodes.new_empty(2, 0), *edges], dim=1)


def _nearest(x: Tensor, k: int) -> Tensor:
    """(N, k)."""
    x = widened(x) - widened(x).mean(dim=0)  # or large values would drown small distances
    if x.is_cpu and len(x) >= _TREE_NODES and x.size(1) <= _TREE_FEATURES:
        near = torch.from_numpy(KDTree(x.numpy()).query(x.numpy(), k + 1)[1])
        # Among equal rows, the node itself need not come first.
        itself = near == torch.arange(len(x), device=x.device)[:, None]
        return torch.where(itself, near[:, :1], near)[:, 1:]
    squares, step = x.square().sum(dim=1), max(_DISTANCES // len(x), 1)
    near = torch.empty(len(x), k, dtype=torch.int64, device=x.device)
    for first in range(0, len(x), step):
        distances = torch.addmm(squares, x[first : first + step], x.T, alpha=-2)
        distances.diagonal(first).fill_(torch.inf)
        near[first : first + step] = distances.topk(k, largest=False).indices
    return near
