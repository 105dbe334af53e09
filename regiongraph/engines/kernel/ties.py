"""The order among edges of equal cost."""

import numpy as np

from ...utils.jit import step
from .state import State, edge, node


@step
def rank_ties(s: State) -> None:
    """The rule of `rounds_torch.tie_ranks`, by a counting sort. Also counts each region's edges."""
    rank = s.jobs
    for level in range(64):
        rank[level] = 0
    for e in range(len(s.edges)):
        border = edge(s, e)
        node(s, border.a).size += 1
        node(s, border.b).size += 1
        differing = border.tie if s.run[0].ranked else border.a ^ border.b
        border.tie = (np.float64(differing).view(np.int64) >> 52) - 1023
        rank[border.tie + 1] += 1
    for level in range(1, 64):
        rank[level] += rank[level - 1]
    for e in range(len(s.edges)):
        border = edge(s, e)
        rank[border.tie] += 1
        border.tie = rank[border.tie] - 1
