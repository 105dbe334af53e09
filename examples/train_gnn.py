"""Train a GNN with plain PyG to tell which borders lie inside an object, and segment by it.

Give it a folder with `{train,val}/{images,masks}`.
"""

import sys

import numpy as np
import torch
from torch_geometric.loader import DataLoader
from torch_geometric.nn import MLP, GraphSAGE

import regiongraph as rg

torch.manual_seed(0)
train, val = (rg.datasets.RegionGraphDataset(sys.argv[1], s, size=50) for s in ("train", "val"))


class Network(torch.nn.Module):
    def __init__(self, features):
        super().__init__()
        self.regions = GraphSAGE(features, 32, num_layers=2, norm="batch")
        self.borders = MLP([features + 32, 32, 1])

    def forward(self, graph):
        """For each column of `edge_index`, the log odds that both sides are one object."""
        x = torch.cat([graph.x, self.regions(graph.x, graph.edge_index)], dim=1)
        a, b = x[graph.edge_index]
        return self.borders((a - b).abs())[:, 0]


network = Network(train.num_node_features)
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
loader = DataLoader(train, batch_size=2, shuffle=True)
for _ in range(max(100 // len(loader), 1)):
    for batch in loader:
        known = batch.edge_mask
        loss = torch.nn.BCEWithLogitsLoss()(network(batch)[known], batch.edge_y[known])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

# The network's doubt becomes a feature of the borders, which averages as they join.
network.eval()
scores = []
for graph, (_, labels) in zip(val, val.images, strict=True):
    with torch.no_grad():
        graph = graph.with_edge_feature("apart", values=torch.sigmoid(-network(graph)))
    tree = rg.merge(graph, lambda a, b, edge: edge.apart)
    levels = rg.metrics.levels(tree, labels, ignore=-1)
    scores.append([levels.table["f"].iloc[0], levels.best("f")["f"]])

before, after = np.mean(scores, axis=0)
print(f"On val, the superpixels have F {before:.3f}, and the best level by the GNN F {after:.3f}")
