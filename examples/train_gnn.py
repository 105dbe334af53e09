"""Train a GNN with plain PyG to tell which borders lie between objects, and merge by it.

Give it a folder with `{train,val}/{images,masks}`:

    python examples/train_gnn.py farms

That writes gnn.safetensors into the current folder. There, this file is then a criterion:

    regiongraph segment scene.tif --superpixels slic --size 50 \\
        --criterion examples/train_gnn.py:net --schedule mutual --threshold 0.5 -o fields.gpkg
"""

import sys

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch_geometric.loader import DataLoader
from torch_geometric.nn import MLP, GraphSAGE

import regiongraph as rg

WEIGHTS = "gnn.safetensors"


class Network(torch.nn.Module):
    def __init__(self, node_features, edge_features=3):
        super().__init__()
        self.regions = GraphSAGE(node_features, 32, num_layers=2, norm="batch")
        self.borders = MLP([node_features + 32 + edge_features, 32, 1])

    def forward(self, graph):
        """For each column of `edge_index`, the probability that it lies between two objects."""
        x = torch.cat([graph.x, self.regions(graph.x, graph.edge_index)], dim=1)
        a, b = x[graph.edge_index]
        return self.borders(torch.cat([(a - b).abs(), graph.edge_attr], dim=1))[:, 0].sigmoid()


def levels_of(graph):
    """The graph and coarser cuts of it, as merging will meet them. `x` is computed for each."""
    tree, graphs = rg.merge(graph), [graph]
    for regions in (graph.num_nodes // 4**level + 1 for level in range(1, 5)):
        cut, region = tree.cut(regions=regions), tree.clusters(regions=regions)
        votes = torch.zeros(cut.num_nodes, int(graph.y.max()) + 2, dtype=torch.float64)
        cut.y = votes.index_put((region, graph.y + 1), graph.area, accumulate=True).argmax(1) - 1
        a, b = cut.y[cut.edge_index]
        cut.mask, cut.edge_mask, cut.edge_y = cut.y >= 0, (a >= 0) & (b >= 0), (a == b).float()
        graphs.append(cut)
    return graphs


def train(dataset, steps=200):
    network = Network(dataset.num_node_features)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    decay = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, steps)
    graphs = [level for graph in dataset for level in levels_of(graph)]
    loader = DataLoader(graphs, batch_size=8, shuffle=True)
    for _ in range(max(steps // len(loader), 1)):
        for batch in loader:
            # Each graph counts alike, however few its edges, and so do both kinds of edge.
            kind = (2 * batch.batch[batch.edge_index[0]] + batch.edge_y.long())[batch.edge_mask]
            weight = 1 / kind.bincount()[kind]
            apart = network(batch)[batch.edge_mask], 1 - batch.edge_y[batch.edge_mask]
            loss = torch.nn.BCELoss(weight / weight.mean())(*apart)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            decay.step()
    return network


def main(folder):
    torch.manual_seed(0)
    network = train(rg.datasets.RegionGraphDataset(folder, "train", size=50))
    save_file(network.state_dict(), WEIGHTS)

    val, scores = rg.datasets.RegionGraphDataset(folder, "val", size=50), []
    for graph, (_, labels) in zip(val, val.images, strict=True):
        merged = rg.merge(graph, network, schedule="mutual", threshold=0.5).cut()
        scores.append([rg.metrics.evaluate(one, labels, ignore=-1)["f"] for one in (graph, merged)])
    before, after = np.mean(scores, axis=0)
    print(f"On val, the superpixels have F {before:.3f}, and merged by the GNN F {after:.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
else:  # as --criterion train_gnn.py:net
    state = load_file(WEIGHTS)
    net = Network(state["regions.convs.0.lin_l.weight"].size(1))
    net.load_state_dict(state)
