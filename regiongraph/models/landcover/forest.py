"""`Forest`: the trees of a fitted scikit-learn forest as plain arrays, which need no pickle."""

from typing import Any

import numpy as np
import torch
from numba import uint64
from torch import Tensor, nn

from ...utils.jit import kernel, step
from ...utils.jit.native import add_eight, address
from ...utils.threads import in_strips

_ROWS = 4096  # that go through one tree before the next, while it is in the cache
# Up to so many nodes, testing each for many rows at once beats following each row's own path.
_SMALL_TREE = 1024


class Forest(nn.Module):
    """Nodes of all trees, each tree from its root. A leaf has the feature -1.

    Attributes:
        splits: (M, 3) the feature, and the nodes to go to if it is at most or over the threshold.
            A leaf has its row of `votes` in place of the first.
    """

    roots: Tensor
    splits: Tensor
    thresholds: Tensor
    votes: Tensor

    def __init__(self, trees: int, nodes: int, leaves: int, classes: int):
        super().__init__()
        self.settings = dict(trees=trees, nodes=nodes, leaves=leaves, classes=classes)
        self.register_buffer("roots", torch.zeros(trees, dtype=torch.int32))
        self.register_buffer("splits", torch.zeros(nodes, 3, dtype=torch.int32))
        self.register_buffer("thresholds", torch.zeros(nodes))
        self.register_buffer("votes", torch.zeros(leaves, classes))

    @staticmethod
    def can_hold(estimator: Any) -> bool:
        from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
        from sklearn.tree import DecisionTreeClassifier

        kinds = ExtraTreesClassifier, RandomForestClassifier, DecisionTreeClassifier
        return type(estimator) in kinds

    @staticmethod
    def of(estimator: Any, present: np.ndarray, classes: int) -> "Forest":
        """The columns of the estimator's probabilities are the classes `present`."""
        trees = [one.tree_ for one in getattr(estimator, "estimators_", [estimator])]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        feature, left, right, exact, value = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("feature", "children_left", "children_right", "threshold", "value")
        )
        leaf, splits = left < 0, np.stack([feature, left, right], axis=1)
        splits[:, 1:] += np.repeat(roots, sizes)[:, None]
        splits[leaf] = np.arange(leaf.sum())[:, None] * [0, 1, 0] + [-1, 0, 0]
        # Features are float32, so rounding a threshold down changes no decision.
        thresholds = exact.astype(np.float32)
        np.nextafter(thresholds, np.float32(-np.inf), out=thresholds, where=thresholds > exact)
        votes = np.zeros((leaf.sum(), classes), np.float32)
        votes[:, present] = value[leaf, 0] / value[leaf, 0].sum(axis=1, keepdims=True)
        forest = Forest(len(trees), len(leaf), len(votes), classes)
        arrays = dict(roots=roots, splits=splits, thresholds=thresholds, votes=votes)
        forest.load_state_dict({name: torch.from_numpy(one) for name, one in arrays.items()})
        return forest

    def forward(self, features: np.ndarray) -> np.ndarray:
        """(N, K) probabilities, from (N, F) float32 features."""
        arrays = roots, splits, _, votes = [one.cpu().numpy() for one in self.buffers()]
        leaf = splits[:, 0] < 0
        after = splits[~leaf, 1:] > np.flatnonzero(~leaf)[:, None]  # so that every path ends
        if not (  # the kernel trusts these
            ((roots >= 0) & (roots < len(splits))).all()
            and splits[:, 0].max() < features.shape[1]
            and (after & (splits[~leaf, 1:] < len(splits))).all()
            and ((splits[leaf, 1] >= 0) & (splits[leaf, 1] < len(votes))).all()
        ):
            raise ValueError(
                "the trees of this model are damaged; make it again with `rg.classify`"
            )
        out = np.zeros((len(features), votes.shape[1]), np.float32)
        ends = np.r_[roots[1:], len(splits)]
        sweeps = ends - roots <= _SMALL_TREE
        rows = _ROWS // 16 if sweeps.all() else _ROWS
        shares = np.zeros((len(splits), -(-votes.shape[1] // 8) * 8), np.float32)  # whole vectors
        shares[leaf, : votes.shape[1]] = votes[splits[leaf, 1]]
        trees = np.c_[roots, np.where(sweeps, ends, roots)], splits, arrays[2], shares

        def vote(start: int, end: int) -> None:
            _vote(np.ascontiguousarray(features[start:end]), rows, *trees, out[start:end])

        in_strips(vote, len(out), len(out) * len(roots))
        return out / len(roots)


@kernel
def _vote(
    features: np.ndarray,
    rows: int,
    swept: np.ndarray,
    splits: np.ndarray,
    thresholds: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
) -> None:
    """`swept` has the root of each tree, and the end of the nodes that are tested for all rows."""
    columns, at = np.zeros((features.shape[1], rows), np.float32), np.empty(rows, np.int32)
    sums = np.empty((rows, shares.shape[1]), np.float32)
    for first in range(0, len(features), rows):
        size = min(rows, len(features) - first)
        for row in range(size):
            for k in range(features.shape[1]):
                columns[k, row] = features[first + row, k]
        sums[:] = 0
        for tree in range(len(swept)):
            at[:] = swept[tree, 0]
            for node in range(swept[tree, 0], swept[tree, 1]):
                if splits[node, 0] >= 0:
                    left, right = splits[node, 1], splits[node, 2]
                    _sweep(columns[splits[node, 0]], thresholds[node], at, node, left, right)
            _finish(features[first : first + size], splits, thresholds, at, shares, sums)
        for row in range(size):
            for k in range(out.shape[1]):
                out[first + row, k] = sums[row, k]


@step
def _sweep(
    values: np.ndarray, threshold: float, at: np.ndarray, node: int, left: int, right: int
) -> None:
    for row in range(len(at)):
        child = right if values[row] > threshold else left
        at[row] = child if at[row] == np.int32(node) else at[row]


@step
def _finish(
    features: np.ndarray,
    splits: np.ndarray,
    thresholds: np.ndarray,
    at: np.ndarray,
    shares: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Follow each row to its leaf, and add that one's shares."""
    for row in range(len(features)):
        node = uint64(at[row])
        while splits[node, 0] >= 0:
            node = uint64(splits[node, 1 + (features[row, splits[node, 0]] > thresholds[node])])
        for byte in range(0, 4 * shares.shape[1], 32):
            add_eight(address(sums, row) + byte, address(shares, node) + byte)
